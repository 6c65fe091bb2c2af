"""Rows that fail, subgroups by several columns, tests of interaction, and outcomes in words."""

import numpy as np
import pandas as pd
import pytest
from awkward_estimands import question_of
from awkward_experiments import cases, experiment_of
from helpers import without_randomization_tests
from hypothesis import assume, given
from statsmodels.stats.oneway import anova_generic

import rerand
from rerand import RerandError, analyze, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
rng = np.random.default_rng(0)
i = np.arange(240)
DATA = pd.DataFrame({"treatment": i % 2, "y": rng.normal(size=240), "g": i // 80, "sex": np.where(i % 8 < 4, "F", "M")})
DATA["event"] = 1 * (rng.random(240) < 0.3)
DATA["only_treated"] = DATA["event"] * DATA["treatment"]
DATA["heaped"] = np.maximum(DATA["y"], -0.3)
DATA["site"] = np.where(i < 3, "A", np.where(i < 120, "B", "C"))
NUMBERS = ["estimate", "ci_low", "ci_high", "p_value"]


@pytest.mark.parametrize(
    ("options", "alone", "failed"),
    [
        ({"outcomes": "heaped", "quantile": [0.25, 0.75]}, {"quantile": 0.25}, [True, False]),
        ({"outcomes": ["event", "only_treated"], "scale": "ratio"}, {"outcomes": "only_treated"}, [False, True]),
    ],
)
@pytest.mark.parametrize("adjustment", [{}, {"holm": True}, {"stepdown": True}], ids=str)
def test_a_row_that_fails_leaves_the_others_and_raises_only_alone(options, alone, failed, adjustment):
    table = analyze(DATA, **options, **adjustment)
    assert table["failure"].notna().tolist() == table["estimate"].isna().tolist() == failed
    assert table.filter(regex="^p_(holm|stepdown)")[failed].isna().all(axis=None)
    assert any("could not be estimated" in note for note in table.attrs["notes"])
    with pytest.raises(RerandError) as raised:
        analyze(DATA, **options | alone)
    assert str(raised.value) == table["failure"].dropna().item()
    assert len(rerand.plot_effects(table).axes) == table["outcome"].nunique()


def test_holm_counts_a_row_that_failed():
    table = analyze(DATA.assign(y=DATA["y"] + 5 + DATA["treatment"]), ["y", "only_treated"], scale="ratio", holm=True)
    assert table["p_holm"][0] == pytest.approx(2 * table["p_value"][0])
    assert table.loc[1, ["control_events", "treated_events"]].tolist() == [0, DATA["only_treated"].sum()]


def test_subgroups_are_compared_with_the_first_that_has_an_estimate():
    table = analyze(DATA, "y", by="site")
    without = analyze(DATA.assign(site=DATA["site"].mask(i < 3)), "y", by="site")
    assert table["subgroup"].tolist() == ["A", "B", "C", "C - B"]
    np.testing.assert_array_equal(table[NUMBERS][1:], without[NUMBERS])


def test_a_fault_in_the_input_is_not_left_to_mark_a_row():
    with pytest.raises(RerandError, match="holds 'oops'"):
        analyze(DATA.assign(bad=DATA["y"].astype(object).mask(i == 5, "oops")), ["y", "bad"])


def test_the_test_of_interaction_is_welchs_analysis_of_variance():
    table = analyze(DATA, "y", by=["g", "sex"], interval="limit")
    assert table["by"].tolist() == ["g"] * 5 + ["sex"] * 3
    effects = table[:3]
    arms = DATA.groupby(["g", "treatment"])["y"].var().to_numpy().reshape(3, 2) / 40
    dfs = arms.sum(axis=1) ** 2 / np.sum(arms**2 / 39, axis=1)
    expected = anova_generic(effects["estimate"].to_numpy(), arms.sum(axis=1) * (dfs + 1), dfs + 1, use_var="unequal")
    assert effects["p_interaction"].tolist() == pytest.approx([expected.pvalue] * 3)
    assert table["p_interaction"][5] == table["p_value"][7]


def test_the_ratio_of_risk_ratios_has_the_usual_interval_on_the_log_scale():
    cells = DATA.groupby(["sex", "treatment"])["event"].agg(["mean", "size"])
    log_ratio = np.log(cells["mean"]) @ [1, -1, -1, 1]
    error = np.sqrt(np.sum((1 - cells["mean"]) / cells["mean"] / (cells["size"] - 1)))
    for scale in ("ratio", "lift"):
        row = analyze(DATA, "event", by="sex", scale=scale, interval="limit").iloc[2]
        assert np.log(row["ratio_of_ratios"]) == pytest.approx(log_ratio)
        assert np.log(row["ratio_ci_high"]) == pytest.approx(log_ratio + 1.97 * error, rel=0.01)


def test_the_forest_plot_has_a_block_for_each_column_and_no_row_of_comparisons():
    (axes,) = rerand.plot_effects(analyze(DATA, "event", by=["g", "sex"], scale="ratio")).axes
    labels = [label.get_text().partition(" (interaction p")[0] for label in axes.get_yticklabels()]
    assert labels == ["g", "0", "1", "2", "sex", "F", "M"]
    assert axes.get_xscale() == "log"


def without_interaction(kind, rng):
    table = pd.DataFrame({"g": rng.choice(3, 300, p=[0.5, 0.3, 0.2]), "cluster": np.arange(300) // 10})
    if kind == "clusters":
        z = rng.permutation(30)[table["cluster"]] % 2
        y = rng.normal(size=(30, 3))[table["cluster"], table["g"]] + rng.normal(size=30)[table["cluster"]] + z
        return table.assign(treatment=z, y=y), {"clusters": "cluster", "interval": "limit"}
    z = 1 * (rng.permutation(300) < 100)
    if kind == "skewed":
        return table.assign(treatment=z, y=rng.lognormal(size=300) + z), {}
    risk = (0.1 + 0.08 * table["g"]) * (1 + 0.5 * z)
    return table.assign(treatment=z, y=1 * (rng.random(300) < risk)), {"scale": "ratio"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["risk ratios", "skewed", "clusters"])
@without_randomization_tests
def test_the_test_of_interaction_holds_its_level(kind):
    rng, runs = np.random.default_rng(1), 600
    tables = [
        analyze(data, "y", by="g", **options) for data, options in (without_interaction(kind, rng) for _ in range(runs))
    ]
    most = 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / runs)
    assert 0.01 <= np.mean([table["p_interaction"].min() <= 0.05 for table in tables]) <= most
    if kind == "risk ratios":
        rows = pd.concat(tables).dropna(subset="ratio_p_value")
        assert np.mean((rows["ratio_ci_low"] > 1) | (rows["ratio_ci_high"] < 1)) <= most


@pytest.mark.slow
@given(cases(assigned=["people", "unequal clusters"], method=["default", "difference"], interval=["limit"], size=[42]))
def test_in_any_experiment_columns_of_subgroups_do_not_affect_each_other(case):
    question = question_of("gap", experiment_of(case))
    third = np.random.default_rng(case.seed).integers(3, size=len(question.by))
    question.arguments["third"] = third
    real = rerand.analyze
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rerand, "analyze", lambda *given, third, **named: real(*given, **named))
        both = question.table(by=["third", "group"])
        assume(both["estimate"][both["by"] == "group"].notna().any())
        alone = question.table(by="group")
    np.testing.assert_array_equal(both[both["by"] == "group"][NUMBERS], alone[NUMBERS])
    assert both.get("p_interaction", pd.Series()).dropna().between(0, 1).all()


@pytest.mark.parametrize("words", [("no", "yes"), ("FALSE", "TRUE"), ("N", " y")])
@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_python_takes_the_words_that_the_command_does(words, kind):
    def in_words(column):
        return column.map(dict(enumerate(words))).astype(kind)

    y = DATA["event"].mask(i == 3)
    took = DATA["treatment"] * (i % 3 > 0)
    expected = estimate(y, DATA["treatment"], received=took)
    blank = y.map(dict(enumerate(words))).fillna("NA").astype(kind)
    assert estimate(blank, in_words(DATA["treatment"]), received=in_words(took)).to_frame().equals(expected.to_frame())


def test_event_names_a_level_in_python_too():
    fate = DATA["event"].map({0: "alive", 1: "dead"}).mask(i == 3)
    expected = estimate(DATA["event"].mask(i == 3), DATA["treatment"])
    for y in (fate, fate.tolist(), fate.astype("category")):
        fit = estimate(y, DATA["treatment"], event="dead")
        assert (fit.estimate, fit.treated_missing, fit.event) == (expected.estimate, 1, "dead")
    table = analyze(DATA.assign(fate=fate), ["fate", "y"], event="alive")
    assert table["estimate"][0] == pytest.approx(-expected.estimate)
    with pytest.raises(RerandError, match="with event"):
        estimate(fate, DATA["treatment"])
    with pytest.raises(RerandError, match="not a level of any outcome that has two"):
        estimate(DATA["g"], DATA["treatment"], event=1)
