"""Some draws of one population, under `draws_per_job`.

A piece makes its population again. If it read the stored ones, adding a population would rerun it.
"""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rerand.pipeline.rules.simulate import warm_up as warm_up
from rerand.pipeline.usage import Usage
from rerand.study.simulate import storage
from rerand.study.simulate.simulation import JobRun
from rerand.study.simulate.specs import Piece


def run(spec: str, *, piece: Path) -> None:
    part = Piece.model_validate_json(spec)
    usage = Usage(piece, len(part.draws))
    with threadpool_limits(1):
        population = part.job.population.generate(part.population)
        work = JobRun(part.job, [], usage.advance)

        def facts() -> dict[str, Any]:
            return usage.facts(work.sampling_seconds / work.assignments) | {"sizes": population.sizes()}

        storage.write(piece, "piece", part, work.part(population, part.population, part.draws), facts)
