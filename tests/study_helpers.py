"""Running a plan of one setting and one n, without Snakemake."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
from helpers import ROOT

from rerand.pipeline.plan import Plan
from rerand.pipeline.rules import measure as measure_step
from rerand.pipeline.rules import population as population_step
from rerand.pipeline.rules import simulate as simulate_step
from rerand.pipeline.rules import tabulate as tabulate_step
from rerand.study.measure.columns import COLUMNS
from rerand.study.measure.draws import Draws
from rerand.study.measure.results import read_csv
from rerand.study.measure.table import design_rows
from rerand.study.simulate import controls, storage
from rerand.study.simulate.simulation import JobRun


def simulate(job):
    populations = [job.population.generate(index) for index in range(job.population.count)]
    return pa.concat_tables(JobRun(job, populations).tables()), populations


def controls_of(plan, key, populations):
    spec = plan.control_specs.get(key)
    return spec and storage.Stored(pa.concat_tables(controls.tables(spec, populations)), {"spec": spec.model_dump()})


def measure(plan):
    draws = {}
    for key, job in plan.jobs.items():
        design = job.design_name
        table, populations = simulate(job)
        draws[design] = Draws(storage.Stored(table, {"spec": job.model_dump()}), controls_of(plan, key, populations))
    wanted = plan.comparisons(plan.settings[0])
    rows = [row for own in draws.values() for row in design_rows(wanted, own, draws[wanted.baseline], populations)]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"other": object})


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


def made_up(spec, value):
    """A metrics table with this value in every cell of a figure."""
    levels = {
        "setting": spec.settings, "metric": spec.metrics, "design": spec.designs, "scenario": spec.scenarios,
        "estimator": spec.estimators, "n": range(100, 1100, 100),
    }  # fmt: skip
    rows = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    usual = {"other": "", "mc_se": 0.005, "theory": np.nan, "draws": 1000, "failed": 0}
    return rows.assign(value=value, unstable=False, zero_width=False, **usual)


def measure_to_files(plan, folder):
    """The steps from populations to metrics.csv, in this process. Draws are at their usual paths under `folder`."""
    parts = {"metrics": [], "diagnostics": [], "jobs": []}
    for name in plan.variants:
        variant = SimpleNamespace(setting=name)
        for (_, n, design), job in ((key, job) for key, job in plan.jobs.items() if key[0] == name):
            units = folder / plan.job_population(SimpleNamespace(setting=name, n=n, design=design))
            population_step.run(job.population.canonical(), population=units)
            draws = folder / plan.draws.format(setting=name, n=n, design=design)
            simulate_step.run(job.canonical(), population=units, draws=draws)
        tables = {table: folder / plan.setting_table(table, name) for table in parts}
        populations = [folder / path for path in plan.measure_populations(variant)]
        draws = [folder / path for path in plan.measure_draws(variant)]
        measure_step.run(plan.measure_spec(variant), populations=populations, draws=draws, **tables)
        for table, path in tables.items():
            parts[table].append(path)
    wholes = {table: folder / plan.table(table) for table in parts}
    tabulate_step.run(**{f"{table}_parts": paths for table, paths in parts.items()}, **wholes)
    return read_csv(wholes["metrics"])
