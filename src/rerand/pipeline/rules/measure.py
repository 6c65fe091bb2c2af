"""The metrics, diagnostics and job records of one setting."""

import json
from pathlib import Path

import pandas as pd

from rerand.pipeline.usage import job_record
from rerand.study.measure.comparisons import Comparisons
from rerand.study.measure.draws import READ_COLUMNS, Draws, diagnose
from rerand.study.measure.metrics.base import Row
from rerand.study.measure.results import write_csv
from rerand.study.measure.table import COLUMNS, design_rows
from rerand.study.simulate import storage


def run(spec: str, *, populations: list[Path], draws: list[Path], metrics: Path, diagnostics: Path, jobs: Path) -> None:
    """`draws` go by size, then design. Only the baseline's and one other design's are in memory at a time."""
    request = json.loads(spec)
    plan = Comparisons.model_validate(request["comparisons"])
    files = zip(draws, request["digests"], strict=True)
    metric_rows: list[Row] = []
    diagnostic_rows: list[Row] = []
    job_rows: list[Row] = []

    def measure_size(population: Path) -> None:
        by_design = {design: next(files) for design in plan.designs}
        baseline = _read(*by_design[plan.baseline])
        units = storage.read_populations(population, baseline.job.population)
        for design, file in by_design.items():
            own = baseline if design == plan.baseline else _read(*file)
            key = {"setting": plan.setting, "n": own.job.population.n, "design": design}
            metric_rows.extend(design_rows(plan, own, baseline, units))
            diagnostic_rows.extend(key | row for row in diagnose(own))
            job_rows.append(key | job_record(own.metadata))
            del own

    for population in populations:
        measure_size(population)
    write_csv(metrics, pd.DataFrame(metric_rows, columns=COLUMNS))
    write_csv(diagnostics, pd.DataFrame(diagnostic_rows))
    write_csv(jobs, pd.DataFrame(job_rows))


def _read(path: Path, digest: str) -> Draws:
    return Draws(storage.read(path, "draws", digest, READ_COLUMNS))
