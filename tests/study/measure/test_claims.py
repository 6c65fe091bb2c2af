"""Each kind of claim rule can pass, fail and stay open."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from rerand.study.claims import Claim, ReadingSpec, judge, judge_all, judge_under, lines_of, read_claims
from rerand.study.planning import Plan


def series(values, estimator="a", error=0.02, draws=1000, metric="precision", design="rr"):
    key = {"setting": "s", "metric": metric, "design": design, "scenario": "1", "estimator": estimator, "other": ""}
    return pd.DataFrame(
        key
        | {
            "n": np.arange(1, 11) * 100,
            "value": values,
            "mc_se": error,
            "theory": 1.0,
            "draws": draws,
            "unstable": False,
            "zero_width": False,
        }
    )


def claim(rule, target, **cells):
    return Claim(claim="", figure="f", checks=[{"rule": rule, "target": target, **cells}])


def verdict(metrics, rule, target, **cells):
    return judge(claim(rule, target, **cells), lines_of(metrics)).verdict


@pytest.mark.parametrize(
    ("rule", "holds", "fails"),
    [
        ("near", 1.02, 1.2),
        ("near", 0.97, 0.8),
        ("below", 0.9, 1.0),
        ("above", 1.1, 1.0),
        ("at_least", 0.98, 0.8),
        ("at_most", 1.02, 1.2),
    ],
)
@pytest.mark.parametrize("target", [1, "theory", {"estimator": "b"}])
def test_every_rule_and_target(rule, holds, fails, target):
    def of(value, **more):
        return verdict(pd.concat([series(value, **more), series(1.0, "b")]), rule, target, estimator="a")

    assert of(holds) == "reproduced"
    assert of(fails) == "not reproduced"
    assert of(holds, error=1) == of(fails, error=1) == "inconclusive"
    assert of(holds, draws=100) == of(fails, draws=100) == "inconclusive"


def test_trends_compare_ranges_of_n():
    trend = {"rule": "above", "target": {"n": [800, 1000]}, "n": [100, 300]}
    assert verdict(series(np.linspace(0.6, 0.2, 10), metric="power"), **trend) == "reproduced"
    assert verdict(series(np.linspace(0.2, 0.6, 10), metric="power"), **trend) == "not reproduced"
    assert verdict(series(np.linspace(0.6, 0.2, 10), metric="power")[:8], **trend) == "inconclusive"


def test_a_claim_that_holds_for_some_series_or_sizes_is_partly_reproduced():
    assert verdict(pd.concat([series(1.0), series(1.5, "b")]), "near", 1) == "partly"
    assert verdict(series([0.7] + [1.0] * 9), "near", 1) == "partly"


def test_unstable_cells_decide_nothing_unless_the_claim_is_about_them():
    wild = series([9.0] + [1.0] * 9).assign(unstable=[True] + [False] * 9)
    assert verdict(wild, "near", 1) == "reproduced"
    assert verdict(wild.assign(unstable=True), "near", 1) == "inconclusive"
    assert verdict(wild, "unstable", 0, n=[100, 200]) == "reproduced"
    assert verdict(wild, "unstable", 0, n=[200, 300]) == "not reproduced"


def test_missing_or_undefined_cells_are_never_green():
    assert verdict(series(1.0), "near", 1, estimator=["a", "b"]) == "inconclusive"
    assert verdict(series(1.0), "near", {"design": "absent"}) == "inconclusive"
    assert verdict(series([np.nan] + [1.0] * 9), "near", 1) == "inconclusive"


@pytest.mark.parametrize(("truth", "wrong"), [(1.05, {"partly", "not reproduced"}), (1.1, {"reproduced"})])
def test_many_noisy_cells_rarely_contradict_a_true_claim_or_confirm_a_false_one(truth, wrong):
    """The first truth is on the margin, and the second a whole margin past it."""
    rng = np.random.default_rng(0)
    tables = [pd.concat(series(rng.normal(truth, 0.06, 10), str(k), 0.06) for k in range(8)) for _ in range(100)]
    assert np.mean([verdict(metrics, "near", 1) in wrong for metrics in tables]) < 0.05 + 3 * 0.022


def test_a_cell_is_judged_alike_whatever_else_its_claim_names():
    others = [series(1.0, str(k)) for k in range(30)]
    for first, expected in ((0.885, "reproduced"), (0.875, "partly")):  # 3.25 and 3.75 errors past the margin
        line = series([first] + [1.0] * 9)
        assert verdict(line, "near", 1) == verdict(pd.concat([line, *others]), "near", 1) == expected


@pytest.mark.parametrize(("metric", "margin"), [("precision", 0.05), ("coverage", 0.01)])
@pytest.mark.parametrize("share_of_margin", [0.3, 0.9, 1.1, 1.9])
def test_one_margin_parts_a_difference_from_none(metric, margin, share_of_margin):
    line = series(0.9 - share_of_margin * margin, error=margin / 100, metric=metric, draws=10**6)
    verdicts = [verdict(line, rule, 0.9) for rule in ("near", "below")]
    assert verdicts == ["reproduced", "not reproduced"][:: 1 if share_of_margin < 1 else -1]


def test_a_number_that_the_paper_rounds_has_a_margin_of_its_own():
    assert verdict(series(5.3), "near", 5, within=0.5) == "reproduced"
    assert verdict(series(5.6), "near", 5, within=0.5) == "not reproduced"


def test_an_interval_without_width_misses_but_is_no_power():
    no_width = [True] + [False] * 9
    trend = {"rule": "above", "target": {"n": [800, 1000]}, "n": [100, 300]}
    power = series([1.0] + [0.2] * 9, error=0.001, metric="power", draws=10**6).assign(zero_width=no_width)
    assert verdict(power, **trend) == "not reproduced"
    coverage = series([0.0] + [0.95] * 9, error=0.001, metric="coverage").assign(zero_width=no_width)
    assert verdict(coverage, "below", 0.95, n=[100, 300]) == "reproduced"


def test_either_design_can_speak_for_a_claim_that_names_none():
    both = pd.concat([series(1.2), series(1.0, design="cr")])
    assert verdict(both, "above", 1) == "partly"
    assert verdict(both, "above", 1, either_design=True) == "reproduced"
    assert verdict(both.assign(value=1.0), "above", 1, either_design=True) == "not reproduced"


def test_a_mean_over_few_sizes_is_that_over_the_whole_grid():
    rising = series(np.linspace(0.5, 1.4, 10))
    few = rising[rising["n"].isin([100, 200, 300, 600, 1000])]
    gaps = [judge(claim("near", 1), lines_of(table)).series[0].difference for table in (rising, few)]
    assert gaps == pytest.approx([-0.05, -0.05])


def test_one_size_is_enough_on_several_populations():
    assert verdict(series(1.0)[:1], "near", 1) == "inconclusive"
    assert verdict(series(1.0)[:1].assign(populations=3), "near", 1) == "reproduced"


def test_a_claim_that_holds_in_three_scenarios_says_so():
    table = pd.concat(series(1.0 if name == "3" else 0.8).assign(scenario=name) for name in "1234")
    judged = judge(claim("below", 1), lines_of(table))
    assert judged.verdict == "partly"
    assert judged.evidence.startswith("Holds in scenarios 1, 2 and 4. Of 4 series, 3 agree, 1 disagree")


def test_a_changed_rule_takes_the_mean_and_says_what_the_first_gave():
    table = pd.concat(series(1.0 if name == "3" else 0.8).assign(scenario=name) for name in "1234")
    changed = claim("below", 1, averaged_over="scenario").model_copy(update={"rule_change": "It names no scenario."})
    judged = judge(changed, lines_of(table))
    (mean,) = judged.series
    assert (judged.verdict, mean.difference) == ("reproduced", pytest.approx(-0.15))
    assert mean.error == pytest.approx(0.02 / 10**0.5)  # scenarios share their draws, so their number buys nothing
    assert judged.evidence.endswith("It names no scenario. Its first rule, on each series, gives: partly.")


def test_a_claim_takes_a_mean_only_where_that_change_is_recorded():
    for own in read_claims(ROOT / "workflow/claims.yaml").values():
        assert bool(own.rule_change) == any(check.averaged_over for check in own.checks)


def test_coverage_is_judged_as_printed_too():
    table = pd.concat([series(0.95, error=0.005, metric="coverage"), series(0.99, metric="coverage_printed")])
    (row,) = judge_all({"A": claim("above", 0.95, metric="coverage")}, table, ["f"]).to_dict("records")
    assert (row["verdict"], row["verdict_printed"]) == ("not reproduced", "reproduced")


def test_a_reading_is_credited_with_what_it_explains_and_charged_with_what_it_breaks():
    usual = [series(1.0, "a"), series(1.0, "b"), series(1.0, "c"), series(1.0, "d")]
    other = pd.concat([series(0.7, "a"), series(0.7, "b"), series(1.0, "c", error=1)]).assign(setting="s-other")
    rules = {"a": "below", "b": "near", "c": "below", "d": "below"}
    claims = {name: claim(rule, 1, setting="s", estimator=name) for name, rule in rules.items()}
    lines = lines_of(pd.concat([*usual, other]))
    table = judge_under({"other": ReadingSpec(settings={"s-other": "s"})}, claims, lines)
    assert dict(zip(table["id"], table["change"], strict=True)) == {"a": "explains", "b": "breaks", "c": "open"}
    elsewhere = ReadingSpec(settings={"s-other": "s"}, metrics=["coherence"])
    assert judge_under({"other": elsewhere}, claims, lines).empty
    only_a = ReadingSpec(settings={"s-other": "s"}, series=[{"estimator": "a"}], all_claims=True)
    table = judge_under({"other": only_a}, claims, lines)
    assert dict(zip(table["id"], table["change"], strict=True)) == {"a": "explains"} | dict.fromkeys("bcd", "none")


def test_a_reading_gets_no_credit_for_hiding_a_fault_in_noise():
    line = [0.88] + [1.0] * 9
    lines = lines_of(pd.concat([series(line, error=0.005), series(line, error=0.05).assign(setting="s-other")]))
    readings = {"other": ReadingSpec(settings={"s-other": "s"})}
    (row,) = judge_under(readings, {"a": claim("near", 1, setting="s")}, lines).itertuples()
    assert (row.verdict_before, row.verdict, row.change) == ("partly", "reproduced", "open")


def test_every_claim_cites_its_figure_or_a_section_and_conflicts_name_claims():
    claims, figures = read_claims(ROOT / "workflow/claims.yaml"), Plan(ROOT).figures
    assert len({one.claim for one in claims.values()}) == len(claims)
    for one in claims.values():
        assert re.fullmatch(rf"(§[\dD]\.\d+)?(; )?(Fig\. {figures[one.figure].number})?", one.source)
        assert one.source
        assert set(re.findall(r"\((\w\d+)\)", one.conflict)) <= claims.keys()
