"""Every metric, from the draws of one (setting, n)."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rerand._types import Array
from rerand.design.samplers import SAMPLERS
from rerand.study.dgps.base import Population
from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.comparisons import Comparisons
from rerand.study.measure.theory import Theory, effect_size, linear_r2
from rerand.study.simulate.simulation import RECIPES, recipes_of
from rerand.study.simulate.specs import Job, chosen_recipe
from rerand.study.simulate.storage import Stored

COLUMNS = [
    "setting", "n", "scenario", "design", "metric", "estimator", "other", "value", "mc_se", "theory",
    "approximation", "draws", "failed", "unstable", "populations", "zero_width",
]  # fmt: skip
_MEASURED = [
    "estimate", "effect", "r2", "ci_low", "ci_high", *(f"margin_{recipe}" for recipe in RECIPES),
    "candidates", "covariates", "clipped", "fallback",
]  # fmt: skip
READ_COLUMNS = ["scenario", "estimator", "failure", *_MEASURED]  # of a draws file
Row = dict[str, Any]
Cell = tuple[str, str]  # scenario, estimator


class Draws:
    """One job's draws, as population × draw arrays."""

    def __init__(self, stored: Stored) -> None:
        self.job = Job.model_validate(stored.metadata["spec"])
        self.group = SAMPLERS[self.job.design.sampler].group
        self.metadata, self._table = stored.metadata, stored.table
        self._rows = _rows_by_cell(stored.table)
        self.cells = list(self._rows)

    def column(self, cell: Cell, name: str = "estimate") -> Array:
        values = self._table[name].take(self._rows[cell]).to_numpy()
        return values.astype(float).reshape(self.job.population.count, -1)

    def failures(self, cell: Cell) -> list[str]:
        return self._table["failure"].take(self._rows[cell]).drop_null().to_pylist()

    def shared_draws(self, *cells: Cell) -> int:
        """How many draws of each population all these cells have."""
        return min(self.job.draws_of(*cell) for cell in cells)

    def squared_gap(self, first: Cell, second: Cell, count: int) -> mc.Measured:
        return mc.mean_square((self.column(first)[:, :count] - self.column(second)[:, :count]) ** 2, self.group)

    def counts(self, *cells: Cell) -> Row:
        failed = np.isnan(sum(self.column(cell)[:, : self.shared_draws(*cells)] for cell in cells))
        return {"draws": int((~failed).sum()), "failed": int(failed.sum())}


def _rows_by_cell(table: pa.Table) -> dict[Cell, Array]:
    """Each cell's row numbers. A draws file is in order of population, then draw."""
    keys = table.select(["scenario", "estimator"]).to_pandas(strings_to_categorical=True)
    return dict(sorted(keys.groupby(["scenario", "estimator"], observed=True).indices.items()))


def compute_metrics(plan: Comparisons, draws: Mapping[str, Draws], populations: Sequence[Population]) -> pd.DataFrame:
    rows = [row for name in plan.designs for row in design_rows(plan, draws[name], draws[plan.baseline], populations)]
    return pd.DataFrame(rows, columns=COLUMNS)


def design_rows(plan: Comparisons, own: Draws, baseline: Draws, populations: Sequence[Population]) -> list[Row]:
    """One design's part of the metrics table."""
    design = own.job.design_name
    rows = [*_single_design_rows(plan, own), *_error_rows(plan, own)]
    if design != plan.baseline:
        theory = Theory(own.job, plan.designs[design], populations)
        reference = Theory(own.job, plan.designs[plan.baseline], populations)
        rows += _precision_rows(plan, own, baseline, theory, reference)
        rows += _coherence_rows(plan, own, baseline, theory, reference)
        rows += _population_rows(plan, own, theory)
    spec = own.job.population
    shared = {"setting": plan.setting, "n": spec.n, "design": design, "populations": spec.count, "zero_width": False}
    return [shared | row for row in rows]


def _row(cell: Cell, metric: str, measured: mc.Measured, **more: Any) -> Row:
    return {
        "scenario": cell[0],
        "estimator": cell[1],
        "metric": metric,
        "value": measured.value,
        "mc_se": measured.mc_se,
        "unstable": measured.unstable,
    } | more


def _paired_counts(own: Draws, baseline: Draws, *cells: Cell) -> Row:
    """The fewer draws of the two designs, and the failures of both."""
    mine, theirs = own.counts(*cells), baseline.counts(*cells)
    return {"draws": min(mine["draws"], theirs["draws"]), "failed": mine["failed"] + theirs["failed"]}


def _interval_rows(plan: Comparisons, draws: Draws, cell: Cell) -> Iterator[Row]:
    """Coverage and power under the job's own recipe, and then under each by name."""
    job, estimate, effect = draws.job, draws.column(cell), draws.column(cell, "effect")
    size = job.alpha if np.allclose(effect, 0, atol=1e-12) else np.nan
    recipes = {"": chosen_recipe(job.variance, job.truncation)} | {f"_{recipe}": recipe for recipe in recipes_of(job)}
    for suffix, recipe in recipes.items():
        margin = draws.column(cell, f"margin_{recipe}")
        covers = (estimate - margin <= effect) & (effect <= estimate + margin)
        rejects = (estimate - margin > 0) | (estimate + margin < 0)
        if plan.undefined_intervals == "succeed" and (recipe == "corrected") == (job.variance == "corrected"):
            undefined = draws.column(cell, "clipped") + draws.column(cell, "fallback") > 0
            covers, rejects = covers | undefined, rejects | undefined
        facts = draws.counts(cell) | {"zero_width": bool(np.mean(margin == 0) > 0.5)}
        for metric, hits, theory in (("coverage", covers, 1 - job.alpha), ("power", rejects, size)):
            share = mc.mean(np.where(np.isnan(estimate), np.nan, hits), draws.group)
            yield _row(cell, metric + suffix, share, theory=theory, **facts)


