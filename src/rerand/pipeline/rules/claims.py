"""Judges the paper's claims about the study's figures."""

import json
from pathlib import Path

from rerand.study.measure.checks import read_claims
from rerand.study.measure.claims import judge_all
from rerand.study.measure.results import read_csv, write_csv


def run(spec: str, *, claims: Path, metrics: Path, verdicts: Path) -> None:
    write_csv(verdicts, judge_all(read_claims(claims), read_csv(metrics), json.loads(spec)))
