"""Populations, draws and pieces of draws, as parquet files that say what made them."""

import os
import platform
import shlex
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rerand._errors import RerandError
from rerand._files import replacing
from rerand._version import __version__
from rerand.study import COMMAND_VARIABLE
from rerand.study.fields import from_json, to_json
from rerand.study.jobs import PopulationSpec, Spec
from rerand.study.populations import Population, numbered

FORMAT_VERSION = 4  # the newest that we can read; a file has the oldest that can hold it
_KEY = b"rerand"
_PACKAGES = ("numpy", "scipy", "numba", "scikit-learn", "pyarrow", "snakemake")


@dataclass(frozen=True)
class Stored:
    table: pa.Table
    metadata: dict[str, Any]


class UnusableFileError(RerandError):
    def __init__(self, path: Path, problem: str) -> None:
        again = f"--forcerun {shlex.quote(str(path))}"
        command = os.environ.get(COMMAND_VARIABLE)
        advice = f"run `{command} {again}`" if command else f"repeat the study's command with `{again}` at its end"
        super().__init__(f"{path} {problem}. To rebuild it, {advice}.")


@cache
def _versions() -> dict[str, str]:
    versions = {"rerand": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):  # a job's conda environment has no Snakemake
            versions[name] = version(name)
    return versions


def warm_up() -> None:
    """Pay ahead for what the first file costs. pyarrow imports pandas when it first converts an array."""
    _versions()
    pa.array([0.0]).to_numpy()


def metadata_of(kind: str, spec: Spec) -> dict[str, Any]:
    described = {"format": spec.stored_format, "kind": kind, "spec": spec.model_dump(), "digest": spec.digest()}
    return described | {"versions": _versions()}


def write(
    path: Path, kind: str, spec: Spec, tables: Iterable[pa.Table], facts: Callable[[], dict[str, Any]] = dict
) -> None:
    """Write tables as they come, so that memory stays flat. `facts` is called after the last."""
    tables = iter(tables)
    first = next(tables)
    with (
        replacing(path) as scratch,
        pq.ParquetWriter(scratch, first.schema, write_page_checksum=True, store_schema=False) as writer,
    ):
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
        writer.add_key_value_metadata({_KEY: to_json(facts() | metadata_of(kind, spec))})


def read(path: Path, kind: str, digest: str | None = None, columns: list[str] | None = None) -> Stored:
    """Read a file of this kind; with a `digest`, only one made for that very spec."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            held = columns and [name for name in columns if name in file.schema_arrow.names]
            table = file.read(held, use_threads=False)
            raw = (file.metadata.metadata or {}).get(_KEY, b"{}")
        metadata = from_json(raw)
    except FileNotFoundError:
        raise UnusableFileError(path, "does not exist") from None
    except (OSError, pa.ArrowException, ValueError):
        raise UnusableFileError(path, "is truncated, damaged or not parquet") from None
    if metadata.get("kind") != kind:
        raise UnusableFileError(path, f"is not a rerand {kind} file")
    if metadata["format"] > FORMAT_VERSION:
        raise RerandError(f"{path} has format {metadata['format']}, from a newer rerand; upgrade to read it.")
    if digest is not None and metadata["digest"] != digest:
        raise UnusableFileError(path, "was made for another job or config")
    return Stored(table, metadata)


def write_populations(path: Path, spec: PopulationSpec) -> None:
    def tables() -> Iterable[pa.Table]:
        for index in range(spec.count):
            population = spec.generate(index)
            columns = dict(zip(numbered(len(spec.sources)), population.x.T, strict=True))
            columns |= {"y0": population.y0, "y1": population.y1, "population": np.full(spec.n, index)}
            yield pa.table(columns | {name: getattr(population, name) for name in spec.dgp.groups()})

    write(path, "population", spec, tables())


def read_populations(path: Path, spec: PopulationSpec) -> list[Population]:
    table = read(path, "population", spec.digest()).table
    populations = []
    for part in (table.slice(index * spec.n, spec.n) for index in range(spec.count)):
        x = np.column_stack([part[name].to_numpy() for name in numbered(len(spec.sources))])
        others: dict[str, Any] = {name: np.array(part[name]) for name in ("y0", "y1", *spec.dgp.groups())}
        populations.append(Population(x, **others))
    return populations
