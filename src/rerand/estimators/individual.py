"""Regression adjustment with slopes that are fitted to people, whatever was assigned.

Slopes on the clusters' totals are the best in the limit, but each uses up a cluster. A slope that is fitted to people
uses up only the share of its covariate's variance that lies between clusters.
The arms are compared at everyone's mean covariates, even if some strata are set aside.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand._columns import RANK_TOLERANCE, centre_within, column_space, sums_by, whitened
from rerand._types import Array
from rerand.estimators.cells import Calibration, Cells, Regressors, calibrate, slope_patterns
from rerand.estimators.completion import pseudo_outcomes
from rerand.estimators.response import retained_strata
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.variance import Regression, effect_of


def own_slopes(whole: Sample, x: Array) -> Effect:
    """Lin's regression on people."""
    return _individual(whole, x, has_own_slopes=True)


def shared_slopes(whole: Sample, x: Array) -> Effect:
    """The analysis of covariance."""
    return _individual(whole, x, has_own_slopes=False)


def _individual(whole: Sample, x: Array, has_own_slopes: bool) -> Effect:
    retained = retained_strata(whole)
    sample = retained.sample
    y = pseudo_outcomes(sample, sample.y, x[retained.people], has_own_slopes)
    compared = _Compared(Cells(sample, y.rows))
    centred = whole.base.people.about_the_mean(whitened(x))
    fit = _fit(compared, centred[retained.people][compared.people], has_own_slopes)
    estimate = float(fit.weights @ compared.weighted(y.for_estimate))
    return effect_of(estimate, [_errors(compared, fit, y.for_variance)], _regression(compared, fit), y, retained)


class _Compared:
    """The people of the compared arms, each weighted as in Hájek's mean.

    Every vector over them is multiplied by `root`, the root of their weights, so that least squares are plain.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.contrast = cells.sample.contrast
        self.people = np.flatnonzero(cells.sample.is_compared)
        self.z = cells.sample.z[self.people]
        self.unit = cells.base.people.unit[self.people]
        self.stratum = cells.base.stratum_of_people[self.people]

    @cached_property
    def root(self) -> Array:
        everyone = self.cells.base.people
        weights = everyone.weighted(everyone.from_units(self.cells.hajek_weights))
        return np.sqrt(weights[self.people] / everyone.total_weight)

    @cached_property
    def unadjusted(self) -> Array:
        """The weights of the difference in means."""
        return self.contrast[self.z] * self.root

    @cached_property
    def _arms(self) -> Array:
        return self.root[:, None] * (self.z[:, None] == np.flatnonzero(self.contrast))

    @cached_property
    def _arms_within_strata(self) -> Array:
        return column_space(self._within_strata(self._arms[:, 1:]))

    def weighted(self, y: Array) -> Array:
        y = y[self.people]
        return self.root * (y - y.mean())

    def stratum_means(self, x: Array) -> Array:
        weight = self.cells.base.people.weight
        within = centre_within(self.stratum, x, None if weight is None else weight[self.people])
        return self.root[:, None] * (x - within)

    def within_arms(self, columns: Array) -> Array:
        return _without(column_space(self._arms), columns)

    def within_arms_and_strata(self, columns: Array) -> Array:
        return _without(self._arms_within_strata, self._within_strata(columns))

    def _within_strata(self, columns: Array) -> Array:
        root = self.root[:, None]
        totals = sums_by(self.stratum, root * columns, self.stratum.max() + 1)
        return columns - root * (totals / np.bincount(self.stratum, self.root**2)[:, None])[self.stratum]

    def by_unit(self, values: Array) -> Array:
        return sums_by(self.unit, values, self.cells.base.units)

    def by_row(self, values: Array) -> Array:
        return self.cells.summed(self.by_unit(values))


@dataclass(frozen=True)
class _Fit:
    """The unadjusted weights are calibrated `between` strata, which gives the `first_weights`, and then `within`."""

    between: Calibration
    first_weights: Array
    within: Calibration
    regressors: Array

    @property
    def weights(self) -> Array:
        return self.first_weights + self.within.shift


def _fit(compared: _Compared, x: Array, has_own_slopes: bool) -> _Fit:
    """The slopes come from within strata.

    The strata's intercepts do not enter the estimate, or strata would count by how evenly their people were split,
    and no longer by their size. Their mean covariates do enter, since clusters of unequal size leave those out of
    balance.
    """
    means = compared.stratum_means(x)
    between = calibrate([Regressors(compared.within_arms(means), compared.unadjusted @ means)], len(x), 1.0)
    first_weights = compared.unadjusted + between.shift

    # An arm's mean enters the estimate by its weight in the contrast, which the patterns have to undo.
    contrast = compared.contrast
    patterns = slope_patterns(contrast)[:, compared.z] / contrast[compared.z] * np.abs(contrast).max()
    shared, *own = [(compared.root * pattern)[:, None] * x for pattern in patterns]
    blocks = [shared, np.hstack(own)] if has_own_slopes else [shared]
    regressors = [Regressors(compared.within_arms_and_strata(block), first_weights @ block) for block in blocks]
    return _Fit(between, first_weights, calibrate(regressors, len(x), 1.0), np.hstack(blocks))


def _errors(compared: _Compared, fit: _Fit, y: Array) -> Array:
    """Each row's weighted residuals. Those that the first weights multiply keep their stratum's intercept."""
    y = compared.weighted(y)
    basis = fit.within.basis
    within_strata = _without(basis, compared.within_arms_and_strata(y[:, None])[:, 0])
    slopes = np.linalg.lstsq(basis.T @ fit.regressors, y @ basis, rcond=RANK_TOLERANCE)[0]
    overall = _without(fit.between.basis, compared.within_arms(y - fit.regressors @ slopes))
    return compared.cells.within(compared.by_row(fit.first_weights * overall + fit.within.shift * within_strata))


def _regression(compared: _Compared, fit: _Fit) -> Regression:
    """A row's leverage is that of its people along their unadjusted weights, which is close to CR2's rule."""
    lengths = np.sqrt(compared.by_row(compared.unadjusted**2))
    along = compared.by_row(compared.unadjusted[:, None] * fit.within.basis)
    slopes = compared.cells.within(along / np.where(lengths > 0, lengths, 1)[:, None])
    return Regression(compared.cells, slopes, np.ones(len(lengths)), compared.by_unit(compared.root * fit.weights))


def _without(basis: Array, values: Array) -> Array:
    return values - basis @ (basis.T @ values)
