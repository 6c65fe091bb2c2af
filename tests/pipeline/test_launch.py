"""Starting a step, by itself and through the fork server."""

import json
import os
import subprocess
import sys
import sysconfig
import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from study_helpers import plan_with

from rerand.pipeline import steps
from rerand.pipeline.fork_server import LAUNCHER, ForkServer

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the server runs on Linux only")
DGP = """
import atexit, os, pathlib, time
import numpy as np

def units(n, rng, then="finish"):
    pathlib.Path("pid.partial").write_text(f"{os.getpid()} {os.getppid()}")
    os.rename("pid.partial", "pid")
    if then == "crash":
        os.kill(os.getpid(), 9)
    if then == "leave open":
        units.file = open("left open", "w")
        atexit.register(units.file.close)
        units.file.write("kept")
    time.sleep(60 if then == "hang" else 0)
    return np.ones((n, 1)), np.ones(n), np.ones(n)
"""


@pytest.fixture(scope="module")
def server():
    server = ForkServer()
    server.start()
    yield server
    server.stop()
    assert not server.address.parent.exists()


def start_population(server, folder, then):
    (folder / "own_steps.py").write_text(DGP)
    spec = next(iter(plan_with(20, 2, ["difference"]).jobs.values())).population.model_dump()
    spec["dgp"] = {"kind": "function", "function": "own_steps.units", "covariates": 1, "parameters": {"then": then}}
    (folder / "spec").write_text(json.dumps(spec | {"sources": ["x1"]}))
    command = [sys.executable, "-P", LAUNCHER, "--via", server.address, "population", "--population", "out"]
    with (folder / "spec").open() as stdin:
        return subprocess.Popen([*command, "--log", "log"], cwd=folder, stdin=stdin, stderr=subprocess.PIPE, text=True)


def test_jobs_are_forks_of_one_server_in_the_callers_folder(server, tmp_path):
    seen = []
    for _ in range(2):
        launcher = start_population(server, tmp_path, "finish")
        assert (launcher.communicate()[1], launcher.returncode) == ("", 0)
        seen.append((tmp_path / "pid").read_text().split())
    assert [first == second for first, second in zip(*seen, strict=True)] == [False, True]
    assert int(seen[0][1]) != os.getpid()
    assert server.address.parent.stat().st_mode & 0o077 == 0


def test_a_job_that_ran_a_users_code_shuts_down_as_python_does(server, tmp_path):
    start_population(server, tmp_path, "leave open").communicate()
    assert (tmp_path / "left open").read_text() == "kept"


def test_a_crashed_job_fails_with_a_message(server, tmp_path):
    launcher = start_population(server, tmp_path, "crash")
    assert "was killed or crashed" in launcher.communicate()[1]
    assert launcher.returncode == 1


def test_a_job_ends_when_its_launcher_is_killed(server, tmp_path):
    launcher = start_population(server, tmp_path, "hang")
    while not (tmp_path / "pid").exists():
        assert launcher.poll() is None
        time.sleep(0.05)
    launcher.kill()
    launcher.communicate()  # returns once the job has let go of the pipe too
    assert not (tmp_path / "out").exists()


def test_without_a_server_a_python_that_lacks_rerand_runs_a_spec_of_any_size(tmp_path):
    """As under --use-conda. Without `site`, this Python has our libraries but not an editable rerand."""
    spec = {"text": "x" * 3_000_000}
    command = [sys.executable, "-P", "-S", LAUNCHER, "--via", "absent", "record", "--record", "out", "--log", "log"]
    libraries = {"PYTHONPATH": sysconfig.get_path("purelib")}
    subprocess.run(command, cwd=tmp_path, env=libraries, input=json.dumps(spec), text=True, check=True)
    assert json.loads((tmp_path / "out").read_text()) == spec


@pytest.mark.parametrize("edited", ["before", "during", None])
def test_a_job_fails_if_an_input_file_was_edited_after_planning(tmp_path, monkeypatch, edited):
    table = tmp_path / "shift.txt"
    table.write_text("0")
    monkeypatch.setattr(steps, "_planned_code", lambda: planned)
    planned = steps.PlannedCode(steps.PlannedCode.pack({}, [table]))
    time.sleep(0.02)  # beyond the file system's clock
    table.write_text("100" if edited == "before" else "0")

    def population():
        if edited == "during":
            time.sleep(0.02)
            table.write_text("0")

    monkeypatch.setattr(steps, "load_step", lambda name: SimpleNamespace(population=population))
    with pytest.raises(steps.EditedError, match=r"shift\.txt") if edited else nullcontext():
        steps._run("population", [])
