"""The estimate and its V̂ under many assignments in one compiled call, for any contrast in any design.

Without covariates it is the estimator of `difference.py`, and with them that of `lin.py`. The regressors are taken
out of the outcomes by Gram–Schmidt, and out of their imbalance with them.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerand._columns import beyond_rounding, centre_within, whitened
from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.estimators.cells import fitted_arms, slope_patterns
from rerand.estimators.sample import LinearModel

_NOTHING_LEFT = 1e-14  # of a typical column's sum of squares
_RIDGE = 1e-11  # of the same; it settles an arm's own slope where its units leave that open
_SMALL_PIVOT = 1e-4  # of the same; dividing by less would magnify rounding, if a better column is still to come
_FITTED_EXACTLY = 1e-6  # 1 − leverage


class _Units(NamedTuple):
    values: Array  # the totals of the covariates, and last of the two outcomes
    sizes: Array
    p: Array
    contrast: Array
    row: Array
    cell: Array
    group: Array
    weight: Array  # of each row


class _Regressors(NamedTuple):
    """Each is a `pattern` of weights by arm, times a `source`: a column of the units' values, or −1 for their sizes."""

    pattern: Array
    source: Array
    block: Array
    ridge_row: Array  # among those below the design's rows, or −1


class CompiledBatch:
    """`outcomes` is people × 2, with NaN in the rows of those whose outcome is missing."""

    def __init__(self, model: LinearModel, outcomes: Array) -> None:
        base = model.base
        rows = base.rows
        block = base.stratum_of_people if model.block is None else model.block
        seen = ~np.isnan(outcomes.sum(axis=1)) & (block >= 0)
        self.seen = base.people.any_by_unit(seen)
        x = _about_the_target(model)
        values = base.people.totals(np.hstack([x, _centred(model, block, outcomes, seen)]))
        units = _Units(values, base.sizes, base.p, model.contrast, rows.row, rows.cell, rows.group, rows.weight)
        self._units = tuple(map(np.ascontiguousarray, units))
        fitted = fitted_arms(rows, model.contrast)
        self._regressors = tuple(_regressors(model.contrast, fitted, x.shape[1], model.own_slopes))

    def __call__(self, assignments: Array) -> tuple[Array, Array]:
        return _fit_all(self._units, self._regressors, np.ascontiguousarray(assignments, dtype=np.int8))


def slopes_fitted(model: LinearModel) -> int:
    return model.x.shape[1] * len(fitted_arms(model.base.rows, model.contrast))


def _about_the_target(model: LinearModel) -> Array:
    if model.target is None:
        return model.base.people.about_the_mean(whitened(model.x))
    with_target = whitened(np.vstack([model.x, model.target]))
    return with_target[:-1] - with_target[-1]


def _centred(model: LinearModel, block: Array, outcomes: Array, seen: Array) -> Array:
    """The outcomes, with 0 for those who are not `seen`. With gaps or pooled covariates, that takes a fit."""
    pooled = model.x[:, :0] if model.pooled is None else model.pooled
    if pooled.shape[1] or not seen[block >= 0].all():
        return _residuals(block, np.hstack([model.x, pooled]), outcomes, seen)
    return np.where(seen[:, None], outcomes - outcomes[seen].mean(axis=0), 0.0)


def _residuals(block: Array, x: Array, outcomes: Array, seen: Array) -> Array:
    """From one fit to everyone observed, and 0 for the others. No assignment enters, so a test stays exact."""
    columns = centre_within(block[seen], np.column_stack([outcomes, whitened(x)])[seen])
    basis = beyond_rounding(columns[:, 2:], len(x))
    residuals = np.zeros(outcomes.shape)
    residuals[seen] = columns[:, :2] - basis @ (basis.T @ columns[:, :2])
    return residuals


def _regressors(contrast: Array, fitted: Array, covariates: int, own_slopes: bool) -> _Regressors:
    """In the order of the blocks of `lin.py`. The two outcomes follow."""
    only = np.eye(len(contrast))
    (shared, *own) = slope_patterns(contrast)
    outside = [only[arm] for arm in fitted if not contrast[arm]]
    each = range(covariates)
    sizes, each_own = ([-1], each) if covariates and own_slopes else ([], range(0))
    blocks: list[tuple[list[Array], Sequence[int], bool]] = [  # patterns, sources, and whether they have a ridge
        (list(only[contrast != 0]), sizes, False),
        ([shared], each, False),
        (own, each_own, True),
        (outside, sizes, False),
        (outside, each_own, True),
        ([contrast], [covariates, covariates + 1], False),
    ]
    columns = [
        (pattern, source, number, has_ridge)
        for number, (patterns, sources, has_ridge) in enumerate(blocks)
        for pattern, source in itertools.product(patterns, sources)
    ]
    pattern, source, block, ridge = map(np.array, zip(*columns, strict=True))
    return _Regressors(pattern, source, block, np.where(ridge, np.cumsum(ridge) - 1, -1))


