"""A study written against the released keys and targets for arms, groups, readings and pieces. Only add to it."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT
from released.designs import covariates, table
from released.test_study_program import KEY, study
from released.trials import groups
from workflow_helpers import study_in_this_process

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
# By shipped study: its Snakemake targets, other than those that `figures.txt` lists. `sharp` has all of the paper's.
TARGETS = json.loads((HERE / "study-targets.json").read_text())
MINE = """
import numpy as np

def make(n, rng):
    x = rng.normal(size=(n, 2))
    y0 = x.sum(axis=1) + rng.normal(size=n)
    clusters = np.arange(n) // 2
    return x, y0, y0 + 1, clusters % 3, clusters
"""
MAKE_TARGETS = {
    "sharp": "--configfile config/sharp.yaml",
    "readings": "--configfile config/readings.yaml",
    "studies": "multi-arm",
    "test-lowest": "-m lowest",
    "test-arm": "-m arm",
    "bench-release": "benchmarks/against_release.py",
    "coverage": "benchmarks/evidence.py",
}


def write_inputs(folder):
    pilot = table(120, gaps=0)
    pilot["village"] = groups([1, 2, 3] * 20)
    pilot["region"] = pilot["village"] % 2
    pilot["before"] = pilot["age"] / 10 + pilot["income"] + covariates(121)[:120, 0]
    pilot.loc[::6, "income"] = -99
    pilot.round(3).to_csv(folder / "pilot.csv", index=False)
    (folder / "mine.py").write_text(MINE)
    shutil.copy(ROOT / "tests/stored/format-1/metrics.csv", folder / "reference.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_inputs(folder)
    nested_key = "designs.to_control.acceptance=0.1"
    study(folder, HERE / "trial-keys.yaml", "judge_readings", "rates-printed", "--config", nested_key)
    return folder


def test_every_config_key_gives_its_released_metrics(folder):
    released = pd.read_csv(HERE / "trial-keys-metrics.csv")
    fresh = pd.read_csv(folder / "results/trial-keys/metrics.csv")
    assert list(fresh)[: len(released.columns)] == list(released)
    pd.testing.assert_frame_equal(released[KEY].merge(fresh, on=KEY)[list(released)], released, rtol=1e-6)


def test_readings_and_printed_figures_are_written(folder):
    readings = pd.read_csv(folder / "results/trial-keys/readings.csv")
    assert set(readings) >= {"reading", "id", "claim", "verdict_before", "verdict", "change", "evidence"}
    assert (folder / "figures/trial-keys/rates-printed.png").exists()


@pytest.mark.parametrize("name", TARGETS)
def test_every_shipped_study_has_its_targets(name, tmp_path):
    listed = study_in_this_process(tmp_path, name, "--list-target-rules", "--cores", "2").split()
    assert set(listed) >= set(TARGETS[name])


@pytest.mark.parametrize("target", MAKE_TARGETS)
def test_every_make_target_is_there(target):
    command = ["make", "--dry-run", "--always-make", target]
    assert MAKE_TARGETS[target] in subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
