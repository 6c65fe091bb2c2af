"""Sums round differently on different processors, and no published word may follow them."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from PIL import Image

from rerand.pipeline.plan import Plan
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


@pytest.mark.parametrize("study", ["", "sharp", "p-hacking", "lin-small-samples", "criteria", "samplers", "multi-arm"])
def test_the_published_figures_say_what_the_metrics_give(study):
    plan = Plan(ROOT, [ROOT / f"config/{study}.yaml"] if study else [])
    metrics = read_csv(PUBLISHED / study / "metrics.csv")
    for name, spec in plan.figures.items():
        with Image.open(ROOT / "figures/published" / study / f"{name}.png") as image:
            published = image.info.get("Description")
        if name != "conjecture":
            assert finding(spec, arrange(spec, metrics[metrics["setting"].isin(spec.settings)])) == published, name


def test_the_readings_ignore_the_last_bits():
    lines = lines_of(nudged(PUBLISHED / "sharp", 1)) | lines_of(nudged(PUBLISHED / "readings", 0))
    spec = json.loads(Plan(ROOT, [ROOT / "config/readings.yaml"]).readings_spec(None))
    judged = judge_readings(CLAIMS, lines, {name: ReadingCells(**values) for name, values in spec.items()})
    pd.testing.assert_frame_equal(judged, read_csv(PUBLISHED / "readings/readings.csv"), check_dtype=False)
