import json
import shlex
import sys
from pathlib import Path

from rerand._errors import RerandError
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

# Jobs use the Python that runs Snakemake, unless Snakemake is to build the conda environment for them.
# `script:` would cost more per job, and breaks when that Python's path has a space.
if any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method):
    PYTHON = f"PYTHONPATH={shlex.quote(str(ROOT/'src'))} python"
else:
    PYTHON = shlex.quote(sys.executable)
STEP = f'{PYTHON} -P -m rerand.pipeline.steps "$@"'
shell.prefix("set -euo pipefail; rerand_step() {{ {STEP}; }}; ")


wildcard_constraints:
    n=r"\d+",
    dgp=r"[\w-]+",
    setting=r"[\w-]+",
    design=r"[\w-]+",


def fixed(value):
    """A parameter that Snakemake must not search for wildcards."""
    return lambda wildcards: value
