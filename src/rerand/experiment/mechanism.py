"""What the rest of the toolkit knows of a design."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.design.encoding import Encoded, encode
from rerand.design.scheme import Scheme
from rerand.experiment import inputs
from rerand.inference.design_law import DesignLaw, law_of

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Mechanism:
    """The units' encoded covariates and row labels, and the scheme that assigns them."""

    encoded: Encoded
    index: pd.Index | None
    scheme: Scheme
    fills_gaps: bool = False  # the scheme balances `gaps.safe_to_balance`, not the encoded columns
    _remembered: dict[tuple[int, int], Array] = field(default_factory=dict)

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

    def remembered_draws(self, count: int, seed: int) -> Iterator[Array]:
        """Independent draws, as matrices. The last set is kept, since each outcome and method asks for it again."""
        packed = self._remembered.get((count, seed))
        if packed is None:
            fresh = self.draws(count, np.random.default_rng(seed), independent=True)
            packed = np.array([np.packbits(z) for z in fresh])
            self._remembered.clear()
            self._remembered[count, seed] = packed
        at_once = max(_CELLS_AT_ONCE // self.scheme.n, 1)
        for first in range(0, count, at_once):
            yield np.unpackbits(packed[first : first + at_once], axis=1, count=self.scheme.n).view(np.int8)
