"""What a data-generating process provides."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rerand._errors import RerandError, unknown
from rerand._types import Array
from rerand.study.dgps.subgroups import Condition, on_a_number
from rerand.study.fields import Number, Section


@dataclass(frozen=True)
class Population:
    """Every arm but the control has the outcome `y1`. `stratum` and `cluster` have a code for each person.

    If people affect each other, `outcomes_under` gives what is seen under an assignment. `y0` and `y1` then only
    define the true effect.
    """

    x: Array
    y0: Array
    y1: Array
    stratum: Array | None = None
    cluster: Array | None = None
    outcomes_under: Callable[[Array], Array] | None = None

    def observed(self, z: Array) -> Array:
        return self.outcomes_under(z) if self.outcomes_under else np.where(z, self.y1, self.y0)

    def outcomes(self, arms: int) -> Array:
        """Person × arm."""
        return np.column_stack([self.y0, *[self.y1] * (arms - 1)])

    @property
    def effect(self) -> float:
        return float(np.mean(self.y1 - self.y0))

    def sizes(self) -> list[float]:
        """The norms of x, y0 and y1, which tell one population from another but survive rounding."""
        return [float(np.linalg.norm(part)) for part in (self.x, self.y0, self.y1)]


class Dgp(Section):
    kind: str

    @abstractmethod
    def sources(self) -> list[str]:
        """For each column of x, the name by which a config refers to it."""

    @abstractmethod
    def generate(self, n: int, rng: np.random.Generator) -> Population: ...

    def conditional_means(self, x: Array, given: list[int]) -> tuple[Array, Array] | None:
        """E[Y(0) | x_given] and E[Y(1) | x_given] up to constants, where they are known."""
        return None

    def groups(self) -> list[str]:
        """Which of `stratum` and `cluster` its populations have."""
        return []

    def has_interference(self) -> bool:
        """Whether its populations have `outcomes_under`."""
        return False

    def subgroup(self, name: str, relation: str, value: str) -> list[Condition]:
        """Of the people whose covariate is in this relation to the value."""
        if name not in self.sources():
            raise RerandError(unknown("covariate", name, dict.fromkeys(self.sources())))
        return [on_a_number(name, self.sources().index(name), relation, value)]

    def dropped(self) -> list[str]:
        """Covariates that a config may name, but that were constant or collinear."""
        return []

    def files(self) -> list[Path]:
        """Files whose content decides the populations."""
        return []

    def import_paths(self) -> list[str]:
        """The user's functions that it calls."""
        return []

    def notes(self, largest_n: int) -> list[str]:
        """What a reader of the results should know."""
        return []


class AssumedEffect(Dgp):
    """Unit effects that average exactly `effect`, and vary with covariates and noise."""

    effect: Number = 0.0
    effect_slopes: dict[str, Number] = Field(default_factory=dict)
    effect_noise: Annotated[Number, Field(ge=0)] = 0.0

    def slopes(self) -> Array:
        return np.array([self.effect_slopes.get(source, 0.0) for source in self.sources()])

    def with_effect(self, x: Array, y0: Array, rng: np.random.Generator) -> Population:
        varying = x @ self.slopes() + self.effect_noise * rng.standard_normal(len(x))
        return Population(x, y0, y0 + self.effect + (varying - varying.mean()))


def numbered(count: int) -> list[str]:
    return [f"x{j + 1}" for j in range(count)]
