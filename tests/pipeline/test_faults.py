"""The real workflow under faults, and through a cluster executor."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd
import psutil
import pytest
from helpers import ROOT
from study_helpers import report_of, simulate
from workflow_helpers import (
    METRICS,
    OWN_FUNCTIONS,
    OWN_STUDY,
    TINY,
    command,
    draws_file,
    dry_run,
    planned,
    read_draws,
    snakemake,
)

import rerand
from rerand import RerandError
from rerand.study.planning import Plan

pytestmark = pytest.mark.slow

LEARNER = """
import pathlib, time
import numpy as np
from sklearn.linear_model import LinearRegression

class Flaky(LinearRegression):
    def __init__(self, share=0.0, random_state=None):
        super().__init__()
        self.share, self.random_state = share, random_state

    def predict(self, x):
        Flaky.calls = getattr(Flaky, "calls", 0) + 1
        if Flaky.calls > 850 and pathlib.Path("hang").exists():  # after the first rows are on disk
            pathlib.Path("hanging").touch()
            time.sleep(600)
        luck = np.random.default_rng(self.random_state).random()
        if luck < self.share / 2:
            raise ArithmeticError("unlucky")
        return super().predict(x) * (np.nan if luck < self.share else 1)
"""
FLAKY = """
estimators:
  flaky: {method: doubly_robust, learner: mine.Flaky, parameters: {share: 0.0}}
estimator_sets: {main: [difference, flaky]}
"""
TARGET = draws_file("mahalanobis")
AWKWARD = """settings={small: {label: "Rubin's $1"}}"""


def study(folder, text=TINY):
    (folder / "tiny.yaml").write_text(text)
    (folder / "mine.py").write_text(LEARNER)
    return folder


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The draws of the tiny study, made in this process."""
    file = study(tmp_path_factory.mktemp("reference")) / "tiny.yaml"
    return simulate(Plan(ROOT, [file]).jobs["small", 24, "mahalanobis"])[0].to_pandas()


