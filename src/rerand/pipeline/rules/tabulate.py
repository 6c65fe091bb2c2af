"""Stacks the settings' tables."""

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
    headers, _, bodies = zip(*(part.read_text("utf-8").partition("\n") for part in parts), strict=True)
    write_text(table, headers[0] + "\n" + "".join(bodies))
