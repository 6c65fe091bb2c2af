"""A whole job's draws as tables, from those that are kept and those that are new, or from its pieces."""

import itertools
import math
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from rerand._errors import RerandError
from rerand._types import Progress, no_progress
from rerand.study import storage
from rerand.study.jobs import Job, Piece
from rerand.study.kept import KeptDraws
from rerand.study.methods import SCHEMA, Row, table_of
from rerand.study.populations import Population
from rerand.study.simulation import Done, SampledSimulation, Simulation, simulation_of
from rerand.study.truth import Truth

_DRAWS_PER_TABLE = 200
_MOST_BATCH_SECONDS = 10


class JobRun:
    """A job's draws, as a sequence of tables, and the facts that are stored with them."""

    def __init__(
        self,
        job: Job,
        populations: Sequence[Population] = (),
        progress: Progress = no_progress,
        kept: KeptDraws | None = None,
    ) -> None:
        self.job = job
        self.populations = populations
        self.progress = progress
        self.kept = kept
        scenarios = itertools.chain.from_iterable(job.assignment_groups().values())
        self._cells = list(itertools.product(scenarios, sorted(job.estimators)))  # in the order of a draw's rows
        self._started = time.time()
        self._sampling_seconds = 0.0
        self._assignments = 0
        self._warnings: list[Row] = []
        self._shared_truth: Truth | None = kept.truth if kept else None  # a superpopulation's, which is slow to find

    @classmethod
    def of_piece(cls, piece: Piece, progress: Progress = no_progress, kept: KeptDraws | None = None) -> storage.Stored:
        """It makes its population again. If it read the stored ones, adding a population would rerun it."""
        population = piece.job.population.generate(piece.population)
        run = cls(piece.job, (), progress, kept)
        table = _as_one_table(run._saving(run.part(population, piece.population, piece.draws)))
        return storage.Stored(table, run.facts() | {"fingerprint": population.fingerprint()})

    def tables(self) -> Iterable[pa.Table]:
        parts = (self.part(units, index, range(self.job.draws)) for index, units in enumerate(self.populations))
        return _whole(self.job, self._saving(itertools.chain.from_iterable(parts)))

    def part(self, population: Population, index: int, draws: range) -> Iterator[pa.Table]:
        """Some draws of population number `index`."""
        earlier = _joined(self.kept.start(population, index, draws) if self.kept else [])
        earlier_draws = earlier["draw"].to_numpy()
        simulation = cache(partial(self._simulation, population, index))
        for start in range(0, len(draws), _DRAWS_PER_TABLE):
            some = draws[start : start + _DRAWS_PER_TABLE]
            old = earlier.filter((some.start <= earlier_draws) & (earlier_draws < some.stop))
            done = set(_names_of_rows(old))
            new = [] if done.issuperset(self._rows_of(some)) else list(self._new(simulation(), some, done))
            if not new:
                self.progress(len(some))
            table = self._in_order(_joined([old, *new]), some) if done else _joined(new)
            warned = table.filter(table["warning"].is_valid()).select(["scenario", "estimator", "warning"])
            self._warnings = _tally([*self._warnings, *warned.to_pylist()])
            yield table.drop_columns("warning")

    def _simulation(self, population: Population, index: int) -> Simulation | SampledSimulation:
        simulation = simulation_of(self.job, population, index, self._shared_truth)
        self._shared_truth = simulation.truth if self.job.is_sampled else None
        return simulation

    def _new(self, simulation: Simulation | SampledSimulation, draws: range, done: Done) -> Iterator[pa.Table]:
        """In batches that take only seconds, so that slow draws are kept in time."""
        rows: list[Row] = []
        length = 1
        while draws:
            batch, draws = draws[:length], draws[length:]
            started = time.monotonic()
            rows += simulation.rows(batch, done)
            is_quick = (time.monotonic() - started) / len(batch) * simulation.draws_at_once < _MOST_BATCH_SECONDS
            length = simulation.draws_at_once if is_quick else 1
            self.progress(len(batch))
            if not draws or (self.kept and self.kept.is_due):
                table, rows = table_of(rows), []
                if self.kept:
                    self.kept.add(table)
                yield table
        self._sampling_seconds += simulation.sampling_seconds
        self._assignments += simulation.assignments
        simulation.sampling_seconds = simulation.assignments = 0

    def _rows_of(self, draws: range) -> Iterator[tuple[str, str, int]]:
        return ((*cell, draw) for draw in draws for cell in self._cells if draw < self.job.draws_of(*cell))

    def _in_order(self, table: pa.Table, draws: range) -> pa.Table:
        place = {name: number for number, name in enumerate(_names_of_rows(table))}
        return table.take([place[name] for name in self._rows_of(draws)])

    def _saving(self, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
        yield from tables
        if self.kept:
            self.kept.save()

    def facts(self) -> dict[str, Any]:
        """CPU time and memory are those of the whole process. Draws that were kept cost it nothing."""
        return {
            "started": round(self._started),
            "seconds": time.time() - self._started,
            "cpu_seconds": time.process_time(),
            "peak_mb": peak_megabytes(),
            "seconds_per_assignment": self._sampling_seconds / self._assignments if self._assignments else math.nan,
            "finished": round(time.time()),
            "pieces": 1,
            "warnings": self._warnings,
        }


def _names_of_rows(table: pa.Table) -> Iterator[tuple[str, str, int]]:
    return zip(*(table[name].to_pylist() for name in ("scenario", "estimator", "draw")), strict=True)


def _joined(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="default") if tables else table_of([])


def _as_one_table(tables: Iterable[pa.Table]) -> pa.Table:
    """A user's estimator may give further numbers in some draws only."""
    whole = _joined(list(tables))
    further = [name for name in sorted({*whole.column_names} - {*SCHEMA.names}) if whole[name].null_count < len(whole)]
    return whole.select([*SCHEMA.names, *further])


def _whole(job: Job, tables: Iterable[pa.Table]) -> Iterable[pa.Table]:
    """They are passed on as they come, unless their columns may differ."""
    tables = _within_failure_limit(job, tables)
    if job.is_sampled or any(estimator.function for estimator in job.estimators.values()):
        return [_as_one_table(tables)]
    return (table.select(SCHEMA.names) for table in tables)


class Join:
    """A job's pieces end to end, as the tables and facts that one `JobRun` would give."""

    def __init__(self, job: Job, populations: Sequence[Population], pieces: Iterable[storage.Stored]) -> None:
        self.job = job
        self.populations = populations
        self.pieces = pieces
        self._facts: list[dict[str, Any]] = []

    def tables(self) -> Iterable[pa.Table]:
        return _whole(self.job, map(self._checked, self.pieces))

    def _checked(self, piece: storage.Stored) -> pa.Table:
        if "fingerprint" in piece.metadata:
            population = self.populations[piece.table["population"][0].as_py()]
            self.job.population.check_same(population, piece.metadata["fingerprint"])
        self._facts.append(piece.metadata | {"spec": None, "rows": len(piece.table)})
        return piece.table

    def facts(self) -> dict[str, Any]:
        pieces = self._facts
        rules: dict[str, Any] = {"started": min, "seconds": sum, "cpu_seconds": sum, "peak_mb": max, "finished": max}
        sampling = [piece["seconds_per_assignment"] for piece in pieces]
        return {fact: rule(piece[fact] for piece in pieces) for fact, rule in rules.items()} | {
            "seconds_per_assignment": np.average(sampling, weights=[piece["rows"] for piece in pieces]),
            "pieces": len(pieces),
            "warnings": _tally([row for piece in pieces for row in piece.get("warnings", [])]),
        }


def _tally(warned: Iterable[Row]) -> list[Row]:
    """For each scenario and estimator, the first warning and the `count` of draws that had one."""
    cells: dict[tuple[str, str], Row] = {}
    for row in warned:
        first = {key: row[key] for key in ("scenario", "estimator", "warning")} | {"count": 0}
        cells.setdefault((row["scenario"], row["estimator"]), first)["count"] += row.get("count", 1)
    return list(cells.values())


def peak_megabytes() -> float:
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _within_failure_limit(job: Job, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Pass on the job's tables, until an estimator has failed too often in one scenario."""
    failures: Counter[tuple[str, str]] = Counter()
    for table in tables:
        if table["failure"].null_count < len(table):
            for row in table.filter(table["failure"].is_valid()).to_pylist():
                scenario, estimator = row["scenario"], row["estimator"]
                failures[scenario, estimator] += 1
                total = job.draws_of(scenario, estimator) * job.population.count
                if failures[scenario, estimator] > job.max_failure_share * total:
                    raise RerandError(
                        f"estimator '{estimator}' failed in more than {job.max_failure_share:.1%} of the {total} "
                        f"draws of scenario {scenario} (max_failure_share). In draw {row['draw']}: {row['failure']}"
                    )
        yield table
