"""The covariates that an analysis adjusts for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from rerand._columns import centre, sums_by, unit_columns
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.encoding import Encoded, no_covariates
from rerand.learners.linear import Span

_USUALLY_ENOUGH = 2000  # units, to settle every slope
_FEW_CLUSTERS = 5  # in an arm


class Covariates:
    """`x` holds the encoded `columns`, standardized."""

    def __init__(self, encoded: Encoded) -> None:
        self._encoded = encoded
        self.columns = encoded.columns
        self.x = _standardized(encoded.matrix)
        self._by_rarity: dict[Base, tuple[Array, Array]] = {}

    @classmethod
    def none(cls, n: int) -> "Covariates":
        return cls(no_covariates(n))

    def for_fits_on(self, groups: Iterable[Array]) -> "Covariates":
        """A model that never sees a level would take it for the one whose label sorts first.

        So where one of these groups of units leaves a level's slope open, every level gets a dummy. Least
        squares then gives an absent level an average of the others.
        """
        if self._encoded.levels and any(map(self._leaves_a_level_open, groups)):
            return self._with_every_level
        return self

    def _leaves_a_level_open(self, units: Array) -> bool:
        if Span(self.x[units[:_USUALLY_ENOUGH]]).rank == len(self.columns):
            return False
        x = self.x[units]
        of_factor = self._is_of_a_factor
        return bool(Span(x).rank - Span(x[:, ~of_factor]).rank < of_factor.sum())

    @cached_property
    def _with_every_level(self) -> "Covariates":
        return Covariates(self._encoded.with_every_level())

    def that_vary_in(self, arms: Sequence[Array]) -> tuple["Covariates", list[str], list[str]]:
        """Without the covariates that are constant among these people, and those from which their arm can be read.

        The names of both kinds come with it.
        """
        kept = np.ones(len(self.columns), dtype=bool)
        constant = list[str]()
        telling = list[str]()
        ranges = np.array([np.ptp(self.x[people], axis=0) for people in arms])
        for j in np.flatnonzero(~ranges.any(axis=0) & ~self._is_of_a_factor):
            is_constant = np.ptp([self.x[people[0], j] for people in arms]) == 0
            (constant if is_constant else telling).append(self.columns[j])
            kept[j] = False
        for source, (codes, _) in self._encoded.levels.items():
            if _splits_the_arms([set(np.unique(codes[people])) for people in arms]):
                telling.append(source)
                kept[np.array(self._encoded.sources) == source] = False
        return self if kept.all() else self.take(np.flatnonzero(kept)), constant, telling

    def usual_and_rare(self, base: Base) -> tuple[Array, Array]:
        """A *rare* column is the same for all but a few people, who are in a few clusters and do not fill them.

        A factor is coded against its most frequent level, so that no label matters.
        """
        if base.groups is None or not self.columns:
            return self.x, self.x[:, :0]
        if base not in self._by_rarity:
            self._by_rarity[base] = self._split_by_rarity(base, base.groups)
        return self._by_rarity[base]

    def _split_by_rarity(self, base: Base, groups: int) -> tuple[Array, Array]:
        x = self._against_most_frequent_levels
        group = base.group_of_people
        unusual = sums_by(group, 1.0 * (x != np.median(x, axis=0)), groups)
        clusters = np.count_nonzero(unusual, axis=0)
        fills_them = 2 * unusual.sum(axis=0) > np.bincount(group) @ (unusual > 0)
        share_of_an_arm = base.p.mean(axis=0).min()
        is_rare = (clusters * share_of_an_arm < _FEW_CLUSTERS) & (2 * clusters <= groups) & ~fills_them
        return x[:, ~is_rare], x[:, is_rare]

    @cached_property
    def _against_most_frequent_levels(self) -> Array:
        columns = [self.x[:, ~self._is_of_a_factor]]
        for codes, _ in self._encoded.levels.values():
            levels, counts = np.unique(codes, return_counts=True)
            columns.append(_standardized(1.0 * (codes[:, None] == np.delete(levels, counts.argmax()))))
        return np.hstack(columns)

    @cached_property
    def _is_of_a_factor(self) -> Array:
        return np.isin(self._encoded.sources, list(self._encoded.levels))

    def take(self, chosen: Array) -> "Covariates":
        encoded = self._encoded
        columns = [encoded.columns[j] for j in chosen]
        sources = [encoded.sources[j] for j in chosen]
        matrix = encoded.matrix.take(chosen, axis=1)
        frame = encoded.frame[list(dict.fromkeys(sources))]
        return Covariates(replace(encoded, matrix=matrix, columns=columns, sources=sources, frame=frame))

    def with_predictions(self, predictions: Array) -> "Covariates":
        encoded = self._encoded
        names = [f"prediction {number + 1}" for number in range(predictions.shape[1])]
        matrix = np.hstack([encoded.matrix, predictions])
        return Covariates(
            replace(encoded, matrix=matrix, columns=[*encoded.columns, *names], sources=[*encoded.sources, *names])
        )

    def flags_blanks(self, column: int) -> bool:
        return self._encoded.is_indicator(column)

    def as_given(self) -> pd.DataFrame:
        return self._encoded.frame

    def by_name(self) -> pd.DataFrame:
        return pd.DataFrame(self._encoded.matrix, columns=self.columns)


def _standardized(x: Array) -> Array:
    return unit_columns(centre(x)) * np.sqrt(len(x))


def _splits_the_arms(levels: list[set[int]]) -> bool:
    """Whether some arm shares no level with the others. `levels` has those of each arm."""
    return any(own.isdisjoint(set().union(*levels[:arm], *levels[arm + 1 :])) for arm, own in enumerate(levels))
