"""Files of every released format still open. Never regenerate `tests/stored/`; add a folder for a new format."""

import json
import subprocess
import sys

import pytest
from command_helpers import rerand_command
from helpers import ROOT

import rerand
from rerand.plots.figure import draw
from rerand.study import storage
from rerand.study.measure import Draws
from rerand.study.planning import Plan
from rerand.study.tables import read_csv

FORMATS = [ROOT / "tests/stored/format-1"]


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_draws_populations_and_metrics(folder):
    draws = Draws(storage.read(folder / "draws.parquet", "draws"))
    population = storage.read_populations(folder / "population.parquet", draws.job.population)[0]
    replayed = rerand.replay(folder / "draws.parquet", 3)
    assert population.y0 == pytest.approx(replayed.y0)
    assert draws.column(("1", "lin"))[0, 3] == pytest.approx(
        replayed.rows.query("estimator == 'lin'")["estimate"].item()
    )
    cost = read_csv(folder / "metrics.csv").query("metric == 'cost' and design == 'mahalanobis'")
    assert cost["value"].item() == pytest.approx(draws.column(("1", "lin"), "candidates").mean())


def test_draws_and_populations_with_arms_strata_and_clusters():
    folder = ROOT / "tests/stored/format-2"
    draws = Draws(storage.read(folder / "draws.parquet", "draws"))
    population = storage.read_populations(folder / "population.parquet", draws.job.population)[0]
    assert draws.job.base(population).counts.tolist() == [[5, 5, 5]] * 2
    replayed = rerand.replay(folder / "draws.parquet", 3).rows.query("estimator == 'lin'")
    assert draws.column(("1", "lin"), "ci_low")[0, 3] == pytest.approx(replayed["ci_low"].item())


def test_draws_of_a_users_functions_and_the_tables_of_a_sweep(monkeypatch):
    folder = ROOT / "tests/stored/format-3"
    monkeypatch.syspath_prepend(folder)
    draws = Draws(storage.read(folder / "draws.parquet", "draws"))
    replayed = rerand.replay(folder / "draws.parquet", 3).rows.query("estimator == 'shrunk'")
    assert draws.column(("1", "shrunk"), "ci_low")[0, 3] == pytest.approx(replayed["ci_low"].item())

    tables = ROOT / "tests/stored/format-2/sweep"
    assert json.loads((tables / "study.json").read_text())["format"] == 2
    metrics = read_csv(tables / "metrics.csv")
    cell = metrics.query("metric == 'wrong_sign' and effect == '0.5' and design == 'alternating'")
    assert cell["value"].tolist() == pytest.approx([(draws.column(own) < 0).mean() for own in draws.cells])
    assert set(read_csv(tables / "jobs.csv")["varied"]) == {"effect = 0", "effect = 0.5"}


def test_draws_with_matching_a_subgroups_median_and_interference():
    folder = ROOT / "tests/stored/format-3/open-questions"
    draws = Draws(storage.read(folder / "draws.parquet", "draws"))
    population = storage.read_populations(folder / "population.parquet", draws.job.population)[0]
    replayed = rerand.replay(folder / "draws.parquet", 2)
    assert draws.metadata["format"] == 3
    assert population.y1 == pytest.approx(replayed.y1)
    assert draws.column(("1", "difference"))[0, 2] == pytest.approx(replayed.rows["estimate"].item())


def test_controls_still_sharpen_the_draws_that_they_were_made_for():
    folder = ROOT / "tests/stored/format-3/controls"
    stored = storage.read(folder / "draws.parquet", "draws")
    plain, sharp = Draws(stored), Draws(stored, storage.read(folder / "controls.parquet", "controls"))
    cell = "1", "dr_forest"
    assert sharp.variance(cell).mc_se < 0.9 * plain.variance(cell).mc_se
    assert sharp.variance(cell).value == pytest.approx(plain.variance(cell).value, abs=3 * plain.variance(cell).mc_se)


