"""A metric that is the user's function of one cell's draws. Its Monte Carlo error comes from resampling them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from rerand._streams import stream, stream_seed
from rerand._types import Array
from rerand.study.fields import Free, Section
from rerand.study.measure.metrics.base import Look, Metric, Row, Run
from rerand.study.own_functions import METRIC, OwnFunction, as_number, described, failure_of

if TYPE_CHECKING:
    import pandas as pd

RESAMPLES = 200  # which fix the error to about 5% of itself
_LEAST_USABLE = 0.9  # the share of resamples that must give a number


class MetricSpec(Section):
    function: str
    parameters: dict[str, Free] = Field(default_factory=dict)


def own_look(label: str, function: str) -> Look:
    axis = label.replace("{", "{{").replace("}", "}}")
    return Look(label, axis, f"Computed from each cell's draws by {function}. Its error is from resampling them.")


class OwnMetric:
    def __init__(self, spec: MetricSpec) -> None:
        self.function = OwnFunction(METRIC, spec.function, spec.parameters)

    def as_metric(self) -> Metric:
        return Metric(self._rows)

    def value(self, draws: "pd.DataFrame", seed: int) -> float:
        returned = self.function(seed, draws=draws)
        if (number := as_number(returned)) is None:
            raise self.function.wrong_return(described(returned))
        return number

    def _rows(self, run: Run) -> Iterator[Row]:
        job = run.own.job
        for cell in run.cells:
            scenario, estimator = cell
            draws = run.own.frame(cell)
            seed = stream_seed(job.population.seed, "metric", job.population.n, job.design_name, cell)
            row = {"scenario": scenario, "estimator": estimator, "unstable": False} | run.own.counts(cell)
            try:
                value = self.value(draws, seed)
            except Exception as error:
                yield row | {"value": math.nan, "mc_se": math.nan, "failure": failure_of(error)}
                continue
            if not math.isfinite(value):
                yield row | {"value": value, "mc_se": math.nan, "failure": f"it returned {value}"}
            else:
                yield row | {"value": value, "mc_se": self.error(draws, run.own.group, seed)}

    def error(self, draws: "pd.DataFrame", group: int, seed: int) -> float:
        """The bootstrap's, within populations. With several, the jackknife's over them if that is larger."""
        resamples = _resamples(draws["population"].to_numpy(), draws["draw"].to_numpy() // group, stream(seed))
        values = self._values(draws, resamples, seed)
        if len(values) < _LEAST_USABLE * RESAMPLES:
            return math.nan
        population = draws["population"].to_numpy()
        codes = np.unique(population)
        others = (np.flatnonzero(population != code) for code in codes)
        without_one = self._values(draws, others, seed) if len(codes) > 1 else np.zeros(0)
        between = (len(codes) - 1) * without_one.var() if len(without_one) > 1 else 0.0
        return math.sqrt(max(values.var(ddof=1), between))

    def _values(self, draws: "pd.DataFrame", subsets: Iterator[Array], seed: int) -> Array:
        """On each set of rows for which the function gives a finite one."""
        values = []
        for number, rows in enumerate(subsets):
            try:
                values.append(self.value(draws.take(rows).reset_index(drop=True), stream_seed(seed, number)))
            except Exception as error:
                failure_of(error)
        return np.array([value for value in values if math.isfinite(value)])


def _resamples(population: Array, group: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Row numbers. Each population keeps its number of groups, and the draws of a group stay together."""
    starts_a_group = np.r_[True, (np.diff(population) != 0) | (np.diff(group) != 0)]
    group_of_row = np.cumsum(starts_a_group) - 1
    _, first, own, counts = np.unique(
        population[starts_a_group], return_index=True, return_inverse=True, return_counts=True
    )
    for _ in range(RESAMPLES):
        chosen = first[own] + rng.integers(counts[own])
        times = np.bincount(chosen, minlength=len(own))
        yield np.repeat(np.arange(len(group_of_row)), times[group_of_row])
