"""The covariates that an analysis adjusts for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from rerand._columns import centre, unit_columns
from rerand._types import Array
from rerand.design.encoding import Encoded


class Adjustment:
    """`x` holds the encoded `columns`, standardized."""

    def __init__(self, encoded: Encoded) -> None:
        self._encoded, self.columns = encoded, encoded.columns
        self.x = unit_columns(centre(encoded.matrix)) * np.sqrt(len(encoded.matrix))

    def for_fits_on(self, groups: Iterable[Array]) -> "Adjustment":
        """A model that never sees a level would take it for the one whose label sorts first.

        Where one of these groups of units lacks a level, every level gets a dummy. Least squares then gives
        the absent one an average of the others.
        """
        for units in groups:
            for codes, labels in self._encoded.levels.values():
                if not np.bincount(codes[units] + 1, minlength=len(labels) + 1)[1:].all():
                    return self._with_every_level
        return self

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