def _single_design_rows(plan: Comparisons, draws: Draws) -> Iterator[Row]:
    for cell in itertools.product(plan.scenarios, plan.estimators):
        estimate, counts = draws.column(cell), draws.counts(cell)
        yield from _interval_rows(plan, draws, cell)
        for name in ("r2", "covariates"):
            yield _row(
                cell,
                name,
                mc.mean(np.where(np.isnan(estimate), np.nan, draws.column(cell, name)), draws.group),
                **counts,
            )
        if cell[1] == plan.estimators[0]:
            scored = draws.column(cell, "candidates")
            yield _row((cell[0], ""), "cost", mc.mean(scored, draws.group), draws=scored.size, failed=0)


def _error_rows(plan: Comparisons, draws: Draws) -> Iterator[Row]:
    for cell in itertools.product(plan.scenarios, plan.estimators):
        error, counts = draws.column(cell) - draws.column(cell, "effect"), draws.counts(cell)
        squared = mc.mean_square(error**2, draws.group)
        bias = replace(mc.mean(error, draws.group), unstable=squared.unstable)
        may_be_biased = draws.job.estimators[cell[1]].method in ("smallest_p", "plug_in")
        yield _row(cell, "bias", bias, theory=np.nan if may_be_biased else 0.0, **counts)
        yield _row(cell, "rmse", mc.root(squared), **counts)
        length = draws.column(cell, "ci_high") - draws.column(cell, "ci_low")
        yield _row(cell, "length", mc.mean(length, draws.group), **counts)


def _population_rows(plan: Comparisons, draws: Draws, theory: Theory) -> Iterator[Row]:
    """What the populations and the design are like. No draw enters these, so only several populations give an error."""
    for name in plan.scenarios:
        scenario = draws.job.scenarios[name]
        facts = {
            "effect_size": [effect_size(population) for population in theory.populations],
            "population_r2": [linear_r2(population, scenario.balance) for population in theory.populations],
            "variance_factor": theory.variance_factors(scenario),
        }
        for metric, values in facts.items():
            counts = draws.counts((name, plan.estimators[0]))
            yield _row((name, ""), metric, mc.mean(np.array(values)[:, None]), **counts)


def _precision_rows(plan: Comparisons, own: Draws, baseline: Draws, theory: Theory, reference: Theory) -> Iterator[Row]:
    for cell in itertools.product(plan.scenarios, plan.estimators):
        specs = own.job.scenarios[cell[0]], own.job.estimators[cell[1]]
        measured = mc.ratio(*(mc.variance(draws.column(cell), draws.group) for draws in (own, baseline)))
        yield _row(
            cell,
            "precision",
            measured,
            theory=theory.precision(*specs) / reference.precision(*specs),
            approximation=theory.approximation(*specs) if baseline.job.design.criterion == "complete" else np.nan,
            **_paired_counts(own, baseline, cell),
        )


def _coherence_rows(plan: Comparisons, own: Draws, baseline: Draws, theory: Theory, reference: Theory) -> Iterator[Row]:
    def gain(first: Cell, second: Cell, *companions: Cell) -> mc.Measured:
        count = own.shared_draws(first, second, *companions)
        return mc.ratio(own.squared_gap(first, second, count), baseline.squared_gap(first, second, count))

    pairs_of = {
        name: list(itertools.combinations([e for e in plan.estimators if e in members], 2))
        for name, members in plan.sets.items()
    }
    for scenario, full in plan.scenarios.items():
        gains = {(a, b): gain((scenario, a), (scenario, b)) for pairs in pairs_of.values() for a, b in pairs}
        for (a, b), measured in gains.items():
            specs = own.job.scenarios[scenario], own.job.estimators[a], own.job.estimators[b]
            limit = theory.coherence(*specs) / reference.coherence(*specs)
            counts = _paired_counts(own, baseline, (scenario, a), (scenario, b))
            yield _row((scenario, a), "coherence", measured, other=b, theory=limit, **counts)
        for name, pairs in pairs_of.items():
            if pairs:
                members = [(scenario, e) for e in plan.sets[name]]
                overall = mc.average([gain((scenario, a), (scenario, b), *members) for a, b in pairs])
                counts = _paired_counts(own, baseline, *members)
                yield _row((scenario, "overall"), "coherence", overall, other=name, **counts)
        for estimator in plan.estimators:
            if full and own.job.estimators[estimator].method != "difference":
                cells = (scenario, estimator), (full, estimator)
                yield _row(cells[0], "coherence", gain(*cells), other="full", **_paired_counts(own, baseline, *cells))


def diagnose(draws: Draws) -> list[Row]:
    """How often each estimator failed, clipped R̂² or fell back, and how many covariates it used."""
    rows = []
    for cell in draws.cells:
        failures, covariates = draws.failures(cell), draws.column(cell, "covariates")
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
