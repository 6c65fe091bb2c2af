"""Digests of the code behind each step, so that an edit reruns what it can change and nothing else."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from rerand.learners.registry import compiled_module
from rerand.study.config.jobs import user_code
from rerand.study.simulate.specs import Job

_PACKAGE = Path(__file__).parents[1]
_POPULATION = ("_streams.py", "study/simulate/specs.py", "study/dgps/*.py")
_TABLE_READER = ("_columns.py", "design/encoding.py", "tables/*.py")
_LAWS = ("_columns.py", "design/*.py", "inference/laws.py", "inference/design_law.py", "learners/linear.py")
_SIMULATION = (
    *_LAWS, "_streams.py", "_compiled/*.py", "estimators/*.py", "inference/intervals.py", "learners/registry.py",
    "study/simulate/simulation.py", "study/simulate/specs.py",
)  # fmt: skip
_NEVER_SIMULATED = {"encoding.py", "missing.py"}
_METHOD_MODULES = {
    "difference": "difference.py",
    "lin": "lin.py",
    "doubly_robust": "doubly_robust.py",
    "smallest_p": "subset_search.py",
}
STEPS = {
    "measure": (
        *_LAWS,
        "study/measure/metrics.py",
        "study/measure/monte_carlo.py",
        "study/measure/theory.py",
        "study/measure/results.py",
    ),
    "figure": (
        "plots/figure.py",
        "plots/layout.py",
        "plots/style.py",
        "plots/captions.py",
        "plots/conjecture.py",
    ),
    "claims": ("study/measure/claims.py",),
    "html_report": ("plots/report*",),
}


@cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def _files(patterns: tuple[str, ...]) -> list[Path]:
    return [path for pattern in patterns for path in sorted(_PACKAGE.glob(pattern))]


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(map(_file_digest, files))).hexdigest()[:16]


def of_step(name: str) -> str:
    return _digest(_files(STEPS[name]))


def of_population(reads_table: bool) -> str:
    return _digest(_files(_POPULATION + (_TABLE_READER if reads_table else ())))


def of_simulation(job: Job) -> str:
    methods = {spec.method for spec in job.estimators.values()}
    unused = _NEVER_SIMULATED | {module for method, module in _METHOD_MODULES.items() if method not in methods}
    if not any(scenario.stepwise for scenario in job.scenarios.values()):
        unused |= {"stepwise.py"}
    compiled = {compiled_module(spec.learner, spec.parameters) for spec in job.estimators.values() if spec.learner}
    learners = _files(tuple(f"learners/{module}*.py" for module in sorted(filter(None, compiled))))
    return _digest(
        [
            *(path for path in _files(_SIMULATION) if path.name not in unused),
            *learners,
            *map(Path, user_code(job)),
        ]
    )
