"""The sampled distribution of waves, against real draws of the design and against closed forms."""

import itertools
from functools import cache

import numpy as np
import pytest
from helpers import Z, assert_mean, assert_share
from scipy import stats

from rerand._streams import stream_seed
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.scheme import Scheme
from rerand.design.waves import Wave, Waves
from rerand.inference.distributions import AsymptoticDistribution, truncated_distribution
from rerand.inference.waves import asymptotics_of_waves

DRAWS = 3000
COVARIATES = 2
COMPLETE = None
# By name: each wave's units in each arm, and its acceptance. Waves are large enough for the limit to hold.
DESIGNS = {
    "two waves": [([150, 150], 0.5), ([100, 100], 0.1)],
    "three waves": [([100, 100], 0.6), ([120, 80], 0.3), ([150, 150], 0.1)],
    "a complete wave first": [([100, 100], COMPLETE), ([150, 150], 0.1)],
    "three arms": [([80, 80, 80], 0.5), ([120, 90, 90], 0.1)],
}


def waves_of(plan):
    rng = np.random.default_rng(1)
    bases = []
    x = np.empty((0, COVARIATES))
    later = []
    for number, (counts, acceptance) in enumerate(plan):
        base = Base(Arms.numbered(len(counts)), np.zeros(sum(counts), dtype=np.intp), np.array([counts]))
        bases.append(base)
        # Each wave's covariates are correlated in their own way, so that mixing up the waves shows.
        own = rng.normal(size=(base.units, COVARIATES))
        own[:, 1] += 0.5 * number * own[:, 0]
        x = np.vstack([x, own])
        if number == 0 and acceptance is COMPLETE:
            first = Scheme(x, base, criterion="complete")
        elif number == 0:
            first = Scheme(x, base, acceptance=acceptance)
        elif acceptance is COMPLETE:
            later.append(Wave(x[:, :0], Base.stacked(bases), base, 0.5))
        else:
            later.append(Wave(x, Base.stacked(bases), base, acceptance))
    return Waves(first, later)


def sample_of(asymptotics):
    return asymptotics.distribution._imbalances


@cache
def asymptotics_and_real_imbalances(name):
    waves = waves_of(DESIGNS[name])
    asymptotics = asymptotics_of_waves(waves)
    units = np.arange(waves.n)
    drawn = waves.independent_draws(np.array([stream_seed(index) for index in range(DRAWS)], dtype=np.uint64))
    real = np.array([asymptotics.imbalance[units, z].sum(axis=0) for z in drawn])
    return waves, asymptotics, real


def final_directions(waves, asymptotics):
    """Rows b for which b′u is a coordinate of everyone's imbalance, which the last wave balances."""
    own = waves.base.root(asymptotics.imbalance)
    final = waves.base.root(waves.later[-1].table)
    return np.linalg.lstsq(own, final, rcond=None)[0].T


def assert_same_mean(real, sampled):
    error = np.hypot(stats.sem(real), stats.sem(sampled))
    assert abs(real.mean() - sampled.mean()) <= Z * error, f"{real.mean():.4g} and {sampled.mean():.4g} ± {error:.2g}"


@pytest.mark.parametrize("name", DESIGNS)
def test_the_table_is_standardized_without_rerandomization(name):
    waves, asymptotics, real = asymptotics_and_real_imbalances(name)
    root = waves.base.root(asymptotics.imbalance)
    contrasts = len(waves.base.arms) - 1
    assert real.shape[1] == len(DESIGNS[name]) * contrasts * COVARIATES
    np.testing.assert_allclose(root.T @ root, np.eye(real.shape[1]), atol=1e-9)


@pytest.mark.parametrize("name", DESIGNS)
def test_real_draws_have_the_distributions_covariance(name):
    """A later wave undoes the earlier ones' imbalance, which shows between their coordinates."""
    _, asymptotics, real = asymptotics_and_real_imbalances(name)
    sampled = sample_of(asymptotics)
    for one, other in itertools.combinations_with_replacement(range(real.shape[1]), 2):
        assert_same_mean(real[:, one] * real[:, other], sampled[:, one] * sampled[:, other])


@pytest.mark.parametrize("name", DESIGNS)
def test_real_draws_have_the_distributions_final_distance(name):
    waves, asymptotics, real = asymptotics_and_real_imbalances(name)
    directions = final_directions(waves, asymptotics)
    real_distances = np.sum((real @ directions.T) ** 2, axis=1)
    sampled_distances = np.sum((sample_of(asymptotics) @ directions.T) ** 2, axis=1)
    assert stats.ks_2samp(real_distances, sampled_distances).pvalue > 2 * stats.norm.sf(Z)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("r2", [0.9, 1])
def test_real_draws_have_the_distributions_quantiles(name, r2):
    waves, asymptotics, real = asymptotics_and_real_imbalances(name)
    direction = final_directions(waves, asymptotics)[0]
    imbalance = real @ direction / np.linalg.norm(direction)
    noise = np.random.default_rng(2).standard_normal(DRAWS)
    estimator = r2**0.5 * imbalance + (1 - r2) ** 0.5 * noise
    for alpha in (0.05, 0.2, 0.5):
        share = np.mean(np.abs(estimator) > asymptotics.distribution.quantile(alpha / 2, r2, direction))
        error = (alpha * (1 - alpha) * (1 / DRAWS + 1 / len(sample_of(asymptotics)))) ** 0.5
        assert share == pytest.approx(alpha, abs=Z * error)


def test_a_complete_wave_leaves_the_first_its_truncated_distribution():
    asymptotics = asymptotics_of_waves(waves_of([([100, 100], 0.1), ([150, 150], COMPLETE)]))
    threshold = stats.chi2.ppf(0.1, COVARIATES)
    sampled = sample_of(asymptotics)
    assert asymptotics.known
    assert sampled.shape[1] == COVARIATES
    assert not asymptotics.imbalance[200:].any()
    assert 0.99 * threshold < np.sum(sampled**2, axis=1).max() <= threshold

    exact = truncated_distribution(COVARIATES, threshold)
    variance = stats.chi2.cdf(threshold, COVARIATES + 2) / 0.1
    for direction in np.array([[1, 0], [0, 1], [0.6, -0.8]]):
        assert_mean((sampled @ direction) ** 2, variance)
        for alpha in (0.05, 0.5):
            assert_share(np.abs(sampled @ direction) > exact.quantile(alpha / 2, 1), alpha)


def test_a_complete_first_wave_is_normal_though_the_next_is_balanced():
    waves = waves_of(DESIGNS["a complete wave first"])
    first = sample_of(asymptotics_of_waves(waves))[:, :COVARIATES]
    distances = np.sum(first**2, axis=1)
    assert stats.kstest(distances, stats.chi2(COVARIATES).cdf).pvalue > 2 * stats.norm.sf(Z)


def test_without_balancing_the_distribution_is_normal():
    asymptotics = asymptotics_of_waves(waves_of([([20, 20], COMPLETE), ([30, 30], COMPLETE)]))
    assert asymptotics.known
    assert type(asymptotics.distribution) is AsymptoticDistribution
    assert asymptotics.balanced.shape == (100, 0)
    assert asymptotics.distribution.quantile(0.025, 0.8) == pytest.approx(stats.norm.isf(0.025))
