"""One job's draws: assign, observe, estimate. Each distinct assignment and fit is computed once."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rerand._streams import stream, stream_seed
from rerand._types import Array, Progress, no_progress
from rerand.design.thresholds import chi2_quantile
from rerand.estimators.cross_fitting import Folds
from rerand.estimators.paths import Estimator, random_folds
from rerand.estimators.sample import MODES, Effect, Sample
from rerand.inference.design_law import law_of
from rerand.inference.intervals import half_width
from rerand.inference.laws import truncated_law
from rerand.learners.linear import Span
from rerand.learners.registry import make_learner
from rerand.learners.scaling import scaled
from rerand.study.dgps.base import Population
from rerand.study.simulate.failures import within_failure_limit
from rerand.study.simulate.specs import RECIPES, EstimatorSpec, Job, ScenarioSpec, first_against_control

Row = dict[str, Any]
Columns = tuple[int, ...]
_NUMBERS = [
    "estimate", "std_error", "r2", "ci_low", "ci_high", "effect",
    *(f"{name}_{mode}" for mode in MODES for name in ("std_error", "r2")),
    *(f"margin_{recipe}" for recipe in RECIPES),
]  # fmt: skip
SCHEMA = pa.schema(
    {"scenario": pa.string(), "estimator": pa.string(), "draw": pa.int64()}
    | dict.fromkeys(_NUMBERS, pa.float64())
    | dict.fromkeys(("population", "candidates", "covariates"), pa.int64())
    | {"clipped": pa.bool_(), "fallback": pa.bool_(), "failure": pa.string()}
)
_FAILED = dict.fromkeys(_NUMBERS, math.nan) | {"clipped": False, "fallback": False}
_DRAWS_PER_TABLE = 200
_DRAWS_AT_ONCE = 10
_CELLS_AT_ONCE = 100_000


class _Balancing:
    """The design on one set of columns: its assignments and its intervals."""

    def __init__(self, job: Job, population: Population, index: int, columns: list[int], owner: str | None) -> None:
        """`owner` names a scenario that has these assignments to itself."""
        spec = job.population
        self.job = job
        self.population = population
        self.key = stream_seed(spec.seed, spec.name, spec.n, index, job.design_name, columns)
        if owner is not None:
            self.key = stream_seed(self.key, "scenario", owner)
        self.scheme = job.scheme(population, columns)
        self.scheme.draw(stream_seed, 0)  # refuses a hopeless design, and loads the kernels untimed
        self.law = law_of(self.scheme)
        self.quantile = self.law.law.quantile_function(job.alpha / 2)
        self.modes = job.path.modes
        self.printed_quantile = self.quantile
        if "printed" in job.recipes and (d := self.law.balanced.shape[1]):
            printed = truncated_law(d, self._printed_bound(d) ** 2)  # the paper's recipe truncates χ at a, not χ²
            self.printed_quantile = printed.quantile_function(job.alpha / 2)

    def _printed_bound(self, d: int) -> float:
        """The χ² quantile, or the design's threshold on the scale where its criterion averages d, as χ²_d does."""
        if self.job.printed_bound == "chi2":
            return chi2_quantile(self.scheme.acceptance, d)
        return d * sum(self.scheme.thresholds) / sum(float(np.sum(b.lengths**2)) for b in self.scheme.blocks)

    def assign(self, draw: int) -> tuple[Array, int]:
        z, scored = self.scheme.draw(partial(stream_seed, self.key, "assignment"), draw)
        return self.scheme.base.people.from_units(z), scored

    def observe(self, z: Array) -> Sample:
        y = np.where(z, self.population.y1, self.population.y0)
        base = self.scheme.base
        contrast = first_against_control(len(base.arms))
        return Sample(y, z, base, contrast, self.law.balanced, self.law.imbalance, r2_covariance=self.job.r2_covariance)

    def describe(self, effect: Effect) -> Row:
        """The estimate with its interval under every recipe that the design has."""
        job = self.job
        n = len(self.scheme.base.people)
        tail = self.job.alpha / 2
        spreads = {mode: effect.spread(mode) for mode in self.modes}
        if not math.isfinite(effect.estimate) or any(math.isnan(s.variance + s.r2) for s in spreads.values()):
            raise FloatingPointError("the estimate or its variance is not a number")
        row: Row = {"estimate": effect.estimate, "failure": None}
        for mode, spread in spreads.items():
            row[f"std_error_{mode}"] = math.sqrt(spread.variance / n)
            row[f"r2_{mode}"] = spread.r2
            row[f"margin_{mode}"] = half_width(spread, n, self.quantile(spread.r2, spread.direction), tail)
        if "paper" in spreads:
            row["margin_printed"] = half_width(spreads["paper"], n, self.printed_quantile(row["r2_paper"], None), tail)
        margin = row[f"margin_{job.chosen_recipe}"]
        chosen = spreads[job.variance]
        return row | {
            "std_error": row[f"std_error_{job.variance}"],
            "r2": chosen.r2,
            "ci_low": effect.estimate - margin,
            "ci_high": effect.estimate + margin,
            "clipped": bool(chosen.clipped),
            "fallback": bool(chosen.fallback),
        }


