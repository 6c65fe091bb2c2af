"""New units in each draw, scored against the DGP's own effect."""

import numpy as np
import pandas as pd
import pytest
from study_helpers import plan_with, simulate, study_of

import rerand
from rerand.study import storage

UNEVEN = {"own": {"kind": "gaussian", "covariates": 2, "noise": 0.3, "effect": 1, "effect_slopes": {"x1": 3}}}
SAMPLED = {"dgp": "own", "sampling": "superpopulation"}


@pytest.mark.slow
def test_intervals_cover_the_populations_effect_and_the_variance_is_the_theorys():
    """Sampling adds 9/n here. Without it, Lin's intervals would cover about 0.35."""
    members = ["difference", "lin", "dr_linear"]
    study = study_of(SAMPLED, members, dgps=UNEVEN, sample_sizes=120, draws=1200)
    assert set(study.draws["effect"]) == {1}
    coverage = study.metrics.query("metric == 'coverage'")
    assert len(coverage) == 6
    assert (abs(coverage["value"] - 0.95) < 3.2 * (0.95 * 0.05 / 1200) ** 0.5).all()
    error = study.metrics.query("metric == 'rmse' and estimator == 'lin' and design == 'complete'").iloc[0]
    assert error["value"] == pytest.approx(((9 + 4 * 0.09 * 2) / 120) ** 0.5, abs=3 * error["mc_se"])
    gains = study.metrics.query("metric == 'precision'")
    assert (abs(gains["value"] - gains["forecast"]) < 3 * np.hypot(gains["mc_se"], gains["forecast_se"])).all()


def test_a_functions_effect_comes_from_many_samples_and_so_does_an_estimand():
    def squares(n, rng):
        x = rng.normal(size=(n, 1))
        return x, np.ones(n), 1 + x[:, 0] ** 2

    ratio = {"function": lambda y, z, x, rng: y[z == 1].mean(), "estimand": lambda y0, y1: y1.mean() / y0.mean()}
    dgps = {"own": {"kind": "function", "function": squares, "covariates": 1}}
    setting = SAMPLED | {"designs": "complete"}
    study = study_of(setting, ["lin", "ratio"], dgps=dgps, estimators={"ratio": ratio}, sample_sizes=1000, draws=3)
    truths = study.draws.groupby("estimator")["effect"].unique()
    assert (truths["lin"], truths["ratio"]) == pytest.approx((1, 2), abs=4 * (2 / 1e6) ** 0.5)


def test_the_bias_counts_the_error_of_a_simulated_truth():
    def opposed(n, rng):
        x = rng.normal(size=(n, 1))
        return x, -x[:, 0], x[:, 0]

    dgps = {"own": {"kind": "function", "function": opposed, "covariates": 1}}
    keys = {"dgps": dgps, "estimators": {"zero": {"function": lambda y, z, x, rng: 0}}, "sample_sizes": 1000}
    bias = study_of(SAMPLED | {"designs": "complete"}, ["zero"], **keys).metrics.query("metric == 'bias'").iloc[0]
    assert bias["mc_se"] == pytest.approx(2 / 1000, rel=3 / (2 * 19) ** 0.5)
    assert 0 < abs(bias["value"]) < 3.5 * bias["mc_se"]


def test_a_table_is_its_own_superpopulation(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(5, 1, 200), "y0": rng.normal(size=200), "y1": rng.exponential(size=200)})
    table.to_csv(tmp_path / "pilot.csv")
    dgp = {"kind": "table", "path": tmp_path / "pilot.csv", "covariates": "x", "outcome": "y0", "outcome_treated": "y1"}
    dgps = {"own": dgp | {"effect": 2, "effect_slopes": {"x": 4}}}
    study = study_of(SAMPLED | {"designs": "complete"}, ["lin"], dgps=dgps, sample_sizes=200, draws=400)
    assert study.draws["effect"].unique() == pytest.approx(2 + np.mean(table["y1"] - table["y0"]))
    bias, error = (study.metrics.query("metric == @name").iloc[0] for name in ("bias", "rmse"))
    assert abs(bias["value"]) < 3 * bias["mc_se"]
    assert error["value"] > 4 / 200**0.5  # which only new units can give


def test_a_draw_replays_with_its_own_units(tmp_path):
    plan = plan_with(30, 4, ["difference"], SAMPLED, dgps=UNEVEN, variance="corrected")
    job = plan.jobs["linear", 30, "mahalanobis"]
    table, _ = simulate(job)
    storage.write(tmp_path / "draws.parquet", "draws", job, [table])
    first, last = (rerand.replay(tmp_path / "draws.parquet", draw) for draw in (0, 3))
    z = last.assignments["1"]
    assert last.y1[z == 1].mean() - last.y0[z == 0].mean() == pytest.approx(table["estimate"][3].as_py())
    assert not np.array_equal(first.x, last.x)


def test_sampling_can_be_varied():
    study = study_of(
        {"dgp": "own", "vary": {"sampling": ["finite", "superpopulation"]}}, ["lin"], dgps=UNEVEN, draws=40
    )
    errors = study.metrics.query("metric == 'rmse'").groupby("sampling")["value"].mean()
    assert errors["superpopulation"] > 2 * errors["finite"]


@pytest.mark.parametrize(
    ("dgp", "setting", "keys", "words"),
    [
        ({"strata": 2}, {}, {}, "a stratum"),
        ({"cluster_size": 2}, {}, {}, "a cluster"),
        ({}, {"arms": 3}, {}, "a third arm"),
        ({}, {}, {"designs": {"mahalanobis": {"match": True}}}, "matching"),
        ({}, {}, {"scenarios": {"1": {"subgroup": "x1 > 0"}}}, "a quantile or a subgroup"),
        ({}, {}, {"estimators": {"lin": {"method": "smallest_p"}}}, "smallest_p"),
        ({}, {}, {"variance": "paper"}, "the paper's variance"),
    ],
)
def test_what_it_cannot_support_is_refused_by_name(dgp, setting, keys, words):
    with pytest.raises(rerand.RerandError, match=f"superpopulation`, {words}"):
        study_of(SAMPLED | setting, dgps={"own": UNEVEN["own"] | dgp}, **keys)
