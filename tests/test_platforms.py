"""The same study on the lowest declared versions (`make test-lowest`) and on an ARM processor (`make test-arm`)."""

import json
import os
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT
from study_helpers import plan_with, simulate

from rerand._compiled import simd
from rerand.study.planning import Plan

MEMBERS = ["difference", "lin", "dr_linear", "dr_forest", "dr_neural"]
DRAWS = """
import json, platform, sys
from rerand.study.simulation import Simulation
from rerand.study.jobs import Job

job = Job.model_validate_json(sys.stdin.read())
simulation = Simulation(job, job.population.generate(0), 0)
assignments = [z.tolist() for draw in range(job.draws) for z in simulation.assignments_of(draw).values()]
print(json.dumps([platform.machine(), assignments, simulation.rows(range(job.draws))]))
"""
STUDY = f"""
draws: 5
sample_sizes: 60
dgps:
  own: {{kind: table, path: units.xlsx, covariates: [a, b, site], outcome: y, effect: 1}}
estimator_sets:
  main: {MEMBERS}
settings:
  own: {{dgp: own, scenarios: stepwise}}
figures:
  gain: {{setting: own, metric: precision}}
"""


def output_of(*command, **how):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=3000, **how)
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]
    return done.stdout


@pytest.mark.arm
def test_arm_makes_the_same_assignments_and_estimates():
    """With 40 covariates the network takes its wide path, and after stepwise selection its narrow one."""
    plan = plan_with(120, 5, MEMBERS, {"scenarios": ["1", "stepwise"]}, dgps={"linear": {"covariates": 40}})
    spec = plan.jobs["linear", 120, "mahalanobis"].canonical()
    emulated = [ROOT / "tests/with_arm.sh", ROOT / ".arm_cache"]
    (_, assignments, rows), (machine, arm_assignments, arm_rows) = (
        json.loads(output_of(*python, "-c", DRAWS, input=spec, env=os.environ | {"PYTHON": sys.executable}))
        for python in ([sys.executable], emulated)
    )
    assert machine == "aarch64"
    assert arm_assignments == assignments
    here, arm = pd.DataFrame(rows), pd.DataFrame(arm_rows)
    assert arm["failure"].isna().all()
    # With AVX-512 the float32 network adds in another order than with ARM's narrower vectors.
    tolerance = np.where((here["estimator"] == "dr_neural") & (simd.BITS == 512), 1e-3, 1e-7)
    for column in ("estimate", "ci_low", "ci_high"):
        assert (abs(arm[column] - here[column]) <= tolerance).all()


@pytest.mark.lowest
def test_the_lowest_declared_versions_run_the_commands_and_give_the_same_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    uv = [sys.executable, "-m", "uv"]
    output_of(*uv, "venv", "--python", sys.executable, "lowest")
    install = [*uv, "pip", "install", "--python", "lowest"]
    build_tools = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    extras = ["--extra", "cluster", "--extra", "spss-sas", "--extra", "examples"]
    output_of(*install, "--resolution", "lowest-direct", "-r", ROOT / "pyproject.toml", *extras, *build_tools)
    output_of(*install, "--no-deps", "--no-build-isolation", ROOT)
    rerand = tmp_path / "lowest/bin/rerand"
    units = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=["a", "b", "y"])
    units.assign(site=["north", "south"] * 30).to_excel("units.xlsx", index_label="id")

    assert "analyze" in output_of(rerand, "--help")
    assert "--covariates" in output_of(rerand, "design", "--help")
    output_of(rerand, "design", "units.xlsx", "--id", "id", "--covariates", "a,b,site", "--out", "assigned.csv")
    fit = output_of(rerand, "analyze", "assigned.csv", "--outcome", "y", "--design", "assigned.design.json", "--json")
    assert json.loads(fit)["ci_low"] < json.loads(fit)["ci_high"]

    matched = output_of(rerand, "design", "units.xlsx", "--covariates", "a,b", "--match", "--out", "pairs.csv")
    assert "30 matched sets" in matched
    pyreadstat.write_sav(units, "units.sav")
    assert "30 of 60 units" in output_of(rerand, "design", "units.sav", "--covariates", "a,b", "--out", "from_spss.csv")
    assert "simulate" in output_of(rerand, "study", "nsw", "--dry-run")

    (tmp_path / "own.yaml").write_text(STUDY)
    for profile in ("slurm", "generic"):
        submit = ["--cluster-generic-submit-cmd", "bash"] * (profile == "generic")
        assert "simulate" in output_of(rerand, "study", "own", "--profile", profile, *submit, "--dry-run")
    assert "results/own/report.html" in output_of(rerand, "study", "own", "--cores", "1")
    expected = simulate(Plan(ROOT, [tmp_path / "own.yaml"]).jobs["own", 60, "mahalanobis"])[0].to_pandas()
    drawn = pd.read_parquet("results/own/draws/own/n60/mahalanobis.parquet")
    np.testing.assert_allclose(drawn["estimate"], expected["estimate"], atol=1e-5)