@dataclass(frozen=True)
class _Case:
    """One scenario of one draw."""

    balancing: _Balancing
    names: tuple[int, int]  # of its random streams
    sample: Sample
    folds: Folds | None
    columns: Columns
    estimators: list[str]
    facts: Row


class _Fit(NamedTuple):
    """Cases with the same assignment, columns and contrast share an estimator's result."""

    names: tuple[int, int]
    columns: Columns
    contrast: tuple[float, ...]


def estimator_of(spec: EstimatorSpec, engine: str) -> Estimator:
    if not spec.learner:
        return Estimator(spec.method)
    learner = make_learner(spec.learner, spec.parameters, engine, spec.hidden_units)
    return Estimator(spec.method, learner if spec.scaling == "none" else scaled(learner, spec.scaling))


class Simulation:
    """The draws of one job on one population."""

    def __init__(self, job: Job, population: Population, index: int) -> None:
        self.job = job
        self.population = population
        self.index = index
        self.effect = population.effect
        self.sampling_seconds = 0.0
        self.assignments = 0
        self.estimators = {name: estimator_of(spec, job.engine) for name, spec in sorted(job.estimators.items())}
        self.draws_at_once = max(min(_CELLS_AT_ONCE // population.x.size, _DRAWS_AT_ONCE), 1)
        self._columns = lru_cache(self.draws_at_once + 3)(partial(population.x.take, axis=1))
        self.cross_fits = any(estimator.learner for estimator in self.estimators.values())
        groups: dict[tuple[Columns, str | None], dict[str, ScenarioSpec]] = {}
        for name, scenario in sorted(job.scenarios.items()):
            balanced = () if job.design.criterion == "complete" else tuple(scenario.balance)
            groups.setdefault((balanced, name if scenario.separate else None), {})[name] = scenario
        self.groups = [
            (_Balancing(job, population, index, list(columns), owner), group)
            for (columns, owner), group in groups.items()
        ]

    def rows(self, draws: range) -> list[Row]:
        """Each step runs over all these draws before the next, which keeps its code in the processor's caches."""
        cases = [case for draw in draws for case in self._cases(draw)]
        results = {
            name: iter(self._estimate(name, estimator, [case for case in cases if name in case.estimators]))
            for name, estimator in self.estimators.items()
        }
        return [next(results[name]) | case.facts for case in cases for name in case.estimators]

    def _cases(self, draw: int) -> Iterator[_Case]:
        for balancing, scenarios in self.groups:
            running = {name: [e for e in self.estimators if draw < self.job.draws_of(name, e)] for name in scenarios}
            if not any(running.values()):
                continue
            started = time.perf_counter()
            z, candidates = balancing.assign(draw)
            self.sampling_seconds += time.perf_counter() - started
            self.assignments += 1
            sample = balancing.observe(z)
            names = (balancing.key, draw)
            folds = random_folds(sample, self.job.folds, stream(*names, "folds")) if self.cross_fits else None
            facts = {"draw": draw, "population": self.index, "candidates": candidates}
            for name, scenario in scenarios.items():
                if running[name]:
                    columns = self._adjusted_columns(scenario, sample, names)
                    own = replace(sample, contrast=np.array(scenario.contrast)) if scenario.contrast else sample
                    more = {"scenario": name, "effect": float(own.contrast[1:].sum()) * self.effect}
                    yield _Case(balancing, names, own, folds, columns, running[name], facts | more)

    def _estimate(self, name: str, estimator: Estimator, cases: list[_Case]) -> list[Row]:
        adjusts = self.job.estimators[name].traits.adjusts
        fits = [
            _Fit(case.names, case.columns if adjusts else (), tuple(case.sample.contrast.tolist())) for case in cases
        ]
        distinct = dict(zip(fits, cases, strict=True))
        effects = {}
        for fit, case in distinct.items():
            seed = stream_seed(*fit.names, "fit", name)
            effects[fit] = _attempt(estimator, case.sample, self._columns(fit.columns), case.folds, seed)
        rows = {}
        for fit, case in distinct.items():
            effect = effects[fit]
            row = _attempt(case.balancing.describe, effect) if isinstance(effect, Effect) else effect
            rows[fit] = row | {"estimator": name, "covariates": len(fit.columns)}
        return [rows[fit] for fit in fits]

    def _adjusted_columns(self, scenario: ScenarioSpec, sample: Sample, names: tuple[int, int]) -> Columns:
        columns = tuple(scenario.adjust)
        if scenario.stepwise is None:
            return columns
        from rerand.estimators import stepwise

        fold = stepwise.random_folds(sample.n, scenario.stepwise.folds, stream(*names, "stepwise"))
        most = stepwise.most_columns(len(columns), scenario.stepwise.max_share)
        chosen = stepwise.select(self._columns(columns), sample.y, sample.z, fold, most)
        return tuple(sorted(columns[j] for j in chosen))


def _attempt(step: Callable[..., Any], *arguments: Any) -> Any:
    """The step's result, or the row of a failed draw."""
    try:
        return step(*arguments)
    except (MemoryError, OSError):
        raise  # the machine's fault, so a rerun could differ
    except Exception as error:
        return _FAILED | {"failure": f"{type(error).__name__}: {error}"[:300]}


class JobRun:
    """A job's draws, as a sequence of tables."""

    def __init__(self, job: Job, populations: list[Population], progress: Progress = no_progress) -> None:
        self.job = job
        self.populations = populations
        self.progress = progress
        self.sampling_seconds = 0.0
        self.assignments = 0

    def tables(self) -> Iterator[pa.Table]:
        parts = (self.part(units, index, range(self.job.draws)) for index, units in enumerate(self.populations))
        return within_failure_limit(self.job, itertools.chain.from_iterable(parts))

    def part(self, population: Population, index: int, draws: range) -> Iterator[pa.Table]:
        """Some draws of population number `index`."""
        simulation = Simulation(self.job, population, index)
        for table in _runs(draws, _DRAWS_PER_TABLE):
            rows = []
            for batch in _runs(table, simulation.draws_at_once):
                rows += simulation.rows(batch)
                self.progress(len(batch))
            yield pa.Table.from_pylist(rows, SCHEMA)
        self.sampling_seconds += simulation.sampling_seconds
        self.assignments += simulation.assignments


def start_compiler() -> None:
    """numba sets itself up at the first call of any kernel, which takes longer than a short job's draws."""
    Span(np.eye(3, 1))


def _runs(draws: range, length: int) -> Iterator[range]:
    return (draws[start : start + length] for start in range(0, len(draws), length))
