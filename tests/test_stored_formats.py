"""Files of every released format still open. Never regenerate `tests/stored/`; add a folder for a new format."""

import subprocess
import sys

import pytest
from helpers import ROOT

import rerand
from rerand.study import results, storage
from rerand.study.metrics import Draws

FORMATS = sorted((ROOT / "tests/stored").iterdir())


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_draws_populations_and_metrics(folder):
    draws = Draws(storage.read(folder / "draws.parquet", "draws"))
    population = storage.read_populations(folder / "population.parquet", draws.job.population)[0]
    replayed = rerand.replay(folder / "draws.parquet", 3)
    assert population.y0 == pytest.approx(replayed.y0)
    assert draws.column(("1", "lin"))[0, 3] == pytest.approx(
        replayed.rows.query("estimator == 'lin'")["estimate"].item()
    )
    cost = results.read_csv(folder / "metrics.csv").query("metric == 'cost' and design == 'mahalanobis'")
    assert cost["value"].item() == pytest.approx(draws.column(("1", "lin"), "candidates").mean())


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_design_files_redraw_their_assignments(folder):
    command = [sys.executable, "-c", "from rerand.cli.main import main; main()", "audit", folder / "assigned.csv"]
    assert "the seed redraws its assignment" in subprocess.check_output(command, text=True)
