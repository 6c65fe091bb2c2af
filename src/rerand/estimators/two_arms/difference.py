"""The difference in means."""

from functools import partial

from rerand.estimators.sample import Effect, Sample
from rerand.estimators.two_arms.variance import spread_of_means


def difference(sample: Sample) -> Effect:
    """ȳ₁ − ȳ₀, with Neyman's variance."""
    outcomes = [sample.y[arm] for arm in sample.arms]
    means = [y.mean() for y in outcomes]
    residuals = [y - mean for y, mean in zip(outcomes, means, strict=True)]
    return Effect(float(means[1] - means[0]), partial(spread_of_means, sample, residuals, subtract_heterogeneity=True))
