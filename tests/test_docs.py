"""The manual's tutorials run as written, from an installed wheel. `test_examples.py` has the other pages."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT
from study_helpers import simulate

import rerand
from rerand.study.planning import Plan

pytestmark = pytest.mark.slow


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def share_compiled_code(installed, checkout):
    """Saves compiling every kernel again. numba and Python know a source by its size and time, so it gets the same."""
    for source in checkout.rglob("*.py"):
        copy = installed / source.relative_to(checkout)
        assert copy.read_bytes() == source.read_bytes()
        shutil.copystat(source, copy)
    for package in checkout.rglob("__init__.py"):
        cache = package.with_name("__pycache__")
        cache.mkdir(exist_ok=True)
        (installed / cache.relative_to(checkout)).symlink_to(cache)


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """Runs a script outside the checkout, where `rerand` is the wheel's."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    install = ["pip", "install", "--no-deps", "--no-index", "--no-compile", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", *install, next(folder.glob("*.whl"))], check=True, capture_output=True)
    share_compiled_code(folder / "site/rerand", ROOT / "src/rerand")
    path = os.pathsep.join([str(folder / "site/bin"), os.path.dirname(sys.executable), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONPATH": str(folder / "site")}

    def shell(script, where):
        result = subprocess.run(["bash", "-ec", script], cwd=where, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, (result.stdout + result.stderr)[-4000:]
        return result.stdout

    assert shell("python -c 'from rerand.cli.study import *; print(pipeline_root())'", folder).startswith(str(folder))
    return shell


def test_the_trial_tutorial_prints_what_it_shows(shell, tmp_path):
    page = "docs/trial-tutorial.md"
    (tmp_path / "tutorial.sh").write_text("".join(blocks(page, "sh")))
    printed = shell("bash -e < tutorial.sh", tmp_path)
    for shown in blocks(page, "text"):
        assert shown in printed


@pytest.fixture
def guide(tmp_path):
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    for block in blocks("docs/own-study.md", "yaml") + blocks("docs/own-study.md", "python"):
        (tmp_path / block.split()[1]).write_text(block)
    return [command.strip() + " --cores 2" for command in blocks("docs/own-study.md", "sh")]


def test_the_guide_goes_from_an_estimator_to_a_power_curve_and_a_report(shell, guide, tmp_path):
    printed = shell(guide[0], tmp_path)
    assert "How does Trimmed compare with the usual methods?" in printed
    written = re.findall(r"`((?:results|figures)/trimming/.*?)`", (ROOT / "docs/own-study.md").read_text())
    assert [(tmp_path / name).exists() for name in written] == [True] * 3
    metrics = pd.read_csv(tmp_path / "results/trimming/metrics.csv")
    power = metrics.query("metric == 'power' and design == 'mahalanobis'").pivot_table("value", "effect", "estimator")
    assert (power.diff().dropna() > 0).all(axis=None)
    assert power.loc[0.5, "trimmed"] > power.loc[0.5, "lin"] + 0.05
    assert "mine.trimmed" in (tmp_path / "results/trimming/report.html").read_text()


def test_the_guides_revision_gives_its_table_and_its_figure(guide, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    study = rerand.run_study(
        "revision.yaml", draws=20, sample_sizes=50, progress=False, **{"settings.sampled.vary.spread": [3]}
    )
    assert study.table("errors").shape == (1, 3)
    assert study.plot("gain").get_figwidth() == 3.3


def test_the_guides_study_on_a_table(shell, guide, tmp_path):
    rng = np.random.default_rng(0)
    age = rng.integers(20, 70, 150)
    pd.DataFrame({"age": age, "site": rng.choice(["a", "b"], 150), "score": age + rng.normal(size=150)}).to_csv(
        tmp_path / "pilot.csv"
    )
    printed = shell(f"{guide[2]} --config draws=20", tmp_path)
    row = re.search(r"difference +60 +0\.0\d ± \S+ +\+\d+ ± \d+ units +(\S+) ± \S+ +(\S+) ± \S+", printed)
    assert float(row[1]) < 0.2 < 0.5 < float(row[2])  # the power without and with rerandomization
    assert "effect: 2" in (tmp_path / "pilot.yaml").read_text()
    assert {path.stem for path in tmp_path.glob("figures/pilot/*.png")} == {
        f"own-{m}" for m in ("precision", "coherence", "coverage", "power")
    }
    report = (tmp_path / "results/pilot/report.html").read_text()
    assert re.search(r"\+\d+ ± \d+ units", report)
    assert printed.index("Forecast of each") < printed.index("What each design is worth")


def test_the_guides_own_design_metric_learner_and_criterion(shell, guide, tmp_path):
    shell("rerand study designs.yaml --cores 2 --config draws=20", tmp_path)
    metrics = pd.read_csv(tmp_path / "results/designs/metrics.csv")
    assert metrics.query("metric == 'wrong_sign'")["mc_se"].count() == 6
    precision = metrics.query("metric == 'precision'").set_index(["design", "estimator"])
    assert (len(precision), precision["failed"].sum()) == (4, 0)
    assert precision.loc[("weighted", "difference"), "theory"] < 0.7
    assert precision.loc["paired", "theory"].isna().all()


@pytest.mark.parametrize("study", ["grid", "zipped", "spillover"])
def test_the_guides_other_studies_can_be_planned(guide, tmp_path, monkeypatch, study):
    monkeypatch.syspath_prepend(tmp_path)
    plan = Plan(ROOT, [tmp_path / f"{study}.yaml"])
    (name,) = yaml.safe_load((tmp_path / f"{study}.yaml").read_text())["figures"]
    assert name in plan.figures
    assert simulate(next(iter(plan.jobs.values())).cut_to(2))[0]["estimate"].null_count == 0


def test_the_study_tutorial_draws_figure_13(shell, tmp_path):
    printed = shell("".join(blocks("docs/study-tutorial.md", "sh")), tmp_path)
    assert (tmp_path / re.search(r"^figures/mine/linear-selection-precision.png", printed, re.MULTILINE)[0]).exists()
    assert re.search(r"100 +[\d.]+ +[\d.]+ +40\n", printed)


def test_the_manuals_limits_are_the_codes():
    from rerand.design import arms, encoding, imbalance, samplers, thresholds
    from rerand.tables import formats

    limits = (ROOT / "docs/commands.md").read_text().partition("## Limits")[2]
    for stated in (
        f"{encoding.MOST_UNITS:,}; {encoding.MOST_COLUMNS:,}; {encoding.MOST_CELLS:,} |",
        f"| {encoding.MOST_LEVELS}, and",
        f"| {arms.MOST_ARMS}; {arms.MOST_FACTORS} |",
        f"arms | {imbalance.MOST_TABLE_CELLS:,} |",
        f"{samplers.MOST_ENUMERATED:,} assignments, and {samplers.MOST_UNITS_ENUMERATED} units",
        f"{formats.MOST_BYTES // 10**6} MB, also unpacked; {formats.MOST_ROWS:,} rows; {formats.MOST_CELLS:,} cells",
        f"at least {samplers.LEAST_ACCEPTANCE:g}, and",
        f"wave {thresholds.LEAST_MONTE_CARLO:g}.",
    ):
        assert stated in limits


def test_the_citation_has_the_version_and_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == rerand.__version__
    assert citation["references"][0]["title"] in " ".join((ROOT / "README.md").read_text().split())
