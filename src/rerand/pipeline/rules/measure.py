"""The metrics, diagnostics and job records of one setting, or of one of its variants."""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rerand.pipeline.usage import job_record
from rerand.study.measure.columns import COLUMNS, in_words
from rerand.study.measure.comparisons import Comparisons
from rerand.study.measure.draws import READ_COLUMNS, Draws, diagnose
from rerand.study.measure.metrics.base import Row
from rerand.study.measure.results import write_csv
from rerand.study.measure.table import design_rows
from rerand.study.simulate import storage


def run(
    spec: str,
    *,
    populations: list[Path],
    draws: list[Path],
    metrics: Path,
    diagnostics: Path,
    jobs: Path,
    controls: Sequence[Path] = (),
) -> None:
    """`draws` go by size, then design. Only the baseline's and one other design's are in memory at a time.

    `controls` are in the same order, for the jobs that have any.
    """
    request = json.loads(spec)
    plan = Comparisons.model_validate(request["comparisons"])
    paths = iter(controls)
    of_jobs = [digest and (next(paths), digest) for digest in request.get("controls", [None] * len(draws))]
    files = zip(draws, request["digests"], of_jobs, strict=True)
    columns = None if plan.metrics else READ_COLUMNS  # a user's metric may read any
    varied = {"varied": in_words(plan.values)} if plan.values else {}
    metric_rows: list[Row] = []
    diagnostic_rows: list[Row] = []
    job_rows: list[Row] = []

    def measure_size(population: Path) -> None:
        by_design = {design: next(files) for design in plan.designs}
        baseline = _read(*by_design[plan.baseline], columns)
        units = storage.read_populations(population, baseline.job.population)
        for design, file in by_design.items():
            own = baseline if design == plan.baseline else _read(*file, columns)
            key = {"setting": plan.setting, "n": own.job.population.n, "design": design}
            rows = design_rows(plan, own, baseline, units)
            metric_rows.extend(rows)
            diagnostic_rows.extend(key | row | _metric_failures(row, rows) | varied for row in diagnose(own))
            job_rows.append(key | job_record(own.metadata) | varied)
            del own

    for population in populations:
        measure_size(population)
    values = pd.DataFrame(plan.values, index=range(len(metric_rows)))
    write_csv(metrics, pd.DataFrame(metric_rows, columns=COLUMNS).join(values))
    write_csv(diagnostics, pd.DataFrame(diagnostic_rows))
    write_csv(jobs, pd.DataFrame(job_rows))


def _read(path: Path, digest: str, controls: tuple[Path, str] | None, columns: list[str] | None) -> Draws:
    stored = storage.read(path, "draws", digest, columns)
    return Draws(stored, storage.read(controls[0], "controls", controls[1]) if controls else None)


def _metric_failures(cell: Row, rows: list[Row]) -> Row:
    """Why a user's metrics have no value in this cell, if any has none."""
    failures = [
        f"{row['metric']}: {row['failure']}"
        for row in rows
        if "failure" in row and (row["scenario"], row["estimator"]) == (cell["scenario"], cell["estimator"])
    ]
    return {"metric_failures": "; ".join(failures)} if failures else {}
