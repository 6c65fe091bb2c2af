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
