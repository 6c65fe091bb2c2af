"""The published results are what this code produces, and the manual says what they say."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from study_helpers import measure

from rerand.pipeline.plan import Plan
from rerand.plots.report.verdicts import read_reasons, readings_table, tally
from rerand.study.measure.checks import read_claims
from rerand.study.measure.claims import judge_all
from rerand.study.measure.lines import lines_of
from rerand.study.measure.readings import ReadingCells, judge_readings
from rerand.study.measure.results import read_csv

PUBLISHED = ROOT / "results/published"
KEY = ["setting", "n", "scenario", "design", "metric", "estimator", "other"]
STUDIES = ["paper", "sharp", "readings", "p-hacking", "lin-small-samples", "criteria", "samplers", "nsw", "multi-arm"]


def plan_of(study, overrides=None):
    return Plan(ROOT, [] if study == "paper" else [ROOT / f"config/{study}.yaml"], overrides)


def folder_of(study, top="results"):
    return ROOT / top / "published" / ("" if study == "paper" else study)


@pytest.mark.parametrize(
    ("study", "setting", "n", "narrowed"),
    [
        ("paper", "nonlinear", 100, {"scenarios": ["stepwise"]}),
        ("paper", "euclidean", 100, {"scenarios": ["4"], "estimator_sets": ["plain"]}),
        ("sharp", "uncapped", 100, {}),
        ("readings", "linear-combined", 100, None),
        ("multi-arm", "strata", 120, {"estimator_sets": ["plain"]}),
        ("lin-small-samples", "d10", 50, {"designs": ["complete"]}),
        ("criteria", "correlated", 300, {"designs": ["complete", "tiers_p10"]}),
        ("samplers", "samplers", 100, {"designs": ["complete", "local_search"], "estimator_sets": ["plain"]}),
    ],
)
def test_a_published_cell_recomputes(study, setting, n, narrowed):
    overrides = {
        "run": setting,
        "sample_sizes": n,
        "settings": {} if narrowed is None else {setting: narrowed},
        "estimator_sets": {"plain": ["difference"]},
    }
    fresh = measure(plan_of(study, overrides)).fillna({"other": ""})
    published = read_csv(folder_of(study) / "metrics.csv")
    both = fresh.merge(published, on=KEY, suffixes=("", "_published"))
    assert len(both) == len(fresh) > 10
    # The network is float32, and its rounding varies with the processor.
    rounded = both["estimator"].isin(["dr_neural", "overall"]) | (both["other"] == "dr_neural")
    for column in ("value", "mc_se", "theory"):
        for rows, tolerance in ((both[~rounded], {"rtol": 1e-6, "atol": 1e-12}), (both[rounded], {"atol": 2e-3})):
            np.testing.assert_allclose(rows[column].astype(float), rows[f"{column}_published"], **tolerance)


@pytest.mark.parametrize("study", STUDIES)
def test_published_studies_have_the_shipped_config_and_all_their_figures(study):
    plan = plan_of(study)
    assert json.loads((folder_of(study) / "study.json").read_text()) == {"format": 1} | json.loads(
        plan.record_spec(None)
    )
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


CLAIMS = read_claims(ROOT / "workflow/claims.yaml")


def page(name):
    return " ".join((ROOT / name).read_text().split())


def verdicts(study):
    return read_csv(folder_of(study) / "claims.csv")


@pytest.mark.parametrize("study", ["paper", "sharp"])
def test_the_published_verdicts_follow_from_the_rules_and_the_metrics(study):
    judged = judge_all(CLAIMS, read_csv(folder_of(study) / "metrics.csv"), Plan(ROOT).figures)
    pd.testing.assert_frame_equal(judged, verdicts(study), check_dtype=False)


def test_the_manual_carries_the_published_verdicts():
    def cell(row):
        same = row.verdict == row.verdict_printed
        return row.verdict if same else f"{row.verdict_printed} / {row.verdict}"

    table = re.findall(
        r"^\| ([A-Z]\d+) \| (.*) \| (.*) \| (.*) \| (.*) \|$", (ROOT / "docs/claims.md").read_text(), re.M
    )
    sharp, paper = verdicts("sharp"), verdicts("paper")
    assert [(key, re.sub(r"\[(.*)\]\(.*\)", r"\1", source), *rest) for key, source, *rest in table] == [
        (own.id, own.source, own.claim + " †" * bool(own.conflict), cell(own), cell(other))
        for own, other in zip(sharp.itertuples(), paper.itertuples(), strict=True)
    ]
    assert tally(sharp["verdict_printed"]) in page("README.md")
    for claims in (sharp, paper):
        for column in ("verdict", "verdict_printed"):
            counts = (
                claims[column] == verdict for verdict in ("reproduced", "partly", "not reproduced", "inconclusive")
            )
            assert " | ".join(str(count.sum()) for count in counts) in page("docs/replication.md")


def test_every_disputed_claim_has_its_reason_in_the_manual():
    reasons, sharp = read_reasons(ROOT / "workflow/reasons.yaml"), verdicts("sharp")
    disputed = sharp[["verdict", "verdict_printed"]].isin(["partly", "not reproduced"]).any(axis=1)
    assert reasons.keys() == set(sharp["id"][disputed])
    for reason in reasons.values():
        assert reason in page("docs/replication.md")


def test_the_manual_carries_every_reading_with_all_that_it_changes():
    plan, published = plan_of("readings"), read_csv(folder_of("readings") / "readings.csv")
    sharp, own = (lines_of(read_csv(folder_of(study) / "metrics.csv")) for study in ("sharp", "readings"))
    cells = {name: ReadingCells(**values) for name, values in json.loads(plan.readings_spec(None)).items()}
    pd.testing.assert_frame_equal(judge_readings(CLAIMS, sharp | own, cells), published, check_dtype=False)
    for reading in readings_table({name: name for name in cells}, published):
        changes = " | ".join(", ".join(ids) or "–" for ids in reading["by_change"].values())
        assert re.search(rf"`{reading['name']}`[^|]*\| {changes} \|", page("docs/replication.md")), reading["name"]


def test_the_gallery_shows_every_figure_and_the_published_files_stay_small():
    assert (
        set(re.findall(r"published/([\w-]+)\.png", (ROOT / "docs/figures.md").read_text())) == Plan(ROOT).figures.keys()
    )
    assert sum(path.stat().st_size for path in ROOT.glob("*/published/*") if path.is_file()) < 15e6
