"""Large-sample distributions, intervals and power against published values and simulation."""

import numpy as np
import pytest
from helpers import assert_mean, assert_share, linear_data, two_arm_sample
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rerand
from rerand.design.thresholds import chi2_quantile
from rerand.estimators.sample import VarianceEstimate
from rerand.experiment.design.design import mechanism_of
from rerand.inference import intervals
from rerand.inference.asymptotics import accepted_normals
from rerand.inference.distributions import SampledDistribution, best_of_distribution, truncated_distribution


@pytest.mark.parametrize(
    ("d", "threshold", "factor", "at_half", "at_96"),
    [
        (6, 0.872090, 0.106548, 1.4576, 0.7260),
        (10, 2.558212, 0.205959, 1.5212, 0.9417),
        (100, 70.064895, 0.664223, 1.7873, 1.6107),
    ],
)
def test_large_sample_distribution_matches_tabulated_values(d, threshold, factor, at_half, at_96):
    assert chi2_quantile(0.01, d) == pytest.approx(threshold, abs=5e-7)
    distribution = truncated_distribution(d, chi2_quantile(0.01, d))
    assert distribution.variance_factor() == pytest.approx(factor, abs=1e-6)
    assert [distribution.quantile(0.025, r2) for r2 in (0.5, 0.96)] == pytest.approx([at_half, at_96], abs=5e-5)


@pytest.mark.parametrize(("d", "acceptance"), [(1, 0.001), (2, 0.5), (10, 0.01), (300, 1e-5)])
def test_tabulated_quantiles_match_direct_ones_and_invert_the_tail(d, acceptance):
    distribution = truncated_distribution(d, chi2_quantile(acceptance, d))
    table = distribution.quantile_function(0.025)
    assert distribution.variance_factor() == pytest.approx(
        stats.chi2.cdf(chi2_quantile(acceptance, d), d + 2) / acceptance, rel=1e-4
    )
    for r2 in (0, 0.123, 0.777, 0.99, 0.99999, 1):
        assert table(r2, None) == pytest.approx(distribution.quantile(0.025, r2), rel=2e-4)
        assert distribution.tail(distribution.quantile(0.025, r2), r2) == pytest.approx(0.025, rel=1e-6)


def test_best_of_t_distribution():
    assert best_of_distribution(2, 50).variance_factor() == pytest.approx(1 / 50, rel=1e-3)
    assert best_of_distribution(5, 1).quantile(0.025, 0.9) == pytest.approx(1.96, abs=1e-3)
    u = np.random.default_rng(0).normal(size=(20_000, 30, 4))
    best = u[np.arange(len(u)), (u**2).sum(axis=2).argmin(axis=1), 0]
    assert_share(np.abs(best) > best_of_distribution(4, 30).quantile(0.025, 1), 0.05)


def test_tilted_sampling_matches_plain_rejection():
    rng = np.random.default_rng(0)
    factors = [np.diag([3, 1, 0.5])[:, :2], np.array([[0.5], [0.5], [2.0]])]
    plain = rng.normal(size=(300_000, 3))
    plain = plain[np.all([((plain @ factor) ** 2).sum(axis=1) <= 1 for factor in factors], axis=0)]
    tilted = accepted_normals(factors, rng)
    for direction in np.array([[1, 0, 0], [0, 1, 0], [0.6, 0, 0.8]]):
        assert stats.ks_2samp(plain @ direction, tilted @ direction).pvalue > 1e-4
        mixed = 0.2**0.5 * rng.normal(size=len(plain)) + 0.8**0.5 * plain @ direction
        assert_share(np.abs(mixed[:5000]) > SampledDistribution(tilted).quantile(0.025, 0.8, direction), 0.05)


@given(st.floats(0, 1), st.floats(0.05, 6), st.sampled_from([4.0, 30.0, np.inf]))
def test_the_interval_at_level_p_just_reaches_zero(r2, estimate, df):
    distribution, estimated = truncated_distribution(10, 2.5), VarianceEstimate(100, min(r2, 0.9), df=df)
    p = intervals.p_value(estimate, estimated, 100, distribution)
    assert intervals.margin(estimated, 100, distribution, p / 2) == pytest.approx(estimate, rel=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"n_treated": 70},
        {"criterion": "euclidean"},
        {"criterion": "ridge"},
        {"criterion": "pca", "components": 2},
        {"criterion": "tiers", "tiers": [[0, 1]]},
        {"criterion": "bayesian", "prior_mean": [1, 1, 0, 0, 0], "prior_covariance": 0.1 * np.eye(5)},
        {"criterion": "pvalue", "level": 0.5},
        {"sampler": "best", "candidates": 20},
        {"criterion": "euclidean", "sampler": "best", "candidates": 20},
    ],
    ids=lambda arguments: "-".join(str(value) for value in arguments.values() if np.isscalar(value)),
)
def test_each_designs_distribution_gives_nominal_coverage_and_the_true_variance(arguments):
    x, y0 = linear_data(240, 5)
    y0 = y0 + 2 * x[:, 0]
    design = rerand.Design(x, **arguments)
    distribution = mechanism_of(design).asymptotics
    from rerand.estimators.two_arms.difference import difference

    effects = [
        difference(two_arm_sample(y0, z, distribution.balanced), distribution.balanced)
        for z in design.draw(1500, rng=0)
    ]
    quantile, covered = distribution.distribution.quantile_function(0.025), []
    for effect in effects:
        estimated = effect.variance_estimate("corrected")
        covered.append(
            abs(effect.estimate)
            <= intervals.half_width(estimated, 240, quantile(estimated.r2, estimated.direction), 0.025)
        )
    assert_share(covered, 0.95)
    slopes = (y0 - y0.mean()) @ distribution.balanced / 239
    removed = (1 - distribution.distribution.variance_factor(slopes)) * (slopes @ slopes)
    theory = (y0.var(ddof=1) - removed) * 240 / (design.n_treated * (240 - design.n_treated))
    assert_mean([effect.estimate**2 for effect in effects], theory)


