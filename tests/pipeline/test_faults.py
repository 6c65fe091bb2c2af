"""The real workflow under faults, and through a cluster executor."""

import os
import re
import signal
import subprocess
import time

import pandas as pd
import pytest
from helpers import ROOT
from workflow_helpers import (
    METRICS,
    OWN_FUNCTIONS,
    OWN_STUDY,
    TINY,
    command,
    draws_file,
    planned,
    read_draws,
    snakemake,
)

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
    folder = study(tmp_path_factory.mktemp("reference"))
    snakemake(folder, METRICS, cores=2)
    return folder


@pytest.mark.slow
def test_a_killed_run_keeps_finished_jobs_and_resumes_to_the_same_numbers(tmp_path):
    import rerand

    study(tmp_path, TINY.replace("draws: 12", "draws: 220") + FLAKY)
    snakemake(tmp_path, draws_file("complete"))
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


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_leaves_no_result_and_the_run_resumes(tmp_path, reference):
    scratch = study(tmp_path) / TARGET.replace("mahalanobis", ".partial.mahalanobis")
    scratch.parent.mkdir(parents=True)
    scratch.symlink_to("/dev/full")
    output = snakemake(tmp_path, METRICS, "--keep-going", succeeds=False, cores=2)
    assert re.search(f"cannot write {TARGET}: .*No space left on device", output)
    assert [path.name for path in scratch.parent.iterdir()] == ["complete.parquet"]
    assert planned(snakemake(tmp_path, METRICS, "--rerun-incomplete")) == {TARGET, METRICS}
    assert (tmp_path / METRICS).read_bytes() == (reference / METRICS).read_bytes()


def test_a_damaged_file_is_named_with_the_command_that_rebuilds_it(reference):
    expected, whole = read_draws(reference), (reference / TARGET).read_bytes()
    for content, problem in (
        (whole[:-100], "is truncated"),
        ((reference / draws_file("complete")).read_bytes(), "was made for another job"),
    ):
        (reference / TARGET).write_bytes(content)
        output = snakemake(reference, METRICS, succeeds=False)
        assert f"{TARGET} {problem}" in output
        assert "Traceback" not in output
    removal, rebuild = re.search(r"run `(rm .*?)` and then `snakemake (\S+) --cores 1`", output).groups()
    subprocess.run(removal, shell=True, cwd=reference, check=True)
    snakemake(reference, rebuild)
    pd.testing.assert_frame_equal(read_draws(reference), expected)


def test_failed_draws_are_recorded_counted_and_shown_and_too_many_fail_the_job(tmp_path):
    study(tmp_path, TINY.replace("draws: 12", "draws: 60\nmax_failure_share: 0.5") + FLAKY.replace("0.0", "0.06"))
    snakemake(tmp_path, cores=2)
    draws = pd.concat([read_draws(tmp_path, design) for design in ("complete", "mahalanobis")])
    failed = draws[draws["estimate"].isna()]
    assert len(draws) == 240
    assert set(failed["failure"]) == {
        "ArithmeticError: unlucky",
        "FloatingPointError: the learner predicted NaN or infinity",
    }
    row = pd.read_csv(tmp_path / METRICS).query("metric == 'precision' and estimator == 'flaky'")
    assert row["failed"].item() == len(failed)
    assert row["value"].item() > 0
    assert f"{len(failed)} of 240 estimates failed" in (tmp_path / "results/tiny/report.html").read_text()
    (tmp_path / "mine.py").write_text(LEARNER + "EDITED = 1\n")
    assert TARGET in planned(snakemake(tmp_path, "-n"))
    output = snakemake(tmp_path, TARGET, "--config", "max_failure_share=1e-2", succeeds=False)
    assert "estimator 'flaky' failed in more than 1.0% of the 60 draws" in output
    assert not (tmp_path / TARGET).exists()


def test_the_generic_cluster_profile_gives_the_local_draws(tmp_path, reference):
    study(tmp_path, TINY.replace("draws: 12", "draws: 5"))
    submit = "echo {resources.mem_mb} {resources.runtime} >> requests.txt; bash"
    profile = ("--profile", str(ROOT / "workflow/profiles/generic"), "--cluster-generic-submit-cmd", submit)
    snakemake(tmp_path, TARGET, *profile, "--seconds-between-status-checks", "1", "--config", "draws=12", AWKWARD)
    pd.testing.assert_frame_equal(read_draws(tmp_path), read_draws(reference), check_exact=True)
    megabytes, minutes = map(int, (tmp_path / "requests.txt").read_text().split())
    assert 500 < megabytes < 1000
    assert 5 < minutes < 10


def test_a_split_run_computes_only_what_is_missing_or_new_and_gives_the_same_draws(tmp_path, reference):
    def simulated(*arguments):
        output = snakemake(tmp_path, TARGET, *arguments, cores=2)
        return {path.split("mahalanobis/")[1] for path in planned(output) if "/pieces/" in path}

    study(tmp_path, TINY + "draws_per_job: 5\n")
    assert simulated("--config", "draws=7") == {"population0/0-4.parquet", "population0/5-6.parquet"}
    assert simulated() == {"population0/7-9.parquet", "population0/10-11.parquet"}
    pd.testing.assert_frame_equal(read_draws(tmp_path), read_draws(reference), check_exact=True)
    assert {name.split("/")[0] for name in simulated("-n", "--config", "populations=2")} == {"population1"}
    assert len(simulated("-n", "--config", "seed=2")) == 4
    for lost in (TARGET, "results/tiny/pieces/small/n24/mahalanobis/population0/0-4.parquet"):  # as after a kill
        (tmp_path / lost).unlink()
    assert simulated("-n") == {"population0/0-4.parquet"}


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
