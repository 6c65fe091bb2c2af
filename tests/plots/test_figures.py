"""What a figure shows and says, on made-up metrics."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from published import folder_of, plan_of
from study_helpers import answer_of, made_up, measure, plan_with

from rerand.plots import style
from rerand.plots.figure import draw
from rerand.plots.layout import arrange
from rerand.plots.panels import y_limits
from rerand.plots.saving import parts_of, save
from rerand.study.planning import Plan
from rerand.study.tables import read_csv

PAPER = Plan(ROOT, [], {"folds": 3})  # another study, so its findings are computed


def texts(figure):
    return " | ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def test_an_interval_without_width_is_marked_and_neither_joins_a_line_nor_sets_the_scale():
    spec = PAPER.figures["linear100-coverage"]
    rows = made_up(spec, 0.95)
    rows.loc[(rows["estimator"] == "lin") & (rows["n"] == 200), ["value", "zero_width"]] = 0, True
    drawn = draw(spec, [rows])
    axes = drawn.figure.axes[0]
    assert axes.get_ylim()[0] > 0.5
    assert not any(0 in line.get_ydata() for line in axes.lines)
    assert "no width" in texts(drawn.figure)
    assert len(axes.patches) + len(axes.collections) == 1  # the one band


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

    return plan, measure(plan("Lin"))


def test_an_own_study_names_its_covariates_and_its_best_analysis(own_study):
    plan, metrics = own_study
    assert "balances and adjusts for age, site" in texts(draw(plan("Lin").figures["linear-power"], [metrics]).figure)
    best = metrics.query("metric == 'rmse'")["value"].min()
    words = answer_of(plan("Lin"), metrics)
    assert re.search(r"Lin under “[^”]+” has the least root mean squared error", words)
    assert f" {best:.3f} ± " in words


@pytest.mark.parametrize("name", ["linear-models-precision", "paper-overview", "variance-network-power", "conjecture"])
def test_the_parts_for_a_phone_hold_every_panel_and_label_and_do_not_overlap(name):
    spec = PAPER.figures[name]
    figure = draw(spec, [made_up(spec, 0.5)]).figure
    FigureCanvasAgg(figure).draw()
    parts = parts_of(figure)
    assert len(parts["panels"]) == len(figure.axes)
    assert len(parts["legend"]) == len(figure.legends[0].get_texts())
    boxes = [Bbox.from_bounds(*box).padded(-4) for box in parts["panels"] + parts["legend"]]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    for axes in figure.axes:
        assert any(label.get_visible() and label.get_text() for label in axes.get_yticklabels())


@pytest.mark.parametrize("name", ["linear-precision", "paper-overview", "linear-selection-coherence"])
def test_axis_labels_are_whole_and_clear_of_the_heading(name):
    spec = PAPER.figures[name]
    figure = draw(spec, [made_up(spec, 0.5).assign(other="full")]).figure
    FigureCanvasAgg(figure).draw()
    (label,) = {text for text in figure.findobj(Text) if "relative to" in text.get_text().replace("\n", " ")}
    assert " ".join(label.get_text().split()).endswith("randomization (lower is better)")
    box = label.get_window_extent()
    assert figure.bbox.contains(*box.min)
    assert not any(box.overlaps(text.get_window_extent()) for text in figure.texts if text is not label)


def test_long_labels_stay_on_the_page(own_study):
    plan, metrics = own_study
    figure = draw(plan("a very long name " * 8).figures["linear-power"], [metrics]).figure
    FigureCanvasAgg(figure).draw()
    for part in (*figure.legends, *figure.texts):
        box = part.get_window_extent()
        assert 0 <= box.x0 <= box.x1 <= figure.bbox.x1


def test_characters_that_no_font_has_are_explained_on_the_figure(own_study, monkeypatch):
    plan, metrics = own_study
    monkeypatch.setattr(style, "_installed", list)
    assert "2 characters show as boxes" in texts(draw(plan("回归").figures["linear-power"], [metrics]).figure)
    assert "boxes" not in texts(draw(plan("Régression").figures["linear-power"], [metrics]).figure)


def test_a_y_range_lifts_the_cap_on_ratios():
    spec = Plan(ROOT).figures["linear-precision"]
    rows = pd.DataFrame({"value": [0.5, 1, 4], "mc_se": 0.1, "theory": np.nan, "forecast": np.nan, "trusted": True})
    assert y_limits(spec, rows)[1] < 4
    assert y_limits(spec.model_copy(update={"y_range": (0, 5)}), rows)[1] >= 5


@pytest.mark.parametrize("preview", [True, False])
def test_only_a_preview_has_the_fonts_that_journals_refuse(preview, tmp_path):
    spec = PAPER.figures["conjecture"].model_copy(update={"preview": preview})
    save(draw(spec, []).figure, tmp_path / "figure.pdf")
    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert (b"/Type3" in pdf, b"/FontFile2" in pdf) == (preview, not preview)


@pytest.mark.parametrize(("name", "has_theory"), [("linear-precision", True), ("paper-overview", False)])
def test_the_forecast_takes_the_place_of_the_theory_but_in_the_papers_figures(name, has_theory):
    spec = PAPER.figures[name]
    figure = draw(spec, [made_up(spec, 0.5).assign(theory=0.9, forecast=0.6)]).figure
    levels = {round(np.mean(line.get_ydata()), 9) for line in figure.axes[0].lines}
    assert (0.6 in levels, 0.9 in levels) == (True, has_theory)
    assert ("Forecast" in texts(figure), "Large-sample theory" in texts(figure)) == (True, has_theory)


@pytest.mark.parametrize(("study", "name"), [("sharp", "paper-overview"), ("nonlinear-balance", "balance-coverage")])
def test_narrow_panels_label_the_least_and_the_greatest_n_and_no_labels_touch(study, name):
    metrics = read_csv(folder_of(study) / "metrics.csv")
    figure = draw(plan_of(study).figures[name], [metrics]).figure
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert list(axes.get_xticks()[[0, -1]]) == [metrics["n"].min(), metrics["n"].max()]
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_scenarios_label_heads_its_panel():
    metrics = read_csv(folder_of("estimands") / "metrics.csv")
    panels = arrange(plan_of("estimands").figures["estimands-precision"], metrics).panels
    assert panels[2][0] == "The median, with cuts\nbalances X₁–X₈, adjusts for X₁–X₅"
