"""One job's draws, and their files."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_share
from scipy import stats
from study_helpers import measure, plan_with, rerandomized_draws, simulate

from rerand import RerandError
from rerand.design.criteria import CRITERIA
from rerand.design.samplers import SAMPLERS
from rerand.study import storage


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
    for overrides, formula in (
        ({}, "paper"),
        ({"variance": "corrected"}, "corrected"),
        ({"truncation": "printed"}, "printed"),
    ):
        draws = rerandomized_draws(plan_with(100, 2, ["difference"], **overrides))
        np.testing.assert_allclose(draws["ci_high"] - draws["estimate"], draws[f"margin_{formula}"])
    rng, a = np.random.default_rng(0), stats.chi2.ppf(0.01, 10)
    chi = np.sqrt(rng.chisquare(10, 100_000))
    chi = chi[chi <= a]  # the paper's formula, word for word
    imbalance = chi * rng.choice([-1, 1], len(chi)) * np.sqrt(rng.beta(0.5, 4.5, len(chi)))
    mixed = (1 - draws["r2"][0]) ** 0.5 * rng.normal(size=len(chi)) + draws["r2"][0] ** 0.5 * imbalance
    assert_share(np.abs(mixed) > draws["margin_printed"][0] / draws["std_error"][0], 0.05)


OPTIONS = {"tiers": {"tiers": [["x1"]]}, "quadratic": {"matrix": [[1, 0], [0, 2]]}, "bayesian": {"prior_mean": [1, 2]}}


@pytest.mark.parametrize(
    "design",
    [{"criterion": c, **OPTIONS.get(c, {})} for c in CRITERIA if c != "effect_tiers"]
    + [{"sampler": s} for s in SAMPLERS],
    ids=str,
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
