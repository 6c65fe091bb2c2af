"""The estimate and V̂ of `contrast.py` under many assignments in one compiled call, for two outcomes at a time.

Without covariates it is Hájek's estimator, and with them Lin's, fitted by Gram–Schmidt as in `batch.py`.
"""

from typing import NamedTuple

import numpy as np

from rerand._columns import centre, centre_within, column_space
from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.design.base import Base
from rerand.estimators.regression import fitted_arms

_NOTHING_LEFT = 1e-12  # of a column's sum of squares
_FITTED_EXACTLY = 1e-6  # 1 − leverage


class _Units(NamedTuple):
    outcomes: Array
    sizes: Array
    covariates: Array
    p: Array
    contrast: Array
    block: Array  # each arm's place among those with slopes, or −1
    row: Array
    cell: Array
    weight: Array  # of each row


class ContrastBatch:
    """`outcomes` is people × 2, with NaN in the rows of those whose outcome is missing."""

    def __init__(self, base: Base, contrast: Array, x: Array, outcomes: Array) -> None:
        seen = ~np.isnan(outcomes.sum(axis=1))
        self.seen = base.totals(seen.astype(float)) > 0
        covariates = base.covariates(column_space(centre(x))) if x.shape[1] else np.empty((base.units, 0))
        outcomes = centre(outcomes) if seen.all() else _residuals(base.stratum_of_people, x, outcomes, seen)
        block, arms = np.full(len(contrast), -1), fitted_arms(base.rows, contrast)
        block[arms] = np.arange(len(arms))
        rows = base.rows
        fields = (
            base.totals(outcomes),
            base.sizes,
            covariates,
            base.p,
            contrast,
            block,
            rows.row,
            rows.cell,
            rows.weight,
        )
        self._units = tuple(map(np.ascontiguousarray, fields))

    def __call__(self, assignments: Array) -> tuple[Array, Array]:
        """For each assignment of the units, the two estimates and their 2 × 2 covariance, or NaN if there is none."""
        return _fit_all(self._units, np.ascontiguousarray(assignments, dtype=np.int8))


def _residuals(stratum: Array, x: Array, outcomes: Array, seen: Array) -> Array:
    """From one fit to everyone observed, and 0 for the others. No assignment enters, so a test stays exact."""
    columns = centre_within(stratum[seen], np.column_stack([outcomes, x])[seen])
    basis = column_space(columns[:, 2:][:, np.abs(columns[:, 2:]).max(axis=0) > 1e-9])
    residuals = np.zeros(outcomes.shape)
    residuals[seen] = columns[:, :2] - basis @ (basis.T @ columns[:, :2])
    return residuals


@kernel
def _fit_all(fields: tuple, assignments: Array) -> tuple[Array, Array]:
    units = _Units(*fields)
    rows, size = len(units.weight), (units.block.max() + 1) * units.covariates.shape[1]
    estimates, covariances = np.zeros((len(assignments), 2)), np.zeros((len(assignments), 2, 2))
    work, excess, floor = np.empty((size + 2, rows)), np.empty(size + 2), np.empty(size + 2)
    means, cell, sums = np.empty((len(units.contrast), 3)), np.empty(rows, np.int64), np.empty(units.cell.max() + 1)
    intercept, omega, room = np.empty(rows), np.empty(rows), np.empty(rows)
    for index, z in enumerate(assignments):
        work[:], means[:] = 0.0, 0.0
        if size:
            _load_lin(units, z, work, excess)
        else:
            _load_hajek(units, z, means, work, excess)
        for i in range(len(z)):
            cell[units.row[i]] = units.cell[i, z[i]]
        for j in range(size):
            floor[j] = _NOTHING_LEFT * np.dot(work[j], work[j])
        _remove_cells(work, cell, units.weight, sums, intercept)
        _remove_slopes(work, excess, floor, intercept, omega, room)
        estimates[index] = excess[size:]
        _variance(work[size], work[size + 1], omega, room, covariances[index])
    return estimates, covariances


