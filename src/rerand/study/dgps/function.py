"""Populations from the user's own Python function."""

import copy
import inspect
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from rerand._errors import RerandError
from rerand._files import files_named_in
from rerand._imports import import_object
from rerand.study.dgps.base import Dgp, Population, numbered
from rerand.study.dgps.groups import as_codes
from rerand.study.fields import Count, Free, Several


class FromFunction(Dgp):
    """`function(n, rng, **parameters)` returns x (n × covariates), y0 and y1, then labels for each of `returns`."""

    function: str
    covariates: Count
    returns: Several[Literal["strata", "clusters"]] | None = None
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
        return [{"strata": "stratum", "clusters": "cluster"}[name] for name in self.returns or []]

    def files(self) -> list[Path]:
        return files_named_in(self.parameters)

    def import_paths(self) -> list[str]:
        return [self.function]

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        function = import_object(self.function)
        try:
            returned = list(function(n, rng, **copy.deepcopy(self.parameters)))
            parts = [np.array(part, dtype=float) for part in returned[:3]]
            labels = [np.asarray(part).astype(str) for part in returned[3:]]
        except Exception as error:
            raise RerandError(f"{self.function} failed ({type(error).__name__}: {error}).") from error
        shapes = [part.shape for part in parts + labels]
        wanted = [(n, self.covariates), *[(n,)] * (2 + len(self.groups()))]
        if shapes != wanted:
            names = ", ".join(["x", "y0", "y1", *(self.returns or [])])
            raise RerandError(f"{self.function} must return {names} with shapes {wanted}, not {shapes[:6]}.")
        if not all(np.isfinite(part).all() for part in parts):
            raise RerandError(f"{self.function} returned NaN or infinity.")
        return Population(*parts, **dict(zip(self.groups(), map(as_codes, labels), strict=True)))
