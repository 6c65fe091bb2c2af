"""The difference in means."""

from functools import partial

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.two_arms.variance import from_least_squares, variance_of_means


def difference(sample: Sample, x: Array) -> Effect:
    """ȳ₁ − ȳ₀, with Neyman's variance."""
    outcomes = [sample.y[arm] for arm in sample.arms]
    means = [y.mean() for y in outcomes]
    residuals = [y - mean for y, mean in zip(outcomes, means, strict=True)]
    return Effect(
        estimate=float(means[1] - means[0]),
        variance_estimate=partial(variance_of_means, sample, residuals, subtract_heterogeneity=True),
        residuals=partial(from_least_squares, sample, x[:, :0]),
        has_paper_variance=True,
    )


def arm_means(sample: Sample) -> Array:
    return np.array([np.nanmean(sample.y[arm]) for arm in sample.arms])
