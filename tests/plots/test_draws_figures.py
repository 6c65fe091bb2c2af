"""The sampling distribution and the zip plot show the draws of the cell that they name."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text

import rerand
from rerand.plots.draws import zip_order
from rerand.plots.saving import save

CELL = {"setting": "own", "estimators": "lin", "sample_sizes": 60, "scenarios": "3", "values": {"noise": 1}}


@pytest.fixture(scope="module")
def study():
    config = {
        "sample_sizes": [40, 60], "draws": 100, "populations": 2,
        "estimators": {"bare": {"function": lambda y, z, x, rng: 1}}, "estimator_sets": {"main": ["lin", "bare"]},
        "settings": {"own": {"dgp": "linear", "scenarios": ["1", "3"], "vary": {"noise": [1, 2]}}},
        "figures": {
            "spread": CELL | {"metric": "distribution"},
            "zipped": CELL | {"metric": "zip"},
            "usual": {"setting": "own", "metric": "distribution"},
            "no-zip": {"setting": "own", "metric": "zip", "estimators": "bare"},
            "no-power": {"setting": "own", "metric": "power", "estimators": "bare"},
        },
    }  # fmt: skip
    study = rerand.run_study(**config, cores=1, progress=False)
    return study.plot, study.metrics.query("estimator == 'lin' and n == 60 and scenario == '3' and noise == 1")


def test_each_histogram_has_the_bias_and_the_spread_of_its_design(study):
    drawn, cell = study
    (axes,) = drawn("spread").axes
    biases, errors = (cell[cell["metric"] == name]["value"] for name in ("bias", "rmse"))
    for outline, bias, rmse in zip(axes.collections, biases, errors, strict=True):
        x, y = outline.get_paths()[0].vertices.T
        masses, middles = abs(np.diff(x) * y[1:]), (x[1:] + x[:-1]) / 2
        assert masses.sum() == pytest.approx(1)
        assert masses @ middles == pytest.approx(bias, abs=0.05 * rmse)
        assert np.sqrt(masses @ middles**2) == pytest.approx(rmse, rel=0.05)


def test_the_zip_closes_at_the_coverage(study):
    drawn, cell = study
    for axes, coverage in zip(drawn("zipped").axes, cell.query("metric == 'coverage'")["value"], strict=True):
        (intervals,) = axes.collections
        covers = np.array([low <= 0 <= high for (low, _), (high, _) in intervals.get_segments()])
        assert covers.tolist() == [True] * round(200 * coverage) + [False] * round(200 * (1 - coverage))
        colours = np.array(list(map(to_hex, intervals.get_colors())))
        assert len(set(colours[covers])) == 1
        assert colours[0] not in colours[~covers]


def test_uneven_and_unbounded_intervals_are_ranked_by_the_arm_that_points_at_the_truth():
    rows = pd.DataFrame(
        [(1, 0.5, 9), (1, -1, 1.1), (1, -9, 1.1), (-1, -1.1, np.inf), (0, 0, 0)],
        columns=["estimate", "ci_low", "ci_high"],
    )
    assert zip_order(rows).tolist() == [3, 4, 2, 1, 0]


def test_by_default_it_shows_one_cell_and_names_it(study):
    usual = study[0]("usual")
    assert [axes.get_title() for axes in usual.axes] == ["Lin", "bare"]
    assert any(" ".join(text.get_text().split()).startswith("noise = 2 · n = 40 · Scenario 1") for text in usual.texts)


@pytest.mark.parametrize("name", ["no-zip", "no-power"])
def test_without_intervals_a_figure_says_so(study, name, tmp_path):
    drawn = study[0](name)
    save(drawn, tmp_path / "figure.png")
    assert any("no estimator gives an interval" in text.get_text() for text in drawn.findobj(Text))
