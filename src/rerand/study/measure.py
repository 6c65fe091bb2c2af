"""From a condition's draws to its rows of the metrics, diagnostics and jobs tables."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.design.samplers import SAMPLERS
from rerand.study import monte_carlo as mc
from rerand.study.jobs import VARIANCE_TYPES, EstimatorSpec, Job, ScenarioSpec
from rerand.study.metrics import METRICS, Cell, Comparisons, Metric, Row, Run, UserMetric
from rerand.study.monte_carlo import Controls
from rerand.study.populations import Population
from rerand.study.storage import Stored
from rerand.study.tables import COLUMNS, from_csv, in_words, to_csv, with_forecast
from rerand.study.theory import Theory

_MEASURED = [
    "estimate", "effect", "r2", "ci_low", "ci_high", *(f"margin_{kind}" for kind in VARIANCE_TYPES),
    "candidates", "covariates", "clipped", "fallback", "no_effect", "effect_se",
]  # fmt: skip
READ_COLUMNS = ["scenario", "estimator", "failure", *_MEASURED]  # of a draws file
_COLUMNS_KEPT = 64  # a metric asks for the same few many times


class Draws:
    """Columns are population × draw arrays. `group` consecutive draws depend on each other."""

    def __init__(self, stored: Stored, controls: Stored | None = None) -> None:
        self._controls = controls
        self.job = Job.model_validate(stored.metadata["spec"])
        self.group = SAMPLERS[self.job.design.sampler].group
        self.metadata = stored.metadata
        self._table = stored.table
        keys = stored.table.select(["scenario", "estimator"]).to_pandas(strings_to_categorical=True)
        self._rows = rows = keys.groupby(["scenario", "estimator"], observed=True).indices  # by population, then draw
        self.cells = sorted(rows)
        self._taken = lru_cache(_COLUMNS_KEPT)(lambda cell, name: stored.table[name].take(rows[cell]).to_numpy())

    def column(self, cell: Cell, name: str = "estimate") -> Array:
        return self._taken(cell, name).astype(float).reshape(self.job.population.count, -1)

    def error_of_truth(self, cell: Cell) -> float:
        """It is 0 unless the truth was simulated."""
        return np.nan_to_num(self.column(cell, "effect_se")[0, 0]) if "effect_se" in self._table.column_names else 0.0

    def interval(self, cell: Cell, variance_type: str | None = None) -> tuple[Array, Array]:
        if variance_type is None:
            return self.column(cell, "ci_low"), self.column(cell, "ci_high")
        margin = self.column(cell, f"margin_{variance_type}")
        return self.column(cell) - margin, self.column(cell) + margin

    def frame(self, cell: Cell) -> pd.DataFrame:
        """The draws that did not fail, for a user's metric."""
        rows = self._table.take(self._rows[cell]).to_pandas()
        rows = rows[rows["estimate"].notna()].reset_index(drop=True)
        return rows.assign(n=self.job.population.n, design=self.job.design_name)

    def mean(self, cell: Cell, values: Array) -> mc.Measured:
        """Over the draws that did not fail."""
        return mc.mean(np.where(np.isnan(self.column(cell)), np.nan, values), self.group)

    def specs_of(self, cell: Cell) -> tuple[ScenarioSpec, EstimatorSpec]:
        scenario, estimator = cell
        return self.job.scenarios[scenario], self.job.estimators[estimator]

    def failures(self, cell: Cell) -> list[str]:
        return self._table["failure"].take(self._rows[cell]).drop_null().to_pylist()

    def shared_draws(self, *cells: Cell) -> int:
        """How many draws of each population all these cells have."""
        return min(self.job.draws_of(*cell) for cell in cells)

    def variance(self, cell: Cell) -> mc.Measured:
        estimates = self.column(cell)
        return self._sharpened(mc.variance(estimates, self.group), estimates, cell)

    def mean_square(self, values: Array, *cells: Cell) -> mc.Measured:
        """Of values that were made from these cells' first draws."""
        return self._sharpened(mc.mean_square(values**2, self.group), values, *cells)

    def squared_difference(self, first: Cell, second: Cell, count: int) -> mc.Measured:
        return self.mean_square(self.column(first)[:, :count] - self.column(second)[:, :count], first, second)

    def _sharpened(self, plain: mc.Measured, values: Array, *cells: Cell) -> mc.Measured:
        """By the controls of these cells' scenarios, if the job has any."""
        if self._controls is None:
            return plain
        table = self._controls.table
        names = [name for name in table.column_names if name.partition("/")[0] in {cell[0] for cell in cells}]
        controls = np.dstack([table[name].to_numpy().reshape(self.job.population.count, -1) for name in names])
        further = self._controls.metadata["spec"]["further"]
        return Controls(controls[:, :-further], controls[:, -further:], self.group).sharpen(plain, values)

    def counts(self, *cells: Cell) -> Row:
        failed = np.isnan(sum(self.column(cell)[:, : self.shared_draws(*cells)] for cell in cells))
        return {"draws": int((~failed).sum()), "failed": int(failed.sum())}


