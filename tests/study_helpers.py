"""Small studies, planned and run in this process."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
from helpers import ROOT

import rerand
from rerand.plots.answer import Answer
from rerand.plots.report import Report
from rerand.study.conditions import by_setting, middle_of
from rerand.study.job_run import JobRun
from rerand.study.planning import Plan
from rerand.study.record import Record, record_of
from rerand.study.run import run
from rerand.study.tables import from_csv

NO_CLAIMS = pd.DataFrame(columns=["figure", "verdict_printed"])


def simulate(job):
    populations = [job.population.generate(index) for index in range(job.population.count)]
    return pa.concat_tables(JobRun(job, populations).tables()), populations


def measure(plan):
    """Its metrics, as `metrics.csv` holds them."""
    return from_csv(run(plan)[1]["metrics"])


def plan_with(n, draws, members, setting=(), *, pilot=True, **overrides):
    own = {"linear": {"estimator_sets": ["main"], "scenarios": ["1"], **dict(setting)}}
    usual = {"run": "linear", "sample_sizes": n, "draws": draws, "estimator_sets": {"main": members}, "settings": own}
    return Plan(ROOT, [], usual | overrides, pilot=pilot)


def study_of(setting=(), members=("difference", "lin"), **keys):
    """Runs one setting, named `own`."""
    usual = {"sample_sizes": 40, "draws": 10, "estimator_sets": {"main": members}, "cores": 1, "progress": False}
    return rerand.run_study(**usual | {"settings": {"own": {"dgp": "linear", **dict(setting)}}} | keys)


def rerandomized_draws(plan):
    return simulate(list(plan.jobs.values())[-1])[0].to_pandas()


def middle(plan, setting="linear"):
    return middle_of(by_setting(plan.conditions)[setting])


def answer_of(plan, metrics):
    """As it is computed, whatever the config's own words, on one line."""
    record = Record(plan.config.model_copy(update={"answer": None}), plan.conditions, {})
    return " ".join(Answer(record, {"metrics": metrics, "claims": NO_CLAIMS}).plain().split())


def page_of(plan, tables):
    """Its report, without figures or claims."""
    record = Record(plan.config, plan.conditions, record_of(plan.config, plan.conditions, []))
    return Report(record, tables | {"claims": NO_CLAIMS}).html({}, {})


def report_of(plan):
    tables = {name: from_csv(text) for name, text in run(plan)[1].items()}
    return page_of(plan, tables), tables


def made_up(spec, value):
    """A metrics table with this value in every cell of a figure."""
    levels = {
        "setting": spec.settings, "metric": spec.metrics, "design": spec.designs, "scenario": spec.scenarios,
        "estimator": spec.estimators, "n": range(100, 1100, 100),
    }  # fmt: skip
    rows = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    usual = {"other": "", "mc_se": 0.005, "theory": np.nan, "forecast": np.nan, "draws": 1000, "failed": 0}
    return rows.assign(value=value, unstable=False, zero_width=False, **usual)
