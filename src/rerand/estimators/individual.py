"""Regression adjustment with slopes that are fitted to people, whatever was assigned.

Slopes on the clusters' totals are the best in the limit, but each uses up a cluster. A slope that is fitted to people
uses up only the share of its covariate's variance that lies between clusters.
"""

from dataclasses import replace

import numpy as np

from rerand._columns import centre_within, column_space, sums_by, whitened
from rerand._types import Array
from rerand.estimators.calibration import Block, calibrate, slope_patterns
from rerand.estimators.cells import Cells
from rerand.estimators.completion import common_slopes, completed
from rerand.estimators.contrast import effect_of, lin
from rerand.estimators.remains import Remains
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.variance import Regression


def individual(whole: Sample, x: Array, own_slopes: bool) -> Effect:
    """With `own_slopes` for each arm, this is Lin's regression on people. Without, the arms share their slopes.

    The arms are compared at everyone's mean covariates, even if some strata are set aside.
    """
    remains = Remains(whole)
    sample = remains.sample
    y = completed(sample, sample.y, x[remains.people], own_slopes)
    fit = _FitToPeople(Cells(sample, y.rows), whitened(x)[remains.people], own_slopes)
    return effect_of(fit.estimate(y.for_estimate), [fit.errors(y.for_variance)], fit.regression(), y, remains)


def lin_with_rare(whole: Sample, x: Array, rare: Array) -> Effect:
    """Lin's estimator on the totals of `x`, once each `rare` column has been given one slope from people.

    A total that is not 0 in only a few clusters would have those clusters fitted exactly, and so lost.
    """
    used = (whole.contrast[whole.z] != 0) & ~np.isnan(whole.y)
    slopes = common_slopes(whole, whole.y, np.hstack([rare, x]), used)[: rare.shape[1]]
    return lin(replace(whole, y=whole.y - rare @ slopes), x)


class _FitToPeople:
    """Least squares on the people of the compared arms, each weighted as in Hájek's mean.

    The slopes come from within strata. The strata's intercepts do not enter the estimate, or strata would count by
    how evenly their people were split, and no longer by their size. Their mean covariates do enter, since clusters
    of unequal size leave those out of balance.

    Every vector over people is multiplied by `root`, the root of their weights, so that least squares are plain.
    """

    def __init__(self, cells: Cells, x: Array, own_slopes: bool) -> None:
        base, contrast = cells.base, cells.sample.contrast
        self.cells, self.people = cells, np.flatnonzero(contrast[cells.sample.z])
        self.unit = base.of_people(np.arange(base.units))[self.people]
        self.stratum = base.stratum_of_people[self.people]
        self.root = np.sqrt(cells.hajek_weights()[self.unit] / base.people)
        z, x = cells.z[self.unit], x[self.people]
        self.unadjusted = contrast[z] * self.root
        arms = self.root[:, None] * (z[:, None] == np.flatnonzero(contrast))
        self.arms, self.arms_within_strata = column_space(arms), self._arms_within_strata(arms)

        stratum_means = self.root[:, None] * (x - centre_within(self.stratum, x))
        between = Block(_without(self.arms, stratum_means), self.unadjusted @ stratum_means)
        self.between = calibrate([between], len(x), 1.0)
        self.first_weights = self.unadjusted + self.between.shift

        # An arm's mean enters the estimate by its weight in the contrast, which the patterns have to undo.
        patterns = slope_patterns(contrast)[:, z] / contrast[z] * np.abs(contrast).max()
        by_pattern = [(self.root * pattern)[:, None] * x for pattern in patterns]
        regressors = [by_pattern[0], np.hstack(by_pattern[1:])] if own_slopes else by_pattern[:1]
        blocks = [Block(self._within(columns), self.first_weights @ columns) for columns in regressors]
        self.within = calibrate(blocks, len(x), 1.0)
        self.regressors = np.hstack(regressors)
        self.weights = self.first_weights + self.within.shift

    def _within_strata(self, columns: Array) -> Array:
        root = self.root[:, None]
        totals = sums_by(self.stratum, root * columns, self.stratum.max() + 1)
        return columns - root * (totals / np.bincount(self.stratum, self.root**2)[:, None])[self.stratum]

    def _arms_within_strata(self, arms: Array) -> Array:
        return column_space(self._within_strata(arms[:, 1:]))

    def _within(self, columns: Array) -> Array:
        """Less what the intercepts of the strata and of the arms fit."""
        return _without(self.arms_within_strata, self._within_strata(columns))

    def _by_row(self, values: Array) -> Array:
        return self.cells.summed(sums_by(self.unit, values, self.cells.base.units))

    def _weighted(self, y: Array) -> Array:
        y = y[self.people]
        return self.root * (y - y.mean())

    def estimate(self, y: Array) -> float:
        return float(self.weights @ self._weighted(y))

    def errors(self, y: Array) -> Array:
        """Each row's weighted residuals. Those that the first weights multiply keep their stratum's intercept."""
        y, basis = self._weighted(y), self.within.basis
        within_strata = _without(basis, self._within(y[:, None])[:, 0])
        slopes = np.linalg.lstsq(basis.T @ self.regressors, y @ basis, rcond=1e-9)[0]
        overall = _without(self.between.basis, _without(self.arms, y - self.regressors @ slopes))
        return self.cells.within(self._by_row(self.first_weights * overall + self.within.shift * within_strata))

    def regression(self) -> Regression:
        """A row's leverage is that of its people along their unadjusted weights, which is close to CR2's rule."""
        lengths = np.sqrt(self._by_row(self.unadjusted**2))
        along = self._by_row(self.unadjusted[:, None] * self.within.basis)
        slopes = self.cells.within(along / np.where(lengths > 0, lengths, 1)[:, None])
        unit_weights = sums_by(self.unit, self.root * self.weights, self.cells.base.units)
        return Regression(self.cells, slopes, unit_weights=unit_weights)


def _without(basis: Array, values: Array) -> Array:
    return values - basis @ (basis.T @ values)