def test_a_killed_run_keeps_finished_jobs_and_resumes_to_the_same_numbers(tmp_path):
    study(tmp_path, TINY.replace("draws: 12", "draws: 220") + FLAKY)
    snakemake(tmp_path, draws_file("complete"), "results/tiny/forecast/small.csv")
    (tmp_path / "hang").touch()
    run = subprocess.Popen(
        command(METRICS), cwd=tmp_path, start_new_session=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        while not (tmp_path / "hanging").exists():
            assert run.poll() is None
            time.sleep(0.1)
    finally:
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    assert list((tmp_path / TARGET).parent.glob(".partial.*"))
    assert not (tmp_path / TARGET).exists()
    (tmp_path / "hang").unlink()
    snakemake(tmp_path, "--unlock")
    assert planned(snakemake(tmp_path, METRICS, "--rerun-incomplete")) == {TARGET, METRICS}
    assert not list(tmp_path.glob("results/**/.partial.*"))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        for draw in (0, 219):
            assert (
                read_draws(tmp_path).query("draw == @draw")["estimate"].tolist()
                == rerand.replay(tmp_path / TARGET, draw).rows["estimate"].tolist()
            )


def rerand_study(folder, line):
    """As from an installed package, outside any clone."""
    command = [sys.executable, "-P", "-c", "from rerand.cli.main import main; main()", *shlex.split(line)[1:]]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_after_a_full_disk_and_then_a_damaged_file_the_cause_comes_first_and_the_advice_works(tmp_path, reference):
    (tmp_path / "random.py").write_text("raise RuntimeError('a stray file hides no module')")
    scratch = study(tmp_path, TINY + "variance: paper") / TARGET.replace("mahalanobis", ".partial.mahalanobis")
    scratch.parent.mkdir(parents=True)
    scratch.symlink_to("/dev/full")
    line = f"rerand study tiny.yaml {METRICS} --keep-going"
    told = re.sub(r".* jobs, about .*\n", "", rerand_study(tmp_path, line).communicate()[0])
    assert re.match(f"Error: cannot write {TARGET}: .*No space left on device", told)
    assert len(told) < 600
    (damaged,) = scratch.parent.iterdir()
    assert damaged.name == "complete.parquet"
    damaged.write_bytes(damaged.read_bytes()[:-100])
    told = rerand_study(tmp_path, line).communicate()[0]
    assert f"{draws_file('complete')} is truncated" in told
    assert "Traceback" not in told
    rebuild = rerand_study(tmp_path, re.search("run `(.*?)`", told)[1])
    assert "Ran 2 jobs" in rebuild.communicate()[0]
    pd.testing.assert_frame_equal(read_draws(tmp_path), reference, check_exact=True)
    assert (tmp_path / METRICS).exists()


HANGS = """
import pathlib, sys, time
import own_constants

def waits(y, z, x, rng):
    while pathlib.Path("hang").exists() and "launch.py" in sys.argv[0]:
        pathlib.Path("hanging").touch()
        time.sleep(0.05)
    return own_constants.SHIFT
"""


@contextmanager
def hanging(folder):
    """A run whose first simulation job waits until the block ends."""
    own = "estimators: {own: {function: own_hangs.waits}}\nestimator_sets: {main: own}\n"
    (study(folder, TINY + own) / "own_hangs.py").write_text(HANGS)
    (folder / "own_constants.py").write_text("SHIFT = 0.0")
    (folder / "hang").touch()
    run = rerand_study(folder, f"rerand study tiny.yaml {METRICS} --cores 1")
    try:
        while not (folder / "hanging").exists():
            assert run.poll() is None, run.stdout.read()
            time.sleep(0.05)
        yield run
    finally:
        (folder / "hang").unlink()


def test_a_job_whose_code_was_edited_after_planning_fails_and_the_one_that_had_loaded_it_stands(tmp_path):
    with hanging(tmp_path) as run:
        (tmp_path / "own_constants.py").write_text("SHIFT = 100.0")
    assert "own_constants.py was edited after this run was planned" in run.communicate()[0]
    assert run.returncode == 1
    (finished,) = tmp_path.glob("results/tiny/draws/*/*/*")
    assert set(pd.read_parquet(finished)["estimate"]) == {0}


def test_ending_the_command_ends_snakemake_and_its_jobs(tmp_path):
    with hanging(tmp_path) as run:
        started = psutil.Process(run.pid).children(recursive=True)
        run.terminate()
        run.communicate()  # returns once they have all let go of the pipe, though the job would still wait
    assert run.returncode == 128 + signal.SIGTERM
    assert len(started) >= 3
    assert not list(tmp_path.glob(".snakemake/locks/*"))


def test_failed_draws_are_recorded_counted_and_shown_and_too_many_fail_the_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = TINY.replace("draws: 12", "draws: 60\nmax_failure_share: 0.5\nvariance: paper") + FLAKY.replace(
        "0.0", "0.06"
    )
    (study(tmp_path, text.replace("mine.", "own_flaky.")) / "mine.py").rename("own_flaky.py")
    result = rerand.run_study("tiny.yaml", cores=1, progress=False)
    failed = result.draws[result.draws["estimate"].isna()]
    assert len(result.draws) == 240
    assert set(failed["failure"]) == {
        "ArithmeticError: unlucky",
        "FloatingPointError: the learner predicted NaN or infinity",
    }
    row = result.metrics.query("metric == 'precision' and estimator == 'flaky'")
    assert row["failed"].item() == len(failed)
    assert row["value"].item() > 0
    assert f"{len(failed)} of 240 estimates failed" in report_of(Plan(ROOT, [tmp_path / "tiny.yaml"]))[0]
    with pytest.raises(RerandError, match=r"estimator 'flaky' failed in more than 1\.0% of the 60 draws"):
        rerand.run_study("tiny.yaml", cores=1, progress=False, max_failure_share=0.01)


def test_the_generic_cluster_profile_gives_the_local_draws(tmp_path, reference):
    study(tmp_path, TINY.replace("draws: 12", "draws: 5"))
    submit = "echo {resources.mem_mb} {resources.runtime} {resources.disk_mb} >> requests.txt; bash"
    profile = ("--profile", str(ROOT / "workflow/profiles/generic"), "--cluster-generic-submit-cmd", submit)
    entries = ("draws=12", "draws_per_job=12", AWKWARD)
    snakemake(tmp_path, TARGET, *profile, "--seconds-between-status-checks", "1", "--config", *entries)
    pd.testing.assert_frame_equal(read_draws(tmp_path), reference, check_exact=True)
    megabytes, minutes, disk = map(int, (tmp_path / "requests.txt").read_text().split())
    assert 500 < megabytes < 1000
    assert 5 < minutes < 10
    assert disk == 1000


def test_a_split_run_computes_only_what_is_missing_or_new_and_gives_the_same_draws(tmp_path, reference):
    def simulated(*arguments, run=snakemake):
        output = run(tmp_path, TARGET, *arguments, cores=2)
        return {path.split("mahalanobis/")[1] for path in planned(output) if "/pieces/" in path}

    study(tmp_path, TINY + "draws_per_job: 5\n")
    assert simulated("--config", "draws=7") == {"population0/0-4.parquet", "population0/5-6.parquet"}
    assert simulated() == {"population0/7-9.parquet", "population0/10-11.parquet"}
    pd.testing.assert_frame_equal(read_draws(tmp_path), reference, check_exact=True)
    for lost in (TARGET, "results/tiny/pieces/small/n24/mahalanobis/population0/0-4.parquet"):  # as after a kill
        (tmp_path / lost).unlink()
    further = {f"population1/{draws}.parquet" for draws in ("0-4", "5-9", "10-11")}
    assert simulated("--config", "populations=2", run=dry_run) == {"population0/0-4.parquet", *further}


@pytest.mark.slurm
@pytest.mark.parametrize(("split", "submitted"), [([], 6), (["draws_per_job=7"], 10)], ids=["whole", "in pieces"])
def test_a_real_slurm_gives_the_local_draws_of_a_sweep_with_a_users_functions(tmp_path, split, submitted):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    for folder, draws in ((local, "draws: 12"), (cluster, "draws: 5")):
        folder.mkdir()
        (folder / "tiny.yaml").write_text(OWN_STUDY.replace("draws: 12", draws))
        (folder / "mine.py").write_text(OWN_FUNCTIONS)
    snakemake(local, cores=2)
    arguments = command(
        "--profile", str(ROOT / "workflow/profiles/slurm"), "--slurm-no-account", "--config", "draws=12",
        AWKWARD, *split,
        "--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2", cores=2,
    )  # fmt: skip
    result = subprocess.run(
        [ROOT / "tests/with_slurm.sh", *arguments], cwd=cluster, capture_output=True, text=True, timeout=900
    )
    assert result.returncode == 0, (result.stdout + result.stderr)[-4000:]
    assert (result.stdout + result.stderr).count("has been submitted with SLURM jobid") == submitted
    for design in ("complete", "alternating"):
        both = (read_draws(folder, design, setting="small/effect_0.5") for folder in (cluster, local))
        pd.testing.assert_frame_equal(*both, check_exact=True)
    assert (cluster / "results/tiny/metrics.csv").read_bytes() == (local / "results/tiny/metrics.csv").read_bytes()
    assert (cluster / "results/tiny/report.html").exists()
