"""The published results are what this code produces, and the manual says what they say."""

import json
import re

import numpy as np
import pages
import pandas as pd
import pytest
from helpers import ROOT
from published import STUDIES, folder_of, plan_of
from study_helpers import measure

from rerand._words import listed
from rerand.pipeline.schedule import Schedule
from rerand.plots.report import read_reasons
from rerand.study.claims import judge_all, read_claims
from rerand.study.planning import Plan
from rerand.study.tables import read_csv

PUBLISHED = ROOT / "results/published"
KEY = ["setting", "n", "scenario", "design", "metric", "estimator", "other"]


@pytest.mark.parametrize(
    ("study", "setting", "n", "narrowed"),
    [
        ("paper", "nonlinear", 100, {"scenarios": ["stepwise"]}),
        ("paper", "euclidean", 100, {"scenarios": ["4"], "estimator_sets": ["plain"]}),
        ("sharp", "uncapped", 100, {}),
        ("lin-df", "euclidean-residual_df", 100, {"scenarios": ["3"]}),
        ("readings", "linear-combined", 100, None),
        ("network", "linear-min_max", 100, {"scenarios": ["1"]}),
        ("network", "linear-ten_units", 100, {"scenarios": ["1"]}),
        ("best-account", "threshold-account", 100, None),
        ("multi-arm", "strata", 120, {"estimator_sets": ["plain"]}),
        ("nonlinear-balance", "cps", 100, {"designs": ["complete", "kernel", "pairs"], "estimator_sets": ["plain"]}),
        ("calibration", "curved", 100, {"designs": ["complete"]}),
        ("lin-small-samples", "d10", 50, {"designs": ["complete"]}),
        ("criteria", "correlated", 300, {"designs": ["complete", "tiers_p10"]}),
        ("samplers", "samplers", 100, {"designs": ["complete", "local_search"], "estimator_sets": ["plain"]}),
    ],
)
@pytest.mark.slow
def test_a_published_cell_recomputes(study, setting, n, narrowed):
    original = setting.partition("-")[0]  # of a reading's copy
    overrides = {
        "run": setting,
        "sample_sizes": n,
        "settings": {} if narrowed is None else {original: narrowed},
        "estimator_sets": {"plain": ["difference"]},
    }
    fresh = measure(plan_of(study, overrides))
    published = read_csv(folder_of(study) / "metrics.csv")
    both = fresh.merge(published, on=KEY, suffixes=("", "_published"))
    assert len(both) == len(fresh) > 10
    # The network is float32, and its rounding varies with the processor.
    rounded = both["estimator"].isin(["dr_neural", "overall"]) | (both["other"] == "dr_neural")
    for column in ("value", "mc_se", "theory", "forecast", "forecast_se"):
        for rows, tolerance in ((both[~rounded], {"rtol": 1e-6, "atol": 1e-12}), (both[rounded], {"atol": 2e-3})):
            np.testing.assert_allclose(rows[column].astype(float), rows[f"{column}_published"], **tolerance)


@pytest.mark.parametrize("study", STUDIES)
def test_published_studies_have_the_shipped_config_and_all_their_figures(study):
    plan = plan_of(study)
    assert plan.config.answer
    assert all(spec.finding for spec in plan.figures.values() if not spec.printed_version_of)
    recorded = json.loads((folder_of(study) / "study.json").read_text())
    assert recorded == json.loads(Schedule(plan).task("record").spec)
    assert {path.stem for path in folder_of(study, "figures").glob("*.png")} == plan.figures.keys()
    assert len(read_csv(folder_of(study) / "jobs.csv")) == len(plan.jobs)


def test_the_published_linear_setting_sits_on_its_theory_lines():
    metrics = read_csv(PUBLISHED / "metrics.csv").query("setting == 'linear' and estimator == 'difference'")
    for chosen, count in (
        ("metric == 'precision' and scenario != 'stepwise'", 40),
        ("other == 'lin' and scenario == '1'", 10),
    ):
        cells = metrics.query(chosen)
        assert len(cells) == count
        assert (abs(cells["value"] - cells["theory"]) < 3.3 * cells["mc_se"]).all()  # 5%, shared among 50 cells


