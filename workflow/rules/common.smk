import gc
import importlib.util
import os
import re
import shlex
import sys
import time
from pathlib import Path

gc.freeze()  # collecting garbage would make a dry run a third longer
gc.set_threshold(100_000)

if not importlib.util.find_spec("rerand"):
    sys.exit(
        "This workflow needs the package rerand beside Snakemake. Install it from the same source and version."
    )

from rerand._errors import RerandError
from rerand.pipeline.fork_server import LAUNCHER, ForkServer
from rerand.pipeline.invocation import Invocation, root_above
from rerand.pipeline.schedule import Schedule
from rerand.pipeline.steps import CODE_VARIABLE, RECOMPUTE_VARIABLE
from rerand.study.conditions import FOLDER_PATTERN
from rerand.study.costs import minutes_to_request
from rerand.study.planning import Plan

ROOT = root_above(str(workflow.current_basedir))
ENVIRONMENT = str(ROOT / "workflow/envs/jobs.yaml")
IS_MODULE = not workflow.modifier.is_main_snakefile()

try:
    SETTINGS = workflow.config_settings
    ASKED = Invocation.of_module(config, SETTINGS) if IS_MODULE else Invocation.of_command(SETTINGS)
    PLAN = Plan(ROOT, ASKED.files, ASKED.overrides, pilot=workflow.is_main_process)
    SCHEDULE = Schedule(PLAN, workflow.modifier.path_modifier.replace_prefix)
except RerandError as error:
    print(f"Config error: {error}", file=sys.stderr)
    sys.exit(2)

STARTED = str(time.time_ns())
STUDY = PLAN.config.study
if workflow.is_main_process:
    os.environ[CODE_VARIABLE] = SCHEDULE.planned_code()
    os.environ[RECOMPUTE_VARIABLE] = "0"
    for note in PLAN.notes:
        print(f"Note: {note}", file=sys.stderr)
os.environ.setdefault(CODE_VARIABLE, "")
os.environ.setdefault(RECOMPUTE_VARIABLE, "0")


envvars:
    CODE_VARIABLE,
    RECOMPUTE_VARIABLE,


if Path(workflow.basedir) in (ROOT, ROOT / "workflow"):
    SETTINGS.config_args = [ASKED.packed()]  # what cluster jobs are told
if "SOURCES" not in {usage.name for usage in workflow.storage_settings.shared_fs_usage}:
    workflow.configfiles += SCHEDULE.files_to_plan()  # Snakemake sends these to every job

# Jobs use the Python that runs Snakemake, unless Snakemake is to build the conda environment for them.
# `script:` would cost more per job, and breaks when that Python's path has a space.
DEPLOYMENT = {method.name for method in workflow.deployment_settings.deployment_method}
COMMAND = ["python" if "CONDA" in DEPLOYMENT else sys.executable, "-P", str(LAUNCHER)]
SERVER = None
if sys.platform == "linux" and workflow.is_main_process and not IS_MODULE and not DEPLOYMENT:
    SERVER = ForkServer()  # elsewhere, forking is not safe once the libraries are loaded
    COMMAND += ["--via", str(SERVER.address)]


wildcard_constraints:
    study=re.escape(STUDY),
    n=r"\d+",
    dgp=FOLDER_PATTERN,
    setting=FOLDER_PATTERN,
    design=r"[\w-]+",
    population=r"\d+",
    first=r"\d+",
    last=r"\d+",


def command(wildcards, output):
    """What starts a step. Snakemake reruns nothing when a parameter that takes `output` changes."""
    return shlex.join(COMMAND)


def each(pattern, rows):
    """An input function: a path for each of the rows that go with a job's wildcards."""
    return lambda wildcards: [pattern.format(**{**wildcards, **row}) for row in rows(wildcards)]


def fixed(value):
    """A parameter that Snakemake must not search for wildcards."""
    return lambda wildcards: value


def shipped(file):
    """An input that comes with the workflow, and not from storage. A digest of its content decides on reruns."""
    return local(ancient(str(file)))


def spec_of(name):
    return lambda wildcards: SCHEDULE.task(name, **wildcards).spec


def code_of(name):
    return lambda wildcards: SCHEDULE.task(name, **wildcards).code


def megabytes_of(name):
    return lambda wildcards, attempt: attempt * SCHEDULE.task(name, **wildcards).megabytes


def minutes_of(name):
    return lambda wildcards, attempt: attempt * minutes_to_request(SCHEDULE.task(name, **wildcards).seconds)


def longest_first(wildcards):
    """So that no long job is left to run alone at the end."""
    return round(SCHEDULE.task("simulate", **wildcards).seconds)


def kept_draws(wildcards, output):
    """Snakemake deletes a job's output before it reruns it, so finished draws are also kept in this folder.

    A run that forces the simulations tells its jobs to forget them. What is forced is known only once jobs are planned.
    """
    asked = workflow.dag_settings
    forced = [*asked.forcerun, *(asked.targets if asked.forcetargets else ())]
    if workflow.is_main_process and (asked.forceall or SCHEDULE.recomputes(forced)):
        os.environ[RECOMPUTE_VARIABLE] = STARTED
    return SCHEDULE.prefixed("results/{study}/kept/{setting}/n{n}/{design}".format(**wildcards))
