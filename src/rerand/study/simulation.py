"""One job's draws: assign, observe, estimate. Each distinct assignment and fit is computed once.

Also its controls, the cheap statistics that sharpen its metrics, and `replay`, which computes one draw again.
"""

import itertools
import time
import warnings
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

import rerand._checks as check
from rerand._columns import centre, column_space
from rerand._errors import RerandWarning
from rerand._streams import stream, stream_seed
from rerand._types import Array
from rerand.design.base import Base
from rerand.estimators.cross_fitting import Folds, cross_fit
from rerand.estimators.paths import Estimator, random_folds
from rerand.estimators.sample import Effect, Sample
from rerand.study import methods, storage
from rerand.study.jobs import ControlSpec, Job, ScenarioSpec, first_against_control
from rerand.study.methods import Assignment, Intervals, Reported, Row, UserEstimator
from rerand.study.populations import Population
from rerand.study.truth import Truth
from rerand.study.user_functions import described_briefly, failure_of

Columns = tuple[int, ...]
Done = Container[tuple[str, str, int]]  # scenario, estimator and draw
_NETWORK_ROUNDING = 0.01  # of an estimate, by which processors may differ
_DRAWS_AT_ONCE = 10
_CELLS_AT_ONCE = 100_000


class _Balancing:
    """The design on one set of columns: its assignments and its intervals."""

    def __init__(self, job: Job, population: Population, index: int, columns: list[int], owner: str | None) -> None:
        """`owner` names a scenario that has these assignments to itself."""
        spec = job.population
        self.contrast = first_against_control(job.arm_count)
        self.options: dict[str, Any] = {name: getattr(job, name) for name in ("r2_covariance", "lin_df", "is_sampled")}
        self.population = population
        self.key = stream_seed(spec.seed, spec.name, spec.n, index, job.design_name, columns)
        if owner is not None:
            self.key = stream_seed(self.key, "scenario", owner)
        kind = methods.ByFunction if job.design.function else methods.BySampler
        self.assigner = kind(job, population, columns, self.key)
        self.intervals = Intervals(job, self.assigner)

    def observe(self, assignment: Assignment) -> Sample:
        asymptotics = self.assigner.asymptotics
        z = assignment.z
        y = self.population.observed(z)
        return Sample(y, z, assignment.base, self.contrast, asymptotics.balanced, asymptotics.imbalance, **self.options)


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


