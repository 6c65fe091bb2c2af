"""Populations from the user's own Python function."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from rerand._errors import RerandError
from rerand._files import files_named_in
from rerand._imports import import_object
from rerand._types import Array
from rerand.study.dgps.base import Dgp, Population, numbered
from rerand.study.dgps.groups import as_codes
from rerand.study.fields import Count, Free, Several

_GROUPS = {"strata": "stratum", "clusters": "cluster"}


class FromFunction(Dgp):
    """`function(n, rng, **parameters)` returns x (n × covariates), y0 and y1, then each of `returns`.

    Strata and clusters are labels. `outcomes` is a function from the whole assignment to everyone's outcomes.
    """

    function: str
    covariates: Count
    returns: Several[Literal["strata", "clusters", "outcomes"]] | None = None
    parameters: dict[str, Free] = Field(default_factory=dict)

    def sources(self) -> list[str]:
        self._check_signature()
        return numbered(self.covariates)

    def _check_signature(self) -> None:
        function = import_object(self.function)
        try:
            inspect.signature(function).bind("n", "rng", **self.parameters)
        except TypeError as error:
            raise RerandError(f"{self.function}: {error}. A DGP takes (n, rng), then its `parameters`.") from None
        except ValueError:  # a compiled function may have no signature to read
            return

    def groups(self) -> list[str]:
        return [_GROUPS[name] for name in self.returns or [] if name in _GROUPS]

    def has_interference(self) -> bool:
        return "outcomes" in (self.returns or [])

    def files(self) -> list[Path]:
        return files_named_in(self.parameters)

    def import_paths(self) -> list[str]:
        return [self.function]

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        function = import_object(self.function)
        try:
            returned = list(function(n, rng, **copy.deepcopy(self.parameters)))
            outcomes = self._taken_from(returned)
            parts = [np.array(part, dtype=float) for part in returned[:3]]
            labels = [np.asarray(part).astype(str) for part in returned[3:]]
        except Exception as error:
            raise RerandError(f"{self.function} failed ({type(error).__name__}: {error}).") from error
        shapes = [part.shape for part in parts + labels]
        wanted = [(n, self.covariates), *[(n,)] * (2 + len(self.groups()))]
        names = ", ".join(["x", "y0", "y1", *(self.returns or [])])
        if self.has_interference() and not callable(outcomes):
            raise RerandError(f"{self.function} must return {names}, where outcomes is a function of the assignment.")
        if shapes != wanted:
            raise RerandError(f"{self.function} must return {names} with shapes {wanted}, not {shapes[:6]}.")
        if not all(np.isfinite(part).all() for part in parts):
            raise RerandError(f"{self.function} returned NaN or infinity.")
        groups = dict(zip(self.groups(), map(as_codes, labels), strict=True))
        x, y0, y1 = parts
        if outcomes is None:
            return Population(x, y0, y1, groups.get("stratum"), groups.get("cluster"))
        outcomes_under = partial(self._outcomes_under, outcomes)
        self._check_is_fixed(outcomes_under, n)
        return Population(x, y0, y1, groups.get("stratum"), groups.get("cluster"), outcomes_under)

    def _taken_from(self, returned: list[Any]) -> Any:
        """Its `outcomes`, if it should have any."""
        if not self.returns or "outcomes" not in self.returns:
            return None
        place = 3 + self.returns.index("outcomes")
        return returned.pop(place) if place < len(returned) else None

    def _outcomes_under(self, outcomes: Callable[[Array], Any], z: Array) -> Array:
        try:
            y = np.array(outcomes(z.astype(np.int64)), dtype=float)
        except Exception as error:
            raise RerandError(f"the outcomes of {self.function} failed ({type(error).__name__}: {error}).") from error
        if y.shape != z.shape or not np.isfinite(y).all():
            raise RerandError(f"the outcomes of {self.function} must be {len(z)} finite numbers, one for each person.")
        return y

    def _check_is_fixed(self, outcomes_under: Callable[[Array], Array], n: int) -> None:
        """Otherwise a draw would depend on those before it, and could not be replayed."""
        z = np.arange(n) % 2
        if not np.array_equal(outcomes_under(z), outcomes_under(z)):
            raise RerandError(
                f"the outcomes of {self.function} differ between calls with one assignment. Draw any noise once, "
                "outside that function, and change nothing in place."
            )
