"""Running a plan of one setting and one n, without Snakemake."""

import pyarrow as pa
from helpers import ROOT

from rerand.pipeline.plan import Plan
from rerand.study.measure.metrics import Draws, compute_metrics
from rerand.study.simulate import storage
from rerand.study.simulate.simulation import JobRun


def simulate(job):
    populations = [job.population.generate(index) for index in range(job.population.count)]
    return pa.concat_tables(JobRun(job, populations).tables()), populations


def measure(plan):
    draws = {}
    for (_, _, design), job in plan.jobs.items():
        table, populations = simulate(job)
        draws[design] = Draws(storage.Stored(table, {"spec": job.model_dump()}))
    return compute_metrics(plan.comparisons(plan.settings[0]), draws, populations).astype({"other": object})


def plan_with(n, draws, members, setting=(), **overrides):
    own = {"linear": {"estimator_sets": ["main"], "scenarios": ["1"], **dict(setting)}}
    return Plan(
        ROOT,
        [],
        {"run": "linear", "sample_sizes": n, "draws": draws, "estimator_sets": {"main": members}, "settings": own}
        | overrides,
    )


def rerandomized_draws(plan):
    return simulate(list(plan.jobs.values())[-1])[0].to_pandas()
