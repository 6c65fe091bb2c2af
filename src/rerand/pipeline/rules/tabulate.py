"""Stacks the settings' tables."""

import csv
import io
from pathlib import Path

from rerand._files import write_text


def run(
    *,
    metrics_parts: list[Path],
    diagnostics_parts: list[Path],
    jobs_parts: list[Path],
    metrics: Path,
    diagnostics: Path,
    jobs: Path,
) -> None:
    _stack(metrics_parts, metrics)
    _stack(diagnostics_parts, diagnostics)
    _stack(jobs_parts, jobs)


def _stack(parts: list[Path], table: Path) -> None:
    """A column that only some parts have, as of a key that one setting varies, is blank in the others."""
    readers = [csv.DictReader(io.StringIO(part.read_bytes().decode(), newline="")) for part in parts]
    columns = dict.fromkeys(name for reader in readers for name in reader.fieldnames or [])
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    for reader in readers:
        writer.writerows(reader)
    write_text(table, text.getvalue())
