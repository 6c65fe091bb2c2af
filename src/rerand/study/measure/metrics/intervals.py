"""Coverage, power and length."""

from collections.abc import Callable, Iterator

import numpy as np

from rerand._types import Array
from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.metrics.base import Cell, Look, Metric, Row, Run, row

_Test = Callable[[Array, Array, Array], Array]  # of the intervals' two ends and the true effect
_NO_EFFECT = 1e-12  # a population's mean effect that is 0 but for rounding


def _coverage(run: Run) -> Iterator[Row]:
    for cell in run.cells:
        yield from _shares(run, cell, _covers, theory=1 - run.own.job.alpha)


def _power(run: Run) -> Iterator[Row]:
    for cell in run.cells:
        is_null = np.allclose(run.own.column(cell, "effect"), 0, atol=_NO_EFFECT)
        yield from _shares(run, cell, _rejects, theory=run.own.job.alpha if is_null else np.nan)


def _covers(low: Array, high: Array, effect: Array) -> Array:
    return (low <= effect) & (effect <= high)


def _rejects(low: Array, high: Array, effect: Array) -> Array:
    return (low > 0) | (high < 0)


def _shares(run: Run, cell: Cell, succeeds: _Test, theory: float) -> Iterator[Row]:
    """Under the job's own recipe, and then under each by name."""
    draws = run.own
    job = draws.job
    scenario, estimator = draws.specs_of(cell)
    if estimator.function or scenario.has_other_estimand:
        yield from _own_shares(run, cell, succeeds, theory)
        return
    estimate = draws.column(cell)
    for version, recipe in {"": job.chosen_recipe, **{recipe: recipe for recipe in job.recipes}}.items():
        margin = draws.column(cell, f"margin_{recipe}")
        hits = succeeds(estimate - margin, estimate + margin, draws.column(cell, "effect"))
        flags_are_its_own = (recipe == "corrected") == (job.variance == "corrected")
        if run.plan.undefined_intervals == "succeed" and flags_are_its_own:
            hits |= draws.column(cell, "clipped") + draws.column(cell, "fallback") > 0
        zero_width = bool(np.mean(margin == 0) > 0.5)
        share = draws.mean(cell, hits)
        yield row(cell, share, version=version, theory=theory, zero_width=zero_width, **draws.counts(cell))


def _own_shares(run: Run, cell: Cell, succeeds: _Test, theory: float) -> Iterator[Row]:
    """Where there is one interval, whatever the recipe. A draw without one is left out, and counted."""
    draws = run.own
    low = draws.column(cell, "ci_low")
    high = draws.column(cell, "ci_high")
    if np.isnan(low).all():
        return
    hits = np.where(np.isnan(low), np.nan, succeeds(low, high, draws.column(cell, "effect")))
    share = mc.mean(hits, draws.group)
    zero_width = bool(np.mean(low == high) > 0.5)
    for version in ("", *draws.job.recipes):
        yield row(cell, share, version=version, theory=theory, zero_width=zero_width, **_counts(low))


def _length(run: Run) -> Iterator[Row]:
    for cell in run.cells:
        low = run.own.column(cell, "ci_low")
        if not np.isnan(low).all():
            yield row(cell, mc.mean(run.own.column(cell, "ci_high") - low, run.own.group), **_counts(low))


def _counts(low: Array) -> Row:
    failed = int(np.isnan(low).sum())
    return {"draws": low.size - failed, "failed": failed}


COVERAGE = Metric(
    _coverage,
    Look(
        heading="Coverage",
        axis="Coverage of {level:g}% intervals",
        meaning="The share of {level:g}% intervals that hold the true average effect.",
        flat_theory="Nominal level",
    ),
    by_recipe=True,
)
POWER = Metric(
    _power,
    Look(
        heading="Power",
        axis="Share of intervals that exclude 0",
        meaning="The share of {level:g}% intervals that exclude zero.",
        flat_theory="Nominal level",
    ),
    by_recipe=True,
)
LENGTH = Metric(
    _length,
    Look(
        heading="Interval length",
        axis="Mean interval length",
        meaning="The mean length of the {level:g}% intervals. "
        "A point is left out if any of its intervals has no bounds.",
        starts_at_zero=True,
    ),
)
