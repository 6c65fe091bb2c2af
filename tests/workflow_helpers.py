"""Running the real Snakefile on a tiny study."""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest import mock

import pandas as pd
import pytest
from command_helpers import rerand_command
from helpers import ROOT

TINY = """
study: tiny
draws: 12
sample_sizes: [24]
run: [small]
dgps:
  three: {kind: gaussian, covariates: 3, correlation: 0.3, effect: 1}
settings:
  small: {dgp: three}
figures:
  only: {setting: small, metric: precision}
"""
OWN_FUNCTIONS = """
import numpy as np

def shrunk(y, z, x, rng, factor=0.9):
    gap = y[z == 1].mean() - y[z == 0].mean()
    return {"estimate": factor * gap + rng.normal(scale=0.01), "std_error": 2 * y.std() / np.sqrt(len(y))}

def alternate(x, n_treated, rng):
    z = np.zeros(len(x))
    z[rng.permuted(np.argsort(x[:, 0]).reshape(-1, 2), axis=1)[:, 0]] = 1
    return z

def wrong_sign(draws):
    return np.mean(draws["estimate"] < 0)
"""
OWN_STUDY = """
study: tiny
draws: 12
sample_sizes: [24]
dgps:
  three: {kind: gaussian, covariates: 3, correlation: 0.3}
estimators:
  shrunk: {function: mine.shrunk}
estimator_sets:
  main: [difference, shrunk]
designs:
  alternating: {function: mine.alternate}
metrics:
  wrong_sign: {function: mine.wrong_sign}
settings:
  small: {dgp: three, designs: [complete, alternating], vary: {effect: [0, 0.5]}}
figures:
  only: {setting: small, metric: wrong_sign, x: effect}
  zipped: {setting: small, metric: zip}
"""
METRICS = "results/tiny/metrics/small.csv"


def draws_file(design, n=24, setting="small"):
    return f"results/tiny/draws/{setting}/n{n}/{design}.parquet"


def command(*arguments, cores=1, snakefile=ROOT / "Snakefile", python=sys.executable):
    return [
        str(python),
        "-m",
        "snakemake",
        *arguments,
        "--cores",
        str(cores),
        "-s",
        str(snakefile),
        "--configfile",
        "tiny.yaml",
    ]


def snakemake(folder, *arguments, succeeds=True, env=None, **how):
    result = subprocess.run(
        command(*arguments, **how), cwd=folder, env=env, capture_output=True, text=True, timeout=900
    )
    output = result.stdout + result.stderr
    assert (result.returncode == 0) == succeeds, output[-4000:]
    return output


def in_this_process(folder, *arguments):
    """Snakemake with arguments that start no job. This saves the seconds that it takes to load."""
    from snakemake.cli import main

    output = io.StringIO()
    with (
        chdir(folder),
        mock.patch.dict(os.environ),
        mock.patch.object(sys, "path", sys.path.copy()),
        redirect_stdout(output),
        redirect_stderr(output),
        pytest.raises(SystemExit) as stopped,
    ):
        main(list(map(str, arguments)))
    assert stopped.value.code == 0, output.getvalue()[-4000:]
    return output.getvalue()


def dry_run(folder, *arguments, **how):
    return in_this_process(folder, *command("--dry-run", *arguments, **how)[3:])


def study_in_this_process(folder, *arguments):
    """The same for `rerand study`."""
    with chdir(folder), mock.patch("rerand.cli.study._wait_for", return_value=0) as start:
        rerand_command(shlex.join(["study", *arguments]))
    started = start.call_args.args[0]
    return in_this_process(folder, *started[started.index("snakemake") + 1 :])


def planned(output):
    """The first output of each job in a dry run."""
    return set(re.findall(r"^\s+output: ([^,\n]+)", output, re.MULTILINE))


def read_draws(folder, design="mahalanobis", **where):
    return pd.read_parquet(folder / draws_file(design, **where))
