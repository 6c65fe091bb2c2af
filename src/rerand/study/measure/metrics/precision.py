"""Precision: Var(τ̂) under a design, over that under the baseline."""

from collections.abc import Iterator

import numpy as np

from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.metrics.base import Look, Metric, Row, Run, row


def _rows(run: Run) -> Iterator[Row]:
    is_against_complete = run.baseline.job.design.is_plain
    for cell in run.cells:
        specs = run.own.specs_of(cell)
        known = {"theory": np.nan, "approximation": np.nan}
        if not specs[0].has_other_estimand:
            known["theory"] = run.theory.precision(*specs) / run.baseline_theory.precision(*specs)
            known["approximation"] = run.theory.approximation(*specs) if is_against_complete else np.nan
        ratio = mc.ratio(run.own.variance(cell), run.baseline.variance(cell))
        yield row(cell, ratio, **known, **run.paired_counts(cell))


PRECISION = Metric(
    _rows,
    Look(
        heading="Precision gain",
        axis="Variance, relative to {baseline}",
        meaning="Each estimator's variance under the design shown, divided by that under the baseline design. "
        "Below 1, the design helps.",
    ),
    against_baseline=True,
)
