"""An estimator that is the user's function."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from rerand._errors import RerandError
from rerand._types import Array
from rerand.estimators.sample import Sample
from rerand.study.dgps.base import Population
from rerand.study.dgps.subgroups import members
from rerand.study.own_functions import ESTIMATOR, OwnFunction, as_number, described
from rerand.study.simulate.specs import EstimatorSpec, Job, ScenarioSpec

_KEYS = ("estimate", "std_error", "ci_low", "ci_high")


@dataclass(frozen=True)
class Reported:
    """NaN stands for what the function did not give."""

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float


class OwnEstimator:
    """Unless it names `contrast`, the function sees only the two arms that are compared, coded 0 and 1.

    In a scenario with a subgroup, it sees only the members.
    """

    def __init__(self, spec: EstimatorSpec, population: Population, job: Job) -> None:
        assert spec.function is not None
        self.function = OwnFunction(ESTIMATOR, spec.function, spec.parameters)
        self.population = population
        self.alpha = job.alpha
        self.has_strata = population.stratum is not None or job.design.match
        self.clusters = None if job.design.ignore_clusters else population.cluster
        for scenario in job.scenarios.values():
            self._check_serves(scenario.weights(job.arm_count), scenario.quantile)

    def _check_serves(self, contrast: Array, quantile: float | None) -> None:
        if sorted(contrast[contrast != 0]) != [-1, 1] and not self.function.names("contrast"):
            raise RerandError(
                f"{self.function.path} compares two arms, but a scenario weights them {contrast.tolist()}. "
                "Give it an argument `contrast`, and it gets those weights and every arm."
            )
        if quantile is not None and not self.function.names("quantile"):
            raise RerandError(
                f"{self.function.path} estimates an average effect, but a scenario asks for the {quantile:g} "
                "quantile. Give it an argument `quantile`, and it gets that level."
            )

    def __call__(self, sample: Sample, x: Array, scenario: ScenarioSpec, seed: int) -> Reported:
        sees_all = self.function.names("contrast")
        rows = members(self.population.x, scenario.subgroup) & (sees_all or sample.is_compared)
        z = sample.z if sees_all else sample.contrast[sample.z] > 0
        returned = self.function(
            seed,
            y=sample.y[rows],
            z=z[rows].astype(np.int64),
            x=x[rows],
            strata=sample.base.stratum_of_people[rows] if self.has_strata else None,
            clusters=None if self.clusters is None else self.clusters[rows],
            contrast=sample.contrast,
            quantile=scenario.quantile,
        )
        return _with_interval(self._numbers_in(returned), self.alpha)

    def _numbers_in(self, returned: Any) -> dict[str, float]:
        if not hasattr(returned, "keys"):
            if (estimate := as_number(returned)) is None:
                raise self.function.wrong_return(described(returned))
            return {"estimate": estimate}
        given = dict(returned)
        if strays := [key for key in given if key not in _KEYS]:
            raise self.function.wrong_return(f"a mapping with the key {strays[0]!r}")
        if given.get("estimate") is None:
            raise self.function.wrong_return("a mapping without an estimate")
        numbers = {}
        for key, value in given.items():
            if (number := as_number(value)) is not None:
                numbers[key] = number
            elif value is not None:
                raise self.function.wrong_return(f"{described(value)} as its {key}")
        return numbers


def _with_interval(given: dict[str, float], alpha: float) -> Reported:
    """Its own bounds, of which one alone makes a one-sided interval. Otherwise the normal one, if it gave an error."""
    for key, value in given.items():
        if math.isnan(value) or (key == "estimate" and math.isinf(value)):
            raise FloatingPointError(f"its {key} is {value}")
    estimate = given["estimate"]
    std_error = given.get("std_error", math.nan)
    if std_error < 0:
        raise ValueError("its std_error is negative")
    if "ci_low" not in given and "ci_high" not in given:
        margin = -ndtri(alpha / 2) * std_error
        return Reported(estimate, std_error, estimate - margin, estimate + margin)
    low = given.get("ci_low", -math.inf)
    high = given.get("ci_high", math.inf)
    if low > high:
        raise ValueError("its ci_low is above its ci_high")
    return Reported(estimate, std_error, low, high)
