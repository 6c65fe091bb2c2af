"""A computed finding says only what the Monte Carlo errors support."""

import numpy as np
import pytest
from helpers import ROOT, assert_share
from study_helpers import made_up

from rerand.plots.findings import finding
from rerand.plots.layout import arrange
from rerand.study.planning import Plan

FIGURES = Plan(ROOT).figures


def spec_of(name, **changes):
    return FIGURES[name].model_copy(update={"finding": None} | changes)


def found(spec, rows):
    return finding(spec, arrange(spec, rows), rows)


def put(rows, value, where):
    rows.loc[rows.eval(where), "value"] = value


def test_gains_are_told_by_line():
    spec = spec_of("linear-precision")
    rows = made_up(spec, 1.0)
    assert found(spec, rows) == "The variance ratio is nowhere clearly different from 1, given the Monte Carlo error."
    put(rows, 0.25, "estimator == 'difference'")
    put(rows, 0.6, "estimator == 'dr_forest' and n == 100")
    assert found(spec, rows) == (
        "The variance ratio is below 1 throughout for Difference in means (down to 0.250), and in places for DR forest "
        "(down to 0.600); there is no clear difference for Lin. Difference in means has the lowest ratio."
    )


def test_no_line_leads_within_noise_or_if_it_loses_somewhere():
    spec = spec_of("linear-precision")
    rows = made_up(spec, 0.5)
    put(rows, 0.49, "estimator == 'lin'")
    assert "lowest" not in found(spec, rows)
    put(rows, 0.4, "estimator == 'lin'")
    assert found(spec, rows).endswith("Lin has the lowest ratio.")
    put(rows, 0.6, "estimator == 'lin' and n == 100 and scenario == '4'")
    assert "lowest" not in found(spec, rows)


def test_coverage_passes_over_intervals_without_width():
    spec = spec_of("linear100-coverage")
    rows = made_up(spec, 0.95)
    rows.loc[rows.eval("estimator == 'lin' and n == 200"), ["value", "zero_width"]] = 0, True
    assert found(spec, rows).startswith("Coverage is nowhere clearly different from 95%")
    put(rows, 0.8, "estimator == 'lin' and n == 300")
    assert found(spec, rows).startswith("Coverage is below 95% in places for Lin (down to 0.800);")


def test_power_says_for_whom_rerandomization_helps_and_for_whom_it_hurts():
    spec = spec_of("linear-power")
    rows = made_up(spec, 0.5)
    assert "makes no clear difference to power" in found(spec, rows)
    put(rows, 0.4, "design == 'mahalanobis' and n == 300 and estimator == 'lin'")
    put(rows, 0.8, "design == 'mahalanobis' and estimator == 'difference'")
    assert found(spec, rows) == (
        "Rerandomization lowers power in places for Lin (by up to 0.10); raises power throughout for Difference in "
        "means (by up to 0.30); there is no clear difference for DR forest."
    )


def test_without_an_effect_power_is_held_to_the_level():
    spec = spec_of("linear-power", effect=0)
    assert found(spec, made_up(spec, 0.05)).startswith("The false-positive rate is nowhere clearly different from 5%")


def test_other_metrics_compare_lines_or_else_follow_one():
    spec = spec_of("linear-power", metrics=["rmse"], designs={"complete": "Complete"})
    rows = made_up(spec, 0.5)
    assert found(spec, rows) == "No two lines differ by more than the Monte Carlo error."
    put(rows, 0.3, "estimator == 'lin'")
    assert found(spec, rows) == "Lin has the lowest root mean squared error."
    put(rows, 0.1, "estimator == 'dr_forest' and n == 1000")
    assert found(spec, rows).startswith("Some lines clearly differ, but none has the lowest")
    assert found(spec, rows.query("estimator == 'lin'")).startswith("No line changes with n")
    assert found(spec, rows.query("estimator == 'dr_forest'")) == "The root mean squared error falls as n grows."


def test_a_gap_between_two_designs_is_told_where_the_estimators_agree():
    spec = spec_of("linear-power", metrics=["rmse"])
    rows = made_up(spec, 0.5)
    put(rows, 0.3, "design == 'mahalanobis'")
    assert found(spec, rows).endswith("lowers the root mean squared error throughout for every line (by up to 0.2).")


@pytest.mark.parametrize(("name", "truth"), [("linear-precision", 1), ("linear-power", 0.5)])
def test_pure_noise_is_taken_for_a_finding_once_in_twenty(name, truth):
    spec = spec_of(name)
    layout = arrange(spec, made_up(spec, truth).assign(mc_se=0.02))
    rng = np.random.default_rng(0)
    is_claimed = []
    for _ in range(150):
        layout.rows["value"] = rng.normal(truth, 0.02, len(layout.rows))
        is_claimed.append("given the Monte Carlo error" not in finding(spec, layout, layout.rows))
    assert_share(np.array(is_claimed), 0.05)


def test_a_noisy_ratio_is_judged_on_the_log_scale():
    """With 100 draws its error is a fifth of itself, so 0.55 is four errors below 1, but only three in logs."""
    spec = spec_of("linear-precision")
    for ratio, is_clear in ((0.55, False), (0.45, True), (1 / 0.55, False), (1 / 0.45, True)):
        rows = made_up(spec, 1.0)
        put(rows, ratio, "estimator == 'lin' and n == 100")
        assert ("for Lin" in found(spec, rows.assign(mc_se=rows["value"] / 5))) == is_clear
