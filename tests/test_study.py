"""Populations, one job's draws, metrics with their errors, and stored files."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_mean, assert_share
from scipy import stats
from study_helpers import measure, simulate

from rerand import RerandError
from rerand.design.criteria import CRITERIA
from rerand.design.samplers import SAMPLERS
from rerand.pipeline.plan import Plan
from rerand.study import monte_carlo as mc
from rerand.study import storage
from rerand.study.dgps.gaussian import Gaussian, piecewise


def plan_with(n, draws, members, setting=(), **overrides):
    own = {"linear": {"estimator_sets": ["main"], "scenarios": ["1"], **dict(setting)}}
    return Plan(
        ROOT,
        [],
        {"run": "linear", "sample_sizes": n, "draws": draws, "estimator_sets": {"main": members}, "settings": own}
        | overrides,
    )


def rerandomized_draws(plan):
    return simulate(list(plan.jobs.values())[-1])[0].to_pandas()


@pytest.mark.parametrize(("name", "effect_size", "r2"), [("linear", 0.115, 0.96), ("nonlinear", 0.42, 0.35)])
def test_the_papers_populations_have_its_effect_sizes(name, effect_size, r2):
    population = Plan(ROOT).config.dgps[name].generate(200_000, np.random.default_rng(0))
    x, y = population.x - population.x.mean(axis=0), population.y0 - population.y0.mean()
    np.testing.assert_allclose(np.cov(x.T), 0.3 * np.eye(10) + 0.7, atol=0.015)
    assert population.effect / y.std() == pytest.approx(effect_size, abs=0.01)
    assert 1 - np.linalg.lstsq(x, y)[1][0] / (y @ y) == pytest.approx(r2, abs=0.015)
    assert piecewise(np.array([-2, 0.5, 2])) == pytest.approx([-1.6, -1.35, np.sin(2) - 1.45])


def test_conditional_means_leave_residuals_unrelated_to_the_given_covariates():
    dgp = Gaussian(
        kind="gaussian",
        covariates=5,
        correlation=0.7,
        response="piecewise",
        effect=2,
        effect_slopes={"x1": 1.5},
        effect_noise=1,
    )
    population = dgp.generate(100_000, np.random.default_rng(0))
    assert population.effect == pytest.approx(2)
    for outcome, mean in zip((population.y0, population.y1), dgp.conditional_means(population.x, [3, 4]), strict=True):
        residual = outcome - mean - np.mean(outcome - mean)
        for feature in (population.x[:, 3], population.x[:, 4] ** 2, mean - mean.mean()):
            assert_mean(residual * feature, 0)


def test_metrics_sit_on_their_theory_lines_with_unequal_arms_and_varying_effects():
    plan = plan_with(
        600,
        700,
        ["difference", "lin"],
        {"scenarios": ["1", "3"], "treated_share": 0.4},
        dgps={"linear": {"effect_slopes": {"x1": 3}}},
    )
    metrics = measure(plan).query("metric in ('precision', 'coherence')").dropna(subset="theory")
    assert len(metrics) == 5
    assert (abs(metrics["value"] - metrics["theory"]) < 4 * metrics["mc_se"]).all()
    assert metrics.query("metric == 'coherence'")["theory"].item() == pytest.approx(0.205959, abs=1e-6)


def test_metrics_are_the_plain_formulas():
    plan = plan_with(60, 30, ["difference", "lin", "dr_linear"], {"scenarios": ["1", "stepwise"]})
    metrics = (
        measure(plan)
        .fillna({"other": ""})
        .query("design == 'mahalanobis'")
        .set_index(["scenario", "metric", "estimator", "other"])["value"]
    )
    complete, own = (simulate(job)[0].to_pandas() for job in plan.jobs.values())
    before, after = (
        frame.pivot(index="draw", columns=["scenario", "estimator"], values="estimate") for frame in (complete, own)
    )

    def gain(a, b):
        return np.mean((after[a] - after[b]) ** 2) / np.mean((before[a] - before[b]) ** 2)

    pairs = [
        gain(("1", a), ("1", b)) for a, b in (("difference", "lin"), ("difference", "dr_linear"), ("lin", "dr_linear"))
    ]
    lin = own.query("scenario == '1' and estimator == 'lin'")
    assert metrics["1", "coherence", "overall", "main"] == pytest.approx(np.mean(pairs))
    assert metrics["stepwise", "coherence", "lin", "full"] == pytest.approx(gain(("stepwise", "lin"), ("1", "lin")))
    assert metrics["1", "coverage", "lin", ""] == pytest.approx(np.mean((lin["ci_low"] < 1) & (lin["ci_high"] > 1)))
    assert metrics["1", "power", "lin", ""] == pytest.approx(np.mean((lin["ci_low"] > 0) | (lin["ci_high"] < 0)))


@pytest.mark.parametrize(("populations", "group"), [(1, 1), (1, 2), (25, 1)])
def test_monte_carlo_errors_match_the_spread_over_repeats(populations, group):
    rng, results = np.random.default_rng(0), []
    for _ in range(500):
        scale = rng.uniform(0.3, 1, (populations, 1)) if populations > 1 else 0.5
        top = np.repeat(scale * rng.standard_t(12, (populations, 600 // group)), group, axis=1)
        top[:, :4] = np.nan
        bottom = mc.variance(rng.normal(size=(populations, 600)))
        ratio = mc.ratio(mc.variance(top, group), bottom)
        results.append(mc.average([ratio, mc.ratio(mc.mean(np.abs(top), group), bottom)]))
    values, errors = np.array([(result.value, result.mc_se) for result in results]).T
    assert_mean((values - values.mean()) ** 2 - errors**2, 0)


def test_a_variance_that_does_not_exist_is_flagged():
    rng = np.random.default_rng(0)
    assert not any(mc.variance(rng.normal(size=(1, size))).unstable for size in (20, 100, 1000) * 100)
    assert np.mean([mc.variance(rng.standard_cauchy((1, 1000))).unstable for _ in range(100)]) > 0.95


def test_the_first_hundred_of_two_hundred_draws_are_a_hundred_draw_run():
    longer, shorter = (
        rerandomized_draws(plan_with(40, draws, ["lin", "dr_forest", "dr_neural"], {"scenarios": ["stepwise"]}))
        for draws in (200, 100)
    )
    pd.testing.assert_frame_equal(longer[:300], shorter, check_exact=True)


def test_complete_randomization_shares_fits_between_scenarios():
    job = next(iter(plan_with(40, 3, ["dr_forest"], {"scenarios": ["1", "2", "3", "4"]}).jobs.values()))
    estimates = simulate(job)[0].to_pandas().pivot(index="draw", columns="scenario", values="estimate")
    assert estimates["1"].equals(estimates["2"])
    assert estimates["3"].equals(estimates["4"])
    assert (estimates["1"] != estimates["3"]).all()


def test_the_engines_agree_where_nothing_is_random_and_any_regressor_can_be_named():
    ridge = {
        "ridge": {"method": "doubly_robust", "learner": "sklearn.linear_model.Ridge", "parameters": {"alpha": 1e-9}}
    }
    compiled, reference = (
        rerandomized_draws(plan_with(80, 3, ["dr_linear", "ridge"], estimators=ridge, engine=e))
        for e in ("compiled", "sklearn")
    )
    np.testing.assert_allclose(compiled["ci_high"], reference["ci_high"])
    np.testing.assert_allclose(compiled["estimate"][::2], compiled["estimate"][1::2], rtol=1e-6)


def test_the_switches_choose_among_the_stored_recipes():
    for overrides, recipe in (
        ({}, "paper"),
        ({"variance": "corrected"}, "corrected"),
        ({"truncation": "printed"}, "printed"),
    ):
        draws = rerandomized_draws(plan_with(100, 2, ["difference"], **overrides))
        np.testing.assert_allclose(draws["ci_high"] - draws["estimate"], draws[f"margin_{recipe}"])
    rng, a = np.random.default_rng(0), stats.chi2.ppf(0.01, 10)
    chi = np.sqrt(rng.chisquare(10, 100_000))
    chi = chi[chi <= a]  # the paper's recipe, word for word
    imbalance = chi * rng.choice([-1, 1], len(chi)) * np.sqrt(rng.beta(0.5, 4.5, len(chi)))
    mixed = (1 - draws["r2"][0]) ** 0.5 * rng.normal(size=len(chi)) + draws["r2"][0] ** 0.5 * imbalance
    assert_share(np.abs(mixed) > draws["margin_printed"][0] / draws["std_error"][0], 0.05)


OPTIONS = {"tiers": {"tiers": [["x1"]]}, "quadratic": {"matrix": [[1, 0], [0, 2]]}, "bayesian": {"prior_mean": [1, 2]}}


@pytest.mark.parametrize(
    "design", [{"criterion": c, **OPTIONS.get(c, {})} for c in CRITERIA] + [{"sampler": s} for s in SAMPLERS], ids=str
)
def test_every_criterion_and_sampler_runs_in_a_study(design):
    plan = plan_with(
        14,
        4,
        ["difference"],
        designs={"mahalanobis": design | {"acceptance": 0.3}},
        dgps={"linear": {"covariates": 2}},
        populations=2,
    )
    precision = measure(plan).query("metric == 'precision'").iloc[0]
    assert (precision["draws"], precision["failed"]) == (8, 0)
    assert precision["value"] > 0
    assert np.isnan(precision["theory"]) == (design.get("sampler") in ("pair_switching", "local_search"))


def test_a_table_is_resampled_and_editing_it_changes_the_jobs(tmp_path):
    path = tmp_path / "pilot.csv"
    rows = [f"{i};{'ab'[i % 2]};{i},5;{2 * i}" for i in range(30)]
    path.write_text("\n".join(["Age;site;before;after", *rows, "99;a;NA;1"]))
    table = {
        "kind": "table",
        "path": str(path),
        "covariates": ["age", "site"],
        "categorical": "site",
        "outcome": "before",
    }

    def population_spec(n, **more):
        return next(iter(plan_with(n, 2, ["lin"], {"dgp": "own"}, dgps={"own": table | more}).jobs.values())).population

    spec = population_spec(30, effect=2)
    population = spec.generate(0)
    assert sorted(population.x[:, 0]) == list(range(30))
    np.testing.assert_allclose([population.y0, population.y1], population.x[:, 0] + [[0.5], [2.5]])
    assert "1 row(s) without an outcome" in " ".join(spec.dgp.notes(30))
    assert "repeat units" in spec.dgp.notes(31)[-1]
    both = population_spec(80, outcome_treated="after").generate(0)
    np.testing.assert_allclose(both.y1, 2 * both.x[:, 0])
    with pytest.raises(RerandError, match=r"dgps\.own: give the assumed `effect`"):
        population_spec(30)
    path.write_text(path.read_text().replace("0,5", "0,6"))
    assert population_spec(30, effect=2).digest() != spec.digest()


def test_a_function_dgp_is_checked_and_editing_it_changes_the_jobs(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "short_dgp.py").write_text("def make(n, rng):\n    return rng.normal(size=(n, 2)), [0] * n, [1]\n")
    dgps = {"own": {"kind": "function", "function": "short_dgp:make", "covariates": 2}}
    before = next(iter(plan_with(20, 2, ["lin"], {"dgp": "own"}, dgps=dgps).jobs.values()))
    with pytest.raises(RerandError, match="must return x, y0, y1 with shapes"):
        before.population.generate(0)
    (tmp_path / "short_dgp.py").write_text("def make(n, rng): ...\n")
    assert next(iter(plan_with(20, 2, ["lin"], {"dgp": "own"}, dgps=dgps).jobs.values())).digest() != before.digest()


def test_stored_files_say_what_made_them_and_refuse_strangers(tmp_path, monkeypatch):
    job = next(iter(plan_with(40, 2, ["lin"], populations=2).jobs.values()))
    path = tmp_path / "file.parquet"
    storage.write_populations(path, job.population)
    np.testing.assert_array_equal(storage.read_populations(path, job.population)[1].x, job.population.generate(1).x)
    metadata = storage.read(path, "population").metadata
    assert (metadata["format"], metadata["spec"]["seed"], metadata["versions"]["numpy"]) == (1, 1, np.__version__)
    flipped = bytearray(path.read_bytes())
    flipped[200] ^= 1
    monkeypatch.setattr(storage, "FORMAT_VERSION", 0)
    with pytest.raises(RerandError, match="newer rerand"):
        storage.read(path, "population")
    path.write_bytes(flipped)
    with pytest.raises(RerandError, match="damaged"):
        storage.read(path, "population")
    pd.DataFrame({"a": [1]}).to_parquet(path)
    with pytest.raises(RerandError, match="not a rerand draws file"):
        storage.read(path, "draws")
