import gc
import json
import shlex
import sys
from pathlib import Path

gc.freeze()  # collecting garbage costs a dry run a tenth of its time
gc.set_threshold(100_000)

from rerand._errors import RerandError
from rerand.pipeline.fork_server import LAUNCHER, ForkServer
from rerand.pipeline.invocation import Invocation
from rerand.pipeline.plan import Plan

ROOT = Path(str(workflow.current_basedir)).parents[1]
ENVIRONMENT = str(ROOT / "environment.yml")
IS_MODULE = not workflow.modifier.is_main_snakefile()

try:
    ASKED = Invocation.of_module(config) if IS_MODULE else Invocation.of_command(workflow.config_settings)
    PLAN = Plan(ROOT, ASKED.files, ASKED.overrides, pilot=workflow.is_main_process)
except RerandError as error:
    print(f"Config error: {error}", file=sys.stderr)
    sys.exit(2)

if Path(workflow.basedir) in (ROOT, ROOT / "workflow"):
    workflow.config_settings.config_args = [ASKED.packed()]  # what cluster jobs are told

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
    dgp=r"[\w-]+",
    setting=r"[\w-]+",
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


def code_of(step):
    return lambda wildcards: PLAN.step_code(step)
