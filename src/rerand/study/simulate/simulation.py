"""One job's draws: assign, observe, estimate. Each distinct assignment and fit is computed once."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rerand._streams import stream, stream_seed
from rerand._types import Array, Progress, no_progress
from rerand.estimators.cross_fitting import Folds, cross_fit
from rerand.estimators.paths import Estimator, random_folds
from rerand.estimators.sample import Effect, Sample
from rerand.learners.linear import Span
from rerand.learners.registry import make_learner
from rerand.learners.scaling import scaled
from rerand.study.dgps.base import Population
from rerand.study.own_functions import failure_of
from rerand.study.simulate.assigners import Assignment, assigner_of
from rerand.study.simulate.failures import within_failure_limit
from rerand.study.simulate.own_estimator import OwnEstimator, Reported
from rerand.study.simulate.rows import SCHEMA, Intervals, Row, failed_row
from rerand.study.simulate.specs import EstimatorSpec, Job, ScenarioSpec, first_against_control

Columns = tuple[int, ...]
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
        self.assigner = assigner_of(job, population, columns, self.key)
        self.intervals = Intervals(job, self.assigner)

    def observe(self, assignment: Assignment) -> Sample:
        z = assignment.z
        y = self.population.observed(z)
        contrast = first_against_control(self.job.arm_count)
        law = self.assigner.law
        base = assignment.base
        return Sample(y, z, base, contrast, law.balanced, law.imbalance, r2_covariance=self.job.r2_covariance)


@dataclass(frozen=True)
class _Case:
    """One scenario of one draw. Where the design failed, its reason stands in place of the sample."""

    balancing: _Balancing
    names: tuple[int, int]  # of its random streams
    sample: Sample | str
    folds: Folds | None
    columns: Columns
    scenario: str
    estimators: list[str]
    facts: Row


class _Fit(NamedTuple):
    """Cases with the same assignment, columns and estimand share an estimator's result."""

    names: tuple[int, int]
    columns: Columns
    estimand: str


def estimator_of(spec: EstimatorSpec, engine: str) -> Estimator:
    if not spec.learner:
        return Estimator(spec.method)
    learner = make_learner(spec.learner, spec.parameters, engine, spec.hidden_units)
    return Estimator(spec.method, learner if spec.scaling == "none" else scaled(learner, spec.scaling))


