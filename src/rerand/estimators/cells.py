"""The rows and cells of the regression behind an estimate, in any design.

An estimate is a sum of terms, one for each assignment unit. The terms are summed into the design's rows, which are
as good as independent. Rows whose total the design fixes, such as one arm of one stratum, make up a cell.
"""

import numpy as np

from rerand._columns import sums_by
from rerand._types import Array
from rerand.design.base import Rows
from rerand.estimators.sample import Sample


def fitted_arms(rows: Rows, contrast: Array) -> Array:
    """The arms that get slopes. One outside the contrast matters only where it shares a row with one inside."""
    return np.flatnonzero(contrast) if len(rows.weight) == len(rows.row) else np.arange(len(contrast))


class Cells:
    """`z` and `p` are each unit's arm and its chance of it. `split` refines the cells, as folds do."""

    def __init__(self, sample: Sample, rows: Rows, split: Array | None = None) -> None:
        self.sample, self.base, self.rows = sample, sample.base, rows
        self.z = self.base.of_units(sample.z)
        units = np.arange(self.base.units)
        self.p = self.base.p[units, self.z]
        cell = rows.cell[units, self.z]
        if split is not None:
            cell = cell * (split.max() + 1) + split
        self.cell = np.unique(self._of_rows(cell), return_inverse=True)[1]
        self.group = self._of_rows(rows.group[units, self.z])
        self.intercept = rows.weight / np.sqrt(np.bincount(self.cell, rows.weight**2))[self.cell]

    def _of_rows(self, values: Array) -> Array:
        of_rows = np.empty(len(self.rows.weight), dtype=values.dtype)
        of_rows[self.rows.row] = values
        return of_rows

    def summed(self, values: Array) -> Array:
        """From units to rows."""
        return sums_by(self.rows.row, values, len(self.rows.weight))

    def within(self, values: Array) -> Array:
        """The rows' values, or columns of them, less what the cells' intercepts fit."""
        intercept = self.intercept if values.ndim == 1 else self.intercept[:, None]
        return values - intercept * sums_by(self.cell, intercept * values, self.cell.max() + 1)[self.cell]

    def arm_means(self, totals: Array) -> Array:
        """Hájek's estimate of each arm's mean, from the units' totals of one column or several."""
        weights = self.hajek_weights() if totals.ndim == 1 else self.hajek_weights()[:, None]
        return sums_by(self.z, weights * totals, len(self.sample.contrast))

    def hajek_weights(self) -> Array:
        """The inverse chances, scaled so that each arm's units stand for exactly everyone."""
        return 1 / (self.p * np.bincount(self.z, self.base.sizes / self.p)[self.z])
