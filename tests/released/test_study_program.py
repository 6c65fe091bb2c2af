"""A study written against the released pipeline: every config key, target and column. Only add to it."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT
from released.designs import table
from workflow_helpers import study_in_this_process

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
MINE = """
import numpy as np

def make(n, rng, effect):
    x = rng.normal(size=(n, 3))
    y0 = x.sum(axis=1) + rng.normal(size=n)
    return x, y0, y0 + effect

def matrix(sigma):
    return np.diag([3.0, 2.0, 1.0])
"""
RULES = ["all", "publish", "tabulate", "record", "claims", "html_report"]
SHIPPED = ["quick", "nsw", "p-hacking", "lin-small-samples", "criteria", "samplers"]
KEY = ["setting", "n", "scenario", "design", "metric", "estimator", "other"]


def study(folder, *arguments):
    command = [sys.executable, "-c", "from rerand.cli.main import main; main()", "study", *map(str, arguments)]
    result = subprocess.run([*command, "--cores", "2"], cwd=folder, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, (result.stdout + result.stderr)[-4000:]
    return result.stdout


def write_inputs(folder):
    pilot = table(60, gaps=0).assign(grade=[1, 2, 3] * 20)
    pilot.assign(before=pilot["income"] + pilot["age"], after=2 * pilot["income"]).to_excel(
        folder / "pilot.xlsx", sheet_name="wave"
    )
    (folder / "mine.py").write_text(MINE)


def test_every_config_key_gives_its_released_metrics(tmp_path):
    write_inputs(tmp_path)
    study(tmp_path, HERE / "every-key.yaml", "results/keys/metrics.csv", "figure-50", "agreement", "rates")
    released, fresh = pd.read_csv(HERE / "every-key-metrics.csv"), pd.read_csv(tmp_path / "results/keys/metrics.csv")
    assert list(fresh)[: len(released.columns)] == list(released)
    pd.testing.assert_frame_equal(released[KEY].merge(fresh, on=KEY)[list(released)], released, rtol=1e-6)
    for name in ("gain.png", "gain.pdf", "agreement.png", "rates.png"):
        assert (tmp_path / "figures/keys" / name).exists()
    for name in ("populations/normal/n40.parquet", "draws/normal/n40/loose.parquet", "diagnostics.csv", "jobs.csv"):
        assert (tmp_path / "results/keys" / name).exists()


def test_every_target_is_there(tmp_path):
    figures = (HERE / "figures.txt").read_text().split()
    listed = study_in_this_process(tmp_path, "--list-target-rules", "--cores", "2").split()
    assert set(listed) >= {*RULES, *figures, *(f"figure-{number}" for number in range(1, 42))}


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_study_is_there(name):
    assert f"study: {name}" in (ROOT / f"config/{name}.yaml").read_text()


MAKE_TARGETS = {
    "quick": "--configfile config/quick.yaml",
    "paper": "-m snakemake --cores",
    "studies": "for study in",
    "test": "pytest -q -n",
    "test-cluster": "-m slurm",
    "lint": "ruff check",
    "bench": "benchmarks/run.py",
    "setup": "pip install",
    "pins": "pip compile",
}


@pytest.mark.parametrize("target", MAKE_TARGETS)
def test_every_make_target_is_there(target):
    """A phony target that has lost its rule succeeds too, so it is the commands that count."""
    command = ["make", "--dry-run", "--always-make", target]
    assert MAKE_TARGETS[target] in subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
