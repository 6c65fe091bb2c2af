"""Draws that earlier runs of a job have made, so that none is computed twice.

A row is found again only under a key of all that decides it: its cell's spec, its code, and its population's numbers.
A user's function may depend on something that we cannot see, so the key also has what it gives in one trial draw.
Files are only added, unless a run is forced. One that cannot be read or written costs time, and nothing else.
"""

import re
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rerand._errors import RerandError
from rerand._files import replacing, short_digest
from rerand._types import Array, Learner
from rerand.study.fields import to_json
from rerand.study.jobs import Cell, Job
from rerand.study.populations import Population
from rerand.study.simulation import simulation_of
from rerand.study.truth import Truth

_SECONDS_BETWEEN_SAVES = 30
_TRIAL = range(2**42, 2**42 + 1)  # a draw that no job reaches
_KEY = "kept under"
_NAME = re.compile(r"populations-(\d+)-(\d+)-draws-(\d+)-(\d+)-forced-(\d+)-\w+\.parquet")


class KeptDraws:
    """`code` has the digest of each scenario's and estimator's code. `check` raises if an input file has changed.

    A run that was forced to compute again gives its start as `since`, and files from before it are deleted.
    """

    def __init__(
        self, folder: Path, job: Job, code: Mapping[str, Mapping[str, str]], check: Callable[[], None], since: int = 0
    ) -> None:
        self.folder = folder
        self._check = check
        trials, self.truth = _trials(job)
        self._digests = {
            (scenario, name): job.narrowed_to(scenario, name).digest() + code[scenario][name] + trials[scenario, name]
            for scenario in job.scenarios
            for name in job.estimators
        }
        self._since = since
        self._files = []
        for file in sorted(folder.glob("*.parquet")):
            if (found := _NAME.fullmatch(file.name)) and int(found[5]) < since:
                file.unlink(missing_ok=True)
            elif found:
                self._files.append(file)
        self._read = cache(_read)
        self._keys: dict[Cell, str] = {}
        self._unsaved: list[pa.Table] = []
        self._saved_at = time.monotonic()

    def start(self, population: Population, index: int, draws: range) -> list[pa.Table]:
        """The rows that are kept of these draws. Those that are added next are of this population."""
        parts = (population.x, population.y0, population.y1, population.stratum, population.cluster)
        units = short_digest(b"".join(part.tobytes() for part in parts if part is not None))
        self._keys = {cell: f"{digest}{units}{index}" for cell, digest in self._digests.items()}
        is_in_range = (pc.field("draw") >= draws.start) & (pc.field("draw") < draws.stop)
        is_wanted = pc.field(_KEY).isin(list(self._keys.values())) & is_in_range
        tables = (self._read(file) for file in self._files if _may_hold(file, index, draws))
        return [table.filter(is_wanted).drop_columns(_KEY) for table in tables if table is not None]

    def add(self, table: pa.Table) -> None:
        """A draw that failed is tried again, since its cause may have been mended."""
        table = table.filter(table["failure"].is_null())
        cells = zip(table["scenario"].to_pylist(), table["estimator"].to_pylist(), strict=True)
        self._unsaved.append(table.append_column(_KEY, pa.array([self._keys[cell] for cell in cells], pa.string())))
        if self.is_due:
            self.save()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES

    def save(self) -> None:
        if sum(map(len, self._unsaved)):
            self._check()
            table = pa.concat_tables(self._unsaved, promote_options="default")
            ends = [end for column in ("population", "draw") for end in pc.min_max(table[column]).as_py().values()]
            name = "populations-{}-{}-draws-{}-{}-forced-{}-{}.parquet".format(*ends, self._since, secrets.token_hex(6))
            with suppress(OSError, RerandError), replacing(self.folder / name) as scratch:
                pq.write_table(table, scratch, write_page_checksum=True)
        self._unsaved = []
        self._saved_at = time.monotonic()


class KeptPredictions:
    """Those of a forecast's learners, under a digest of the learner's code, its settings and its very arguments.

    `code` has the digest of each estimator's. A user's learner is left alone, since it may depend on more.
    """

    def __init__(self, file: Path, code: Mapping[str, str]) -> None:
        self.file = file
        self.code = code
        table = _read(file)
        keys, predictions = (table[_KEY].to_pylist(), table["predictions"].to_numpy()) if table else ([], [])
        self._earlier = dict(zip(keys, predictions, strict=True))
        self._used: dict[str, Array] = {}

    def around(self, learner: Learner, job: Job, name: str) -> Learner:
        spec = job.estimators[name]
        if not str(spec.learner).startswith("sklearn."):
            return learner
        settings = self.code[name] + job.engine + to_json(spec.model_dump())

        def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
            key = short_digest(f"{settings} {x.shape} {seed}".encode() + x.tobytes() + y.tobytes() + x_new.tobytes())
            self._used[key] = self._earlier[key] if key in self._earlier else learner(x, y, x_new, seed)
            return self._used[key]

        return fit_predict

    def save(self) -> None:
        if self._used.keys() - self._earlier.keys():
            table = pa.table(
                {_KEY: list(self._used), "predictions": [own.astype(float) for own in self._used.values()]}
            )
            with suppress(OSError, RerandError), replacing(self.file) as scratch:
                pq.write_table(table, scratch, write_page_checksum=True)


def _trials(job: Job) -> tuple[defaultdict[Cell, str], Truth | None]:
    """A digest of one draw of each cell that calls the user's code; and a superpopulation's truth, if that took it."""
    own = {
        name: spec
        for name, spec in job.estimators.items()
        if any(not path.startswith("sklearn.") for path in job.narrowed_to(min(job.scenarios), name).import_paths())
    }
    if not own:
        return defaultdict(str), None
    narrowed = job.model_copy(update={"estimators": own, "draws": _TRIAL.stop, "fewer_draws": {}})
    population = job.population.generate(0)
    truth = Truth(job, population)
    rows = simulation_of(narrowed, population, 0, truth).rows(_TRIAL)
    numbers = ([item for item in sorted(row.items()) if item[0] not in ("warning", "failure")] for row in rows)
    cells = ((row["scenario"], row["estimator"]) for row in rows)
    digests = {cell: short_digest(repr(row).encode()) for cell, row in zip(cells, numbers, strict=True)}
    return defaultdict(str, digests), truth if job.is_sampled else None


def _may_hold(file: Path, index: int, draws: range) -> bool:
    least_population, most_population, first, last, _ = map(int, _NAME.findall(file.name)[0])
    return least_population <= index <= most_population and first < draws.stop and draws.start <= last


def _read(file: Path) -> pa.Table | None:
    with suppress(OSError, pa.ArrowException), pq.ParquetFile(file, page_checksum_verification=True) as opened:
        table = opened.read(use_threads=False)
        return table if _KEY in table.column_names else None
    return None
