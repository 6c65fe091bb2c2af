"""Runs a whole study in memory, on one core or several."""

import io
import itertools
import math
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from rerand._errors import RerandError, RerandWarning
from rerand._imports import handed_over
from rerand.study.conditions import Condition, JobKey
from rerand.study.costs import seconds_for_controls, seconds_for_forecast
from rerand.study.forecast import forecast
from rerand.study.job_run import JobRun, Join
from rerand.study.jobs import ControlSpec, Job, Piece
from rerand.study.measure import Draws, measure
from rerand.study.metrics import ForecastSpec
from rerand.study.planning import Plan
from rerand.study.populations import Population
from rerand.study.simulation import control_tables, simulation_of
from rerand.study.storage import Stored, metadata_of
from rerand.study.tables import stacked
from rerand.study.user_functions import global_generators

_SECONDS_WORTH_WORKERS = 5  # they take about two to start
_LEAST_PIECE_SECONDS = 2  # since each piece sets up its design again
_PIECES_PER_CORE = 20
_BAR = "{percentage:3.0f}%|{bar}| {elapsed}, about {remaining} left"


@dataclass(frozen=True)
class _Task:
    spec: Piece | ControlSpec | ForecastSpec
    seconds: float  # that it is expected to take


def run(plan: Plan, cores: int | None = 1, **how: Any) -> tuple[dict[JobKey, Stored], dict[str, str]]:
    """Each job's draws, and the study's tables as CSV text."""
    keys = [key for key in plan.jobs if key not in plan.twins]
    seconds = sum(plan.workload(key).drawing_seconds() for key in keys)
    cores = cores or _cores_for(seconds)
    piece_seconds = max(seconds / cores / _PIECES_PER_CORE, _LEAST_PIECE_SECONDS) if cores > 1 else math.inf
    pieces = {key: list(_pieces(plan, key, piece_seconds)) for key in keys}
    of_controls = {key: _Task(spec, seconds_for_controls(spec)) for key in keys if (spec := plan.controls.get(key))}
    of_forecasts = {own.name: _forecast_task(plan, own) for own in plan.conditions if plan.has_forecast(own)}
    tasks = [*itertools.chain.from_iterable(pieces.values()), *of_controls.values(), *of_forecasts.values()]
    with _results(plan, tasks, cores, **how) as results:
        draws = {key: _joined(plan, key, itertools.islice(results, len(pieces[key]))) for key in keys}
        controls = dict(zip(of_controls, results, strict=False))
        forecasts = dict(zip(of_forecasts, results, strict=True))
        if cores > 1 and plan.has_users_code():
            _check_workers_agree(plan, draws)
        draws = {key: draws[plan.twins.get(key, key)] for key in plan.jobs}
        controls = {key: controls[plan.twins.get(key, key)] for key in plan.controls}
        parts = [_measured(own, draws, controls, forecasts.get(own.name)) for own in plan.conditions]
    return draws, {name: stacked(part[name] for part in parts) for name in parts[0]}


def run_forecast(plan: Plan, cores: int | None = 1, **how: Any) -> str:
    """The study's table of forecasts, as CSV text."""
    tasks = [_forecast_task(plan, condition) for condition in plan.conditions]
    with _results(plan, tasks, cores or _cores_for(sum(task.seconds for task in tasks[1:])), **how) as results:
        return stacked(results)


def _cores_for(seconds: float) -> int:
    from loky import cpu_count

    return cpu_count() if seconds > _SECONDS_WORTH_WORKERS else 1


def _forecast_task(plan: Plan, condition: Condition) -> _Task:
    spec = plan.forecast_spec(condition)
    return _Task(spec, seconds_for_forecast(spec))


@contextmanager
def _results(
    plan: Plan, tasks: list[_Task], cores: int, *, progress: bool = False, objects: Mapping[str, Any] | None = None
) -> Iterator[Iterator[Any]]:
    """In the order of the tasks. `objects` are the functions that were handed over."""
    total = sum(task.seconds for task in tasks)
    with threadpool_limits(1), tqdm(total=total, bar_format=_BAR, leave=False, disable=not progress) as bar:

        def advance(seconds: float) -> None:
            bar.update(min(seconds, total - bar.n))

        here = (_compute(task, advance) for task in tasks)
        with closing(_on_workers(plan, tasks, cores, objects or {}, advance) if cores > 1 else here) as results:
            yield results


