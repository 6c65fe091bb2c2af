"""The assignment mechanism: the covariates, and the scheme that assigns people by them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.design.base import Base
from rerand.design.encoding import Encoded, no_covariates
from rerand.design.scheme import Scheme
from rerand.design.waves import Waves
from rerand.experiment import inputs
from rerand.inference.design_law import DesignLaw, law_of
from rerand.inference.wave_law import law_of_waves

Value = TypeVar("Value")


@dataclass(frozen=True)
class Mechanism:
    """The people's encoded covariates and row labels, and the scheme that assigns them, earlier waves included."""

    encoded: Encoded
    index: pd.Index | None
    scheme: Scheme | Waves
    fills_gaps: bool = False  # the scheme balances `gaps.safe_to_balance`, not the encoded columns
    earlier: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int8))  # the assignment of earlier waves' units
    thresholds: tuple[float, ...] = ()  # of the newest wave
    options: dict[str, Any] = field(default_factory=dict)  # the criterion's and sampler's, by the encoded columns
    _memory: dict[str, tuple[tuple, Any]] = field(default_factory=dict)

    @classmethod
    def complete(cls, base: Base) -> "Mechanism":
        nothing = no_covariates(len(base.people))
        return cls(nothing, None, Scheme(nothing.matrix, base, criterion="complete"))

    @property
    def base(self) -> Base:
        return self.scheme.base

    @property
    def newest(self) -> Base:
        """That of the last wave, or of everyone."""
        return self.scheme.later[-1].base if isinstance(self.scheme, Waves) else self.base

    @cached_property
    def law(self) -> DesignLaw:
        return law_of_waves(self.scheme) if isinstance(self.scheme, Waves) else law_of(self.scheme)

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Assignments of the newest units. A sampler may draw them in pairs."""
        seeds = inputs.seeds(rng, count)
        if isinstance(self.scheme, Waves):
            wave = self.scheme.later[-1]
            bound = wave.bound(self.earlier)
            return (wave.find(self.earlier, seed, bound) for seed in seeds)
        return (self.scheme.draw(seeds.__getitem__, index)[0] for index in range(count))

    def can_permute(self, z: Array) -> bool:
        """Whether the base randomization can give this assignment of the people."""
        return self.base.people.agree_within_units(z) and self.base.holds(self.base.people.to_units(z))

    def accepts(self, z: Array) -> bool:
        return self.can_permute(z) and self.scheme.accepts(self.base.people.to_units(z))

    def remembered(self, name: str, key: tuple, compute: Callable[[], Value]) -> Value:
        """The last of its name is kept, since each outcome and method asks for it again."""
        if name not in self._memory or self._memory[name][0] != key:
            self._memory[name] = key, compute()
        return self._memory[name][1]
