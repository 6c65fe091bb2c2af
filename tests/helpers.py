"""Data and checks that several test files share."""

import itertools
from pathlib import Path
from unittest import mock

import numpy as np

from rerand.design.base import Base
from rerand.estimators.sample import LinearModel, Sample

ROOT = Path(__file__).parents[1]
Z = 4  # standard errors allowed in a statistical check: about one false alarm in 16,000 seeds


def linear_data(n, d, seed=0, noise=0.2):
    """The paper's linear population."""
    rng = np.random.default_rng(seed)
    x = 0.7**0.5 * rng.normal(size=(n, 1)) + 0.3**0.5 * rng.normal(size=(n, d))
    signal = x.sum(axis=1)
    return x, signal + noise * signal.std() * rng.normal(size=n)


def randomize(n, n_treated, seed=0):
    return (np.random.default_rng(seed).permutation(n) < n_treated).astype(np.int8)


def two_arm_sample(y, z, balanced=None):
    balanced = np.empty((len(z), 0)) if balanced is None else balanced
    return Sample(y, z, Base.two_arms(len(z), int(z.sum())), np.array([-1.0, 1.0]), balanced)


def two_arm_model(x, z):
    return LinearModel(Base.two_arms(len(z), int(z.sum())), np.array([-1.0, 1.0]), x)


def all_assignments(n, n_treated):
    return np.array([np.isin(range(n), chosen) for chosen in itertools.combinations(range(n), n_treated)], np.int8)


def mean_gap(x, z):
    """Δ for each row of z."""
    z = np.atleast_2d(z).astype(float)
    return z @ x / z[0].sum() - (1 - z) @ x / (1 - z[0]).sum()


def gap_covariance(x, n_treated):
    return np.atleast_2d(np.cov(x.T)) * len(x) / (n_treated * (len(x) - n_treated))


def form(gaps, matrix):
    return np.einsum("ij,jk,ik->i", gaps, matrix, gaps)


def mahalanobis(x, z):
    return form(mean_gap(x, z), np.linalg.inv(gap_covariance(x, int(np.atleast_2d(z)[0].sum()))))


def assert_mean(values, expected):
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / len(values) ** 0.5
    assert abs(values.mean() - expected) <= Z * error, f"{values.mean():.4g} ± {error:.2g}, expected {expected:.4g}"


def assert_share(hits, expected, *, or_more=False, or_less=False):
    share, error = np.mean(hits), (expected * (1 - expected) / len(hits)) ** 0.5
    assert or_more or share <= expected + Z * error, f"{share:.4f}, expected {expected} ± {error:.4f}"
    assert or_less or share >= expected - Z * error, f"{share:.4f}, expected {expected} ± {error:.4f}"


# For a test that compares calls to the last digit. Otherwise a call whose p-value is close to α draws more.
first_draws_only = mock.patch("rerand.experiment.analysis.sharp_null._MOST_DRAWS_IN_DOUBT", 0)
# A comparison of subgroups uses neither subgroup's own randomization test, which could only lengthen an interval.
without_randomization_tests = mock.patch("rerand.experiment.analysis.default_interval._MOST_TESTED", 0)
