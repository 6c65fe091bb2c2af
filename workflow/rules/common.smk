import json
import shlex
import sys
from pathlib import Path

from rerand import RerandError
from rerand.pipeline import code
from rerand.pipeline.plan import TABLES, Plan

ROOT = Path(workflow.basedir)
ENVIRONMENT = str(ROOT / "environment.yml")

# The files are read again here: Snakemake's own reader lets a duplicate key through, and reads 010 as 8.
try:
    PLAN = Plan(ROOT, workflow.config_settings.configfiles, workflow.config_settings.config)
except RerandError as error:
    print(f"Config error: {error}", file=sys.stderr)
    sys.exit(2)

# Under --software-deployment-method conda, the environment's own Python is first on the path.
USES_CONDA = any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
STEP = ("python" if USES_CONDA else shlex.quote(sys.executable)) + " -P -m rerand.pipeline.steps"


wildcard_constraints:
    n=r"\d+",
    dgp=r"[\w-]+",
    setting=r"[\w-]+",
    design=r"[\w-]+",


def fixed(value):
    """A parameter that Snakemake must not search for wildcards."""
    return lambda wildcards: value
