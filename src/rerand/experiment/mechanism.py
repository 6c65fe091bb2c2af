"""What the rest of the toolkit knows of a design."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.design.encoding import Encoded, encode
from rerand.design.scheme import Scheme
from rerand.experiment import inputs
from rerand.inference.design_law import DesignLaw, law_of


@dataclass(frozen=True)
class Mechanism:
    """The units' encoded covariates and row labels, and the scheme that assigns them."""

    encoded: Encoded
    index: pd.Index | None
    scheme: Scheme

    @classmethod
    def complete(cls, n: int, n_treated: int) -> "Mechanism":
        nothing = encode(np.empty((n, 0)))
        return cls(nothing, None, Scheme(nothing.matrix, n_treated, criterion="complete"))

    @cached_property
    def law(self) -> DesignLaw:
        return law_of(self.scheme)

    def draws(self, count: int, rng: np.random.Generator, *, independent: bool = False) -> Iterator[Array]:
        """Unless they are `independent`, a sampler may draw them in pairs."""
        seeds = inputs.seeds(rng, count)
        for index in range(count):
            yield self.scheme.draw(seeds.__getitem__, index, independent=independent)[0]
