"""Calling a user's function: on copies, with every random generator seeded, and with its faults named."""

import copy
import inspect
import itertools
import numbers
import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from inspect import Parameter
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._imports import import_object, is_imported
from rerand._types import Array

SAME_BUT_FOR_ROUNDING = 1e-9  # relative; another processor may round the same work differently
_LONGEST_FAILURE = 300  # letters
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


class BrokenContractError(RerandError):
    """A fault in how a function is written. It stops the run, where any other error only fails a draw."""


@dataclass(frozen=True)
class Contract:
    """Every function of this kind `takes` some arguments, and gets those that it `may_name` only if it does."""

    noun: str
    takes: tuple[str, ...]
    may_name: tuple[str, ...]
    returns: str

    def in_words(self) -> str:
        optional = " or ".join(f"`{name}`" for name in self.may_name)
        extras = f", then {optional} if it names them" if optional else ""
        return f"{self.noun} takes ({', '.join(self.takes)}){extras}, then its `parameters`"


ESTIMATOR = Contract(
    noun="An estimator",
    takes=("y", "z", "x", "rng"),
    may_name=("strata", "clusters", "contrast", "quantile"),
    returns="a number, or a mapping with `estimate`, any of `std_error`, `ci_low` and `ci_high`, and other numbers",
)
DESIGN = Contract(
    noun="A design",
    takes=("x", "n_treated", "rng"),
    may_name=(),
    returns="a 0 or a 1 for each row of x",
)
ESTIMAND = Contract(noun="An estimand", takes=("y0", "y1"), may_name=(), returns="a finite number")
METRIC = Contract(noun="A metric", takes=("draws",), may_name=("rng",), returns="a number")


class UserFunction:
    """Its signature is checked when it is made."""

    def __init__(self, contract: Contract, path: str, parameters: Mapping[str, Any]) -> None:
        self.contract = contract
        self.path = path
        self._parameters = fresh_copy(dict(parameters))
        self._function = load(path)
        self._signature = self._read_signature()
        self._by_position = () if all(map(self.names, contract.takes)) else contract.takes
        self._by_name = [name for name in contract.may_name if self.names(name)]
        self._by_name += [] if self._by_position else contract.takes
        self._check_signature()

    def names(self, argument: str) -> bool:
        declared = self._signature.parameters.get(argument)
        return declared is not None and declared.kind in _NAMED

    def __call__(self, seed: int, **arguments: Any) -> Any:
        """`arguments` has all that the contract lists but `rng`."""
        arguments["rng"] = np.random.default_rng(seed)
        by_position = [_copied(arguments[name]) for name in self._by_position]
        by_name = {name: _copied(arguments[name]) for name in self._by_name}
        with guarded(self.path, seed):
            return self._function(*by_position, **by_name, **fresh_copy(self._parameters))

    def wrong_return(self, what: str) -> BrokenContractError:
        return BrokenContractError(
            f"{self.path} returned {what}. {self.contract.noun} returns {self.contract.returns}."
        )

    def _read_signature(self) -> inspect.Signature:
        try:
            return inspect.signature(self._function)
        except (TypeError, ValueError):
            raise BrokenContractError(f"{self.path} is not a Python function. {self.contract.in_words()}.") from None

    def _check_signature(self) -> None:
        if problem := self._problem_with_signature():
            raise BrokenContractError(f"{self.path}{self._signature}: {problem}. {self.contract.in_words()}.")

    def _problem_with_signature(self) -> str | None:
        if supplied := [name for name in (*self.contract.takes, *self._by_name) if name in self._parameters]:
            return f"the study supplies `{supplied[0]}`, so it cannot be one of the `parameters`"
        # Passed by position, an argument would land silently in the place of another.
        declared = [one for one in self._signature.parameters.values() if one.kind in _POSITIONAL]
        for ours, theirs in zip(self._by_position, declared, strict=False):
            is_for_another = theirs.name.lower() in self.contract.takes or theirs.default is not Parameter.empty
            if theirs.name.lower() != ours and is_for_another:
                return f"`{theirs.name}` stands where `{ours}` goes"
        try:
            self._signature.bind(*self._by_position, **dict.fromkeys(self._by_name), **self._parameters)
        except TypeError as error:
            return str(error)
        return None


