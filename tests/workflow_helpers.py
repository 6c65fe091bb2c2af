"""Running the real Snakefile on a tiny study."""

import re
import subprocess
import sys

import pandas as pd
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


def planned(output):
    """The first output of each job in a dry run."""
    return set(re.findall(r"^\s+output: ([^,\n]+)", output, re.MULTILINE))


def read_draws(folder, design="mahalanobis", **where):
    return pd.read_parquet(folder / draws_file(design, **where))
