"""Writes the report, and its answer as plain text."""

import json
from pathlib import Path

from rerand._files import write_text
from rerand.plots.report import plain_answer, render
from rerand.study.measure.results import read_csv


def run(
    *,
    record: Path,
    metrics: Path,
    diagnostics: Path,
    jobs: Path,
    claims: Path,
    images: list[Path],
    report: Path,
    answer: Path,
) -> None:
    study = json.loads(record.read_text("utf-8"))
    files = {"metrics": metrics, "diagnostics": diagnostics, "jobs": jobs, "claims": claims}
    tables = {name: read_csv(file) for name, file in files.items()}
    write_text(report, render(study, tables, {image.stem: image.read_bytes() for image in images}))
    write_text(answer, plain_answer(study, tables["metrics"]))
