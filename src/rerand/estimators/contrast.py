"""The difference in means, Lin's and the doubly robust estimator, for any contrast in any design.

Each averages over people, and weights a unit by the inverse of its chance of its arm. With two arms, one stratum
and no clusters they are the estimators of `difference.py`, `lin.py` and `doubly_robust.py`.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from rerand._columns import whitened
from rerand._types import Array
from rerand.estimators.calibration import Block, calibrate, slope_patterns
from rerand.estimators.cells import Cells, fitted_arms
from rerand.estimators.completion import Completed, completed
from rerand.estimators.remains import Remains
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.two_arms.doubly_robust import Folds
from rerand.estimators.variance import Regression


def hajek(whole: Sample) -> Effect:
    """Σ c·μ̂, where μ̂ is an arm's weighted mean outcome."""
    remains = Remains(whole)
    y = completed(remains.sample, remains.sample.y)
    cells = Cells(remains.sample, y.rows)
    estimate = linearized(cells, y.for_estimate, cells.hajek_weights())[0]
    terms = linearized(cells, y.for_variance, cells.hajek_weights())[1]
    return effect_of(estimate, [cells.within(terms)], Regression(cells), y, remains)


def hajek_means(whole: Sample) -> Array:
    """The μ̂ behind `hajek`, for the arms that are compared."""
    if whole.is_simple:
        return np.array([np.nanmean(whole.y[arm]) for arm in whole.arms])
    sample = Remains(whole).sample
    y = completed(sample, sample.y)
    return Cells(sample, y.rows).arm_means(sample.base.totals(y.for_estimate))


def lin(whole: Sample, x: Array) -> Effect:
    """The weighted totals, less what the imbalance in each arm's covariates and number of people predicts."""
    remains = Remains(whole)
    sample = remains.sample
    y = completed(sample, sample.y, x[remains.people])
    cells = Cells(sample, y.rows)
    blocks = _lin_blocks(cells, sample.base.totals(whitened(x[remains.people])))
    slopes, shift = calibrate(blocks, len(cells.cell), float(np.linalg.norm(sample.base.sizes / cells.p)))
    unadjusted, terms = linearized(cells, y.for_estimate, 1 / cells.p)
    errors = cells.within(linearized(cells, y.for_variance, 1 / cells.p)[1])
    errors -= slopes @ (errors @ slopes)
    return effect_of(unadjusted + float(shift @ terms), [errors], Regression(cells, slopes, 1 + shift), y, remains)


def _lin_blocks(cells: Cells, totals: Array) -> Iterator[Block]:
    """The arms' sizes, then the slopes that they share, then their own. An open slope is so the shared one."""
    contrast, sizes = cells.sample.contrast, cells.base.sizes
    means = cells.arm_means(totals)
    centred = (totals - sizes[:, None] * means[cells.z]) / cells.p[:, None]

    def of_sizes(arms: Array) -> Block:
        columns = cells.summed((cells.z[:, None] == arms) * (sizes / cells.p)[:, None])
        return Block(cells.within(columns), columns.sum(axis=0) - 1)

    def of_covariates(patterns: Array) -> Block:
        columns = cells.summed(np.hstack([pattern[cells.z, None] * centred for pattern in patterns]))
        return Block(cells.within(columns), (patterns @ means).ravel())

    patterns = slope_patterns(contrast)
    yield of_sizes(np.flatnonzero(contrast))
    yield of_covariates(patterns[:1])
    yield of_covariates(patterns[1:])
    outside = np.setdiff1d(fitted_arms(cells.rows, contrast), np.flatnonzero(contrast))
    if len(outside):
        yield of_sizes(outside)
        yield of_covariates(np.eye(len(contrast))[outside])


def doubly_robust(whole: Sample, predictions: Array, folds: Folds) -> Effect:
    """Hájek's estimator on the held-out residuals, plus everyone's mean predicted contrast."""
    remains = Remains(whole)
    base, own_prediction = remains.sample.base, predictions[whole.z, np.arange(whole.n)]
    residual = completed(remains.sample, (whole.y - own_prediction)[remains.people])
    cells = Cells(remains.sample, residual.rows, None if folds.split is None else folds.split[remains.units])
    predicted = whole.contrast @ predictions
    estimate = linearized(cells, residual.for_estimate, cells.hajek_weights())[0] + float(predicted.mean())
    terms = linearized(cells, residual.for_variance, cells.hajek_weights())[1]
    # Adding a constant statistic changes only the bound's slack. Both bounds are valid, so the smaller serves.
    totals = base.totals(predicted[remains.people])
    constant = cells.summed(totals - base.sizes * totals.sum())
    bounds = [cells.within(terms), cells.within(terms + constant)]
    return effect_of(estimate, bounds, Regression(cells), residual, remains)


def linearized(cells: Cells, y: Array, weights: Array) -> tuple[float, Array]:
    """Hájek's estimate, and each row's weighted departure from its arms' means."""
    contrast, base = cells.sample.contrast, cells.base
    level = y[contrast[cells.sample.z] != 0].mean()  # taken out, so that a large one costs no digits
    totals = base.totals(y - level)
    means = cells.arm_means(totals)
    terms = contrast[cells.z] * weights * (totals - base.sizes * means[cells.z])
    return float(contrast @ means), cells.summed(terms)


def effect_of(estimate: float, bounds: list[Array], regression: Regression, y: Completed, remains: Remains) -> Effect:
    """Each of the `bounds` has residuals that give a valid variance."""

    @cache
    def spread() -> Spread:
        if not y.observed_share:
            return Spread(np.inf, fallback=True)
        spreads = [regression.spread(errors, y.observed_share) for errors in bounds]
        return remains.for_everyone(min(spreads, key=lambda spread: spread.variance))

    return Effect(estimate, lambda _: spread(), lambda: regression.residuals(bounds[0]))