class Simulation:
    """The draws of one job on one population."""

    def __init__(self, job: Job, population: Population, index: int, truth: Truth | None = None) -> None:
        if job.population.dgp.has_interference():  # a stored population cannot hold that function
            again = job.population.generate(index)
            job.population.check_same(population, again.fingerprint())
            population = replace(population, outcomes_under=again.outcomes_under)
        self.job = job
        self.population = population
        self.index = index
        self.truth = truth or Truth(job, population)
        self.estimands = {
            name: repr([own.weights(job.arm_count).tolist(), own.estimand_argument, own.subgroup])
            for name, own in job.scenarios.items()
        }
        self.sampling_seconds = 0.0
        self.assignments = 0
        self._warnings: list[warnings.WarningMessage] = []
        self.estimators = {
            name: UserEstimator(spec, population, job) if spec.function else methods.estimator_of(spec, job.engine)
            for name, spec in sorted(job.estimators.items())
        }
        self.draws_at_once = max(min(_CELLS_AT_ONCE // population.x.size, _DRAWS_AT_ONCE), 1)
        self._columns = lru_cache(self.draws_at_once + 3)(partial(population.x.take, axis=1))
        self.groups = [
            (_Balancing(job, population, index, list(columns), owner), group)
            for (columns, owner), group in job.assignment_groups().items()
        ]
        self.other_estimands: dict[str, Callable[[Sample, Estimator, int], Reported]] = {}  # by scenario
        for balancing, scenarios in self.groups if job.has_other_estimands else []:
            from rerand.study.other_estimands import OtherEstimand

            for name in (name for name in scenarios if job.scenarios[name].has_other_estimand):
                scheme = balancing.assigner.scheme
                self.other_estimands[name] = OtherEstimand(job, job.scenarios[name], population, scheme)

    def rows(self, draws: range, done: Done = frozenset()) -> list[Row]:
        """Each step runs over all these draws before the next, which keeps its code in the processor's caches.

        Beside the columns of a draws file, a row has the first `warning` of its draw, if there was one.
        Those that are `done` are left out.
        """
        with warnings.catch_warnings(record=True) as self._warnings:
            warnings.simplefilter("always", append=True)
            cases = [case for draw in draws for case in self._cases(draw, done)]
            results = {
                name: iter(self._estimate(name, estimator, [case for case in cases if name in case.estimators]))
                for name, estimator in self.estimators.items()
            }
        return [
            next(results[name]) | case.facts | self.truth.columns[case.scenario, name]
            for case in cases
            for name in case.estimators
        ]

    def _new_warning(self) -> Row:
        """The first since this was last asked."""
        found = {"warning": described_briefly(self._warnings[0].message)} if self._warnings else {}
        self._warnings.clear()
        return found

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

    def _cases(self, draw: int, done: Done = frozenset()) -> Iterator[_Case]:
        for balancing, scenarios in self.groups:
            running = {
                name: [e for e in self.estimators if draw < self.job.draws_of(name, e) and (name, e, draw) not in done]
                for name in scenarios
            }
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
            if any(self.job.estimators[name].learner for own in running.values() for name in own):
                folds = random_folds(sample, self.job.folds, stream(*names, "folds"))
        facts |= self._new_warning()
        for name, estimators in running.items():
            scenario = self.job.scenarios[name]
            contrast = scenario.weights(self.job.arm_count)
            own = sample
            columns = tuple(scenario.adjust)
            if isinstance(sample, Sample):
                own = replace(sample, contrast=contrast) if scenario.contrast else sample
                columns = adjusted_columns(scenario, sample, self._columns(columns), names)
            more = {"scenario": name} | self._new_warning()
            yield _Case(balancing, names, own, folds, columns, name, estimators, facts | more)

    def _estimate(self, name: str, estimator: Estimator | UserEstimator, cases: list[_Case]) -> list[Row]:
        """Cases with the same assignment, columns and estimand share one fit."""
        adjusts = self.job.estimators[name].traits.adjusts
        fits = [(case.names, case.columns if adjusts else (), self.estimands[case.scenario]) for case in cases]
        distinct = dict(zip(fits, cases, strict=True))
        effects = {}
        warned = {}
        for fit, case in distinct.items():
            x = self._columns(case.columns if adjusts else ())
            seed = stream_seed(*case.names, "fit", name)
            effects[fit] = _attempt(self._effect, case.sample, estimator, case, x, seed)
            warned[fit] = self._new_warning()
        rows = {}
        for fit, case in distinct.items():
            row = _attempt(case.balancing.intervals.row, effects[fit])
            row = methods.failed_row(row) if isinstance(row, str) else row
            facts = {"estimator": name, "covariates": len(case.columns) if adjusts else 0}
            rows[fit] = row | facts | self._new_warning() | warned[fit]
        return [rows[fit] for fit in fits]

    def _effect(
        self, sample: Sample, estimator: Estimator | UserEstimator, case: _Case, x: Array, seed: int
    ) -> Effect | Reported:
        if isinstance(estimator, UserEstimator):
            return estimator(sample, x, self.job.scenarios[case.scenario], seed)
        if case.scenario in self.other_estimands:
            return self.other_estimands[case.scenario](sample, estimator, seed)
        return estimator(sample, x, case.folds, seed)


class SampledSimulation:
    """The draws of a job that takes new units each time. Each design has its own, so that designs stay independent."""

    draws_at_once = _DRAWS_AT_ONCE

    def __init__(self, job: Job, population: Population, index: int, truth: Truth | None = None) -> None:
        self.job = job
        self.index = index
        self.truth = truth or Truth(job, population)
        self.sampling_seconds = 0.0
        self.assignments = 0

    def of_draw(self, draw: int) -> Simulation:
        units = self.job.population.generate(self.index, self.job.design_name, draw)
        return Simulation(self.job, units, self.index, self.truth)

    def rows(self, draws: range, done: Done = frozenset()) -> list[Row]:
        rows = []
        cells = list(itertools.product(self.job.scenarios, self.job.estimators))
        for draw in (draw for draw in draws if not all((*cell, draw) in done for cell in cells)):
            simulation = self.of_draw(draw)
            rows += simulation.rows(range(draw, draw + 1), done)
            self.sampling_seconds += simulation.sampling_seconds
            self.assignments += simulation.assignments
        return rows

    def assignments_of(self, draw: int) -> dict[str, Array]:
        return self.of_draw(draw).assignments_of(draw)


def simulation_of(
    job: Job, population: Population, index: int, truth: Truth | None = None
) -> Simulation | SampledSimulation:
    return (SampledSimulation if job.is_sampled else Simulation)(job, population, index, truth)


def adjusted_columns(scenario: ScenarioSpec, sample: Sample, x: Array, names: tuple[int, int]) -> Columns:
    """`x` has all that the scenario may adjust for."""
    if scenario.stepwise is None:
        return tuple(scenario.adjust)
    from rerand.estimators import stepwise

    fold = stepwise.random_folds(sample.n, scenario.stepwise.folds, stream(*names, "stepwise"))
    most = stepwise.most_columns(x.shape[1], scenario.stepwise.max_share)
    return tuple(sorted(scenario.adjust[j] for j in stepwise.select(x, sample.y, sample.z, fold, most)))


def _attempt(step: Callable[..., Any], subject: Any, *arguments: Any) -> Any:
    """The step's result, or the text of its failure. A subject that is such a text is passed on."""
    if isinstance(subject, str):
        return subject
    try:
        return step(subject, *arguments)
    except Exception as error:
        return failure_of(error)


_PILOT = range(2**40, 2**40 + 8)  # draws that no job reaches, so the columns owe nothing to the job's own
_CONTROL_CELLS_AT_ONCE = 200_000


def control_tables(spec: ControlSpec, populations: list[Population]) -> Iterator[pa.Table]:
    """A row for each population and draw, the further draws last. Columns are named `<scenario>/<control>`.

    A control is a contrast of the arms' means of one fixed column, so it costs little more than the assignment does.
    The columns are the outcome, its ranks, its least-squares fit, and each learner's mean prediction in a few pilot
    draws. To first order, a cross-fitted estimate is the contrast of the outcome less that last column.
    """
    job = spec.job.model_copy(update={"draws": _PILOT.stop})
    for index, population in enumerate(populations):
        simulation = Simulation(job, population, index)
        predictions = simulation.mean_predictions(_PILOT)
        shares = {}
        for name, scenario in job.scenarios.items():
            base = job.base(population, scenario.balance)
            shares[name] = _shares(base, scenario, _control_columns(population, scenario, base, predictions[name]))
        total = spec.first_further + spec.further
        at_once = max(_CONTROL_CELLS_AT_ONCE // len(population.x), 1)
        for first in range(0, total, at_once):
            drawn = [simulation.assignments_of(draw) for draw in range(first, min(first + at_once, total))]
            columns: dict[str, Array] = {}
            for name, (names, table) in shares.items():
                z = np.array([own[name] for own in drawn])
                values = table[0].sum(axis=0) + sum(
                    (z == arm) @ (table[arm] - table[0]) for arm in range(1, len(table))
                )
                columns |= {f"{name}/{control}": own for control, own in zip(names, values.T, strict=True)}
            yield pa.table(columns)


def _control_columns(
    population: Population, scenario: ScenarioSpec, base: Base, learned: dict[str, Array]
) -> dict[str, Array]:
    """Each is arm × person."""
    outcomes = np.array([population.y0, *[population.y1] * (len(base.arms) - 1)])
    basis = column_space(centre(population.x[:, scenario.adjust]))
    ranks = np.array([np.searchsorted(np.sort(own), own) for own in outcomes]) / outcomes.shape[1]
    return {"the outcome": outcomes, "its ranks": ranks, "its fit": outcomes @ basis @ basis.T} | learned


def _shares(base: Base, scenario: ScenarioSpec, columns: dict[str, Array]) -> tuple[list[str], Array]:
    """The controls' names, and what each person adds to each if they are in an arm: arm × person × control."""
    values = np.stack(list(columns.values()), axis=-1)
    weights = scenario.weights(len(base.arms))[:, None] / base.p[base.people.unit].T / len(base.people)
    return list(columns), weights[..., None] * (values - values.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class Replay:
    """`rows` has the draws file's columns. `assignments` has each scenario's codes of the arms, if it got any."""

    rows: pd.DataFrame
    assignments: dict[str, Array]
    x: Array
    y0: Array
    y1: Array


def replay(path: str | Path, draw: int, *, population: int = 0) -> Replay:
    """Recompute one draw of a `draws/….parquet` file from the parameters stored in it.

    This imports any function or learner that the file names, so replay only files that you trust.

    Examples
    --------
    >>> import rerand
    >>> draw = rerand.replay("results/paper/draws/linear/n100/mahalanobis.parquet", 3)
    >>> draw.rows["draw"].unique().tolist()
    [3]
    """
    stored = storage.read(Path(path), "draws", columns=["population", "draw", "estimate"])
    job = Job.model_validate(stored.metadata["spec"])
    draw = check.integer("draw", draw, 0, job.draws - 1)
    index = check.integer("population", population, 0, job.population.count - 1)
    with threadpool_limits(1):
        units = job.population.generate(index)
        simulation = simulation_of(job, units, index)
        if isinstance(simulation, SampledSimulation):
            simulation = simulation.of_draw(draw)
            units = simulation.population
        found = simulation.rows(range(draw, draw + 1))
        rows = pd.DataFrame(found, columns=[name for name in methods.table_of(found).column_names if name != "warning"])
        assignments = simulation.assignments_of(draw)
    table = stored.table.to_pandas()
    estimates = table["estimate"][(table["population"] == index) & (table["draw"] == draw)]
    rounding = _NETWORK_ROUNDING * np.nan_to_num(table["estimate"].abs().median())
    if not np.allclose(rows["estimate"], estimates, atol=rounding, equal_nan=True):
        message = f"This is not the draw that {path} holds. A function or a file has changed since it was made."
        warnings.warn(message, RerandWarning, stacklevel=2)
    return Replay(rows, assignments, units.x, units.y0, units.y1)
