"""Puts a job's pieces end to end, as the draws file that one job would have written."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rerand._errors import RerandError
from rerand.pipeline.usage import combined
from rerand.study.simulate import storage
from rerand.study.simulate.failures import within_failure_limit
from rerand.study.simulate.specs import Job, Piece

_SAME_POPULATION = 1e-9  # relative; another node's processor may round the same population differently


def run(spec: str, *, population: Path, pieces: list[Path], draws: Path) -> None:
    request = json.loads(spec)
    job = Job.model_validate(request["job"])
    sizes = [units.sizes() for units in storage.read_populations(population, job.population)]
    facts: list[dict[str, Any]] = []
    counts: list[int] = []

    def tables() -> Iterator[pa.Table]:
        for path, (index, first, stop) in zip(pieces, request["cuts"], strict=True):
            stored = storage.read(path, "piece", Piece.of(job, index, range(first, stop)).digest())
            if not np.allclose(stored.metadata["sizes"], sizes[index], rtol=_SAME_POPULATION, atol=0):
                raise RerandError(
                    f"{path} was drawn on other units than those in {population}. With draws_per_job, DGP "
                    f"'{job.population.name}' must take all its random numbers from its `rng` argument."
                )
            facts.append(stored.metadata | {"spec": None})
            counts.append(stop - first)
            yield stored.table

    storage.write(draws, "draws", job, within_failure_limit(job, tables()), lambda: combined(facts, counts))
