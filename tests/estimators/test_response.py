"""The weights of those who have an outcome."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from sklearn.linear_model import LogisticRegression

from rerand._columns import whitened
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.estimators.response import responder_weights, response_weights, set_weights
from rerand.estimators.sample import Sample


def sample_of(probability_of, n, strata=2):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 2))
    z = np.arange(n) % 2
    stratum = np.arange(n) * strata // n
    chance = probability_of(x, stratum)
    y = np.where(rng.random(n) < chance, 1.0, np.nan)
    sample = Sample(y, z, Base.of(Arms(), stratum, z), np.array([-1.0, 1.0]), np.empty((n, 0)))
    sample.response = response_weights(sample, x)
    return sample, x, chance


def test_a_logistic_regression_that_fits_gains_no_terms():
    sample, x, _ = sample_of(lambda x, _: expit(1 + x[:, 0] / 2), 2000)
    for arm in sample.arms:
        seen = ~np.isnan(sample.y[arm])
        plain = LogisticRegression(solver="newton-cholesky").fit(x[arm], seen).predict_proba(x[arm])[:, 1]
        assert sample.response[arm] == pytest.approx(seen / plain)


@pytest.mark.parametrize(
    "probability_of",
    [
        lambda x, _: np.where(np.abs(x[:, 0]) > 1, 0.4, 0.9),
        lambda x, _: np.where(x[:, 0] * x[:, 1] > 0, 0.4, 0.9),
        lambda _, stratum: np.where(stratum, 0.4, 0.9),
    ],
    ids=["tails", "interaction", "strata"],
)
def test_the_weights_restore_a_group_that_no_slope_singles_out(probability_of):
    sample, _, chance = sample_of(probability_of, 20_000)
    at_risk = chance < 0.5
    std_error = np.sqrt((1 / 0.4 - 1) / at_risk.sum())  # of weights that are known
    assert sample.response[at_risk].mean() == pytest.approx(1, abs=4 * std_error)


def test_raking_is_the_minimum_of_its_penalized_dual():
    sample, x, _ = sample_of(lambda x, _: expit(1 + x[:, 0] ** 2 - x[:, 1]), 120)
    arm = sample.arms[1]
    x, start, stratum = whitened(x), sample.response[arm], sample.base.stratum[arm]
    own = x[arm]

    def dual(slopes):
        within = sum(np.sum(stratum == s) * logsumexp(own @ slopes, b=start * (stratum == s)) for s in (0, 1))
        return within - own.sum(axis=0) @ slopes + slopes @ slopes / 2

    expected = start * np.exp(own @ minimize(dual, np.zeros(2), tol=1e-10).x)
    expected *= (2 * np.bincount(stratum) / np.bincount(stratum, expected))[stratum]
    assert responder_weights(sample, x, reaches_everyone=True)[arm] == pytest.approx(expected, rel=1e-5)


def test_pairs_are_weighted_only_if_the_covariates_say_which_are_lost():
    at_random, x, _ = sample_of(lambda x, _: np.full(len(x), 0.8), 400, strata=200)
    assert set_weights(at_random, x) is None
    sample, x, _ = sample_of(lambda x, _: expit(2 + x[:, 0]), 4000, strata=2000)
    is_complete = np.repeat(~np.isnan(sample.y).reshape(-1, 2).any(axis=1), 2)
    std_error = 1 / np.sqrt(is_complete.sum())
    assert x[is_complete, 0].mean() > 4 * std_error
    weighted = np.average(x[is_complete, 0], weights=set_weights(sample, x)[is_complete])
    assert weighted == pytest.approx(x[:, 0].mean(), abs=2 * std_error)