@kernel
def _fit_all(unit_fields: tuple, regressor_fields: tuple, assignments: Array) -> tuple[Array, Array]:
    units = _Units(*unit_fields)
    regressors = _Regressors(*regressor_fields)
    rows = len(units.weight)
    size = len(regressors.source) - 2
    arms = len(units.contrast)
    estimates = np.zeros((len(assignments), 2))
    covariances = np.zeros((len(assignments), 2, 2))
    work = np.empty((size + 2, rows + regressors.ridge_row.max() + 1))
    imbalance = np.empty(size + 2)
    means = np.empty((arms, units.values.shape[1]))
    shares = np.empty(arms)
    cell = np.empty(rows, np.int64)
    group = np.empty(rows, np.int64)
    sums = np.empty(units.cell.max() + 1)
    intercept = np.empty(rows)
    omega = np.empty(rows)
    room = np.empty(rows)
    working = np.empty(rows)
    by_group = np.empty((2, units.group.max() + 1))
    for index, z in enumerate(assignments):
        typical = _arm_means(units, z, means, shares)
        _load(units, regressors, z, means, shares, work, imbalance)
        working[:] = 0.0
        for i in range(len(z)):
            cell[units.row[i]] = units.cell[i, z[i]]
            group[units.row[i]] = units.group[i, z[i]]
            working[units.row[i]] += (units.contrast[z[i]] * units.sizes[i] / units.p[i, z[i]]) ** 2
        for j in range(size):
            if regressors.ridge_row[j] >= 0:
                work[j, rows + regressors.ridge_row[j]] = np.sqrt(_RIDGE * typical)
        _remove_cells(work, cell, units.weight, sums, intercept)
        _remove_slopes(work, imbalance, regressors.block, typical, intercept, omega, room)
        estimates[index] = imbalance[size:]
        _variance(work[size], work[size + 1], omega, room, working, group, by_group, covariances[index])
    return estimates, covariances


@inline
def _arm_means(units: _Units, z: Array, means: Array, shares: Array) -> float:
    """Hájek's, and the share of everyone for whom each arm stands. Returns a typical column's sum of squares."""
    means[:] = 0.0
    shares[:] = 0.0
    typical = 0.0
    for i in range(len(z)):
        weight = 1 / units.p[i, z[i]]
        shares[z[i]] += weight * units.sizes[i]
        typical += (weight * units.sizes[i]) ** 2
        for j in range(means.shape[1]):
            means[z[i], j] += weight * units.values[i, j]
    for arm in range(len(shares)):
        for j in range(means.shape[1]):
            means[arm, j] /= shares[arm]
    return typical


@inline
def _load(
    units: _Units, regressors: _Regressors, z: Array, means: Array, shares: Array, work: Array, imbalance: Array
) -> None:
    """The regressors and then the two outcomes' terms, by row. An outcome's imbalance is its unadjusted estimate."""
    work[:] = 0.0
    is_hajek = regressors.source[0] >= 0  # a slope on size would come first, and takes the place of Hájek's scaling
    for j, source in enumerate(regressors.source):
        pattern = regressors.pattern[j]
        column = work[j]
        imbalance[j] = 0.0
        for arm in range(len(shares)):
            imbalance[j] += pattern[arm] * (shares[arm] - 1 if source < 0 else means[arm, source])
        for i in range(len(z)):
            arm = z[i]
            size = units.sizes[i]
            value = size if source < 0 else units.values[i, source] - size * means[arm, source]
            chance = units.p[i, arm] * shares[arm] if is_hajek else units.p[i, arm]
            column[units.row[i]] += pattern[arm] * value / chance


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
def _bring_longest_forward(work: Array, imbalance: Array, block: Array, j: int) -> float:
    """Exchange column j with the longest that is left in its block. Returns that one's sum of squares."""
    longest = j
    squares = np.dot(work[j], work[j])
    for k in range(j + 1, len(work)):
        if block[k] == block[j] and np.dot(work[k], work[k]) > squares:
            longest = k
            squares = np.dot(work[k], work[k])
    imbalance[j], imbalance[longest] = imbalance[longest], imbalance[j]
    for r in range(work.shape[1]):
        work[j, r], work[longest, r] = work[longest, r], work[j, r]
    return squares


@inline
def _remove_slopes(
    work: Array, imbalance: Array, block: Array, typical: float, intercept: Array, omega: Array, room: Array
) -> None:
    """Take each regressor in turn out of the later columns, and out of their imbalance."""
    for r in range(len(room)):
        omega[r] = 1.0
        room[r] = 1 - intercept[r] ** 2
    for j in range(len(work) - 2):
        column = work[j]
        squares = np.dot(column, column)
        if squares < _SMALL_PIVOT * typical:
            squares = _bring_longest_forward(work, imbalance, block, j)
        if squares <= _NOTHING_LEFT * typical:
            continue
        pull = imbalance[j] / squares
        inverse = 1 / squares
        for r in range(len(room)):
            omega[r] -= pull * column[r]
            room[r] -= inverse * column[r] ** 2
        for k in range(j + 1, len(work)):
            later = work[k]
            overlap = np.dot(column, later) * inverse
            imbalance[k] -= overlap * imbalance[j]
            for r in range(len(column)):
                later[r] -= overlap * column[r]


@inline
def _variance(
    first: Array,
    second: Array,
    omega: Array,
    room: Array,
    working: Array,
    group: Array,
    scratch: Array,
    covariance: Array,
) -> None:
    """As in `Regression`, a row that is fitted exactly borrows its group's variance, or failing that everyone's."""
    scratch[:] = 0.0
    wanted = scratch[0]
    offered = scratch[1]
    for r in range(len(room)):
        if room[r] > _FITTED_EXACTLY:
            offered[group[r]] += working[r] * room[r]
        else:
            wanted[group[r]] += working[r] * omega[r] ** 2
    unmet = on_offer = 0.0
    for g in range(len(offered)):
        unmet += wanted[g] if offered[g] == 0 else 0.0
        on_offer += offered[g]
    if on_offer == 0:
        covariance[:] = np.nan
        return
    for r in range(len(room)):
        if room[r] > _FITTED_EXACTLY and working[r] > 0:
            scale = omega[r] ** 2 / room[r] + wanted[group[r]] / offered[group[r]] + unmet / on_offer
            covariance[0, 0] += scale * first[r] ** 2
            covariance[0, 1] += scale * first[r] * second[r]
            covariance[1, 1] += scale * second[r] ** 2
    covariance[1, 0] = covariance[0, 1]
