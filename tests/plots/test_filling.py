"""An author's words get their numbers from the tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from study_helpers import made_up

from rerand import RerandError
from rerand.plots.figure import draw
from rerand.study.placeholders import filled
from rerand.study.planning import Plan

CELL = {"setting": "s", "scenario": "1", "design": "rr", "other": "", "theory": 1.0, "zero_width": False}
METRICS = pd.DataFrame(
    [
        ("precision", "lin", 100, 0.9146, 0.021, False),
        ("precision", "lin", 200, 0.96, 0.0031, False),
        ("precision", "lin", 300, 7.0, 3.0, True),
        ("precision", "forest", 100, 0.59, 0.02, False),
        ("coverage_printed", "lin", 100, 0.9265, 0.004, False),
        ("rmse", "lin", 100, 1234.56, 21.3, False),
        ("rmse", "lin", 200, 0.012345, np.nan, False),
        ("length", "lin", 100, np.inf, np.nan, False),
    ],
    columns=["metric", "estimator", "n", "value", "mc_se", "unstable"],
).assign(**CELL)
CLAIMS = pd.DataFrame({"id": ["A", "B", "C"], "verdict": ["partly", "not reproduced", "partly"]})
TABLES = {"metrics": METRICS, "claims": CLAIMS}


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("{precision estimator=lin n=100}", "0.91 ± 0.02"),
        ("{precision n=200}", "0.960 ± 0.003"),
        ("{precision n=300}", "7.00 ± 3.00 (unstable)"),
        ("{precision estimator=lin n=100:.1%}", "91.5%"),
        ("{fall precision estimator=forest}", "41%"),
        ("{theory precision n=200}", "1.00"),
        ("{least precision}, {most precision}", "0.59, 0.96"),
        ("{mean precision estimator=lin n=100,200:.4f}", "0.9373"),
        ("{range precision}; {range precision n=200}", "0.59 to 0.96; 0.96"),
        ("{coverage_printed}", "0.926 ± 0.004"),
        ("{rmse n=100}; {rmse n=200}", "1,235 ± 21; 0.0123"),
        ("{length}", "undefined"),
        ('{claims verdict=partly} of {claims}, but {claims verdict="not reproduced"}', "2 of 3, but 1"),
        ("{ids claims verdict=partly}; {ids claims verdict=reproduced}", "A and C; none"),
        ("the set {{0, 1}}", "the set {0, 1}"),
    ],
)
def test_each_form(words, shown):
    assert filled(words, TABLES) == shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("{precision n=100}", "say which `estimator`, of lin, forest"),
        ("{precision n=150}", "no such row"),
        ("{median precision}", "unknown statistic"),
        ("{precision n=100 n=200}", "given twice"),
        ("{precision n=}", "has no value"),
        ("{precision n=200:two}", r"\{precision n=200:two\}"),
        ("{}", "name one metric"),
        ("a { b", "write it twice"),
    ],
)
def test_a_placeholder_that_is_not_one_number_is_refused(words, message):
    with pytest.raises(RerandError, match=message):
        filled(words, TABLES)


def test_a_figures_finding_follows_its_points():
    spec = Plan(ROOT).figures["linear-precision"]
    for value in (0.25, 0.5):
        assert (
            f"goes from {value:.2f}0 ± 0.001 at n = 100"
            in draw(spec, [made_up(spec, value).assign(mc_se=0.001)]).finding
        )


def test_a_table_without_the_quoted_cell_is_still_drawn_and_says_why_its_finding_is_computed():
    spec = Plan(ROOT).figures["linear-precision"]
    found = draw(spec, [made_up(spec, 0.5).query("n > 100")]).finding
    assert found.startswith("The variance ratio is below 1 throughout")
    assert "in place of the written finding, which needs {precision estimator=dr_forest scenario=1 n=100}" in found
