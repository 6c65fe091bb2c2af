"""The rows and cells of the regression behind an estimate, in any design.

An estimate is a sum of terms, one for each assignment unit. The terms are summed into the design's rows, which are
as good as independent. Rows whose total the design fixes, such as one arm of one stratum, make up a cell.

A regression estimate is a weighted sum of outcomes. Its weights are the nearest to the unadjusted ones that leave
no imbalance in the regressors. Where a covariate is constant or collinear in an arm, not every imbalance can be
removed. So the regressors come in blocks, the most important first, and a later block never undoes an earlier one.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerand._columns import sums_by
from rerand._types import Array
from rerand.design.base import Rows
from rerand.estimators.sample import Sample

NOTHING_LEFT = 1e-8  # of a column's length, or of 1 − leverage


def fitted_arms(rows: Rows, contrast: Array) -> Array:
    """The arms that get slopes. One outside the contrast matters only where it shares a row with one inside."""
    return np.flatnonzero(contrast) if rows.are_the_units else np.arange(len(contrast))


class Cells:
    """`z` has each assignment unit's arm. `split` refines the cells, as folds do."""

    def __init__(self, sample: Sample, rows: Rows, split: Array | None = None) -> None:
        self.sample = sample
        self.base = sample.base
        self.rows = rows
        self.z = sample.base.people.to_units(sample.z)
        self._split = split

    @cached_property
    def p(self) -> Array:
        """Each unit's chance of its arm."""
        return self._under_own_arm(self.base.p)

    @cached_property
    def cell(self) -> Array:
        """Each row's."""
        cell = self._under_own_arm(self.rows.cell)
        if self._split is not None:
            cell = cell * (self._split.max() + 1) + self._split
        return np.unique(self._of_rows(cell), return_inverse=True)[1]

    @cached_property
    def group(self) -> Array:
        """Each row's."""
        return self._of_rows(self._under_own_arm(self.rows.group))

    @cached_property
    def intercept(self) -> Array:
        """Each row's entry in its cell's intercept, which has length 1."""
        lengths = np.sqrt(np.bincount(self.cell, self.rows.weight**2))
        return self.rows.weight / lengths[self.cell]

    @cached_property
    def hajek_weights(self) -> Array:
        """The units' inverse chances, scaled so that each arm stands for exactly everyone."""
        return 1 / (self.p * np.bincount(self.z, self.base.sizes / self.p)[self.z])

    @property
    def unit_weights(self) -> Array:
        """Those of the units' mean outcomes in the unadjusted estimate."""
        return self.sample.contrast[self.z] * self.base.sizes / self.p

    def _under_own_arm(self, table: Array) -> Array:
        return table[np.arange(self.base.units), self.z]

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
        weights = self.hajek_weights if totals.ndim == 1 else self.hajek_weights[:, None]
        return sums_by(self.z, weights * totals, len(self.sample.contrast))

    def linearized(self, y: Array, weights: Array) -> tuple[float, Array]:
        """Hájek's estimate, and each row's departure from its arms' means, under these weights of the units."""
        contrast = self.sample.contrast
        level = y[self.sample.is_compared].mean()  # taken out, so that a large one costs no digits
        totals = self.base.people.totals(y - level)
        means = self.arm_means(totals)
        terms = contrast[self.z] * weights * (totals - self.base.sizes * means[self.z])
        return float(contrast @ means), self.summed(terms)


class Regressors(NamedTuple):
    """A block of columns on one scale, and the imbalance that the unadjusted weights leave in each."""

    columns: Array
    imbalance: Array


class Calibration(NamedTuple):
    """An orthonormal `basis` of the regressors, and the `shift` to add to the weights."""

    basis: Array
    shift: Array


def calibrate(blocks: Iterable[Regressors], rows: int, length: float) -> Calibration:
    """`length` is that of a typical column. What a block cannot remove, it leaves as small as it can."""
    basis = np.empty((rows, 0))
    shift = np.zeros(rows)
    for columns, imbalance in blocks:
        if not columns.size:
            continue
        imbalance = imbalance + shift @ columns
        for _ in range(2):  # the second pass removes the rounding of the first
            columns = columns - basis @ (basis.T @ columns)
        axes, lengths, directions = np.linalg.svd(columns, full_matrices=False)
        kept = lengths > NOTHING_LEFT * length
        shift = shift - axes[:, kept] @ (directions[kept] @ imbalance / lengths[kept])
        basis = np.hstack([basis, axes[:, kept]])
    return Calibration(basis, shift)


def slope_patterns(contrast: Array) -> Array:
    """Orthonormal rows of weights by arm, which span the arms that are compared.

    The first is the contrast: its imbalance is what a slope that the arms share would remove. The others are for
    the arms' own departures from that slope.
    """
    compared = np.flatnonzero(contrast)
    patterns = np.zeros((len(compared), len(contrast)))
    patterns[:, compared] = np.linalg.svd(contrast[None, compared])[2]
    return patterns
