"""Lin's estimator, for any contrast in any design. Under clusters it is Su and Ding's, on their totals.

It is the contrast of the weighted totals, less what the imbalance in each arm's covariates and number of people
predicts. `variance.py` has its variance.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rerand._columns import whitened
from rerand._types import Array
from rerand.estimators.cells import Calibration, Cells, Regressors, calibrate, fitted_arms, slope_patterns
from rerand.estimators.completion import common_slopes, pseudo_outcomes
from rerand.estimators.response import retained_strata
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.variance import Regression, effect_of


def lin(whole: Sample, x: Array) -> Effect:
    retained = retained_strata(whole)
    sample = retained.sample
    x = x[retained.people]
    y = pseudo_outcomes(sample, sample.y, x)
    cells = Cells(sample, y.rows)

    slopes, shift = _calibrated(cells, x)
    unadjusted, terms = cells.linearized(y.for_estimate, 1 / cells.p)
    estimate = unadjusted + float(shift @ terms)

    _, terms = cells.linearized(y.for_variance, 1 / cells.p)
    errors = cells.within(terms)
    errors -= slopes @ (errors @ slopes)
    regression = Regression(cells, slopes, 1 + shift, cells.unit_weights)
    return effect_of(estimate, [errors], regression, y, retained)


def weights(sample: Sample, x: Array) -> Array:
    """What Lin's estimator multiplies each assignment unit's total by, where no outcome is missing."""
    cells = Cells(sample, sample.base.rows)
    return sample.contrast[cells.z] / cells.p * (1 + _calibrated(cells, x).shift[cells.rows.row])


def _calibrated(cells: Cells, x: Array) -> Calibration:
    people = cells.base.people
    totals = people.totals(people.about_the_mean(whitened(x)))
    typical_length = float(np.linalg.norm(cells.base.sizes / cells.p))
    return calibrate(_regressors(cells, totals), len(cells.cell), typical_length)


def lin_with_rare(whole: Sample, x: Array, rare: Array) -> Effect:
    """Lin's estimator on the totals of `x`, once each `rare` column has been given one slope from people.

    A total that is not 0 in only a few clusters would have those clusters fitted exactly, and so lost.
    """
    used = whole.is_compared & ~np.isnan(whole.y)
    slopes = common_slopes(whole, whole.y, np.hstack([rare, x]), used)[: rare.shape[1]]
    return lin(replace(whole, y=whole.y - rare @ slopes), x)


def _regressors(cells: Cells, totals: Array) -> Iterator[Regressors]:
    """The arms' sizes, then the slopes that they share, then their own. An open slope is so the shared one."""
    contrast = cells.sample.contrast
    sizes = cells.base.sizes
    means = cells.arm_means(totals)
    centred = (totals - sizes[:, None] * means[cells.z]) / cells.p[:, None]

    def of_sizes(arms: Array) -> Regressors:
        columns = cells.summed((cells.z[:, None] == arms) * (sizes / cells.p)[:, None])
        return Regressors(cells.within(columns), columns.sum(axis=0) - 1)

    def of_covariates(patterns: Array) -> Regressors:
        columns = cells.summed(np.hstack([pattern[cells.z, None] * centred for pattern in patterns]))
        return Regressors(cells.within(columns), (patterns @ means).ravel())

    patterns = slope_patterns(contrast)
    yield of_sizes(np.flatnonzero(contrast))
    yield of_covariates(patterns[:1])
    yield of_covariates(patterns[1:])
    outside = np.setdiff1d(fitted_arms(cells.rows, contrast), np.flatnonzero(contrast))
    if len(outside):
        yield of_sizes(outside)
        yield of_covariates(np.eye(len(contrast))[outside])