def test_sample_size_and_power_match_published_values():
    assert rerand.sample_size(effect=2, sd=4).unrounded == pytest.approx(125.58, abs=0.005)
    with pytest.warns(rerand.RerandWarning, match="optimistic"):
        size = rerand.sample_size(effect=2, sd=4, r2=0.3, n_covariates=50, large_sample=True)
    assert (size.unrounded, size.n, size.n_treated) == (pytest.approx(108.59, abs=0.005), 110, 55)
    assert rerand.power(100, effect=2, sd=4, r2=0.3, n_covariates=10, large_sample=True) == pytest.approx(
        0.8171, abs=5e-5
    )


@pytest.mark.parametrize("target", [0.3, 0.5, 0.9])
def test_power_inverts_sample_size(target):
    plan = {
        "effect": -0.01,
        "sd": 1,
        "sd_treated": 2,
        "sd_effect": 1.5,
        "r2": 0.6,
        "n_covariates": 4,
        "treated_share": 0.3,
    }
    assert rerand.power(rerand.sample_size(target, **plan).n, **plan) == pytest.approx(target, abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
@pytest.mark.parametrize("n", [8, 12])
def test_in_a_small_experiment_power_is_that_of_the_default_test(n):
    rng, z = np.random.default_rng(n), np.arange(n) % 2
    rejected = [rerand.estimate(rng.normal(size=n) + 2 * z, z).p_value <= 0.05 for _ in range(400)]
    assert_share(rejected, rerand.power(n, effect=2, sd=1))
    assert np.mean(rejected) < rerand.power(n, effect=2, sd=1, large_sample=True) - 0.04


def test_a_sample_size_allows_for_students_t_and_for_few_assignments():
    assert rerand.sample_size(effect=2, sd=1).n == 12
    assert (rerand.power(6, effect=100, sd=1), rerand.sample_size(effect=100, sd=1).n) == (0, 8)


@pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
@pytest.mark.parametrize("plan", [{"treated_share": 0.1}, {"treated_share": 0.7}, {"r2": 0.8, "n_covariates": 3}])
def test_a_small_sample_size_has_the_power_asked_for(plan):
    n = rerand.sample_size(effect=2, sd=1, **plan).n
    assert rerand.power(n - 2, effect=2, sd=1, **plan) < 0.8 <= rerand.power(n, effect=2, sd=1, **plan)


def test_power_matches_simulation():
    x, y0 = linear_data(400, 3, noise=1)
    r2 = 1 - np.linalg.lstsq(np.column_stack([np.ones(400), x]), y0)[1][0] / (400 * y0.var())
    design = rerand.Design(x, 150)
    rejected = [rerand.estimate(y0 + 0.6 * z, z, design, interval="limit").ci_low > 0 for z in design.draw(600, rng=0)]
    assert_share(rejected, rerand.power(400, effect=0.6, sd=y0.std(ddof=1), r2=r2, n_covariates=3, treated_share=0.375))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"effect": 0}, "must not be 0"),
        ({"sd": 0}, "sd must be positive"),
        ({"r2": 0.5}, "n_covariates"),
        ({"sd_effect": 3}, "sd_effect"),
        ({"power": 1}, "power"),
        ({"effect": 1e-200}, "must not be 0"),
        ({"sd": 1e200}, "sd"),
        ({"r2": 0.9, "n_covariates": 30}, "16 units cannot"),
    ],
)
def test_impossible_plans_are_refused(arguments, reason):
    with pytest.raises(rerand.RerandError, match=reason):
        rerand.sample_size(**{"effect": 1, "sd": 1} | arguments)


@pytest.mark.parametrize("arguments", [{"criterion": "tiers", "tiers": [[0, 1]]}, {"criterion": "pvalue"}])
def test_a_sampled_distribution_does_not_turn_on_rounding(arguments):
    x, y = linear_data(120, 5)
    designs = [rerand.Design(x * scale, **arguments) for scale in (1, 3)]
    z = designs[0].draw(rng=0)
    assert rerand.estimate(y, z, designs[0]).ci_high == pytest.approx(rerand.estimate(y, z, designs[1]).ci_high)
