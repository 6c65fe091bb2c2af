"""Judges the paper's claims again under each of the study's readings."""

import json
from pathlib import Path

from rerand._errors import RerandError
from rerand.study.measure.checks import read_claims
from rerand.study.measure.lines import Lines, lines_of
from rerand.study.measure.readings import ReadingCells, judge_readings
from rerand.study.measure.results import read_csv, write_csv


def run(spec: str, *, claims: Path, metrics: Path, reference: list[Path], verdicts: Path) -> None:
    lines: Lines = {}
    for file in [*reference, metrics]:
        try:
            lines |= lines_of(read_csv(file))
        except (KeyError, ValueError):
            raise RerandError(f"reference_metrics: {file} is not the metrics.csv of a study.") from None
    readings = {name: ReadingCells.model_validate(cells) for name, cells in json.loads(spec).items()}
    write_csv(verdicts, judge_readings(read_claims(claims), lines, readings))
