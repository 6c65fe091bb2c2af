"""Tries the user's functions on a few draws, so that a fault in one stops the run before its long jobs."""

import io
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from rerand._errors import RerandError
from rerand.study.conditions import Condition, JobKey
from rerand.study.fields import at
from rerand.study.jobs import EstimatorSpec, Job
from rerand.study.methods import SCHEMA, Row
from rerand.study.metrics import UserMetric
from rerand.study.populations import Population
from rerand.study.simulation import simulation_of
from rerand.study.user_functions import BrokenContractError, not_repeated

_TRIES = 20
_LIKELY_ENOUGH = 1e-3  # the chance below which so many failures in a row cannot be within `max_failure_share`
_SLIPS = (AttributeError, ImportError, KeyError, NameError, OSError, TypeError)  # which no other draws would cure
_MADE_UP_DRAWS = 200
_REPORTED = ("estimate", "ci_low", "ci_high")
_SAME_IN_SINGLE_PRECISION = 1e-5  # a learner's own threads may add up in any order


def rehearse(conditions: Sequence[Condition], jobs: Mapping[JobKey, Job]) -> dict[JobKey, float]:
    """For each job, about how many seconds the user's functions take for a draw.

    Each function is tried in the first condition of a setting that has it, and in the last.
    """
    tried: dict[tuple[str, ...], float] = {}  # at the smallest n
    seconds = {}
    further: Row = {}  # the columns that the user's estimators add
    last_of_a_sweep = {condition.setting: condition.name for condition in conditions}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
        for condition in conditions:
            for key in condition.job_keys():
                job = jobs[key]
                is_last = condition.name == last_of_a_sweep[condition.setting]
                functions = (condition.name if is_last else condition.setting, job.design_name, *job.import_paths())
                if functions not in tried:
                    with at(f"dgps.{condition.dgp_name}"):
                        population = _repeated_population(job)
                    with at(f"settings.{condition.setting}"):
                        tried[functions] = _rehearse_job(job, population, further)
                seconds[key] = tried[functions] * job.population.n / condition.sizes[0]
        for name, metric in conditions[0].metrics.items():
            with at(f"metrics.{name}"):
                _rehearse_metric(UserMetric(metric), next(iter(jobs.values())), further)
    return seconds


def _repeated_population(job: Job) -> Population:
    population = job.population.generate(0)
    job.population.check_same(population, job.population.generate(0).fingerprint())
    return population


def _rehearse_job(job: Job, population: Population, further: Row) -> float:
    functions = {name: path for name, spec in job.estimators.items() if (path := spec.function or spec.learner)}
    functions = {name: path for name, path in functions.items() if not path.startswith("sklearn.")}
    if not (functions or job.design.import_paths()):
        return 0.0
    estimators = {name: job.estimators[name] for name in functions} or {
        "difference": EstimatorSpec(method="difference")
    }
    narrowed = job.model_copy(update={"estimators": estimators, "draws": _TRIES, "fewer_draws": {}})
    simulation = simulation_of(narrowed, population, 0)
    failing = {name for name, spec in estimators.items() if not spec.learner}
    for draw in range(_TRIES):
        started = time.perf_counter()
        rows = simulation.rows(range(draw, draw + 1))
        seconds = time.perf_counter() - started
        further |= dict.fromkeys(set().union(*rows) - {*SCHEMA.names, "warning"}, 1.0)
        failing -= {row["estimator"] for row in rows if not row["failure"]}
        if draw and not failing:  # the first draw also pays for imports
            break
    if failing and job.max_failure_share**_TRIES <= _LIKELY_ENOUGH:
        row = next(row for row in rows if row["estimator"] in failing)
        is_the_designs = not simulation.assignments_of(draw) or row["estimator"] not in functions
        function = job.design.function if is_the_designs else functions[row["estimator"]]
        raise RerandError(f"{function} failed in each of its first {_TRIES} draws. In the last, {row['failure']}")
    again = simulation_of(narrowed, population, 0, simulation.truth)
    for path in job.design.import_paths():
        if not _are_same(*([*one.assignments_of(draw).values()] for one in (simulation, again))):
            raise RerandError(not_repeated(path))
    for row, repeat in zip(rows, again.rows(range(draw, draw + 1)), strict=True):
        if row["estimator"] in functions and not _are_same(*([own[key] for key in _REPORTED] for own in (row, repeat))):
            raise RerandError(not_repeated(functions[row["estimator"]]))
    return seconds


def _are_same(first: Any, second: Any) -> bool:
    is_alike = np.shape(first) == np.shape(second)
    return is_alike and np.allclose(first, second, rtol=_SAME_IN_SINGLE_PRECISION, atol=0, equal_nan=True)


def _rehearse_metric(metric: UserMetric, job: Job, further: Row) -> None:
    """Made-up draws may hold nothing for the function to measure, so only an error in how it is written counts."""
    try:
        values = [metric.value(_made_up_draws(job).assign(**further), seed=0) for _ in range(2)]
    except BrokenContractError:
        raise
    except _SLIPS as error:
        if further and isinstance(error, KeyError):  # a column may come only in draws that were not tried
            return
        raise RerandError(
            f"{metric.function.path} failed on trial draws ({type(error).__name__}: {error}). "
            f"It is given a DataFrame with the columns {', '.join([*_made_up_draws(job), *further])}"
        ) from None
    except Exception:
        return
    if not _are_same(*values):
        raise RerandError(not_repeated(metric.function.path))


def _made_up_draws(job: Job) -> pd.DataFrame:
    population, draw = np.divmod(np.arange(job.population.count * _MADE_UP_DRAWS), _MADE_UP_DRAWS)
    estimate = np.random.default_rng(0).normal(1, 1, len(draw))
    known = {
        "scenario": next(iter(job.scenarios)),
        "estimator": next(iter(job.estimators)),
        "draw": draw,
        "estimate": estimate,
        "ci_low": estimate - 1,
        "ci_high": estimate + 1,
        "population": population,
        "clipped": False,
        "fallback": False,
        "failure": None,
    }
    return pd.DataFrame(dict.fromkeys(SCHEMA.names, 1.0) | known | {"n": job.population.n, "design": job.design_name})
