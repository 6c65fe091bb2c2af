"""Sharpened metrics are unbiased, state their errors truly, and do no harm."""

import numpy as np
import pyarrow as pa
import pytest
from helpers import assert_mean
from study_helpers import measure, plan_with, simulate

from rerand.study import monte_carlo as mc
from rerand.study.monte_carlo import Controls
from rerand.study.simulation import control_tables

REPEATS = 600
GROUPS = {"covariates": 3, "strata": 2, "cluster_size": 4, "icc": 0.2}


def repeats(share, populations, draws, group=1, fails=False):
    """Values of variance 1, of which the first of four skewed controls explains this share."""
    rng = np.random.default_rng(0)
    plain, sharp = [], []
    for _ in range(REPEATS):
        controls = (rng.gamma(8, size=(populations, 10 * draws // group, 4)) - 8) / 8**0.5
        noise = rng.normal(size=(populations, draws // group))
        controls, noise = (np.repeat(own, group, axis=1) for own in (controls, noise))
        values = share**0.5 * controls[:, :draws, 0] + (1 - share) ** 0.5 * noise
        if fails:
            values[values > 1.5] = np.nan
        plain.append(mc.mean_square(values**2, group))
        sharp.append(Controls(controls[:, :draws], controls[:, draws:], group).sharpen(plain[-1], values))
    return np.array([own.value for own in plain]), *np.array([(own.value, own.mc_se) for own in sharp]).T


@pytest.mark.parametrize(("populations", "draws", "group"), [(1, 200, 1), (1, 400, 2), (20, 20, 1)])
def test_it_is_unbiased_and_sharper_and_its_error_is_right(populations, draws, group):
    plain, sharp, stated = repeats(0.9, populations, draws, group)
    assert_mean(sharp, 1)
    assert sharp.var() < plain.var() / 2.5
    # 600 repeats give a standard deviation to 3%. With several populations, the larger of two errors is stated.
    assert 0.88 < np.mean(stated**2) ** 0.5 / sharp.std() < 1.18


def test_controls_that_predict_nothing_do_no_harm():
    plain, sharp, _ = repeats(0, 1, 100)
    assert_mean(sharp - plain, 0)
    assert sharp.var() < 1.03 * plain.var()


def test_draws_that_fail_by_their_value_bring_no_bias():
    plain, sharp, _ = repeats(0.9, 1, 200, fails=True)
    assert_mean(sharp - plain, 0)


def test_a_study_keeps_its_draws_and_only_three_metrics_get_sharper():
    members = ["difference", "lin", "dr_forest", "dr_neural"]
    plans = [plan_with(100, 300, members, control_variates=is_on) for is_on in (False, True)]
    assert plans[0].jobs == plans[1].jobs
    plain, sharp = (measure(plan).set_index(["metric", "design", "estimator", "other"]).sort_index() for plan in plans)
    is_sharpened = plain.index.isin(["precision", "coherence", "rmse"], "metric")
    assert plain["value"][~is_sharpened].equals(sharp["value"][~is_sharpened])
    assert (abs(sharp["value"] - plain["value"]) < 4 * plain["mc_se"])[is_sharpened].all()
    shares = (sharp["mc_se"] / plain["mc_se"]).loc["precision", "mahalanobis"].droplevel("other")
    assert shares["dr_forest"] < 0.85
    assert shares["dr_neural"] < 0.6


@pytest.mark.parametrize(
    "setting", [{}, {"arms": 3}, {"designs": ["complete", "mirror"]}], ids=["two arms", "three arms", "mirror"]
)
def test_the_outcomes_control_is_the_error_of_the_difference_in_means(setting):
    designs = {"mirror": {"criterion": "mahalanobis", "sampler": "mirror"}}
    options = {"control_variates": True, "variance": "corrected", "populations": 2, "designs": designs}
    plan = plan_with(60, 5, ["difference", "dr_forest"], setting, **options)
    key, job = list(plan.jobs.items())[-1]
    table, populations = simulate(job)
    draws = table.to_pandas().query("estimator == 'difference'")
    controls = (
        pa.concat_tables(control_tables(plan.controls[key], populations))["1/the outcome"].to_numpy().reshape(2, -1)
    )
    assert controls[:, :5].ravel() == pytest.approx(draws["estimate"] - draws["effect"])
    assert controls.shape[1] == 6 + plan.controls[key].further


def test_a_users_estimator_is_sharpened_and_so_is_a_trial_of_clusters_in_strata(tmp_path, monkeypatch):
    (tmp_path / "halved.py").write_text(
        "def gap(y, z, x, rng):\n    return (y[z == 1].mean() - y[z == 0].mean()) / 2\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    own = {"estimators": {"halved": {"function": "halved.gap"}}}
    grouped = {"variance": "corrected", "dgps": {"linear": GROUPS}}
    for members, options in ((["halved"], own), (["dr_forest"], grouped)):
        plain, sharp = (
            measure(plan_with(200, 200, members, control_variates=is_on, **options)).query("metric == 'precision'")
            for is_on in (False, True)
        )
        assert sharp["value"].item() == pytest.approx(plain["value"].item(), abs=4 * plain["mc_se"].item())
        assert (sharp["mc_se"] / sharp["value"]).item() < 0.8 * (plain["mc_se"] / plain["value"]).item()


def test_further_draws_follow_the_costs_and_none_are_made_where_they_would_not_pay():
    def further(members, n=200):
        specs = plan_with(n, 100, members, control_variates=True).controls
        return [spec.further for key, spec in specs.items() if key[2] == "mahalanobis"]

    assert further(["difference"]) == []
    assert 400 < further(["dr_forest"])[0] < further(["dr_forest", "dr_neural"])[0] <= 3000
