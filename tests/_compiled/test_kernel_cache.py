"""Kernels compile once, wherever the package is installed."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

SCRIPT = """
import numpy as np
from rerand.learners.linear import _well_conditioned as kernel
assert kernel(np.eye(2), np.eye(2))
print(len(kernel.stats.cache_hits))
"""


@pytest.fixture
def start(tmp_path):
    """A fresh install whose cache folder cannot be made, even by root, since a file has its name."""
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "src/rerand/learners/__pycache__").touch()

    def start(home, script=SCRIPT):
        environment = {"PATH": os.environ["PATH"], "PYTHONPATH": str(tmp_path / "src"), "HOME": str(tmp_path / home)}
        return subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True)

    return start


@pytest.mark.slow
def test_of_two_jobs_that_start_together_one_compiles_and_one_loads(start):
    jobs = [start("home"), start("home")]
    assert sorted(job.communicate()[0].strip() for job in jobs) == ["0", "1"]


@pytest.mark.slow
def test_a_kernel_follows_a_constant_that_it_imports(start, tmp_path):
    script = "import numpy as np; from rerand.learners.linear import Span; print(Span(np.eye(3, 1)).rank)"
    assert start("home", script).communicate()[0].strip() == "1"
    with (tmp_path / "src/rerand/_columns.py").open("a") as shared:
        shared.write("CONSTANT_TOLERANCE = 100.0\n")
    assert start("home", script).communicate()[0].strip() == "0"


@pytest.mark.slow
def test_kernels_run_with_nowhere_to_cache(start, tmp_path):
    (tmp_path / "file").touch()
    assert start("file").communicate()[0].strip() == "0"
