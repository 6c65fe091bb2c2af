"""The options that other readings of the paper need, each against its formula."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import ROOT, assert_mean, two_arm_sample
from scipy import stats
from sklearn.linear_model import LinearRegression
from study_helpers import measure, plan_with, rerandomized_draws, simulate

from rerand.estimators.cross_fitting import Folds
from rerand.estimators.paths import Estimator
from rerand.learners.registry import LINEAR, make_learner
from rerand.study import storage
from rerand.study.jobs import Job
from rerand.study.simulation import Simulation


def first_draw(plan):
    job = list(plan.jobs.values())[-1]
    units = job.population.generate(0)
    simulation = Simulation(job, units, 0)
    z = simulation.assignments_of(0)["1"] == 1
    return units.x, np.where(z, units.y1, units.y0), z, simulation.rows(range(1))[0]


def test_the_plug_in_is_the_mean_gap_between_held_out_predictions():
    x, y, z, _ = first_draw(plan_with(80, 2, ["difference"]))
    sample, fold = two_arm_sample(y, z.astype(int)), np.arange(80) % 2
    effect = Estimator("plug_in", make_learner(LINEAR, {}))(sample, x, Folds(sample, fold), 0)
    predicted = np.empty((2, 80))
    for arm, k in np.ndindex(2, 2):
        train = (z == arm) & (fold != k)
        predicted[arm, fold == k] = LinearRegression().fit(x[train], y[train]).predict(x[fold == k])
    assert effect.estimate == pytest.approx(np.mean(predicted[1] - predicted[0]))
    variance = sum(np.var((y - predicted[arm])[z == arm], ddof=1) / 40 for arm in (0, 1))
    assert [effect.variance_estimate(mode).variance / 80 for mode in ("paper", "corrected")] == pytest.approx(
        [variance] * 2
    )


def test_r2_on_the_whole_samples_covariance_is_the_appendixs_formula():
    x, y, z, row = first_draw(plan_with(200, 2, ["difference"], r2_covariance="sample", dgps={"linear": {"noise": 1}}))
    inverse = np.linalg.inv(np.cov(x.T))
    treated, control = (np.cov(x[arm].T, y[arm])[-1, :-1] for arm in (z, ~z))
    uneven = (treated - control) @ inverse @ (treated - control)
    explained = 2 * treated @ inverse @ treated + 2 * control @ inverse @ control - uneven
    assert row["r2"] == pytest.approx(explained / (2 * y[z].var(ddof=1) + 2 * y[~z].var(ddof=1) - uneven))


def test_lins_residual_variance_can_take_the_degrees_of_freedom_of_a_regression_routine():
    x, y, z, row = first_draw(plan_with(60, 2, ["lin"], lin_df="residual"))
    fits = [sm.OLS(y[arm], sm.add_constant(x[arm])).fit() for arm in (z, ~z)]
    assert row["std_error_paper"] ** 2 == pytest.approx(sum(fit.mse_resid / 30 for fit in fits))


def test_the_printed_distribution_can_take_the_designs_own_threshold():
    plan = plan_with(100, 2, ["difference"], {"designs": ["complete", "euclidean"]}, printed_bound="design")
    x, _, _, row = first_draw(plan)
    job = plan.jobs["linear", 100, "euclidean"]
    threshold = job.scheme(job.population.generate(0), list(range(10))).thresholds[0]
    bound = threshold * 25 / np.trace(np.cov(x.T)) * 10  # n₁n₀/n = 25, per unit of average variance
    rng, count = np.random.default_rng(0), 200_000
    radius = stats.chi.ppf(rng.random(count) * stats.chi.cdf(bound, 10), 10)  # the paper's own sampler
    imbalance = radius * rng.beta(0.5, 4.5, count) ** 0.5 * rng.choice([-1, 1], count)
    distribution = (1 - row["r2"]) ** 0.5 * rng.normal(size=count) + row["r2"] ** 0.5 * imbalance
    assert_mean(np.abs(distribution) > row["margin_printed"] / row["std_error"], 0.05)
    same = [first_draw(plan_with(100, 2, ["difference"], printed_bound=kind))[3] for kind in ("chi2", "design")]
    assert same[0]["margin_printed"] == pytest.approx(same[1]["margin_printed"])  # Mahalanobis's is the χ² quantile


def test_a_separate_scenario_has_its_own_assignments_and_leaves_the_others_alone():
    def estimates(separate):
        plan = plan_with(40, 200, ["difference"], {"scenarios": ["1", "3"]}, scenarios={"3": {"separate": separate}})
        return rerandomized_draws(plan).pivot(index="draw", columns="scenario", values="estimate") - 1

    shared, apart = estimates(False), estimates(True)
    assert shared["1"].equals(shared["3"])
    assert apart["1"].equals(shared["1"])
    assert_mean(apart["1"] * apart["3"], 0)


def test_undefined_intervals_can_count_as_covering_and_as_rejecting():
    plan = plan_with(40, 200, ["difference"], r2_covariance="sample", undefined_intervals="succeed")
    draws = rerandomized_draws(plan)
    undefined = draws["clipped"] | draws["fallback"]
    rejects = (draws["ci_low"] > 0) | (draws["ci_high"] < 0)
    covers = (draws["ci_low"] < 1) & (draws["ci_high"] > 1)
    assert (undefined & ~rejects).any()
    metrics = measure(plan).query("design == 'mahalanobis'").set_index("metric")["value"]
    assert metrics["power"] == pytest.approx((undefined | rejects).mean())
    assert metrics["coverage"] == pytest.approx((undefined | covers).mean())
    assert metrics["power_corrected"] == pytest.approx((draws["estimate"].abs() > draws["margin_corrected"]).mean())


def test_the_populations_own_numbers():
    plan = plan_with(60, 4, ["difference"], {"scenarios": ["2"]})
    (units,) = simulate(plan.jobs["linear", 60, "complete"])[1]
    r2 = LinearRegression().fit(units.x[:, :6], units.y0).score(units.x[:, :6], units.y0)
    metrics = measure(plan).set_index("metric")["value"]
    assert metrics["effect_size"] == pytest.approx(1 / units.y0.std(ddof=1))
    assert metrics["population_r2"] == pytest.approx(1 - (1 - r2) * 59 / 53)
    assert metrics["variance_factor"] == pytest.approx(stats.chi2.cdf(stats.chi2.ppf(0.01, 6), 8) / 0.01, rel=1e-4)


def test_a_job_that_uses_no_newer_option_keeps_its_released_digest():
    stored = storage.read(ROOT / "tests/stored/format-1/draws.parquet", "draws").metadata
    job = Job.model_validate(stored["spec"])
    assert job.digest() == stored["digest"] != job.model_copy(update={"r2_covariance": "sample"}).digest()


def test_more_draws_gives_each_cell_the_draws_and_metrics_of_a_run_of_that_length():
    members, scenarios = ["difference", "lin", "dr_forest"], {"scenarios": ["1", "2"]}
    more = [
        {"estimators": ["difference", "lin"], "scenarios": "2", "factor": 3},
        {"estimators": "dr_forest", "sample_sizes": 999, "factor": 9},
    ]
    mixed = plan_with(40, 8, members, scenarios | {"more_draws": more})
    short, long = (plan_with(40, draws, members, scenarios) for draws in (8, 24))
    kept = rerandomized_draws(long).query("draw < 8 or (scenario == '2' and estimator != 'dr_forest')")
    assert rerandomized_draws(mixed).equals(kept.reset_index(drop=True))
    got, few, many = (measure(plan).drop(columns=["forecast", "forecast_se"]) for plan in (mixed, short, long))
    longer = got["draws"] == 24
    assert set(got["estimator"][longer].dropna()) == {"", "difference", "lin"}
    assert got[longer].equals(many[longer])
    assert got[~longer].equals(few[~longer])


def test_more_draws_must_name_what_the_setting_runs():
    with pytest.raises(ValueError, match=r"settings\.linear: .*estimator 'dr_forest'"):
        plan_with(40, 8, ["lin"], {"more_draws": [{"estimators": "dr_forest", "factor": 2}]})


@pytest.mark.parametrize("scaling", ["min_max", "standard"])
@pytest.mark.parametrize("kind", ["three arms of unequal clusters in strata", "a real table with blank cells"])
def test_scaling_reaches_the_learner_in_any_design(kind, scaling):
    """Least squares does not depend on its inputs' scale, and the network does."""
    if kind.startswith("three arms"):
        dgp = {"kind": "gaussian", "covariates": 2, "effect": 1, "strata": 2, "cluster_size": 3, "cluster_size_cv": 0.5}
        setting = {"dgp": "own", "arms": 3}
    else:
        dgp = {"kind": "table", "package": "causaldata", "path": "social_insure/Cai_2015.csv", "effect": 1}
        dgp |= {"covariates": ["age", "agpop", "ricearea_2010"], "outcome": "takeup_survey"}
        setting = {"dgp": "own"}
    members = ["dr_linear", "dr_neural"]

    def estimates(scaling):
        estimators = {name: {"scaling": scaling} for name in members}
        plan = plan_with(240, 3, members, setting, dgps={"own": dgp}, estimators=estimators, variance="corrected")
        return rerandomized_draws(plan).pivot(index="draw", columns="estimator", values="estimate")

    plain = estimates("none")
    scaled = estimates(scaling)
    np.testing.assert_allclose(scaled["dr_linear"], plain["dr_linear"], atol=1e-8)
    assert ((scaled["dr_neural"] - plain["dr_neural"]).abs() > 1e-5).all()
