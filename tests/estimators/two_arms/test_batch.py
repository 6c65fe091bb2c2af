"""Lin's estimator under many assignments at once, against one fit at a time."""

import numpy as np
import pytest
from helpers import linear_data, randomize, two_arm_model, two_arm_sample

from rerand.estimators.two_arms.batch import CompiledBatch
from rerand.estimators.two_arms.lin import lin

X, Y = linear_data(40, 3)
ASSIGNMENTS = np.array([randomize(40, 15, seed) for seed in range(12)])


def batch_of(x, outcomes):
    return CompiledBatch(two_arm_model(x, ASSIGNMENTS[0]), outcomes)


def one_at_a_time(x, y, z):
    effect = lin(two_arm_sample(y, z), x)
    return effect.estimate, effect.variance_estimate("corrected").variance / len(z)


@pytest.mark.parametrize("covariates", [0, 1, 3])
def test_any_combination_of_the_two_outcomes_matches_lin(covariates):
    x, other, mix = X[:, :covariates], np.exp(X[:, 2]), np.array([1, -2.5])
    estimates, covariances = batch_of(x, np.column_stack([Y, other]))(ASSIGNMENTS)
    expected = [one_at_a_time(x, Y - 2.5 * other, z) for z in ASSIGNMENTS]
    np.testing.assert_allclose(np.column_stack([estimates @ mix, covariances @ mix @ mix]), expected, rtol=1e-6)


def test_a_unit_that_is_fitted_exactly_borrows_its_arms_variance():
    x = np.column_stack([X, np.arange(40) < 2])
    split = ASSIGNMENTS[ASSIGNMENTS[:, :2].sum(axis=1) == 1]
    estimates, covariances = batch_of(x, np.column_stack([Y, Y]))(split)
    expected = [one_at_a_time(x, Y, z) for z in split]
    np.testing.assert_allclose(np.column_stack([estimates[:, 0], covariances[:, 0, 0]]), expected, rtol=1e-5)


def test_missing_outcomes_are_left_out_and_an_arm_without_enough_has_no_variance():
    y = np.where(np.arange(40) % 4 == 0, np.nan, Y)
    estimates, _ = batch_of(X[:, :0], np.column_stack([y, y]))(ASSIGNMENTS)
    expected = [np.nanmean(y[z == 1]) - np.nanmean(y[z == 0]) for z in ASSIGNMENTS]
    np.testing.assert_allclose(estimates[:, 0], expected)
    assert np.isnan(batch_of(X, np.column_stack([Y, Y]))(randomize(40, 4)[None])[1]).all()
