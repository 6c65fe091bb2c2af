"""What each cell's estimates are scored against."""

import math
from functools import cached_property

import numpy as np

from rerand._types import Array
from rerand.study.jobs import Job, ScenarioSpec
from rerand.study.populations import Population, members
from rerand.study.user_functions import ESTIMAND, BrokenContractError, UserFunction, as_number, described


class Truth:
    """That of one population, or of the superpopulation if the job draws new units each time."""

    def __init__(self, job: Job, population: Population) -> None:
        self.job = job
        self.population = population
        self.columns = {
            (scenario, name): self._of_estimand(estimator.estimand, spec) if estimator.estimand else self._usual(spec)
            for scenario, spec in job.scenarios.items()
            for name, estimator in job.estimators.items()
        }

    @cached_property
    def _superpopulation(self) -> tuple[Array, Array]:
        return self.job.population.superpopulation()

    def _usual(self, scenario: ScenarioSpec) -> dict[str, float]:
        if not self.job.is_sampled:
            return {"effect": scenario.true_effect(self.population, self.job.arm_count)}
        if (effect := self.job.population.dgp.mean_effect()) is None:
            y0, y1 = self._superpopulation
            effect = float(np.mean(y1 - y0))
        return {"effect": effect}

    def _of_estimand(self, path: str, scenario: ScenarioSpec) -> dict[str, float]:
        """`no_effect` is what it would be if the arms were alike, and so what a test must reject."""
        if self.job.is_sampled:
            y0, y1 = self._superpopulation
        else:
            outcomes = self.population.outcomes(self.job.arm_count)[members(self.population.x, scenario.subgroup)]
            weights = scenario.weights(self.job.arm_count)
            y0, y1 = outcomes[:, weights.argmin()], outcomes[:, weights.argmax()]
        function = UserFunction(ESTIMAND, path, {})
        return {"effect": _value(function, y0, y1), "no_effect": _value(function, y0, y0)}


def _value(function: UserFunction, y0: Array, y1: Array) -> float:
    try:
        returned = function(0, y0=y0, y1=y1)
    except Exception as error:
        raise BrokenContractError(f"{function.path} failed ({type(error).__name__}: {error}).") from error
    if (number := as_number(returned)) is None or not math.isfinite(number):
        raise function.wrong_return(described(returned) if number is None else str(number))
    return number
