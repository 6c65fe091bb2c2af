"""Tries the user's functions on a few draws, so that a fault in one stops the run before its long jobs."""

import time
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from rerand._errors import RerandError
from rerand.study.config.jobs import JobKey
from rerand.study.config.model import Config
from rerand.study.config.references import at
from rerand.study.measure.metrics.own import OwnMetric
from rerand.study.own_functions import BrokenContractError
from rerand.study.simulate.rows import SCHEMA
from rerand.study.simulate.simulation import Simulation
from rerand.study.simulate.specs import EstimatorSpec, Job

_TRIES = 20
_LIKELY_ENOUGH = 1e-3  # the chance below which so many failures in a row cannot be within `max_failure_share`
_SLIPS = (AttributeError, ImportError, KeyError, NameError, OSError, TypeError)  # which no other draws would cure
_MADE_UP_DRAWS = 200


def rehearse(config: Config, jobs: Mapping[JobKey, Job]) -> dict[tuple[str, str], float]:
    """By setting and design, the seconds that the user's functions took for a draw at the smallest n."""
    seconds = {}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for setting in config.active_settings():
            variant = config.variants(setting)[0]
            for design in config.settings[setting].designs:
                job = jobs[variant.name, config.sizes(setting)[0], design]
                if job.own_functions:
                    with at(f"settings.{setting}"):
                        seconds[setting, design] = _rehearse_job(job)
        for name, metric in config.metrics.items():
            with at(f"metrics.{name}"):
                _rehearse_metric(OwnMetric(metric.spec()), next(iter(jobs.values())))
    return seconds


def _rehearse_job(job: Job) -> float:
    own = {name: spec for name, spec in job.estimators.items() if spec.function}
    estimators = own or {"difference": EstimatorSpec(method="difference")}
    narrowed = job.model_copy(update={"estimators": estimators, "draws": _TRIES, "fewer_draws": {}})
    simulation = Simulation(narrowed, job.population.generate(0), 0)
    failing = set(estimators)
    for draw in range(_TRIES):
        started = time.perf_counter()
        rows = simulation.rows(range(draw, draw + 1))
        seconds = time.perf_counter() - started
        failing -= {row["estimator"] for row in rows if not row["failure"]}
        if draw and not failing:  # the first draw also pays for imports
            return seconds
    if job.max_failure_share**_TRIES > _LIKELY_ENOUGH:
        return seconds
    row = next(row for row in rows if row["estimator"] in failing)
    is_the_designs = not simulation.assignments_of(_TRIES - 1)
    function = job.design.function if is_the_designs or not own else own[row["estimator"]].function
    raise RerandError(f"{function} failed in each of its first {_TRIES} draws. In the last, {row['failure']}")


def _rehearse_metric(metric: OwnMetric, job: Job) -> None:
    """Made-up draws may hold nothing for the function to measure, so only an error in how it is written counts."""
    try:
        metric.value(_made_up_draws(job), seed=0)
    except BrokenContractError:
        raise
    except _SLIPS as error:
        raise RerandError(
            f"{metric.function.path} failed on trial draws ({type(error).__name__}: {error}). "
            f"It is given a DataFrame with the columns {', '.join(_made_up_draws(job))}"
        ) from None
    except Exception:
        return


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
