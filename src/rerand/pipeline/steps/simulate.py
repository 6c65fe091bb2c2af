"""The steps that write parquet files: populations, draws, their pieces and their controls."""

import json
import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rerand.learners.linear import Span
from rerand.pipeline.steps import RECOMPUTE_VARIABLE, check_inputs, tell
from rerand.study import storage
from rerand.study.fields import from_json
from rerand.study.job_run import JobRun, Join
from rerand.study.jobs import ControlSpec, Job, Piece, PopulationSpec
from rerand.study.kept import KeptDraws
from rerand.study.simulation import control_tables

_PROGRESS_SECONDS = 20


def warm_up() -> None:
    storage.warm_up()
    Job.model_rebuild()
    PopulationSpec.model_rebuild()
    Span(np.eye(3, 1))  # numba sets itself up at the first call of any kernel


def population(spec: str, *, population: Path) -> None:
    storage.write_populations(population, PopulationSpec.model_validate(from_json(spec)))


def simulate(spec: str, *, population: Path, draws: Path, kept: Sequence[Path] = ()) -> None:
    """The spec's second line has the digests of each cell's code, under which draws are `kept` in that folder."""
    described, _, code = spec.partition("\n")
    job = Job.model_validate(from_json(described))
    progress = _Progress(draws, job.draws * job.population.count)
    work = JobRun(job, storage.read_populations(population, job.population), progress, _kept(kept, job, code))
    with threadpool_limits(1):  # sums split across threads round differently
        storage.write(draws, "draws", job, work.tables(), work.facts)


def piece(spec: str, *, piece: Path, kept: Sequence[Path] = ()) -> None:
    described, _, code = spec.partition("\n")
    part = Piece.model_validate(from_json(described))
    with threadpool_limits(1):
        made = JobRun.of_piece(part, _Progress(piece, len(part.draws)), _kept(kept, part.job, code))
    storage.write(piece, "piece", part, [made.table], made.metadata.copy)


def _kept(folders: Sequence[Path], job: Job, code: str) -> KeptDraws | None:
    if not folders:
        return None
    return KeptDraws(folders[0], job, json.loads(code), check_inputs, int(os.environ.get(RECOMPUTE_VARIABLE) or 0))


def join_pieces(spec: str, *, population: Path, pieces: list[Path], draws: Path) -> None:
    request = from_json(spec)
    job = Job.model_validate(request["job"])
    stored = (
        storage.read(path, "piece", Piece.of(job, index, range(first, stop)).digest())
        for path, (index, first, stop) in zip(pieces, request["cuts"], strict=True)
    )
    join = Join(job, storage.read_populations(population, job.population), stored)
    storage.write(draws, "draws", job, join.tables(), join.facts)


def controls(spec: str, *, population: Path, controls: Path) -> None:
    wanted = ControlSpec.model_validate(from_json(spec))
    populations = storage.read_populations(population, wanted.job.population)
    with threadpool_limits(1):
        storage.write(controls, "controls", wanted, control_tables(wanted, populations))


def copy(spec: str, *, original: Path, copy: Path) -> None:
    """Its time counts once, with the original. `spec` is the kind of file."""
    kind = spec.strip()
    stored = storage.read(original, kind)
    same = (Job if kind == "draws" else ControlSpec).model_validate(stored.metadata["spec"])
    facts = stored.metadata | {"seconds": 0, "cpu_seconds": 0, "pieces": 0}
    storage.write(copy, kind, same, [stored.table], facts.copy)


class _Progress:
    """Tells of a job now and then. Its pace counts from the first draws, once kernels are compiled."""

    def __init__(self, name: Path, total: int) -> None:
        self.name = name
        self.total = total
        self._done = self._untimed = 0
        self._started = self._told = 0.0

    def __call__(self, count: int) -> None:
        now = time.time()
        if not self._done:
            self._started = self._told = now
            self._untimed = count
        self._done += count
        if now - self._told > _PROGRESS_SECONDS:
            self._told = now
            left = (now - self._started) / (self._done - self._untimed) * (self.total - self._done)
            tell(f"{self.name}: {self._done} of {self.total} draws, about {left:.0f} s left")
