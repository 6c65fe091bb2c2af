"""A condition's precision and coherence, forecast without any of its draws. `pilots.py` has the statistics."""

import math
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from rerand._streams import stream_seed
from rerand._types import Array
from rerand.study import monte_carlo as mc
from rerand.study.jobs import Job
from rerand.study.metrics import Cell, ForecastSpec, Gain, Row
from rerand.study.pilots import PilotedDesign, Pilots
from rerand.study.simulation import Columns
from rerand.study.tables import FORECAST_COLUMNS, to_csv
from rerand.study.user_functions import failure_of


def forecast(spec: ForecastSpec) -> str:
    """As CSV text. Where there is no forecast, or a rough one, the `caveat` says why."""
    with warnings.catch_warnings(action="ignore"):  # a learner's own are counted in the draws
        rows = [row | spec.comparisons.values for job in spec.jobs for row in _rows(spec, job)]
    return to_csv(pd.DataFrame(rows, columns=[*FORECAST_COLUMNS, *spec.comparisons.values]))


def _rows(spec: ForecastSpec, job: Job) -> Iterator[Row]:
    comparisons = spec.comparisons
    gains = list(comparisons.gains(job))
    wanted = list(dict.fromkeys(cells for gain in gains if not _why_not(job, gain) for cells in gain.parts))
    populations = [_OnePopulation(spec, job, index).mean_squares(wanted) for index in range(spec.populations_of(job))]
    for design in (name for name in spec.designs if name != comparisons.baseline):
        for gain in gains:
            row = {"setting": comparisons.setting, "n": job.population.n, "design": design} | gain.names()
            if reason := _why_not(job, gain):
                yield row | {"caveat": reason}
                continue
            ratios = [
                _ratio(
                    *(np.array([own[name, cells] for own in populations]) for name in (design, comparisons.baseline))
                )
                for cells in gain.parts
            ]
            ratio = mc.average(ratios)
            if ratio.value > 0:
                yield row | {"forecast": ratio.value, "forecast_se": ratio.mc_se, "caveat": _caveat(job, gain, ratio)}
            else:
                yield row | {"caveat": "None: the pilots failed, or found no finite and positive variance."}


def _ratio(top: Array, bottom: Array) -> mc.Measured:
    """Of means over the same pilots, which are population × pilot. It is NaN if over half of them failed."""
    is_usable = np.isfinite(top + bottom)
    scale = bottom[is_usable].mean() if is_usable.mean() >= 0.5 else math.nan
    value = top[is_usable].mean() / scale if scale > 0 else math.nan
    influence = np.where(is_usable, (top - value * bottom) / scale / is_usable.mean(), 0)
    return mc.mean(value + influence)


def _why_not(job: Job, gain: Gain) -> str:
    if job.population.dgp.has_interference():
        return "None: units affect each other."
    for scenario, estimator in gain.cells:
        if job.scenarios[scenario].has_other_estimand:
            return "None: it is only for the average effect on everyone."
        if estimator not in job.estimators:
            return "None: the estimator is a function, whose fit we cannot see."
        if job.estimators[estimator].method == "smallest_p":
            return "None: a search for the smallest p-value picks its fit by the assignment."
    return ""


def _caveat(job: Job, gain: Gain, ratio: mc.Measured) -> str:
    """`docs/gain.md` has the misses behind these."""
    caveats = {
        "selection follows the assignment": any(job.scenarios[scenario].stepwise for scenario, _ in gain.cells),
        "the pilots vary much": ratio.mc_se > 0.1 * ratio.value,
    }
    return "Rough: " + ", and ".join(reasons) + "." if (reasons := [key for key in caveats if caveats[key]]) else ""


class _OnePopulation:
    def __init__(self, spec: ForecastSpec, job: Job, index: int) -> None:
        self.spec = spec
        self.job = job
        self.population = job.population.generate(index)
        self.key = stream_seed("forecast", job.population.seed, job.population.name, job.population.n, index)
        self.count = spec.pilots_of(job)
        self._pilots: dict[object, Pilots] = {}
        self._design = cache(self._make_design)

    def mean_squares(self, wanted: list[tuple[Cell, ...]]) -> dict[tuple[str, tuple[Cell, ...]], list[float]]:
        """By design and cells, for each pilot."""
        return {
            (name, cells): [self._mean_square(name, cells, pilot) for pilot in range(self.count)]
            for name in self.spec.designs
            for cells in wanted
        }

    def _mean_square(self, name: str, cells: tuple[Cell, ...], pilot: int) -> float:
        scenarios = [self.job.scenarios[scenario] for scenario, _ in cells]
        designs = [self._design(name, () if self.spec.designs[name].is_plain else tuple(s.balance)) for s in scenarios]
        is_separate = cells[0][0] != cells[-1][0] and any(scenario.separate for scenario in scenarios)
        pilots = pilot, (pilot + 1) % self.count
        try:
            if is_separate or designs[0] is not designs[-1]:  # their assignments are independent
                return sum(own.mean_square([cell], *pilots) for own, cell in zip(designs, cells, strict=True))
            return designs[0].mean_square(cells, *pilots)
        except Exception as error:
            failure_of(error)
            return math.nan

    def _make_design(self, name: str, balance: Columns) -> PilotedDesign:
        job = self.job.under(self.spec.designs[name])
        grouping = job.design.ignore_clusters, balance if job.design.match else None
        key = stream_seed(self.key, grouping)
        if grouping not in self._pilots:
            self._pilots[grouping] = Pilots(job, self.population, job.base(self.population, balance), key)
        own = stream_seed(key, name, balance)
        return PilotedDesign(job, self._pilots[grouping], balance, own, self.spec.batch_of(job))
