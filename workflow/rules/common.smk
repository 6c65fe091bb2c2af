import gc
import importlib.util
import json
import shlex
import sys
from pathlib import Path

gc.freeze()  # collecting garbage costs a dry run a tenth of its time
gc.set_threshold(100_000)

if not importlib.util.find_spec("rerand"):
    sys.exit(
        "This workflow needs the package rerand beside Snakemake. Install it from the same source and version."
    )

from rerand._errors import RerandError
from rerand.pipeline.fork_server import LAUNCHER, ForkServer
from rerand.pipeline.home import root_above
from rerand.pipeline.invocation import Invocation
from rerand.pipeline.plan import Plan
from rerand.study.config.sweeps import VARIANT_PATTERN

ROOT = root_above(str(workflow.current_basedir))
ENVIRONMENT = str(ROOT / "environment.yml")
IS_MODULE = not workflow.modifier.is_main_snakefile()

try:
    ASKED = Invocation.of_module(config) if IS_MODULE else Invocation.of_command(workflow.config_settings)
    PREFIXED = workflow.modifier.path_modifier.replace_prefix
    PLAN = Plan(ROOT, ASKED.files, ASKED.overrides, pilot=workflow.is_main_process, prefixed=PREFIXED)
except RerandError as error:
    print(f"Config error: {error}", file=sys.stderr)
    sys.exit(2)

if Path(workflow.basedir) in (ROOT, ROOT / "workflow"):
    workflow.config_settings.config_args = [ASKED.packed()]  # what cluster jobs are told
if "SOURCES" not in {usage.name for usage in workflow.storage_settings.shared_fs_usage}:
    workflow.configfiles += PLAN.files_to_plan()  # Snakemake sends these to every job

# Jobs use the Python that runs Snakemake, unless Snakemake is to build the conda environment for them.
# `script:` would cost more per job, and breaks when that Python's path has a space.
DEPLOYMENT = {method.name for method in workflow.deployment_settings.deployment_method}
COMMAND = ["python" if "CONDA" in DEPLOYMENT else sys.executable, "-P", str(LAUNCHER)]
SERVER = None
if sys.platform == "linux" and workflow.is_main_process and not IS_MODULE and not DEPLOYMENT:
    SERVER = ForkServer()  # elsewhere, forking is not safe once the libraries are loaded
    COMMAND += ["--via", str(SERVER.address)]


wildcard_constraints:
    n=r"\d+",
    dgp=VARIANT_PATTERN,
    setting=VARIANT_PATTERN,
    design=r"[\w-]+",
    population=r"\d+",
    first=r"\d+",
    last=r"\d+",


def command(wildcards, output):
    """What starts a step. Snakemake reruns nothing when a parameter that takes `output` changes."""
    return shlex.join(COMMAND)


def fixed(value):
    """A parameter that Snakemake must not search for wildcards."""
    return lambda wildcards: value


def shipped(file):
    """An input that comes with the workflow, and not from storage. A digest of its content decides on reruns."""
    return local(ancient(str(file)))


def code_of(step):
    return lambda wildcards: PLAN.step_code(step)
