"""Running a plan of one setting and one n, without Snakemake."""

import pyarrow as pa

from rerand.study import storage
from rerand.study.metrics import Draws, compute_metrics
from rerand.study.simulation import JobRun


def simulate(job):
    populations = [job.population.generate(index) for index in range(job.population.count)]
    return pa.concat_tables(JobRun(job, populations).tables()), populations


def measure(plan):
    draws = {}
    for (_, _, design), job in plan.jobs.items():
        table, populations = simulate(job)
        draws[design] = Draws(storage.Stored(table, {"spec": job.model_dump()}))
    return compute_metrics(plan.comparisons(plan.settings[0]), draws, populations).astype({"other": object})
