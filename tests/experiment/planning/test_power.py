"""Power, sample size and the detectable effect."""

import numpy as np
import pytest
from helpers import assert_share

import rerand
from rerand import Design, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


@pytest.mark.parametrize(
    "assumed", [{}, {"arms": 4}, {"cluster_size": 10, "icc": 0.1, "cluster_size_cv": 0.4}], ids=str
)
def test_power_sample_size_and_the_detectable_effect_agree(assumed):
    assumed |= {"sd": 2, "n_covariates": 2, "r2": 0.4}
    size = rerand.sample_size(0.9, effect=0.6, **assumed)
    step = assumed.get("arms", 2) * assumed.get("cluster_size", 1)
    assert rerand.power(size.n, effect=0.6, **assumed) >= 0.9 > rerand.power(size.n - step, effect=0.6, **assumed)
    effect = rerand.minimum_detectable_effect(size.n, 0.9, **assumed)
    assert rerand.power(size.n, effect=effect, **assumed) == pytest.approx(0.9)


def test_in_large_samples_clusters_cost_the_design_effect_and_a_third_arm_half_again():
    def size(**assumed):
        return rerand.sample_size(effect=0.1, sd=1, **assumed).unrounded

    assert size(cluster_size=20, icc=0.05, cluster_size_cv=0.5) / size() == pytest.approx(1 + (1.25 * 20 - 1) * 0.05)
    assert size(arms=3) / size() == pytest.approx(1.5)
    assert size(alternative="greater") == pytest.approx(size(alpha=0.1))


@pytest.mark.parametrize(
    ("plan", "doubt"),
    [
        ({"n": 500, "treated_share": 0.2}, "a skewed outcome or a rare event can have far less"),
        ({"n": 400, "cluster_size": 20, "icc": 0.1, "cluster_size_cv": 1}, "the power is cautious"),
    ],
)
def test_a_plan_warns_where_the_power_realised_may_be_far_off(plan, doubt):
    with pytest.warns(rerand.RerandWarning, match=doubt):
        rerand.power(**plan, effect=0.3, sd=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("assumed", "n"),
    [({"arms": 3}, 90), ({"cluster_size": 6, "icc": 0.3}, 240), ({"alternative": "greater"}, 40)],
    ids=str,
)
def test_power_is_that_of_simulation(assumed, n):
    effect = rerand.minimum_detectable_effect(n, 0.6, sd=1, r2=0.5, n_covariates=2, **assumed)
    rng, size, icc, rejected = np.random.default_rng(0), assumed.get("cluster_size", 1), assumed.get("icc", 0), []
    cluster = np.arange(n) // size
    for _ in range(150):
        normal = (1 - icc) ** 0.5 * rng.normal(size=(n, 3)) + icc**0.5 * rng.normal(size=(n, 3))[cluster]
        design = Design(normal[:, :2], arms=assumed.get("arms", 2), clusters=cluster, threshold="chi2")
        z = design.draw(rng=rng)
        y = normal @ [0.5, 0.5, 0.5**0.5] + effect * (z == 1)
        fit = estimate(y, z, design, contrast=design.arms[1], alternative=assumed.get("alternative", "two-sided"))
        rejected.append(fit.p_value <= 0.05)
    assert_share(rejected, 0.6)


def test_in_large_samples_strata_take_up_and_attrition_cost_what_the_textbooks_say():
    def size(**assumed):
        return rerand.sample_size(effect=0.01, sd=1, **assumed).unrounded

    assert size(n_strata=4, strata_r2=0.3) / size() == pytest.approx(0.7, rel=1e-3)
    assert size(take_up=0.5) / size() == pytest.approx(4, rel=1e-3)
    assert size(attrition=0.2) / size() == pytest.approx(1.25, rel=1e-3)
    clusters = size(cluster_size=20, icc=0.25, n_strata=4, strata_r2=0.2)
    assert clusters / size(cluster_size=20, icc=0.0625) == pytest.approx(0.8, rel=1e-3)
    with pytest.raises(rerand.RerandError, match="strata_r2 cannot exceed icc"):
        size(cluster_size=20, icc=0.05, n_strata=4, strata_r2=0.5)


@pytest.mark.slow
def test_the_power_of_pairs_with_partial_take_up_and_attrition_is_realised():
    rng = np.random.default_rng(0)
    effect = rerand.minimum_detectable_effect(120, 0.6, sd=1, n_strata=60, strata_r2=0.5, take_up=0.6, attrition=0.2)
    pair, z = np.arange(120) // 2, np.arange(120) % 2
    rejected = []
    for _ in range(800):
        y = 0.5**0.5 * (rng.normal(size=60)[pair] + rng.normal(size=120)) + effect * z * (rng.random(120) < 0.6)
        y[rng.random(120) < 0.2] = np.nan
        rejected.append(estimate(y, z, strata=pair, interval="limit").p_value <= 0.05)
    assert_share(rejected, 0.6)
