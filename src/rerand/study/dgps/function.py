"""Populations from the user's own Python function."""

from pathlib import Path

import numpy as np
from pydantic import Field

from rerand._errors import RerandError
from rerand._files import files_named_in
from rerand._imports import import_object
from rerand.study.dgps.base import Dgp, Population, numbered
from rerand.study.fields import Count, Free


class FromFunction(Dgp):
    """`function(n, rng, **parameters)` returns x (n × covariates), y0 and y1."""

    function: str
    covariates: Count
    parameters: dict[str, Free] = Field(default_factory=dict)

    def sources(self) -> list[str]:
        import_object(self.function)
        return numbered(self.covariates)

    def files(self) -> list[Path]:
        return files_named_in(self.parameters)

    def import_paths(self) -> list[str]:
        return [self.function]

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        function = import_object(self.function)
        try:
            parts = [np.asarray(part, dtype=float) for part in function(n, rng, **self.parameters)]
        except Exception as error:
            raise RerandError(f"{self.function} failed ({type(error).__name__}: {error}).") from error
        shapes, wanted = [part.shape for part in parts], [(n, self.covariates), (n,), (n,)]
        if shapes != wanted:
            raise RerandError(f"{self.function} must return x, y0, y1 with shapes {wanted}, not {shapes[:4]}.")
        if not all(np.isfinite(part).all() for part in parts):
            raise RerandError(f"{self.function} returned NaN or infinity.")
        return Population(*parts)
