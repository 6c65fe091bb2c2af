"""A computed answer is a small table and at most three sentences, which agree on what is clear."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from study_helpers import NO_CLAIMS, answer_of, made_up, middle

from rerand.plots.answer import Answer, Summary
from rerand.study.planning import Plan
from rerand.study.record import Record
from rerand.study.tables import read_csv

PLAN = Plan(ROOT, [], {"folds": 3, "run": ["linear", "nonlinear"]})


def table_of(metric, values, theory=np.nan):
    """Values at n = 100 by estimator and design, with their Monte Carlo errors."""
    rows = [(*cell, *own) for cell, own in values.items()]
    usual = {"setting": "linear", "scenario": "1", "n": 100, "other": "", "draws": 1000, "failed": 0, "theory": theory}
    table = pd.DataFrame(rows, columns=["estimator", "design", "value", "mc_se"])
    return table.assign(metric=metric, unstable=False, zero_width=False, **usual)


@pytest.mark.parametrize(
    ("runner_up", "words"),
    [(0.45, "too close to rank against DR linear under “Mahalanobis”."), (0.52, "clearly below all others.")],
)
def test_the_least_error_is_called_clear_only_beyond_the_noise(runner_up, words):
    errors = {
        ("dr_linear", "complete"): (0.391, 0.03), ("dr_linear", "mahalanobis"): (runner_up, 0.03),
        ("dr_forest", "complete"): (0.62, 0.05),
    }  # fmt: skip
    assert list(Summary(middle(PLAN), table_of("rmse", errors)).least_error("")) == [
        f"At n = 100, DR linear under “Complete randomization” has the least root mean squared error, {words}"
    ]


def test_only_intervals_that_clearly_fall_short_are_named():
    shares = {("lin", "complete"): (0.9, 0.01), ("dr_forest", "complete"): (0.94, 0.008)}
    assert list(Summary(middle(PLAN), table_of("coverage", shares, 0.95)).short_coverage("")) == [
        "Intervals clearly cover too little for Lin, down to 0.900 at n = 100; try `variance: corrected`."
    ]


@pytest.mark.parametrize(
    ("small_sample_ratios", "verdict"),
    [
        ((1, 1), "Not clearly"),
        ((1, 0.5), "n = 100 in “Non-linear, 10 covariates”, though no gain is clear in “Linear, 10 covariates”."),
        ((0.4, 0.5), "up to 60%, for Lin under “Mahalanobis” at n = 100 in “Linear, 10 covariates”."),
    ],
)
def test_the_answer_speaks_for_every_setting(small_sample_ratios, verdict):
    rows = made_up(PLAN.figures["paper-overview"], 1.0)
    for name, ratio in zip(("linear", "nonlinear"), small_sample_ratios, strict=True):
        rows.loc[(rows["setting"] == name) & (rows["n"] == 100), "value"] = ratio
    assert verdict in answer_of(PLAN, rows)


@pytest.mark.parametrize("ratio", np.linspace(0.85, 0.95, 11))
@pytest.mark.parametrize("n", [100, 500])
def test_the_verdict_and_the_table_agree_on_every_gain(ratio, n):
    rows = made_up(PLAN.figures["paper-overview"], 1.0).assign(mc_se=0.03).query("setting == 'linear'")
    rows = pd.concat([rows, rows.assign(setting="nonlinear")], ignore_index=True)
    rows.loc[rows.eval("estimator == 'dr_forest' and n == @n and setting == 'linear'"), "value"] = ratio
    worth = Summary(middle(PLAN), rows).table([100, 500], with_worth=True)["Worth"]
    assert ("Yes" in answer_of(PLAN, rows)) == worth.str.endswith("units").any() == (ratio < 0.905)


def test_even_the_whole_paper_gets_three_sentences_and_a_small_table():
    plan = Plan(ROOT, [], {"folds": 3})
    tables = {"metrics": read_csv(ROOT / "results/published/metrics.csv"), "claims": NO_CLAIMS}
    answer = Answer(Record(plan.config, plan.conditions, {}), tables)
    assert [text.count(". ") for text in answer.paragraphs()] == [0, 0, 0]
    table, caption = answer.table()
    assert len(table) == 16
    assert "It leaves out 20 more rows" in caption
