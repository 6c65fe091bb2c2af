"""A population, with its strata, clusters and subgroups; and what a data-generating process provides."""

import math
import operator
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from rerand._errors import RerandError, unknown
from rerand._types import Array
from rerand.study.fields import Number, Section, require

_RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt, "=": operator.eq}
_RELATIONS["!="] = operator.ne  # which only leaves out blanks
_MANY_UNITS = 1_000_000
_SAMPLES = (1000, 10_000)  # the fewest and the most
_AS_NUMBERS = {"yes": "1", "true": "1", "no": "0", "false": "0"}


class Filter(NamedTuple):
    """On one column of x. A subgroup's members meet all of its filters."""

    column: int
    relation: str
    value: float


def parse_subgroup(words: str) -> tuple[str, str, str]:
    """The covariate, the relation and the value, from words such as `x1 > 0.5` or `region = north`."""
    found = re.fullmatch(r"\s*(.+?)\s*(<=|>=|<|>|==?)\s*(.+?)\s*", words)
    if not found or found[1].endswith("!"):
        raise RerandError(f"a subgroup reads like 'x1 > 0.5' or 'region = north', not '{words}'")
    return found[1], found[2].replace("==", "="), found[3]


def members(x: Array, filters: Sequence[Filter] | None) -> Array:
    """Who meets every filter. Without any, everyone does."""
    is_member = np.ones(len(x), dtype=bool)
    for column, relation, value in filters or ():
        is_member &= _RELATIONS[relation](x[:, column], value)
    return is_member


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

    @property
    def effect_variance(self) -> float:
        """That of the mean effect, over samples like this one."""
        return float(np.var(self.y1 - self.y0, ddof=1) / len(self.y0))

    def fingerprint(self) -> list[float]:
        """Numbers that tell one population from another, even from itself in another order, but survive rounding."""
        weights = np.sqrt(np.arange(1, len(self.x) + 1))
        parts = [self.x.T, self.y0, self.y1, self.stratum, self.cluster]
        return [float(np.linalg.norm(part * weights)) for part in parts if part is not None]


class Dgp(Section):
    kind: str

    @abstractmethod
    def sources(self) -> list[str]:
        """For each column of x, the name by which a config refers to it."""

    @abstractmethod
    def generate(self, n: int, rng: np.random.Generator) -> Population: ...

    def sample(self, n: int, rng: np.random.Generator) -> Population:
        """Independent units of the superpopulation."""
        return self.generate(n, rng)

    def superpopulation(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Y(0) and Y(1) of many samples of n. They stand for it, but for a small random error."""
        samples = (self.sample(n, rng) for _ in range(np.clip(_MANY_UNITS // n, *_SAMPLES)))
        y0, y1 = np.hstack([(own.y0, own.y1) for own in samples])
        return y0, y1

    def mean_effect(self) -> float | None:
        """In the superpopulation, where that is known exactly."""
        return None

    def select_columns(self, selectors: list[str]) -> list[int]:
        """The columns meant by `all`, `first 6`, `last 60%` or names."""
        sources = self.sources()
        names = list(dict.fromkeys(sources))
        chosen: set[str] = set()
        for selector in selectors:
            if selector in names or selector in self.dropped():
                chosen.add(selector)
            elif selector == "all":
                chosen.update(names)
            elif match := re.fullmatch(r"(first|last) +(\d+) *(%?)", selector):
                count = round(int(match[2]) * len(names) / 100) if match[3] else int(match[2])
                if not 1 <= count <= len(names):
                    raise RerandError(f"'{selector}' asks for {count} of the DGP's {len(names)} covariates")
                chosen.update(names[:count] if match[1] == "first" else names[-count:])
            else:
                raise RerandError(unknown("column", selector, ["all", "first N", "last N%", *names]))
        if chosen.isdisjoint(sources):
            raise RerandError(f"{', '.join(selectors)}: no covariate here varies")
        return [j for j, source in enumerate(sources) if source in chosen]

    def check(self) -> None:
        """Refuses what would fail in a job."""

    def conditional_means(self, x: Array, given: list[int]) -> tuple[Array, Array] | None:
        """E[Y(0) | x_given] and E[Y(1) | x_given] up to constants, where they are known."""
        return None

    def groups(self) -> list[str]:
        """Which of `stratum` and `cluster` its populations have."""
        return []

    def has_interference(self) -> bool:
        """Whether its populations have `outcomes_under`."""
        return False

    def subgroup(self, name: str, relation: str, value: str) -> list[Filter]:
        """Of the people whose covariate is in this relation to the value."""
        require("covariate", [name], self.sources())
        with suppress(ValueError):
            if math.isfinite(number := float(_AS_NUMBERS.get(value.casefold(), value))):
                return [Filter(self.sources().index(name), relation, number)]
        raise RerandError(f"the covariate '{name}' holds numbers, and '{value}' is not one")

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

    def with_effect(self, x: Array, y0: Array, rng: np.random.Generator, centre: Array | None = None) -> Population:
        """The effects average `effect` where the covariates' mean is `centre`, or else in these very units."""
        varying = x @ self.slopes() + self.effect_noise * rng.standard_normal(len(x))
        level = varying.mean() if centre is None else centre @ self.slopes()
        return Population(x, y0, y0 + self.effect + (varying - level))


def numbered(count: int) -> list[str]:
    return [f"x{j + 1}" for j in range(count)]
