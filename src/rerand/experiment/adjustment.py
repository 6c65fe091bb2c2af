"""The covariates that an analysis adjusts for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from rerand._columns import centre, unit_columns
from rerand._types import Array
from rerand.design.encoding import Encoded
from rerand.learners.linear import Span

_USUALLY_ENOUGH = 2000  # units, to settle every slope


class Adjustment:
    """`x` holds the encoded `columns`, standardized."""

    def __init__(self, encoded: Encoded) -> None:
        self._encoded, self.columns = encoded, encoded.columns
        self.x = unit_columns(centre(encoded.matrix)) * np.sqrt(len(encoded.matrix))

    def for_fits_on(self, groups: Iterable[Array]) -> "Adjustment":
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
        x, of_factor = self.x[units], np.isin(self._encoded.sources, list(self._encoded.levels))
        return bool(Span(x).rank - Span(x[:, ~of_factor]).rank < of_factor.sum())

    @cached_property
    def _with_every_level(self) -> "Adjustment":
        return Adjustment(self._encoded.with_every_level())

    def take(self, chosen: Array) -> "Adjustment":
        encoded = self._encoded
        columns, sources = [encoded.columns[j] for j in chosen], [encoded.sources[j] for j in chosen]
        matrix, frame = encoded.matrix.take(chosen, axis=1), encoded.frame[list(dict.fromkeys(sources))]
        return Adjustment(replace(encoded, matrix=matrix, columns=columns, sources=sources, frame=frame))

    def as_given(self) -> pd.DataFrame:
        return self._encoded.frame

    def by_name(self) -> pd.DataFrame:
        return pd.DataFrame(self._encoded.matrix, columns=self.columns)