@inline
def _load_hajek(units: _Units, z: Array, means: Array, work: Array, excess: Array) -> None:
    for i in range(len(z)):
        means[z[i], 2] += units.sizes[i] / units.p[i, z[i]]
        for k in range(2):
            means[z[i], k] += units.outcomes[i, k] / units.p[i, z[i]]
    for k in range(2):
        excess[k] = 0.0
        for arm in range(len(means)):
            means[arm, k] /= means[arm, 2]
            excess[k] += units.contrast[arm] * means[arm, k]
        for i in range(len(z)):
            weight = units.contrast[z[i]] / (units.p[i, z[i]] * means[z[i], 2])
            work[k, units.row[i]] += weight * (units.outcomes[i, k] - units.sizes[i] * means[z[i], k])


@inline
def _load_lin(units: _Units, z: Array, work: Array, excess: Array) -> None:
    """G and then the two outcomes' terms. `excess` is each column's sum, less for G what it should be."""
    d, size = units.covariates.shape[1], len(work) - 2
    for i in range(len(z)):
        row, weight, block = units.row[i], 1 / units.p[i, z[i]], units.block[z[i]]
        if block >= 0:
            for j in range(d):
                work[block * d + j, row] += weight * units.covariates[i, j]
            for k in range(2):
                work[size + k, row] += weight * units.contrast[z[i]] * units.outcomes[i, k]
    for j in range(size + 2):
        excess[j] = -1.0 if j < size and j % d == d - 1 else 0.0  # the sizes add up to 1, and the others to 0
        for value in work[j]:
            excess[j] += value


@inline
def _remove_cells(work: Array, cell: Array, weight: Array, sums: Array, intercept: Array) -> None:
    for c in range(len(sums)):
        sums[c] = 0.0
    for r in range(len(cell)):
        sums[cell[r]] += weight[r] ** 2
    for r in range(len(cell)):
        intercept[r] = weight[r] / np.sqrt(sums[cell[r]])
    for j in range(len(work)):
        for c in range(len(sums)):
            sums[c] = 0.0
        for r in range(len(cell)):
            sums[cell[r]] += intercept[r] * work[j, r]
        for r in range(len(cell)):
            work[j, r] -= intercept[r] * sums[cell[r]]


@inline
def _remove_slopes(work: Array, excess: Array, floor: Array, intercept: Array, omega: Array, room: Array) -> None:
    """Take each column of G in turn out of the later ones, and out of their excess."""
    for r in range(len(room)):
        omega[r], room[r] = 1.0, 1 - intercept[r] ** 2
    for j in range(len(work) - 2):
        column = work[j]
        squares = np.dot(column, column)
        if squares <= floor[j]:
            continue
        pull, inverse = excess[j] / squares, 1 / squares
        for r in range(len(room)):
            omega[r] -= pull * column[r]
            room[r] -= inverse * column[r] ** 2
        for k in range(j + 1, len(work)):
            later = work[k]
            overlap = np.dot(column, later) * inverse
            if overlap:
                excess[k] -= overlap * excess[j]
                for r in range(len(room)):
                    later[r] -= overlap * column[r]


@inline
def _variance(first: Array, second: Array, omega: Array, room: Array, covariance: Array) -> None:
    """A row that is fitted exactly adds nothing. The statistic need only be the same function for every assignment."""
    of_first = of_both = of_second = free = 0.0
    for r in range(len(room)):
        if room[r] > _FITTED_EXACTLY:
            scale = omega[r] ** 2 / room[r]
            of_first += scale * first[r] ** 2
            of_both += scale * first[r] * second[r]
            of_second += scale * second[r] ** 2
            free += 1
    covariance[0, 0], covariance[1, 1] = of_first if free else np.nan, of_second
    covariance[0, 1] = covariance[1, 0] = of_both
