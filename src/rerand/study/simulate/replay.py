"""Recompute one stored draw."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import rerand._checks as check
from rerand._types import Array
from rerand.study.simulate import storage
from rerand.study.simulate.rows import SCHEMA
from rerand.study.simulate.simulation import Simulation
from rerand.study.simulate.specs import Job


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
    job = Job.model_validate(storage.read(Path(path), "draws").metadata["spec"])
    draw = check.integer("draw", draw, 0, job.draws - 1)
    index = check.integer("population", population, 0, job.population.count - 1)
    with threadpool_limits(1):
        units = job.population.generate(index)
        simulation = Simulation(job, units, index)
        rows = pd.DataFrame(simulation.rows(range(draw, draw + 1)), columns=SCHEMA.names)
        assignments = simulation.assignments_of(draw)
    return Replay(rows, assignments, units.x, units.y0, units.y1)
