"""Sums round differently on different processors, and no published word may follow them."""

import html

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from pages import tables_of
from published import STUDIES, folder_of, plan_of

from rerand.plots.captions import title
from rerand.plots.findings import finding
from rerand.plots.layout import arrange
from rerand.study.claims import judge_all, judge_under, lines_of, read_claims
from rerand.study.placeholders import filled
from rerand.study.planning import Plan
from rerand.study.tables import read_csv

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
        found = finding(spec, None if spec.finding else arrange(spec, metrics), metrics)
        assert f'alt="{title(spec)}. {found}"' in report, name
    for paragraph in filled(plan.config.answer, tables_of(study) | {"metrics": metrics}).splitlines():
        assert paragraph in report


@pytest.mark.slow
@pytest.mark.parametrize("study", ["readings", "network", "best-account"])
def test_the_readings_ignore_the_last_bits(study):
    lines = lines_of(nudged(PUBLISHED / "sharp", 1)) | lines_of(nudged(PUBLISHED / study, 0))
    judged = judge_under(plan_of(study).config.reading_specs(), CLAIMS, lines)
    pd.testing.assert_frame_equal(judged, read_csv(PUBLISHED / study / "readings.csv"), check_dtype=False)
