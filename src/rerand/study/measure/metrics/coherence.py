"""Coherence: E(τ̂₁ − τ̂₂)² under a design, over that under the baseline."""

import itertools
import math
from collections.abc import Iterator

from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.metrics.base import Cell, Look, Metric, Row, Run, row


def _rows(run: Run) -> Iterator[Row]:
    for scenario, full in run.plan.scenarios.items():
        yield from _of_pairs(run, scenario)
        yield from _of_sets(run, scenario)
        if full:
            yield from _against_full(run, scenario, full)


def _gain(run: Run, first: Cell, second: Cell, *companions: Cell) -> mc.Measured:
    """On the draws that the `companions` have too."""
    count = run.own.shared_draws(first, second, *companions)
    return mc.ratio(run.own.squared_gap(first, second, count), run.baseline.squared_gap(first, second, count))


def _pairs_in(run: Run, members: list[str]) -> list[tuple[str, str]]:
    return list(itertools.combinations([name for name in run.plan.estimators if name in members], 2))


def _of_pairs(run: Run, scenario: str) -> Iterator[Row]:
    job = run.own.job
    for a, b in dict.fromkeys(pair for members in run.plan.sets.values() for pair in _pairs_in(run, members)):
        cells = (scenario, a), (scenario, b)
        specs = job.scenarios[scenario], job.estimators[a], job.estimators[b]
        limit = run.theory.coherence(*specs) / run.baseline_theory.coherence(*specs)
        limit = math.nan if specs[0].has_other_estimand else limit
        yield row(cells[0], _gain(run, *cells), other=b, theory=limit, **run.paired_counts(*cells))


def _of_sets(run: Run, scenario: str) -> Iterator[Row]:
    """The mean over a set's pairs."""
    for name, members in run.plan.sets.items():
        cells = [(scenario, estimator) for estimator in members]
        if gains := [_gain(run, (scenario, a), (scenario, b), *cells) for a, b in _pairs_in(run, members)]:
            yield row((scenario, "overall"), mc.average(gains), other=name, **run.paired_counts(*cells))


def _against_full(run: Run, scenario: str, full: str) -> Iterator[Row]:
    """Each estimator against itself in the scenario with all the covariates."""
    for estimator in run.plan.estimators:
        if run.own.job.estimators[estimator].traits.adjusts:
            cells = (scenario, estimator), (full, estimator)
            yield row(cells[0], _gain(run, *cells), other="full", **run.paired_counts(*cells))


COHERENCE = Metric(
    _rows,
    Look(
        heading="Coherence gain",
        axis="Squared disagreement, relative to {baseline}",
        meaning="The mean squared gap between two estimates under the design shown, divided by that under the "
        "baseline design. Below 1, the choice between them matters less.",
    ),
    against_baseline=True,
)
