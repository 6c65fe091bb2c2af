"""The closed form for Lin's variance, against the variance that simulated covariates give."""

import math

import numpy as np
import pytest
from helpers import assert_mean

from rerand.design.thresholds import chi2_quantile
from rerand.inference.planning import lin_inflation, mean_leverage, share_of_cost


def accepted_arms(sizes, adjusted, balanced, threshold):
    """Each arm's covariates, centred on everyone's mean, in the experiments that the design accepts."""
    x = np.random.default_rng(0).normal(size=(20_000, sum(sizes), adjusted))
    x -= x.mean(axis=1, keepdims=True)
    arms = np.split(x, np.cumsum(sizes)[:-1], axis=1)
    covariance = x[..., :balanced].mT @ x[..., :balanced] / (sum(sizes) - 1)
    distance = sum(arm.shape[1] * form(arm[..., :balanced].mean(axis=1), covariance) for arm in arms)
    return [arm[distance <= threshold] for arm in arms]


def form(vectors, matrices):
    return np.vecdot(vectors, np.linalg.solve(matrices, vectors[..., None])[..., 0])


def variance_of_intercept(arm):
    """In least squares with noise of variance 1."""
    regressors = np.concatenate([np.ones_like(arm[..., :1]), arm], axis=2)
    return np.linalg.inv(regressors.mT @ regressors)[:, 0, 0]


@pytest.mark.parametrize(
    ("sizes", "adjusted", "balanced", "acceptance"),
    [((15, 15), 5, 0, 1), ((15, 15), 5, 5, 0.2), ((14, 30), 6, 3, 0.2), ((30, 9), 2, 1, 0.5)],
)
def test_the_inflation_is_that_of_simulation(sizes, adjusted, balanced, acceptance):
    threshold = chi2_quantile(acceptance, balanced) if balanced else math.inf
    variances = sum(map(variance_of_intercept, accepted_arms(sizes, adjusted, balanced, threshold)))
    assert_mean(variances / (1 / sizes[0] + 1 / sizes[1]), lin_inflation(sizes, adjusted, balanced, threshold))


def test_with_three_arms_the_share_of_the_cost_is_nearly_right():
    threshold = chi2_quantile(0.1, 2 * 3)
    cost = variance_of_intercept(accepted_arms((15, 15, 15), 3, 3, threshold)[0]) - 1 / 15
    assert_mean(cost / (1 / 15 - 1 / 45) / mean_leverage(14, 3), share_of_cost(42, 3, 3, threshold, arms=3))


def test_the_edges():
    assert lin_inflation((2, 2), 0) == lin_inflation((20, 20), 5, 5, 0.0) == 1
    assert lin_inflation((7, 50), 5) == math.inf
    assert lin_inflation((20, 20), 5, 3, math.inf) == pytest.approx(lin_inflation((20, 20), 5))
    with pytest.raises(ValueError, match="must be among"):
        lin_inflation((20, 20), 2, 3, 1.0)