def test_a_released_metrics_table_can_still_be_drawn():
    metrics = read_csv(ROOT / "tests/stored/format-1/metrics.csv")
    spec = Plan(ROOT).figures["linear-precision"]
    drawn = draw(spec, [metrics.assign(setting="linear")])
    lin = metrics.query("metric == 'precision' and estimator == 'lin'")["value"].item()
    assert any(lin in line.get_ydata() for line in drawn.figure.axes[0].lines)


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_design_files_redraw_their_assignments(folder):
    command = [sys.executable, "-c", "from rerand.cli.main import main; main()", "audit", folder / "assigned.csv"]
    assert "the seed redraws its assignment" in subprocess.check_output(command, text=True)


@pytest.mark.parametrize(
    "analysis", sorted(ROOT.glob("tests/stored/*/*/analysis.json")), ids=lambda path: path.parent.name
)
def test_awkward_design_files_pass_their_audit_and_give_their_estimate(analysis, monkeypatch):
    """Each folder has what `rerand design` wrote, and the table that it read if that is in another format than CSV."""
    monkeypatch.chdir(analysis.parent)
    stored = json.loads(analysis.read_text())
    for table in (path.name for path in analysis.parent.iterdir() if path.suffix != ".json"):
        assert "the seed redraws its assignment" in rerand_command(f"audit {table} --design assigned.design.json").out
        fit = rerand_command(f"analyze {table} --outcome y --design assigned.design.json --json").json
        fit = fit.get("results", [fit])[-1]
        assert (fit["estimate"], fit["r2"]) == pytest.approx((stored["estimate"], stored["r2"]))


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/stored/*/*/*.design.json")), ids=lambda path: path.parent.name)
def test_each_stored_design_file_has_the_format_of_its_folder(file):
    assert f"format-{json.loads(file.read_text())['format']}" == file.parents[1].name


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/stored/*/results-*")), ids=lambda path: path.name)
def test_a_results_folder_opens_whole_without_its_table_or_its_code(folder):
    study = rerand.read_study(folder)
    keys = ["n", *study.metrics.columns.intersection(["acceptance"])]
    scored = study.draws.query("design == 'mahalanobis'").groupby(keys, sort=False)["candidates"].mean()
    cost = study.metrics.query("metric == 'cost' and design == 'mahalanobis'")["value"]
    assert cost.tolist() == pytest.approx(scored.tolist())
    assert len(study.diagnostics) * study.diagnostics["draws"][0] == len(study.draws)
    assert study.plot().axes[0].lines
    assert "?" in study.answer


def test_draws_whose_parameters_have_numbers_for_keys(monkeypatch):
    folder = ROOT / "tests/stored/format-4"
    monkeypatch.syspath_prepend(folder)
    file = folder / "draws.parquet"
    stored = storage.read(file, "draws")
    assert stored.metadata["format"] == 4
    (population,) = storage.read_populations(folder / "population.parquet", Draws(stored).job.population)
    assert population.y0 == pytest.approx(rerand.replay(file, 1).y0)
    assert list(stored.metadata["spec"]["estimators"]["by_arm"]["parameters"]["weights"].items()) == [(1, 1), (0, -1)]
    assert rerand.replay(file, 1).rows["estimate"].tolist() == pytest.approx(stored.table["estimate"][2:4].to_pylist())


def test_draws_of_a_superpopulation_with_an_estimand_and_a_further_number(monkeypatch):
    folder = ROOT / "tests/stored/format-3/results-manuscript"
    monkeypatch.syspath_prepend(folder)
    file = folder / "draws/sampled/n24/mahalanobis.parquet"
    stored = storage.read(file, "draws")
    assert stored.metadata["format"] == 4
    columns = ["estimate", "effect", "no_effect", "treated"]
    expected = stored.table.to_pandas().query("draw == 1")[columns].to_numpy()
    assert rerand.replay(file, 1).rows[columns].to_numpy() == pytest.approx(expected, nan_ok=True)
    study = rerand.read_study(folder)
    assert study.metrics["forecast"].count() == 4
    assert study.table("errors").size == 2