def as_number(value: Any) -> float | None:
    """None for anything but one real number. A masked or missing one is NaN."""
    if type(value).__name__ == "NAType":  # pandas' own, which is not worth importing pandas for
        return np.nan
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.nan if np.ma.is_masked(value) else value.item()
    return float(value) if isinstance(value, numbers.Real | np.bool_) else None


def as_floats(values: Any) -> Array:
    """A copy, with NaN for whatever is masked."""
    if np.iscomplexobj(values):
        raise TypeError("it returned complex numbers")
    return np.array(np.ma.asarray(values, dtype=float).filled(np.nan))


def described(value: Any) -> str:
    """What a function returned, in a few words."""
    if value is None:
        return "nothing"
    kind = "an array" if isinstance(value, np.ndarray) else f"a {type(value).__name__}"
    return f"{kind} of shape {value.shape}" if getattr(value, "shape", ()) else kind


def failure_of(error: Exception) -> str:
    """The text that a failed draw keeps. An error that should stop the run is raised again."""
    is_the_machines = isinstance(error, MemoryError | OSError)  # so a rerun could differ
    if is_the_machines or isinstance(error, BrokenContractError):
        raise error
    return described_briefly(error)


def described_briefly(error: object) -> str:
    return f"{type(error).__name__}: {error}"[:_LONGEST_FAILURE]


def not_repeated(path: str) -> str:
    return (
        f"{path} gave other numbers when it was called again with the same seed. It must take all its random numbers "
        "from its `rng` argument or from `np.random`, and keep nothing from one call to the next."
    )


def global_generators() -> tuple[Any, Any]:
    """Those behind `np.random` and `random`. scipy's distributions hold the first, and a copy would go unseeded."""
    return np.random.mtrand._rand, random._inst


def fresh_copy(parameters: dict[str, Any]) -> dict[str, Any]:
    """So that no call can change the next one's."""
    shared = global_generators()
    copies = {id(generator): generator for generator in shared}
    parameters = copy.deepcopy(parameters, copies)
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    if any(isinstance(own, kinds) and own not in shared for own in copies.values()):
        raise BrokenContractError(
            "`parameters` hold a random generator, which would start anew in each call. Use `rng`."
        )
    return parameters


def _copied(argument: Any) -> Any:
    return argument.copy() if hasattr(argument, "copy") else argument


def load(path: str) -> Any:
    """What a module draws while it is imported is the same in every job."""
    with nullcontext() if is_imported(path) else guarded(path, 0):
        return import_object(path)


def seeded(path: str, function: Callable[..., Any], seed_of: Callable[..., int]) -> Callable[..., Array]:
    """A learner or a criterion's matrix, held to the rules of every other function."""

    def call(*arguments: Any) -> Array:
        with guarded(path, seed_of(*arguments)):
            return as_floats(function(*arguments))

    return call


@contextmanager
def guarded(path: str, seed: int, *, new_generators: bool = True) -> Iterator[None]:
    """So that a call can be repeated even if the function, or a library that it calls, ignores `rng`."""
    try:
        with _global_generators_seeded(seed), _new_generators_seeded(seed) if new_generators else nullcontext():
            yield
    except SystemExit as stop:
        raise BrokenContractError(f"{path} called sys.exit({stop.code!r}). Raise an error instead.") from None


@contextmanager
def _global_generators_seeded(seed: int) -> Iterator[None]:
    numpy_state = np.random.get_state()  # noqa: NPY002
    python_state = random.getstate()
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


@contextmanager
def _new_generators_seeded(seed: int) -> Iterator[None]:
    """`default_rng()` without a seed, as inside scipy's bootstrap, asks this function of numpy's for one."""
    source: Any = np.random.bit_generator
    usual = source.randbits
    count = itertools.count(1)
    source.randbits = lambda bits: next(count) << 64 | seed
    try:
        yield
    finally:
        source.randbits = usual
