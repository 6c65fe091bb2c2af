"""What the draws, the design and the populations are like."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.metrics.base import Look, Metric, Row, Run, row

if TYPE_CHECKING:
    from rerand.study.measure.theory import Theory
    from rerand.study.simulate.specs import ScenarioSpec


def _mean_of(column: str) -> Callable[[Run], Iterator[Row]]:
    def rows(run: Run) -> Iterator[Row]:
        for cell in run.cells:
            values = run.own.column(cell, column)
            if not np.isnan(values).all():  # a user's estimator has no R̂²
                yield row(cell, run.own.mean(cell, values), **run.own.counts(cell))

    return rows


def _cost(run: Run) -> Iterator[Row]:
    if run.own.job.design.function:  # which does not say what it scored
        return
    for scenario in run.plan.scenarios:
        scored = run.own.column((scenario, run.plan.estimators[0]), "candidates")
        yield row((scenario, ""), mc.mean(scored, run.own.group), draws=scored.size, failed=0)


def _of_populations(values: Callable[["Theory", "ScenarioSpec"], list[float]]) -> Metric:
    """No draw enters these, so only several populations give an error."""

    def rows(run: Run) -> Iterator[Row]:
        for name in run.plan.scenarios:
            by_population = np.array(values(run.theory, run.own.job.scenarios[name]))
            yield row((name, ""), mc.mean(by_population[:, None]), **run.own.counts((name, run.plan.estimators[0])))

    return Metric(rows, against_baseline=True)


COST = Metric(
    _cost,
    Look(
        heading="Cost",
        axis="Assignments scored per draw",
        meaning="The number of assignments scored for each one returned.",
    ),
)
COVARIATES = Metric(
    _mean_of("covariates"),
    Look(
        heading="Covariates adjusted for",
        axis="Covariates used",
        meaning="The mean number of covariates that the analysis used.",
        starts_at_zero=True,
    ),
)
R2 = Metric(_mean_of("r2"))
EFFECT_SIZE = _of_populations(lambda theory, scenario: theory.effect_sizes())
POPULATION_R2 = _of_populations(lambda theory, scenario: theory.linear_r2s(scenario))
VARIANCE_FACTOR = _of_populations(lambda theory, scenario: theory.variance_factors(scenario))
