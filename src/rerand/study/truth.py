"""What each cell's estimates are scored against."""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from rerand._types import Array
from rerand.study.jobs import Job, ScenarioSpec
from rerand.study.populations import Population, members
from rerand.study.user_functions import ESTIMAND, BrokenContractError, UserFunction, as_number, described

_BATCHES = 20  # whose spread gives the error of a simulated truth


class Truth:
    """That of one population, or of the superpopulation if the job draws new units each time.

    `columns` has those of each cell's draws: the `effect`; its standard error, if it was simulated; and for a user's
    estimand `no_effect`, which is its value if the arms were alike, and so what a test must reject.
    """

    def __init__(self, job: Job, population: Population) -> None:
        self.job = job
        self.population = population
        of = cache(self._of)
        self.columns = {
            (scenario, name): of(scenario, estimator.estimand)
            for scenario in job.scenarios
            for name, estimator in job.estimators.items()
        }

    def _of(self, name: str, estimand: str | None) -> dict[str, float]:
        job = self.job
        scenario = job.scenarios[name]
        if estimand is None and not job.is_sampled:
            return {"effect": true_effect(scenario, self.population, job.arm_count)}
        if estimand is None:
            exact = job.population.dgp.mean_effect()
            return self._in_the_long_run(lambda y0, y1: float(np.mean(y1 - y0))) if exact is None else {"effect": exact}
        value = partial(_value, UserFunction(ESTIMAND, estimand, {}))
        if job.is_sampled:
            y0, _ = self._superpopulation
            return self._in_the_long_run(value) | {"no_effect": value(y0, y0)}
        outcomes = self.population.outcomes(job.arm_count)[members(self.population.x, scenario.subgroup)]
        weights = scenario.weights(job.arm_count)
        y0, y1 = outcomes[:, weights.argmin()], outcomes[:, weights.argmax()]
        return {"effect": value(y0, y1), "no_effect": value(y0, y0)}

    @cached_property
    def _superpopulation(self) -> tuple[Array, Array]:
        return self.job.population.superpopulation()

    def _in_the_long_run(self, estimand: Callable[[Array, Array], float]) -> dict[str, float]:
        y0, y1 = self._superpopulation
        if len(y0) == getattr(self.job.population.dgp, "rows", None):  # a table, which is all there
            return {"effect": estimand(y0, y1)}
        batches = list(map(estimand, np.array_split(y0, _BATCHES), np.array_split(y1, _BATCHES)))
        return {"effect": estimand(y0, y1), "effect_se": float(np.std(batches, ddof=1)) / _BATCHES**0.5}


def true_effect(scenario: ScenarioSpec, population: Population, arms: int) -> float:
    """Every arm but the control has the same outcome."""
    inside = scenario.members_in(population)
    y0, y1 = population.y0[inside], population.y1[inside]
    if scenario.estimand_argument:
        from rerand.study.other_estimands import estimand_of

        effect = estimand_of(scenario.estimand_argument).true_value(y0, y1)
    else:
        effect = float(np.mean(y1 - y0))
    return float(scenario.weights(arms)[1:].sum()) * effect


def _value(function: UserFunction, y0: Array, y1: Array) -> float:
    try:
        returned = function(0, y0=y0, y1=y1)
    except Exception as error:
        raise BrokenContractError(f"{function.path} failed ({type(error).__name__}: {error}).") from error
    if (number := as_number(returned)) is None or not math.isfinite(number):
        raise function.wrong_return(described(returned) if number is None else str(number))
    return number