def _pieces(plan: Plan, key: JobKey, most_seconds: float) -> Iterator[_Task]:
    job = plan.jobs[key]
    seconds_a_draw = plan.workload(key).drawing_seconds() / job.population.count / job.draws
    length = math.ceil(min(most_seconds / seconds_a_draw, job.draws))
    for index in range(job.population.count):
        for first in range(0, job.draws, length):
            draws = range(job.draws)[first : first + length]
            yield _Task(Piece.of(job, index, draws), len(draws) * seconds_a_draw)


def _on_workers(
    plan: Plan, tasks: list[_Task], cores: int, objects: Mapping[str, Any], advance: Callable[[float], None]
) -> Generator[Stored | str, None, None]:
    """loky can send them a notebook's functions. Those of an earlier study could hold a user's code as it was then."""
    from loky import BrokenProcessPool, get_reusable_executor

    workers = get_reusable_executor(cores, reuse=False if plan.has_users_code() else "auto", timeout=60)
    try:
        futures = [workers.submit(_compute_sent, _pickled((objects, task))) for task in tasks]
        for task, future in zip(tasks, futures, strict=True):
            result = future.result()
            advance(task.seconds)
            yield result
    except BaseException as error:
        workers.shutdown(wait=False, kill_workers=True)
        if isinstance(error, BrokenProcessPool):
            raise RerandError(f"{str(error).splitlines()[0]} Try cores=1.") from error
        raise


class _Pickler(cloudpickle.Pickler):
    """A function that holds a global generator must get the worker's own, which is seeded, and not a copy of ours."""

    def reducer_override(self, value: Any) -> Any:
        for number, generator in enumerate(global_generators()):
            if value is generator:
                return _global_generator, (number,)
        return super().reducer_override(value)


def _global_generator(number: int) -> Any:
    return global_generators()[number]


def _pickled(value: Any) -> bytes:
    content = io.BytesIO()
    try:
        _Pickler(content).dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise RerandError(f"a function or a parameter cannot be sent to a worker ({error}). Try cores=1.") from error
    return content.getvalue()


def _compute_sent(sent: bytes) -> Stored | str:
    objects, task = pickle.loads(sent)
    with handed_over(objects), threadpool_limits(1):
        return _compute(task, lambda seconds: None)


def _check_workers_agree(plan: Plan, draws: Mapping[JobKey, Stored]) -> None:
    """They import a module anew, and so may run other code than this process, which imported it earlier."""
    for key in {tuple(plan.jobs[key].import_paths()): key for key in draws}.values():
        job = plan.jobs[key]
        here = [row["estimate"] for row in simulation_of(job, job.population.generate(0), 0).rows(range(1))]
        if not np.allclose(here, draws[key].table["estimate"][: len(here)], rtol=1e-5, equal_nan=True):
            message = "The workers' first draw is not this process's. If you have edited a module, restart Python."
            warnings.warn(message, RerandWarning, stacklevel=4)
            return


def _compute(task: _Task, advance: Callable[[float], None]) -> Stored | str:
    if isinstance(spec := task.spec, Piece):
        return JobRun.of_piece(spec, lambda draws: advance(task.seconds * draws / len(spec.draws)))
    if isinstance(spec, ForecastSpec):
        result: Stored | str = forecast(spec)
    else:
        result = Stored(pa.concat_tables(control_tables(spec, _populations(spec.job))), metadata_of("controls", spec))
    advance(task.seconds)
    return result


def _joined(plan: Plan, key: JobKey, pieces: Iterator[Stored]) -> Stored:
    job = plan.jobs[key]
    try:
        join = Join(job, _populations(job), pieces)
        return Stored(pa.concat_tables(join.tables()), join.facts() | metadata_of("draws", job))
    except RerandError as error:
        raise RerandError("{}, n = {}, design {}: {error}".format(*key, error=error)) from error


def _populations(job: Job) -> list[Population]:
    return [job.population.generate(index) for index in range(job.population.count)]


def _measured(
    condition: Condition, draws: Mapping[JobKey, Stored], controls: Mapping[JobKey, Stored], forecasts: str | None
) -> dict[str, str]:
    def draws_of(n: int, design: str) -> Draws:
        key = condition.job_key(n, design)
        return Draws(draws[key], controls.get(key))

    return measure(condition.comparisons(), condition.sizes, draws_of, _populations, forecasts)
