"""One job's draws, as the metrics read them."""

from functools import lru_cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from rerand._types import Array
from rerand.design.samplers import SAMPLERS
from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.control_variates import Controls
from rerand.study.measure.metrics.base import Cell, Row
from rerand.study.simulate.specs import RECIPES, EstimatorSpec, Job, ScenarioSpec
from rerand.study.simulate.storage import Stored

_MEASURED = [
    "estimate", "effect", "r2", "ci_low", "ci_high", *(f"margin_{recipe}" for recipe in RECIPES),
    "candidates", "covariates", "clipped", "fallback",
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
        self._rows = _rows_by_cell(stored.table)
        self.cells = list(self._rows)
        self._taken = lru_cache(_COLUMNS_KEPT)(partial(_take, stored.table, self._rows))

    def column(self, cell: Cell, name: str = "estimate") -> Array:
        return self._taken(cell, name).astype(float).reshape(self.job.population.count, -1)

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

    def squared_gap(self, first: Cell, second: Cell, count: int) -> mc.Measured:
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


def _take(table: pa.Table, rows: dict[Cell, Array], cell: Cell, name: str) -> Array:
    return table[name].take(rows[cell]).to_numpy()


def _rows_by_cell(table: pa.Table) -> dict[Cell, Array]:
    """Each cell's row numbers. A draws file is in order of population, then draw."""
    keys = table.select(["scenario", "estimator"]).to_pandas(strings_to_categorical=True)
    return dict(sorted(keys.groupby(["scenario", "estimator"], observed=True).indices.items()))


def diagnose(draws: Draws) -> list[Row]:
    """How often each estimator failed, clipped R̂² or fell back, and how many covariates it used."""
    rows = []
    for cell in draws.cells:
        failures = draws.failures(cell)
        covariates = draws.column(cell, "covariates")
        rows.append(
            {
                "scenario": cell[0],
                "estimator": cell[1],
                "draws": covariates.size,
                "failed": len(failures),
                "clipped": int(draws.column(cell, "clipped").sum()),
                "fallback": int(draws.column(cell, "fallback").sum()),
                "covariates": covariates.mean(),
                "first_failure": failures[0] if failures else "",
            }
        )
    return rows
