"""Sums round differently on different processors, and no published word may follow them."""

import html
import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from pages import tables_of
from PIL import Image
from published import STUDIES, folder_of, plan_of

from rerand.pipeline.plan import Plan
from rerand.plots.filling import filled
from rerand.plots.findings import finding
from rerand.plots.layout import arrange
from rerand.study.measure.checks import read_claims
from rerand.study.measure.claims import judge_all
from rerand.study.measure.lines import lines_of
from rerand.study.measure.readings import ReadingCells, judge_readings
from rerand.study.measure.results import read_csv

PUBLISHED = ROOT / "results/published"
CLAIMS = read_claims(ROOT / "workflow/claims.yaml")


def nudged(folder, direction):
    """The metrics, off by a few last bits: all up, all down, or each its own way."""
    metrics = read_csv(folder / "metrics.csv")
    rng = np.random.default_rng(0)
    for column in ("value", "theory", "mc_se"):
        signs = direction or rng.choice([-1, 1], len(metrics))
        metrics[column] *= 1 + 4 * signs * np.finfo(float).eps
    return metrics


@pytest.mark.parametrize("direction", [1, -1, 0])
@pytest.mark.parametrize("study", ["", "sharp"])
def test_verdicts_and_their_evidence_ignore_the_last_bits(study, direction):
    judged = judge_all(CLAIMS, nudged(PUBLISHED / study, direction), Plan(ROOT).figures)
    pd.testing.assert_frame_equal(judged, read_csv(PUBLISHED / study / "claims.csv"), check_dtype=False)


@pytest.mark.parametrize("study", STUDIES)
def test_the_published_figures_and_reports_say_what_the_metrics_give(study):
    plan = plan_of(study)
    metrics = nudged(folder_of(study), 0)
    report = " ".join(html.unescape((folder_of(study) / "report.html").read_text()).split())
    for name, spec in plan.figures.items():
        with Image.open(folder_of(study, "figures") / f"{name}.png") as image:
            published = image.info.get("Description")
        if name != "conjecture":
            assert finding(spec, None if spec.finding else arrange(spec, metrics), metrics) == published, name
        assert published in report, name
    for paragraph in filled(plan.config.answer, tables_of(study) | {"metrics": metrics}).splitlines():
        assert paragraph in report


@pytest.mark.slow
@pytest.mark.parametrize("study", ["readings", "network", "best-account"])
def test_the_readings_ignore_the_last_bits(study):
    lines = lines_of(nudged(PUBLISHED / "sharp", 1)) | lines_of(nudged(PUBLISHED / study, 0))
    spec = json.loads(plan_of(study).readings_spec(None))
    judged = judge_readings(CLAIMS, lines, {name: ReadingCells(**values) for name, values in spec.items()})
    pd.testing.assert_frame_equal(judged, read_csv(PUBLISHED / study / "readings.csv"), check_dtype=False)
