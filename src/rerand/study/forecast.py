"""A condition's precision and coherence, forecast without any of its draws. `pilots.py` has the statistics."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rerand._streams import stream_seed
from rerand._types import Array
from rerand.learners.registry import LINEAR
from rerand.study import monte_carlo as mc
from rerand.study.jobs import Cell, Job
from rerand.study.kept import KeptPredictions
from rerand.study.metrics import ForecastSpec, Gain, Row
from rerand.study.pilots import PilotedDesign, Pilots
from rerand.study.tables import FORECAST_COLUMNS, to_csv

_ROUNDING = 1e-20  # of the outcomes' variance


def forecast(spec: ForecastSpec, kept: KeptPredictions | None = None) -> str:
    """As CSV text. Where there is no forecast, or a rough one, the `caveat` says why."""
    with warnings.catch_warnings(action="ignore"):  # a learner's own are counted in the draws
        rows = [row | spec.comparisons.values for job in spec.jobs for row in _rows(spec, job, kept)]
    return to_csv(pd.DataFrame(rows, columns=[*FORECAST_COLUMNS, *spec.comparisons.values]))


def _rows(spec: ForecastSpec, job: Job, kept: KeptPredictions | None) -> Iterator[Row]:
    comparisons = spec.comparisons
    gains = list(comparisons.gains(job))
    cells = list(dict.fromkeys(cell for gain in gains if not _why_not(job, gain) for cell in gain.cells))
    indexes = range(spec.populations_of(job)) if cells else []
    populations = [_covariances(spec, job, index, cells, kept) for index in indexes]
    covariances = {name: np.array([own[name] for own in populations]) for name in spec.designs}
    for design in (name for name in spec.designs if name != comparisons.baseline):
        for gain in gains:
            row = {"setting": comparisons.setting, "n": job.population.n, "design": design} | gain.names()
            if reason := _why_not(job, gain):
                yield row | {"caveat": reason}
                continue
            both = covariances[design], covariances[comparisons.baseline]
            places = [[cells.index(cell) for cell in part] for part in gain.parts]
            ratio = mc.average([_ratio(*(_mean_squares(own, *part) for own in both)) for part in places])
            if ratio.value > 2 * ratio.mc_se:
                yield row | {"forecast": ratio.value, "forecast_se": ratio.mc_se, "caveat": _caveat(job, gain, ratio)}
            else:
                yield row | {"caveat": "None: the pilots failed, found no finite variance, or disagree too much."}


def _covariances(
    spec: ForecastSpec, job: Job, index: int, cells: list[Cell], kept: KeptPredictions | None
) -> dict[str, Array]:
    """For one population, by design: pilot × cell × cell. Cells on other assignments are uncorrelated."""
    units = job.population
    population = units.generate(index, *["forecast"] * job.is_sampled)
    count = spec.pilots_of(job)
    shared: dict[int, Pilots] = {}
    covariances = {name: np.zeros((count, len(cells), len(cells))) for name in spec.designs}
    for name, design in spec.designs.items():
        own = job.under(design)
        for (balance, _), scenarios in own.assignment_groups().items():
            places = [place for place, (scenario, _) in enumerate(cells) if scenario in scenarios]
            grouping = design.ignore_clusters, balance if design.match else None
            key = stream_seed("forecast", units.seed, units.name, units.n, index, grouping)
            if key not in shared:
                shared[key] = Pilots(own, population, own.base(population, balance), key, kept)
            piloted = PilotedDesign(own, shared[key], balance, stream_seed(key, name, balance), spec.batch_of(job))
            for pilot in range(count) if places else []:
                block = piloted.covariance([cells[place] for place in places], pilot, (pilot + 1) % count)
                covariances[name][pilot][np.ix_(places, places)] = block
    sampling = population.effect_variance if job.is_sampled else 0.0  # which every estimator shares
    rounding = _ROUNDING * population.outcomes(2).var()  # all that an exact fit leaves
    return {name: np.where(abs(own) < rounding, 0, own) + sampling for name, own in covariances.items()}


def _mean_squares(covariances: Array, first: int, second: int | None = None) -> Array:
    """Of one cell's error, or of the difference of two."""
    if second is None:
        return covariances[..., first, first]
    return covariances[..., first, first] + covariances[..., second, second] - 2 * covariances[..., first, second]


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
    specs = {cell: job.estimators[cell[1]] for cell in gain.cells}
    selects = any(job.scenarios[scenario].stepwise and spec.traits.adjusts for (scenario, _), spec in specs.items())
    methods = {spec.method for spec in specs.values()}
    plugs_in = "plug_in" in methods
    are_linear = [spec.method == "lin" or spec.learner == LINEAR for spec in specs.values()]
    has_lin_and_learner = "lin" in methods and any(spec.learner for spec in specs.values())
    reasons = {
        "it understates the gain after stepwise selection": selects,
        "it overstates the gain in a plug-in estimator's coherence": plugs_in and gain.metric == "coherence",
        "two linear fits differ only in terms that it leaves out": are_linear == [True, True],
        "with several arms it overstates the gain in Lin's coherence": has_lin_and_learner and job.arm_count > 2,
        "the pilots vary much": ratio.mc_se > 0.1 * ratio.value,
    }
    return f"Rough: {'; '.join(found)}." if (found := [reason for reason in reasons if reasons[reason]]) else ""
