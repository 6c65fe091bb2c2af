"""What a pilot's data say."""

import warnings

import numpy as np
import pytest
from helpers import assert_mean

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def test_a_pilot_gives_its_population():
    rng, cluster = np.random.default_rng(0), np.arange(8000) // 8
    x, noise = (0.8**0.5 * rng.normal(size=8000) + 0.2**0.5 * rng.normal(size=1000)[cluster] for _ in range(2))
    found = rerand.from_pilot(x + noise + 5 * (cluster % 2), x, clusters=cluster, z=cluster % 2)
    expected = {"sd": 2**0.5, "r2": 0.5, "icc": 0.2, "cluster_size": 8, "cluster_size_cv": 0, "n_covariates": 1}
    assert found == pytest.approx(expected, abs=0.07)  # three of r2's standard errors


def test_a_pilot_warns_of_skew_and_rare_events_but_not_of_a_normal_outcome():
    rng = np.random.default_rng(0)
    for y in (rng.lognormal(0, 1.2, 500), rng.random(500) < 0.02, rng.standard_t(2, 500)):
        with pytest.warns(rerand.RerandWarning, match="far from normal"):
            rerand.from_pilot(y)
    with warnings.catch_warnings(action="error"):
        rerand.power(500, effect=0.3, **rerand.from_pilot(rng.normal(size=500)))


def test_a_pilots_correlation_allows_for_arms_of_clusters():
    rng, cluster = np.random.default_rng(0), np.arange(160) // 20
    found = [
        rerand.from_pilot(rng.normal(size=160) + rng.normal(size=8)[cluster], clusters=cluster, z=cluster % 4)
        for _ in range(300)
    ]
    assert_mean([pilot["icc"] / (1 - pilot["icc"]) for pilot in found], 1)


@pytest.mark.parametrize("has_clusters", [False, True])
def test_a_pilots_strata_get_their_share_of_a_persons_variance(has_clusters):
    rng, cluster = np.random.default_rng(0), np.arange(8000) // 20
    y = 0.2**0.5 * (-1.0) ** cluster + 0.05**0.5 * rng.normal(size=400)[cluster] + 0.75**0.5 * rng.normal(size=8000)
    found = rerand.from_pilot(y, strata=cluster % 2, clusters=cluster if has_clusters else None)
    assert (found["n_strata"], found["strata_r2"]) == pytest.approx((2, 0.2), abs=0.03)
