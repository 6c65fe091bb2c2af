"""`vary`: its jobs, its shared random numbers, and its figures."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from study_helpers import answer_of, measure, plan_with, simulate

from rerand import RerandError
from rerand.pipeline.schedule import Schedule
from rerand.plots.figure import draw
from rerand.study.claims import lines_of
from rerand.study.conditions import FOLDER_PATTERN
from rerand.study.planning import Plan

DGP = """
def units(n, rng, covariates=2, shift=0, value=1):
    x = rng.normal(size=(n, covariates))
    return x, value * x[:, 0], value * x[:, 0] + shift
"""


def sweep(vary, draws=5, n=40, **more):
    return plan_with(n, draws, ["difference", "lin"], {"vary": vary} | more.pop("setting", {}), **more)


def test_keys_are_crossed_and_a_job_is_that_of_the_dgp_with_its_values():
    plan = sweep({"noise": [0.2, 1], "effect": [0, -0.5, 1.0]}, n=[40, 60])
    assert len(plan.jobs) == 2 * 3 * 2 * 2
    job = plan.jobs["linear/effect_-0.5/noise_1", 60, "mahalanobis"]
    plain = plan_with(60, 5, ["difference", "lin"], dgps={"linear": {"noise": 1, "effect": -0.5}})
    assert job.digest() == plain.jobs["linear", 60, "mahalanobis"].digest()


def test_along_the_effect_only_the_effect_changes():
    rows = [simulate(job)[0].to_pandas() for key, job in sweep({"effect": [0, 2]}).jobs.items() if key[2] != "complete"]
    np.testing.assert_allclose(rows[1]["estimate"] - rows[0]["estimate"], 2)
    assert rows[0]["candidates"].equals(rows[1]["candidates"])


def test_adding_a_value_or_reordering_changes_no_other_job_or_measurement():
    def specs(vary):
        schedule = Schedule(sweep(vary))
        plan = schedule.plan
        jobs = {(key, job.canonical(), plan.condition_of[key].population_folder) for key, job in plan.jobs.items()}
        return jobs | {(name, schedule.task("measure", setting=name).spec) for name in schedule.conditions}

    assert specs({"effect": [0, 1], "noise": [1]}) < specs({"effect": [1.0, 0.5, 0], "noise": [1]})
    assert specs({"acceptance": [0.1]}) < specs({"acceptance": [0.2, 0.1]})


def test_any_values_get_folders_of_their_own():
    weights = [[1] * 10, [1] * 9 + [2]]
    plan = sweep({"weights": weights, "effect_slopes": {"x1": [1e-7, 1.00000001e-7]}, "response": ["linear"]})
    assert len({own.name.lower() for own in plan.conditions}) == 4
    assert all(re.fullmatch(FOLDER_PATTERN, own.name) for own in plan.conditions)
    assert [own.dgp.effect_slopes["x1"] for own in plan.conditions] == [1e-7, 1.00000001e-7] * 2


def test_a_functions_parameters_are_varied_by_name(tmp_path, monkeypatch):
    (tmp_path / "own_sweep.py").write_text(DGP)
    monkeypatch.syspath_prepend(tmp_path)
    dgp = {"kind": "function", "function": "own_sweep.units", "covariates": 2, "parameters": {"covariates": 2}}
    own = {"dgps": {"own": dgp}, "setting": {"dgp": "own"}}
    plan = sweep({"covariates": [3], "shift": [4], "parameters": {"value": [0]}}, **own)
    units = next(iter(plan.jobs.values())).population.generate(0)
    assert (units.x.shape[1], units.effect, units.y0.any()) == (3, 4, False)
    for vary, message in (({"value": [1]}, r"write the key as parameters\.value"), ({"shfit": [1]}, "'shfit'")):
        with pytest.raises(RerandError, match=message):
            sweep(vary, **own)


@pytest.mark.parametrize(
    ("vary", "figure", "message"),
    [
        ({"efect": [1]}, {}, r"settings\.linear\.vary: unknown key 'efect'\. Did you mean 'effect'"),
        ({"n": [40]}, {}, "varied by `sample_sizes`"),
        ({"effect": []}, {}, r"vary\.effect: "),
        ({"effect": [1, 1.0]}, {}, "listed twice"),
        ({"correlation": [0, 2]}, {}, "at correlation = 2, correlation: "),
        ({"covariates": [3, 39]}, {}, "same Mahalanobis distance"),
        ({"effect": list(range(200)), "noise": list(range(200))}, {}, "40,000 combinations"),
        ({"effect": [0, 1]}, {"x": "noise"}, r"figures\.own: unknown x 'noise'"),
        ({"effect": [0, 1]}, {"x": "effect", "lines": "effect"}, "both x and lines"),
        ({"effect": [0, 1]}, {"values": {"effect": 2}}, "unknown effect '2'"),
        ({"effect": [0, 1]}, {"sample_sizes": 41}, "none of these is run"),
        ({"effect": [0, 1]}, {"finding": "{power estimator=lin design=complete}"}, "say which `effect`"),
    ],
)
def test_a_bad_sweep_is_refused(vary, figure, message):
    with pytest.raises(RerandError, match=message):
        sweep(vary, figures={"own": {"setting": "linear", "metric": "power"} | figure})


def test_a_figure_with_too_many_panels_is_refused_but_a_default_one_narrows_itself():
    study = {"settings": {"own": {"dgp": "linear", "vary": {"noise": [1, 2, 3, 4], "effect": list(range(16))}}}}
    study["sample_sizes"] = 40
    power = Plan(ROOT, [], study).figures["own-power"]
    assert (power.x, power.varied["noise"], power.lead) == ("effect", ["1", "3", "4"], True)
    with pytest.raises(RerandError, match="64 panels"):
        Plan(ROOT, [], study | {"figures": {"all": {"setting": "own", "metric": "power"}}})


@pytest.fixture(scope="module")
def measured():
    one = {"setting": "own", "metric": "rmse", "designs": "complete", "estimators": "lin"}
    study = {
        "sample_sizes": 40, "draws": 50, "estimator_sets": {"main": ["difference", "lin"]},
        "settings": {
            "own": {"dgp": "linear", "vary": {"noise": [1, 0.5, 2], "response": ["piecewise", "linear"]}},
            "plain": {"dgp": "linear"},
        },
        "figures": {
            "by-noise": one | {"x": "noise", "lines": "response", "finding": "{rmse noise=2 response=linear:.6f}"},
            "by-response": one | {"x": "response", "values": {"noise": [0.5, 2]}},
            "mixed": one | {"setting": ["own", "plain"], "values": {"noise": 1}},
        },
    }  # fmt: skip
    plan = Plan(ROOT, [], study)
    return plan, measure(plan)


def points(axes):
    return [line.get_xydata() for line in axes.lines if len(line.get_xdata())]


def test_a_varied_key_is_a_column_and_may_be_x_lines_or_panels(measured):
    plan, metrics = measured
    assert list(metrics)[-2:] == ["noise", "response"]
    assert set(metrics.query("setting == 'plain'")["noise"]) == {""}
    assert {key.setting for key in lines_of(metrics)} == {"plain"}
    rmse = metrics.query("metric == 'rmse' and design == 'complete' and estimator == 'lin' and setting == 'own'")
    rmse = rmse.pivot_table("value", "noise", "response")

    drawn = draw(plan.figures["by-noise"], [metrics])
    assert drawn.finding == f"{rmse.loc['2', 'linear']:.6f}"
    for line, response in zip(points(drawn.figure.axes[0]), ("piecewise", "linear"), strict=True):
        np.testing.assert_allclose(line[:, 0], [0.5, 1, 2], atol=0.01)
        np.testing.assert_allclose(line[:, 1], rmse[response])

    panels = draw(plan.figures["by-response"], [metrics]).figure.axes
    assert [" ".join(axes.get_title().split()) for axes in panels] == ["noise = 0.5", "noise = 2"]
    assert [label.get_text() for label in panels[1].get_xticklabels()] == ["piecewise", "linear"]
    np.testing.assert_allclose(points(panels[1])[0][:, 1], rmse.loc["2", ["piecewise", "linear"]])

    panels = draw(plan.figures["mixed"], [metrics]).figure.axes
    assert [axes.get_title().split()[-1] for axes in panels if axes.get_visible()] == ["piecewise", "linear", "plain"]


def test_the_answer_is_at_the_middle_of_the_sweep_and_says_so(measured):
    plan, metrics = measured
    ratio = metrics.query("metric == 'precision' and noise == '0.5' and response == 'linear'")["value"].iloc[0]
    words = answer_of(plan, metrics)
    assert "own, at noise = 0.5, response = linear" in words
    assert re.search(rf"Mahalanobis Difference in means ({ratio:.2f}|{ratio:.3f}) ±", words)


def test_a_real_table_is_swept():
    dgp = {"effect": [0, 3000], "covariates": [["age"], ["age", "re74"]]}
    plan = Plan(ROOT, [ROOT / "config/nsw.yaml"], {"settings": {"nsw": {"vary": dgp}}, "sample_sizes": 100})
    units = pd.Series([job.population.generate(0) for job in plan.jobs.values()][::2])
    assert [(round(one.effect), one.x.shape[1]) for one in units] == [(0, 1), (0, 2), (3000, 1), (3000, 2)]
    assert all(np.array_equal(one.y0, units[0].y0) for one in units)


def test_a_figure_of_draws_takes_a_cell_from_each_of_its_settings():
    settings = {"a": {"dgp": "linear", "vary": {"noise": [1]}}, "b": {"dgp": "linear", "vary": {"noise": [2]}}}
    settings["b"] |= {"min_n": 60, "scenarios": "3"}
    finding = "{coverage setting=a n=40 scenario=1 noise=1 design=complete estimator=lin}"
    figures = {"both": {"setting": ["a", "b"], "metric": "zip", "finding": finding}}
    plan = Plan(ROOT, [], {"sample_sizes": [40, 60], "settings": settings, "figures": figures})
    assert {file.job[:2] for file in plan.figures["both"].draws_files} >= {
        ("a/noise_1", 40),
        ("b/noise_2", 60),
    }


def test_an_overlay_can_stop_a_key_from_being_varied():
    plan = Plan(
        ROOT,
        [ROOT / ".test/config/config.yaml"],
        {"settings": {"curve": {"vary": {"effect": None}}}, "figures": {"power-curve": {"x": "n"}}},
    )
    assert [own.name for own in plan.conditions] == ["curve"]
