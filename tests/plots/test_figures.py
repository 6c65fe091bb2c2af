"""What a figure shows and says, on made-up metrics."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from study_helpers import measure, plan_with

from rerand.pipeline.plan import Plan
from rerand.plots import fonts
from rerand.plots.figure import draw
from rerand.plots.report.answer import SettingAnswer, answer

PAPER = Plan(ROOT)


def made_up(spec, value):
    levels = {
        "setting": spec.settings, "metric": spec.metrics, "design": spec.designs, "scenario": spec.scenarios,
        "estimator": spec.estimators, "n": range(100, 1100, 100),
    }  # fmt: skip
    rows = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    usual = {"other": "", "mc_se": 0.005, "theory": np.nan, "draws": 1000, "failed": 0}
    return rows.assign(value=value, unstable=False, zero_width=False, **usual)


def texts(figure):
    return " | ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def test_the_finding_comes_from_the_points():
    spec = PAPER.figures["linear-precision"]
    rows = made_up(spec, 1.0)
    rows.loc[rows["estimator"] == "difference", "value"] = 0.25
    rows.loc[(rows["estimator"] == "dr_forest") & (rows["n"] == 100), "value"] = 0.6
    assert draw(spec, [rows]).finding == (
        "Scenario 1: at n = 100, variance falls by 75% for Difference in means and 40% for DR forest, with no clear "
        "change for Lin. At n = 1000 it falls by 75% for Difference in means, with no clear change "
        "for DR forest and Lin."
    )


def test_an_interval_without_width_is_marked_and_neither_joins_a_line_nor_sets_the_scale():
    spec = PAPER.figures["linear100-coverage"]
    rows = made_up(spec, 0.95)
    rows.loc[(rows["estimator"] == "lin") & (rows["n"] == 200), ["value", "zero_width"]] = 0, True
    drawn = draw(spec, [rows])
    axes = drawn.figure.axes[0]
    assert axes.get_ylim()[0] > 0.5
    assert not any(0 in line.get_ydata() for line in axes.lines)
    assert "no width" in texts(drawn.figure)
    assert drawn.finding.startswith("No point is clearly off 95%")
    assert len(axes.patches) + len(axes.collections) == 1  # the one band
    rows.loc[(rows["estimator"] == "lin") & (rows["n"] == 300), "value"] = 0.8
    assert "as low as 0.800 (Lin" in draw(spec, [rows]).finding


def test_power_says_where_rerandomization_helps_and_where_it_hurts():
    spec = PAPER.figures["linear-power"]
    rows = made_up(spec, 0.5)
    assert "makes no clear difference" in draw(spec, [rows]).finding
    rows.loc[(rows["design"] == "mahalanobis") & (rows["n"] == 300) & (rows["estimator"] == "lin"), "value"] = 0.4
    assert "lowers it, at worst from 0.50 to 0.40 (Lin, Scenario 1, n = 300)" in draw(spec, [rows]).finding


def test_figures_that_the_paper_compares_share_a_scale():
    specs = [PAPER.figures[name] for name in ("linear-precision", "nonlinear-precision")]
    first, second = (draw(s, [made_up(s, v)]).figure.axes[0].get_ylim() for s, v in zip(specs, (0.2, 0.9), strict=True))
    assert first == second


@pytest.fixture(scope="module")
def own_study(tmp_path_factory):
    rng, table = np.random.default_rng(0), tmp_path_factory.mktemp("own") / "pilot.csv"
    age = rng.integers(20, 70, 80)
    pd.DataFrame({"age": age, "site": rng.choice(["a", "b"], 80), "y": age + rng.normal(size=80)}).to_csv(table)
    dgp = {"kind": "table", "path": str(table), "covariates": ["age", "site"], "outcome": "y", "effect": 1}

    def plan(label):
        labelled = {"dgps": {"own": dgp}, "estimators": {"lin": {"label": label}}}
        return plan_with(40, 100, ["difference", "lin"], {"dgp": "own"}, **labelled)

    return plan, measure(plan("Lin")).fillna({"other": ""})


def test_an_own_study_names_its_covariates_and_its_best_analysis(own_study):
    plan, metrics = own_study
    assert "balances and adjusts for age, site" in texts(draw(plan("Lin").figures["linear-power"], [metrics]).figure)
    words = " ".join(answer([SettingAnswer(plan("Lin").config, metrics, "linear")], with_winners=True))
    best = metrics.query("metric == 'rmse'").sort_values("value").iloc[0]
    assert best["estimator"] == "lin"
    assert "At n = 40, Lin with" in words
    assert f"did best, with a root mean squared error of {best['value']:.3g}" in words


def test_long_labels_stay_on_the_page(own_study):
    plan, metrics = own_study
    figure = draw(plan("a very long name " * 8).figures["linear-power"], [metrics]).figure
    FigureCanvasAgg(figure).draw()
    for part in (*figure.legends, *figure.texts):
        box = part.get_window_extent()
        assert 0 <= box.x0 <= box.x1 <= figure.bbox.x1


def test_characters_that_no_font_has_are_explained_on_the_figure(own_study, monkeypatch):
    plan, metrics = own_study
    monkeypatch.setattr(fonts, "_installed", list)
    assert "2 characters show as boxes" in texts(draw(plan("回归").figures["linear-power"], [metrics]).figure)
    assert "boxes" not in texts(draw(plan("Régression").figures["linear-power"], [metrics]).figure)


@pytest.mark.parametrize(
    ("small_sample_ratios", "verdict"),
    [((1, 1), "Not clearly"), ((1, 0.5), "In some of these settings, most in"), ((0.5, 0.5), "Yes, most in small")],
)
def test_the_answer_speaks_for_every_setting(small_sample_ratios, verdict):
    rows, names = made_up(PAPER.figures["paper-overview"], 1.0), ("linear", "nonlinear")
    for name, ratio in zip(names, small_sample_ratios, strict=True):
        rows.loc[(rows["setting"] == name) & (rows["n"] == 100), "value"] = ratio
    settings = [SettingAnswer(PAPER.config, rows, name) for name in names]
    assert answer(settings, with_winners=False)[0].startswith(verdict)