class Simulation:
    """The draws of one job on one population."""

    def __init__(self, job: Job, population: Population, index: int) -> None:
        if job.population.dgp.has_interference():  # a stored population cannot hold that function
            population = replace(population, outcomes_under=job.population.generate(index).outcomes_under)
        self.job = job
        self.population = population
        self.index = index
        self.effects = {name: own.true_effect(population, job.arm_count) for name, own in job.scenarios.items()}
        self.estimands = {
            name: repr([own.weights(job.arm_count).tolist(), own.quantile, own.subgroup])
            for name, own in job.scenarios.items()
        }
        self.sampling_seconds = 0.0
        self.assignments = 0
        self.estimators = {name: self._estimator(spec) for name, spec in sorted(job.estimators.items())}
        self.draws_at_once = max(min(_CELLS_AT_ONCE // population.x.size, _DRAWS_AT_ONCE), 1)
        self._columns = lru_cache(self.draws_at_once + 3)(partial(population.x.take, axis=1))
        self.cross_fits = any(spec.learner for spec in job.estimators.values())
        groups: dict[tuple[Columns, str | None], dict[str, ScenarioSpec]] = {}
        for name, scenario in sorted(job.scenarios.items()):
            balanced = () if job.design.is_plain else tuple(scenario.balance)
            groups.setdefault((balanced, name if scenario.separate else None), {})[name] = scenario
        self.groups = [
            (_Balancing(job, population, index, list(columns), owner), group)
            for (columns, owner), group in groups.items()
        ]
        self.other_estimands = dict(self._other_estimands())

    def _estimator(self, spec: EstimatorSpec) -> Estimator | OwnEstimator:
        return OwnEstimator(spec, self.population, self.job) if spec.function else estimator_of(spec, self.job.engine)

    def _other_estimands(self) -> Iterator[tuple[str, Callable[[Sample, Estimator, int], Reported]]]:
        """By scenario."""
        if not self.job.has_other_estimands:
            return
        from rerand.study.simulate.other_estimands import OtherEstimand

        for balancing, scenarios in self.groups:
            for name, scenario in scenarios.items():
                if scenario.has_other_estimand:
                    yield name, OtherEstimand(self.job, scenario, self.population, balancing.assigner.scheme)

    def rows(self, draws: range) -> list[Row]:
        """Each step runs over all these draws before the next, which keeps its code in the processor's caches."""
        cases = [case for draw in draws for case in self._cases(draw)]
        results = {
            name: iter(self._estimate(name, estimator, [case for case in cases if name in case.estimators]))
            for name, estimator in self.estimators.items()
        }
        return [next(results[name]) | case.facts for case in cases for name in case.estimators]

    def assignments_of(self, draw: int) -> dict[str, Array]:
        """By scenario, but for those whose design failed."""
        drawn = ((balancing.assigner.assign(draw), scenarios) for balancing, scenarios in self.groups)
        return {name: one.z for one, scenarios in drawn if isinstance(one, Assignment) for name in scenarios}

    def mean_predictions(self, draws: range) -> dict[str, dict[str, Array]]:
        """By scenario and estimator, its learner's held-out predictions over these draws: arm × person."""
        found: dict[str, dict[str, list[Array]]] = {scenario: {} for scenario in self.job.scenarios}
        for case in (case for draw in draws for case in self._cases(draw)):
            for name, estimator in self.estimators.items():
                if isinstance(estimator, Estimator) and estimator.learner:
                    seed = stream_seed(*case.names, "fit", name)
                    x = self._columns(case.columns)
                    held_out = _attempt(cross_fit, case.sample, x, estimator.learner, case.folds, seed)
                    failed = np.zeros((self.job.arm_count, len(x)))
                    own = failed if isinstance(held_out, str) else held_out.predictions
                    found[case.scenario].setdefault(name, []).append(own)
        return {scenario: {name: np.mean(own, axis=0) for name, own in by.items()} for scenario, by in found.items()}

    def _cases(self, draw: int) -> Iterator[_Case]:
        for balancing, scenarios in self.groups:
            running = {name: [e for e in self.estimators if draw < self.job.draws_of(name, e)] for name in scenarios}
            if not any(running.values()):
                continue
            started = time.perf_counter()
            assignment = balancing.assigner.assign(draw)
            self.sampling_seconds += time.perf_counter() - started
            self.assignments += 1
            yield from self._cases_of(balancing, draw, assignment, {name: own for name, own in running.items() if own})

    def _cases_of(
        self, balancing: _Balancing, draw: int, assignment: Assignment | str, running: dict[str, list[str]]
    ) -> Iterator[_Case]:
        """`running` has the estimators of each scenario that takes this draw."""
        names = (balancing.key, draw)
        facts: Row = {"draw": draw, "population": self.index, "candidates": None}
        folds = None
        if isinstance(assignment, str):
            sample: Sample | str = assignment
        else:
            sample = balancing.observe(assignment)
            facts["candidates"] = assignment.candidates
            if self.cross_fits:
                folds = random_folds(sample, self.job.folds, stream(*names, "folds"))
        for name, estimators in running.items():
            scenario = self.job.scenarios[name]
            contrast = scenario.weights(self.job.arm_count)
            own = sample
            columns = tuple(scenario.adjust)
            if isinstance(sample, Sample):
                own = replace(sample, contrast=contrast) if scenario.contrast else sample
                columns = self._adjusted_columns(scenario, sample, names)
            more = {"scenario": name, "effect": self.effects[name]}
            yield _Case(balancing, names, own, folds, columns, name, estimators, facts | more)

    def _estimate(self, name: str, estimator: Estimator | OwnEstimator, cases: list[_Case]) -> list[Row]:
        adjusts = self.job.estimators[name].traits.adjusts
        fits = [_Fit(case.names, case.columns if adjusts else (), self.estimands[case.scenario]) for case in cases]
        distinct = dict(zip(fits, cases, strict=True))
        effects = {}
        for fit, case in distinct.items():
            seed = stream_seed(*fit.names, "fit", name)
            effects[fit] = _attempt(self._effect, case.sample, estimator, case, self._columns(fit.columns), seed)
        rows = {}
        for fit, case in distinct.items():
            row = _attempt(case.balancing.intervals.row, effects[fit])
            row = failed_row(row) if isinstance(row, str) else row
            rows[fit] = row | {"estimator": name, "covariates": len(fit.columns)}
        return [rows[fit] for fit in fits]

    def _effect(
        self, sample: Sample, estimator: Estimator | OwnEstimator, case: _Case, x: Array, seed: int
    ) -> Effect | Reported:
        if isinstance(estimator, OwnEstimator):
            return estimator(sample, x, self.job.scenarios[case.scenario], seed)
        if case.scenario in self.other_estimands:
            return self.other_estimands[case.scenario](sample, estimator, seed)
        return estimator(sample, x, case.folds, seed)

    def _adjusted_columns(self, scenario: ScenarioSpec, sample: Sample, names: tuple[int, int]) -> Columns:
        columns = tuple(scenario.adjust)
        if scenario.stepwise is None:
            return columns
        from rerand.estimators import stepwise

        fold = stepwise.random_folds(sample.n, scenario.stepwise.folds, stream(*names, "stepwise"))
        most = stepwise.most_columns(len(columns), scenario.stepwise.max_share)
        chosen = stepwise.select(self._columns(columns), sample.y, sample.z, fold, most)
        return tuple(sorted(columns[j] for j in chosen))


def _attempt(step: Callable[..., Any], subject: Any, *arguments: Any) -> Any:
    """The step's result, or the text of its failure. A subject that is such a text is passed on."""
    if isinstance(subject, str):
        return subject
    try:
        return step(subject, *arguments)
    except Exception as error:
        return failure_of(error)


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