def measure(
    comparisons: Comparisons,
    sizes: Iterable[int],
    draws_of: Callable[[int, str], Draws],
    populations_of: Callable[[Job], Sequence[Population]],
    forecast: str | None = None,
) -> dict[str, str]:
    """Each table as CSV text. Only the baseline's draws and one other design's are asked for at a time."""
    metrics: list[Row] = []
    diagnostics: list[Row] = []
    jobs: list[Row] = []
    for n in sizes:
        baseline = draws_of(n, comparisons.baseline)
        populations = populations_of(baseline.job)
        for design in comparisons.designs:
            own = baseline if design == comparisons.baseline else draws_of(n, design)
            key = {"setting": comparisons.setting, "n": n, "design": design}
            rows = _metric_rows(comparisons, own, baseline, populations)
            metrics += [key | row | comparisons.values for row in rows]
            diagnostics += [key | _diagnosis(own, cell, rows) | _varied(comparisons.values) for cell in own.cells]
            jobs.append(key | _job_record(own.metadata) | _varied(comparisons.job_values[design]))
            del own
        del baseline
    table = pd.DataFrame(metrics, columns=[*COLUMNS, *comparisons.values])
    return {
        "metrics": to_csv(with_forecast(table, from_csv(forecast)) if forecast else table),
        "diagnostics": to_csv(pd.DataFrame(diagnostics)),
        "jobs": to_csv(pd.DataFrame(jobs)),
    }


def _metric_rows(comparisons: Comparisons, own: Draws, baseline: Draws, populations: Sequence[Population]) -> list[Row]:
    job = own.job
    theory = cache(lambda design: Theory(job.under(comparisons.designs[design]), populations))
    run = Run(comparisons, own, baseline, theory)
    shared = {"populations": job.population.count, "zero_width": False}
    rows = []
    metrics = METRICS | {name: Metric(UserMetric(spec).rows) for name, spec in comparisons.metrics.items()}
    for name, metric in metrics.items():
        if not (metric.against_baseline and job.design_name == comparisons.baseline):
            for row in metric.rows(run):
                version = row.pop("version", "")
                rows.append(shared | row | {"metric": f"{name}_{version}" if version else name})
    return rows


def _diagnosis(draws: Draws, cell: Cell, metrics: list[Row]) -> Row:
    """How often an estimator failed, warned, clipped R̂² or fell back, and why any of a user's metrics has no value."""

    def of_the_cell(rows: Iterable[Row]) -> list[Row]:
        return [row for row in rows if (row["scenario"], row["estimator"]) == cell]

    failures = draws.failures(cell)
    covariates = draws.column(cell, "covariates")
    warned = of_the_cell(draws.metadata.get("warnings", []))
    without_value = [f"{row['metric']}: {row['failure']}" for row in of_the_cell(metrics) if "failure" in row]
    return {
        "scenario": cell[0],
        "estimator": cell[1],
        "draws": covariates.size,
        "failed": len(failures),
        "clipped": int(draws.column(cell, "clipped").sum()),
        "fallback": int(draws.column(cell, "fallback").sum()),
        "covariates": covariates.mean(),
        "first_failure": failures[0] if failures else "",
        "warnings": warned[0]["count"] if warned else 0,
        "first_warning": warned[0]["warning"] if warned else "",
    } | ({"metric_failures": "; ".join(without_value)} if without_value else {})


def _job_record(metadata: Row) -> Row:
    """The last two facts are missing from the oldest draws files."""
    facts = ("started", "seconds", "cpu_seconds", "peak_mb", "seconds_per_assignment")
    return {fact: metadata[fact] for fact in facts} | {
        "versions": ", ".join(f"{name} {number}" for name, number in metadata["versions"].items()),
        "finished": metadata.get("finished", round(metadata["started"] + metadata["seconds"])),
        "pieces": metadata.get("pieces", 1),
    }


def _varied(values: dict[str, str]) -> Row:
    return {"varied": in_words(values)} if values else {}
