"""Writes the report, and its answer as plain text."""

import json
from pathlib import Path

from rerand._files import write_text
from rerand.plots.report.page import Report
from rerand.plots.report.verdicts import read_reasons
from rerand.study.measure.results import read_csv


def run(*, record: Path, tables: list[Path], reasons: Path, images: list[Path], report: Path, answer: Path) -> None:
    page = Report(
        json.loads(record.read_text("utf-8")),
        {table.stem: read_csv(table) for table in tables},
        {image.stem: image.read_bytes() for image in images},
        read_reasons(reasons),
    )
    write_text(report, page.html())
    write_text(answer, page.plain_answer())
