"""Precision gain, coherence, coverage, power and cost, from the draws of one (setting, n)."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.design.samplers import SAMPLERS
from rerand.study.dgps.base import Population
from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.theory import Theory
from rerand.study.simulate.simulation import RECIPES
from rerand.study.simulate.specs import Comparisons, Job
from rerand.study.simulate.storage import Stored

COLUMNS = [
    "setting", "n", "scenario", "design", "metric", "estimator", "other", "value", "mc_se", "theory",
    "approximation", "draws", "failed", "unstable",
]  # fmt: skip
Row = dict[str, Any]
Cell = tuple[str, str]  # scenario, estimator


class Draws:
    """One job's draws, as population × draw arrays."""

    def __init__(self, stored: Stored) -> None:
        self.job = Job.model_validate(stored.metadata["spec"])
        self.group = SAMPLERS[self.job.design.sampler].group
        frame = stored.table.to_pandas().sort_values(["population", "draw"], kind="stable")
        self.cells: dict[Cell, pd.DataFrame] = dict(iter(frame.groupby(["scenario", "estimator"])))

    def column(self, cell: Cell, name: str = "estimate") -> Array:
        return self.cells[cell][name].to_numpy(dtype=float).reshape(self.job.population.count, -1)

    def squared_gap(self, first: Cell, second: Cell) -> mc.Measured:
        return mc.mean_square((self.column(first) - self.column(second)) ** 2, self.group)

    def counts(self, *cells: Cell) -> Row:
        failed = np.isnan(sum(self.column(cell) for cell in cells))
        return {"draws": int((~failed).sum()), "failed": int(failed.sum())}


def compute_metrics(plan: Comparisons, draws: Mapping[str, Draws], populations: Sequence[Population]) -> pd.DataFrame:
    rows = []
    baseline = draws[plan.baseline]
    for design in plan.designs:
        own = draws[design]
        found = list(_single_design_rows(plan, own))
        if design != plan.baseline:
            theory = Theory(own.job, plan.designs[design], populations)
            reference = Theory(own.job, plan.designs[plan.baseline], populations)
            found += _precision_rows(plan, own, baseline, theory, reference)
            found += _coherence_rows(plan, own, baseline, theory, reference)
        rows += [{"setting": plan.setting, "n": own.job.population.n, "design": design} | row for row in found]
    return pd.DataFrame(rows, columns=COLUMNS)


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


def _single_design_rows(plan: Comparisons, draws: Draws) -> Iterator[Row]:
    for cell in itertools.product(plan.scenarios, plan.estimators):
        estimate, effect, counts = draws.column(cell), draws.column(cell, "effect"), draws.counts(cell)
        limits = {"": (draws.column(cell, "ci_low"), draws.column(cell, "ci_high"))}
        for recipe in RECIPES:
            margin = draws.column(cell, f"margin_{recipe}")
            limits[f"_{recipe}"] = (estimate - margin, estimate + margin)
        for suffix, (low, high) in limits.items():
            covers = np.where(np.isnan(estimate), np.nan, (low <= effect) & (effect <= high))
            rejects = np.where(np.isnan(estimate), np.nan, (low > 0) | (high < 0))
            size = draws.job.alpha if np.allclose(effect, 0, atol=1e-12) else np.nan
            yield _row(cell, f"coverage{suffix}", mc.mean(covers, draws.group), theory=1 - draws.job.alpha, **counts)
            yield _row(cell, f"power{suffix}", mc.mean(rejects, draws.group), theory=size, **counts)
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
    def gain(first: Cell, second: Cell) -> mc.Measured:
        return mc.ratio(own.squared_gap(first, second), baseline.squared_gap(first, second))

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
                counts = _paired_counts(own, baseline, *((scenario, e) for e in plan.sets[name]))
                yield _row(
                    (scenario, "overall"),
                    "coherence",
                    mc.average([gains[p] for p in pairs]),
                    other=name,
                    **counts,
                )
        for estimator in plan.estimators:
            if full and own.job.estimators[estimator].method != "difference":
                cells = (scenario, estimator), (full, estimator)
                yield _row(cells[0], "coherence", gain(*cells), other="full", **_paired_counts(own, baseline, *cells))


def diagnose(draws: Draws) -> list[Row]:
    """How often each estimator failed, clipped R̂² or fell back, and how many covariates it used."""
    return [
        {
            "scenario": scenario,
            "estimator": estimator,
            "draws": len(cell),
            "failed": cell["failure"].notna().sum(),
            "clipped": cell["clipped"].sum(),
            "fallback": cell["fallback"].sum(),
            "covariates": cell["covariates"].mean(),
            "first_failure": next(iter(cell["failure"].dropna()), ""),
        }
        for (scenario, estimator), cell in draws.cells.items()
    ]
