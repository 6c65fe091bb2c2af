"""A job's time and memory, from rates measured on the hardware of `docs/performance.md`."""

import math
from dataclasses import dataclass

from rerand.estimators import paths
from rerand.learners.registry import compiled_module
from rerand.study.simulate.specs import EstimatorSpec, Job

# Microseconds per fit: a fixed part, a part per row, and a part per row and covariate.
_FIT = {"linear": (50, 0.1, 0.02), "forest": (30, 5, 0.2), "network": (200, 3, 0.5), None: (50_000, 100, 5)}
# The same for the regression behind an estimate, beyond the fit: a fixed part, and a part per row and covariate.
_ON_PATH = {paths.TWO_ARMS: (0, 0.0), paths.GENERAL: (400, 0.2)}
FIGURE_SECONDS = 0.8
STEP_SECONDS = {"measure": 2.0, "claims": 2.0, "html_report": 1.0}
_SAFETY = 4  # for slower or busier nodes
_MICROSECONDS_A_CANDIDATE = (0.001, 3e-5)  # for each unit, and for each unit and covariate
_MEGABYTES_A_NUMBER = 8e-6
_MEGABYTES_A_ROW = 2.5e-4  # of the draws, while they are measured
_IDLE_MEGABYTES = 700  # the libraries, the compiler, and the Snakemake process that wraps a cluster job


def _analysis_microseconds(job: Job, estimator: EstimatorSpec, d: int) -> float:
    n = job.population.n
    fixed, per_cell = _ON_PATH[job.path]
    regression = fixed + per_cell * n * d
    if estimator.learner is None:
        per_row = {"difference": 0.1, "smallest_p": 2 ** min(d, 20) / 150}.get(estimator.method, d * d / 3000)
        return regression + 200 + n * per_row
    module = compiled_module(estimator.learner, estimator.parameters) if job.engine == "compiled" else None
    fixed, per_row, per_cell = _FIT[module]
    rounds = {
        "forest": estimator.parameters.get("n_estimators", 100) / 15,
        "network": estimator.parameters.get("max_iter", 200) / 100,
    }
    rows = n / 2 * (1 - 1 / job.folds)
    return regression + 300 + 2 * job.folds * (fixed + rows * (per_row + per_cell * d)) * rounds.get(module or "", 1)


def _seconds_per_draw(job: Job) -> float:
    balances = job.design.criterion != "complete"
    analyses = {
        (tuple(s.balance) if balances else (), tuple(s.adjust), bool(s.stepwise)): name
        for name, s in job.scenarios.items()
    }
    fitting = sum(
        _analysis_microseconds(job, estimator, len(adjust) // (2 if stepwise else 1))
        * (job.draws_of(scenario, name) / job.draws)
        for (_, adjust, stepwise), scenario in analyses.items()
        for name, estimator in job.estimators.items()
        if not estimator.function
    )
    per_unit, per_cell = _MICROSECONDS_A_CANDIDATE
    sampling = sum(
        job.population.n * (per_unit + per_cell * len(balance)) / job.design.acceptance
        for balance in {a[0] for a in analyses if a[0]}
    )
    return (fitting + sampling) / 1e6


@dataclass(frozen=True)
class Workload:
    """So many draws on each of so many of a job's populations."""

    job: Job
    populations: int
    draws: int
    own_seconds: float = 0.0  # that the user's functions take for a draw

    def seconds(self) -> float:
        return 1 + self.populations * self.draws * (_seconds_per_draw(self.job) + self.own_seconds)

    def minutes_to_request(self) -> int:
        return 5 + math.ceil(_SAFETY * self.seconds() / 60)

    def megabytes_to_request(self) -> int:
        population = _MEGABYTES_A_NUMBER * self.job.population.n * (len(self.job.population.sources) + 10)
        return _IDLE_MEGABYTES + math.ceil(population * (20 + 3 * self.populations))


def megabytes_to_measure(job: Job) -> int:
    """Measuring holds the draws of two designs at one sample size."""
    populations = job.population.count
    rows = 2 * populations * sum(job.draws_of(s, e) for s in job.scenarios for e in job.estimators)
    return Workload(job, populations, job.draws).megabytes_to_request() + math.ceil(rows * _MEGABYTES_A_ROW)
