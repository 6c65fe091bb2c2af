"""The workflow away from its clone: by URL, inside a host workflow, and with no shared file system."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from helpers import ROOT
from study_helpers import simulate
from workflow_helpers import OWN_FUNCTIONS, OWN_STUDY, TINY, draws_file, dry_run, planned, snakemake

from rerand.study.planning import Plan

pytestmark = pytest.mark.slow

# What `snakedeploy deploy-workflow` writes, with a local repository in the place of a hosted one.
DEPLOYED = """
configfile: "config/config.yaml"

module rerand:
    snakefile: "git+file://{repository}/workflow/Snakefile@v1"
    config: config

use rule * from rerand
"""
HOST = """
rule mine:
    input: "abc.txt"

rule letters:
    output: "{{n}}.txt"
    shell: "touch {{output}}"

onstart:
    print("the host starts")

module study:
    snakefile: {snakefile!r}
    config: config
    prefix: "inner"

use rule * from study as study_*
"""


def run_snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", *map(str, arguments)]
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / ".cache")}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]
    return done.stdout + done.stderr


def test_the_workflow_runs_from_a_git_url_as_snakedeploy_sets_it_up(tmp_path):
    repository, project = tmp_path / "repository", tmp_path / "project"
    shutil.copytree(ROOT / "workflow", repository / "workflow")
    for words in ("init -q", "add .", "-c user.name=a -c user.email=a@example.org commit -qm all", "tag v1"):
        subprocess.run(["git", *words.split()], cwd=repository, check=True)
    shutil.copytree(ROOT / "config", project / "config")
    (project / "workflow").mkdir()
    (project / "workflow/Snakefile").write_text(DEPLOYED.format(repository=repository))
    shutil.copy(ROOT / ".test/config/config.yaml", project / "small.yaml")
    run_snakemake(project, "--cores", "2", "--configfile", "small.yaml", "--config", "run=curve")
    assert "Power: curve" in (project / "results/test/report.html").read_text()
    assert (project / "figures/test/power-curve.pdf").exists()


def test_a_copy_of_the_papers_config_keeps_its_words_only_while_they_hold():
    copy = yaml.safe_load((ROOT / "config/config.yaml").read_text())
    assert Plan(ROOT, [], copy).config.model_dump() == Plan(ROOT).config.model_dump()
    for change in ({"sample_sizes": [200]}, {"folds": 3}):
        config = Plan(ROOT, [], copy | change).config
        assert (config.answer, config.figures["linear-precision"].finding) == (None, None)


def test_as_a_module_it_leaves_the_hosts_default_and_keeps_every_file_under_its_prefix(tmp_path):
    """A module has no fork server, so each job loads the libraries. Hence the one design."""
    study = TINY.replace("{dgp: three}", "{dgp: three, designs: complete}").replace("precision", "coverage")
    study += "draws_per_job: 20\nestimator_sets: {main: difference}\n"
    (tmp_path / "tiny.yaml").write_text(study)
    question = 'config["question"] = "x" * 200_000\n'  # too long for a command's argument
    for snakefile in ("Snakefile", "workflow/Snakefile"):
        (tmp_path / "Snakefile").write_text(question + HOST.format(snakefile=str(ROOT / snakefile)))
        assert planned(dry_run(tmp_path, snakefile="Snakefile")) == {"abc.txt"}
    assert "the host starts" in snakemake(tmp_path, "study_publish", snakefile="Snakefile", cores=2)
    assert {path.name for path in tmp_path.iterdir()} == {"tiny.yaml", "Snakefile", ".snakemake", "inner"}
    assert (tmp_path / "inner/figures/published/tiny/only.png").exists()
    assert (tmp_path / "inner/results/tiny/study.json").stat().st_size > 200_000
    more = dry_run(tmp_path, f"inner/{draws_file('complete')}", "--config", "draws=15", snakefile="Snakefile")
    assert {Path(job).name for job in planned(more) if "/pieces/" in job} == {"12-14.parquet"}


@pytest.mark.skipif(not shutil.which("rsync"), reason="the storage plugin needs rsync")
def test_without_a_shared_file_system_jobs_get_the_users_code_and_results_go_to_storage(tmp_path, monkeypatch):
    project, storage = tmp_path / "project", tmp_path / "storage"
    for name in ("workflow", "config"):
        shutil.copytree(ROOT / name, project / name)
    (project / "deployed_own.py").write_text(OWN_FUNCTIONS)
    study = OWN_STUDY.replace("mine.", "deployed_own.").replace("[complete, alternating]", "complete")
    (project / "tiny.yaml").write_text(study.replace("[0, 0.5]", "[0.5]"))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("plugins")), prepend=os.pathsep)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)  # as in the jobs' image
    run_snakemake(
        project, "--executor", "elsewhere", "--jobs", "2", "--shared-fs-usage", "none", "--configfile", "tiny.yaml",
        "--default-storage-provider", "fs", "--default-storage-prefix", storage, "--seconds-between-status-checks", "1",
    )  # fmt: skip
    assert not (project / "results").exists()
    assert "wrong_sign" in set(pd.read_csv(storage / "results/tiny/metrics.csv")["metric"])
    assert json.loads((storage / "results/tiny/study.json").read_text())["format"] == 3
    assert (storage / "results/tiny/report.html").exists()
    monkeypatch.syspath_prepend(project)
    (job,) = Plan(ROOT, [project / "tiny.yaml"]).jobs.values()
    stored = pd.read_parquet(storage / draws_file("complete", setting="small/effect_0.5"))
    pd.testing.assert_frame_equal(stored, simulate(job)[0].to_pandas())


def test_the_catalog_finds_what_it_asks_for():
    readme = (ROOT / "README.md").read_text().lower()
    assert "snakemake" in readme
    assert "workflow" in readme
    assert "usage" in yaml.safe_load((ROOT / ".snakemake-workflow-catalog.yml").read_text())
    assert list(Plan(ROOT, [ROOT / ".test/config/config.yaml"]).figures) == ["power-curve"]
