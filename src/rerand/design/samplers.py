"""Ways to draw an assignment under a rule, and how many assignments each can draw.

A sampler's keyword-only parameters are its options.
Kernels are imported on first use, so that checking a config does not load numba.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import TYPE_CHECKING, Literal

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.rule import Rule
from rerand.design.split_plot import SplitPlot

if TYPE_CHECKING:
    from rerand.design.rejection import Candidates
    from rerand.design.swapping import Walk
MOST_ENUMERATED = 1_000_000
MOST_UNITS_ENUMERATED = 200
LEAST_ACCEPTANCE = 1e-6  # a rarer assignment takes too many candidates to find
Found = tuple[Array | None, int]  # an assignment, or None if the budget ran out, and how many were scored
_PILOT_DRAWS = 3
# A pilot gives up after a few seconds, but not before a design that works as asked would have found many.
_PILOT_CANDIDATES = 1e6
_PILOT_WORK = 2e9  # units × candidates
_PILOT_HITS = 30
_PILOT_SWAPS = 2_000_000
_PILOTS_PER_DRAW = 100  # so that a design which passed its pilot as good as never fails to draw
_COUNT_EXACTLY = 50_000  # assignments in all
_FEW = 500  # acceptable ones, which are then counted exactly among more


class Sampler:
    """Exact rejection sampling: uniform on the acceptable set."""

    picks: Literal["uniform", "best", "unknown"] = "uniform"
    group = 1  # consecutive draws that depend on each other

    def __init__(self, rule: Rule, acceptance: float) -> None:
        self.rule = rule

    @cached_property
    def _candidates(self) -> "Candidates":
        from rerand.design.rejection import Candidates

        return Candidates(self.rule)

    def find(self, seed: int, budget: int) -> Found:
        """One independent draw."""
        return self._candidates.first_acceptable(seed, budget)

    def find_each(self, seeds: Array, budget: int) -> Array:
        """What `find` gives for each seed, as rows, up to any whose budget runs out."""
        if type(self).find is Sampler.find:
            return self._candidates.first_acceptable_of_each(seeds, budget)
        found = (self.find(seed, budget)[0] for seed in seeds.tolist())
        return np.array(list(takewhile(lambda z: z is not None, found)))

    def draw(self, seed_of: Callable[[int], int], index: int, budget: int) -> Found:
        """Draw number `index` of a sequence."""
        return self.find(seed_of(index), budget)


class Mirror(Sampler):
    """Rejection sampling in pairs: each accepted z is followed by 1 − z."""

    group = 2

    def __init__(self, rule: Rule, acceptance: float) -> None:
        super().__init__(rule, acceptance)
        if len(rule.base.arms) > 2 or not rule.base.has_equal_arms:
            raise RerandError("the mirror sampler needs two arms of equal size, in every stratum; use rejection.")

    def draw(self, seed_of: Callable[[int], int], index: int, budget: int) -> Found:
        z, scored = self.find(seed_of(index - index % 2), budget)
        return (1 - z, 0) if index % 2 and z is not None else (z, scored)


class Best(Sampler):
    """The best balanced of `candidates` base randomizations; by default 1/acceptance of them."""

    picks = "best"

    def __init__(self, rule: Rule, acceptance: float, *, candidates: int | None = None) -> None:
        super().__init__(rule, acceptance)
        count = round(1 / acceptance) if candidates is None else candidates
        self.candidates = check.integer("candidates", count, 1, round(1 / LEAST_ACCEPTANCE))

    def find(self, seed: int, budget: int) -> Found:
        return self._candidates.best(seed, self.candidates)[0], self.candidates


class _Swapping(Sampler):
    picks = "unknown"

    def __init__(self, rule: Rule, acceptance: float) -> None:
        super().__init__(rule, acceptance)
        if isinstance(rule.base, SplitPlot):
            raise RerandError("the pair_switching and local_search samplers cannot draw a split plot; use rejection.")

    @cached_property
    def _walk(self) -> "Walk":
        from rerand.design.swapping import Walk

        return Walk(self.rule)


class PairSwitching(_Swapping):
    def __init__(self, rule: Rule, acceptance: float, *, gamma: float = 10) -> None:
        super().__init__(rule, acceptance)
        self.gamma = check.number("gamma", gamma, 0)

    def find(self, seed: int, budget: int) -> Found:
        return self._walk.pair_switching(seed, budget, self.gamma)


class LocalSearch(_Swapping):
    def find(self, seed: int, budget: int) -> Found:
        return self._walk.local_search(seed, budget)


class Enumeration(Sampler):
    """Lists every acceptable assignment, and picks from the list."""

    def __init__(self, rule: Rule, acceptance: float) -> None:
        super().__init__(rule, acceptance)
        if rule.base.count > MOST_ENUMERATED or rule.n > MOST_UNITS_ENUMERATED:
            raise RerandError(
                f"{rule.n} units in these arms are too many to enumerate (the limits are {MOST_ENUMERATED:,} "
                f"assignments and {MOST_UNITS_ENUMERATED} units); use the rejection sampler."
            )

    @cached_property
    def acceptable(self) -> Array:
        return np.concatenate([z[self.rule.score(z) <= 1] for z in self.rule.base.every_assignment()])

    def find(self, seed: int, budget: int) -> Found:
        return (self.acceptable[seed % len(self.acceptable)].copy() if len(self.acceptable) else None), 1


SAMPLERS: dict[str, type[Sampler]] = {
    "rejection": Sampler,
    "mirror": Mirror,
    "best": Best,
    "pair_switching": PairSwitching,
    "local_search": LocalSearch,
    "enumeration": Enumeration,
}


@dataclass(frozen=True)
class RandomizationSet:
    """`count` is exact where the acceptable assignments are `listed`, and rough elsewhere.

    `tries` is the number of candidates scored for a draw. `failure` says why nothing can be drawn.
    """

    count: float
    tries: float
    listed: Array | None = None
    failure: str | None = None

    def all_but(self, z: Array) -> Array:
        """Every listed assignment except this one."""
        assert self.listed is not None
        return self.listed[(self.listed != z).any(axis=1)]


def _pilot_budget(sampler: Sampler, acceptance: float) -> int:
    if sampler.picks == "unknown":
        return _PILOT_SWAPS
    return int(max(min(_PILOT_CANDIDATES, _PILOT_WORK / sampler.rule.n), _PILOT_HITS / acceptance))


def draw_budget(sampler: Sampler, acceptance: float) -> int:
    """How many candidates a draw may score."""
    return _PILOTS_PER_DRAW * _pilot_budget(sampler, acceptance)


def take_census(sampler: Sampler, acceptance: float) -> RandomizationSet:
    rule = sampler.rule
    total = sampler.rule.base.count
    if isinstance(sampler, Best):
        return RandomizationSet(total * acceptance, sampler.candidates)
    if isinstance(sampler, Enumeration) or (total <= _COUNT_EXACTLY and rule.n <= MOST_UNITS_ENUMERATED):
        return _by_listing(sampler, total)
    if not len(rule.ends):
        return RandomizationSet(total, 1)
    budget = _pilot_budget(sampler, acceptance)
    scored = 0
    for found in range(_PILOT_DRAWS):
        z, tried = sampler.find(stream_seed("pilot", found), budget - scored)
        if z is None:
            return RandomizationSet(0, budget, failure=f"{found} of {budget:,} assignments tried were acceptable")
        scored += tried
    tries = scored / _PILOT_DRAWS
    if sampler.picks != "uniform":
        return RandomizationSet(total * acceptance, tries)
    if total / tries <= _FEW and total <= MOST_ENUMERATED and rule.n <= MOST_UNITS_ENUMERATED:
        return _by_listing(sampler, total)
    return RandomizationSet(total / tries, tries)


def _by_listing(sampler: Sampler, total: float) -> RandomizationSet:
    listed = (sampler if isinstance(sampler, Enumeration) else Enumeration(sampler.rule, 1)).acceptable
    if not len(listed):
        return RandomizationSet(0, total, failure=f"none of the {total:,.0f} possible assignments is acceptable")
    return RandomizationSet(len(listed), 1 if isinstance(sampler, Enumeration) else total / len(listed), listed)
