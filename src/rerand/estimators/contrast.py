"""The difference in means, Lin's and the doubly robust estimator, for any contrast in any design.

Each averages over people, and weights a unit by the inverse of its chance of its arm. With two arms, one stratum
and no clusters they are the estimators of `difference.py`, `lin.py` and `doubly_robust.py`.
"""

from functools import cache

import numpy as np

from rerand._types import Array
from rerand.estimators.completion import completed
from rerand.estimators.doubly_robust import Folds
from rerand.estimators.regression import Regression
from rerand.estimators.sample import Effect, Sample, Spread


def hajek(sample: Sample) -> Effect:
    """Σ c·μ̂, where μ̂ is an arm's weighted mean outcome."""
    y = completed(sample, sample.y)
    regression = Regression(sample, y.rows)
    terms = _hajek(regression, y.for_variance)[1]
    spread = cache(lambda: regression.spread(terms, y.observed_share))
    return Effect(_hajek(regression, y.for_estimate)[0], lambda _: spread(), lambda: regression.residuals(terms))


def lin(sample: Sample, x: Array) -> Effect:
    """The weighted totals, less what the imbalance in each arm's covariates and number of people predicts."""
    base, y = sample.base, completed(sample, sample.y, x)
    regression = Regression(sample, y.rows, base.covariates(x))
    level = y.for_estimate.mean()  # taken out, in case an arm's equal clusters leave the slope on size open
    for_estimate, terms = (
        sample.contrast[regression.z] * base.totals(values - level) / regression.p
        for values in (y.for_estimate, y.for_variance)
    )

    @cache
    def spread() -> Spread:
        return regression.spread(terms, y.observed_share) if y.observed_share else Spread(np.inf, fallback=True)

    return Effect(regression.estimate(for_estimate), lambda _: spread(), lambda: regression.residuals(terms))


def doubly_robust(sample: Sample, predictions: Array, folds: Folds) -> Effect:
    """Hájek's estimator on the held-out residuals, plus the mean predicted contrast."""
    residual = completed(sample, sample.y - predictions[sample.z, np.arange(sample.n)])
    base, regression = sample.base, Regression(sample, residual.rows, split=folds.split)
    predicted = base.totals(sample.contrast @ predictions)
    terms = _hajek(regression, residual.for_variance)[1]

    @cache
    def spread() -> Spread:
        # Adding a constant statistic changes only the bound's slack. Both bounds are valid, so the smaller serves.
        bounds = terms, terms + predicted - base.sizes * predicted.sum()
        return min((regression.spread(t, residual.observed_share) for t in bounds), key=lambda s: s.variance)

    estimate = _hajek(regression, residual.for_estimate)[0] + float(predicted.sum())
    return Effect(estimate, lambda _: spread(), lambda: regression.residuals(terms))


def _hajek(regression: Regression, y: Array) -> tuple[float, Array]:
    """The estimate, and the terms of its linearization."""
    z, sizes, contrast = regression.z, regression.base.sizes, regression.sample.contrast
    totals = regression.base.totals(y - y.mean())
    weights = 1 / (regression.p * np.bincount(z, sizes / regression.p)[z])
    means = np.bincount(z, weights * totals)
    return float(contrast @ means), contrast[z] * weights * (totals - sizes * means[z])