def test_the_headline_is_precise_and_agrees_with_the_sharp_run_and_with_scikit_learn():
    def ratios(study):
        cells = read_csv(folder_of(study) / "metrics.csv").query("metric == 'precision' and scenario == '1'")
        return cells.assign(setting=cells["setting"].str.removesuffix("-outcome")).set_index(KEY)

    headline, sharp, sklearn = map(ratios, ("headline", "sharp", "sklearn"))
    assert len(headline) == 18
    assert headline["mc_se"].max() <= 0.04
    # The headline has one population, which sets the gain of the difference in means.
    for own in (headline.drop("difference", level="estimator"), sklearn):
        same = sharp.loc[own.index]
        assert len(own) == 12
        assert (abs(own["value"] - same["value"]) < 2.9 * np.hypot(own["mc_se"], same["mc_se"])).all()  # 5% among 12


def test_the_forecast_misses_the_sharp_runs_adjusted_estimators_by_little_more_than_their_own_error():
    cells = read_csv(folder_of("sharp") / "metrics.csv").query(
        "metric == 'precision' and estimator != 'difference' and scenario != 'stepwise' and not unstable"
    )
    assert cells["forecast"].count() == len(cells) == 282
    assert ((cells["forecast"] - cells["value"]) ** 2).mean() ** 0.5 <= 0.04


CLAIMS = read_claims(ROOT / "workflow/claims.yaml")


def page(name):
    return " ".join((ROOT / name).read_text().split())


def verdicts(study):
    return read_csv(folder_of(study) / "claims.csv")


@pytest.mark.parametrize("study", ["paper", "sharp"])
def test_the_published_verdicts_follow_from_the_rules_and_the_metrics(study):
    judged = judge_all(CLAIMS, read_csv(folder_of(study) / "metrics.csv"), Plan(ROOT).figures)
    pd.testing.assert_frame_equal(judged, verdicts(study), check_dtype=False)


@pytest.mark.parametrize("name", pages.PAGES)
def test_the_pages_hold_the_numbers_of_the_published_tables(name):
    path, text = pages.page_with(name)
    assert path.read_text() == text, "edit the template and not the page, and then run `make pages`"


@pytest.mark.parametrize("name", pages.PAGES)
def test_no_template_has_a_typed_result(name):
    """A decimal, a percentage or a number of thousands must come from a table."""
    prose = re.sub(
        r"\{\{.*?\}\}|\{%.*?%\}|§[\dD]\.\d+", "", (pages.TEMPLATES / f"{name}.md.jinja").read_text(), flags=re.S
    )
    assert not re.findall(r".{,20}(?:\d\.\d|\d%|\d,\d{3}|±\s\d).{,20}", prose)


def test_every_disputed_claim_has_a_reason_and_a_place_on_the_replication_page():
    reasons, sharp = read_reasons(ROOT / "workflow/reasons.yaml"), verdicts("sharp")
    disputed = sharp[sharp[["verdict", "verdict_printed"]].isin(["partly", "not reproduced"]).any(axis=1)]
    assert reasons.keys() == set(disputed["id"])
    assert not any(re.search(r"\d\.\d|\d%", reason) for reason in reasons.values())
    why_we_differ = page("docs/replication.md").partition("## Why we differ")[2].partition("## Questions")[0]
    assert set(re.findall(r"\b[LNHE]\d+\b", why_we_differ)) >= set(disputed["id"])


def test_the_sharp_report_has_the_counts_of_the_first_stage_and_of_the_first_rules():
    def counted(claims, file):
        judged = judge_all(claims, read_csv(folder_of("sharp") / file), Plan(ROOT).figures)
        return "{}, {}, {} and {}.".format(*pages.counts(judged["verdict_printed"]))

    answer = plan_of("sharp").config.answer
    assert f"counts were {counted(CLAIMS, 'first-stage-metrics.csv.gz')}" in answer
    assert f"rules gave {counted({key: own.with_first_rule() for key, own in CLAIMS.items()}, 'metrics.csv')}" in answer
    assert f"rules of {listed(key for key, own in CLAIMS.items() if own.rule_change)} now" in answer


@pytest.mark.slow
def test_the_first_stage_is_the_sharp_run_without_its_further_draws():
    first = read_csv(folder_of("sharp") / "first-stage-metrics.csv.gz")
    narrowed = {"more_draws": [], "scenarios": ["1"], "estimator_sets": ["plain"]}
    overrides = {"run": "linear100", "sample_sizes": 200, "settings": {"linear100": narrowed}}
    fresh = measure(plan_of("sharp", overrides | {"estimator_sets": {"plain": ["difference"]}}))
    both = fresh.merge(first, on=KEY)
    assert len(both) > 10
    np.testing.assert_allclose(both["value_x"].astype(float), both["value_y"], rtol=1e-6)


def test_the_published_files_stay_small():
    assert sum(path.stat().st_size for path in ROOT.glob("*/published/*") if path.is_file()) < 15e6
