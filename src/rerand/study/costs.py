"""A job's time and memory, from rates measured on one core of an AMD EPYC processor."""

import math
from dataclasses import dataclass

from rerand.estimators import paths
from rerand.learners.registry import FOREST, compiled_module
from rerand.study.jobs import ControlSpec, EstimatorSpec, Job
from rerand.study.metrics import ForecastSpec

# Microseconds per fit: a fixed part, a part per row, and a part per row and covariate.
_FIT = {"linear": (50, 0.1, 0.02), "forest": (30, 5, 0.2), "network": (200, 3, 0.5), None: (50_000, 100, 5)}
# The same for the regression behind an estimate, beyond the fit: a fixed part, and a part per row and covariate.
_ON_PATH = {paths.TWO_ARMS: (0, 0.0), paths.GENERAL: (400, 0.2)}
_SAFETY = 4  # for slower or busier nodes
_MICROSECONDS_A_CANDIDATE = (0.001, 3e-5)  # for each unit, and for each unit and covariate
_MICROSECONDS_A_CONTROL = 60  # for an assignment's controls, beyond its candidates
_MICROSECONDS_AN_ESTIMAND = 2000  # for a quantile or a subgroup, beyond the estimator
_SECONDS_A_SAMPLE = 0.002  # to make a draw's own units, and its design
_USUAL_R2 = 0.8  # of a squared error on its control; the best number of further draws changes slowly with it
_MOST_CONTROL_SHARE = 0.25  # of a draw's cost, beyond which controls gain nothing at that R²
_MOST_FURTHER = 30  # for each of the job's draws
_LIKE_A_USERS = EstimatorSpec(method="doubly_robust", learner=FOREST, parameters={"n_estimators": 15})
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


def _analyses(job: Job) -> dict[tuple[tuple[int, ...], tuple[int, ...], bool, str], str]:
    """A scenario for each distinct choice of what is balanced and adjusted for, stepwise selection, and estimand."""
    balances = not job.design.is_plain
    return {
        (
            tuple(s.balance) if balances else (),
            tuple(s.adjust),
            bool(s.stepwise),
            repr([s.estimand_argument, s.subgroup]),
        ): name
        for name, s in job.scenarios.items()
    }


def _fitting_microseconds(job: Job, in_place_of_users: EstimatorSpec | None = None) -> float:
    """For a draw. Without an estimator to take their place, the user's count for nothing."""
    specs = {name: in_place_of_users if spec.function else spec for name, spec in job.estimators.items()}
    return sum(
        (
            _analysis_microseconds(job, estimator, len(adjust) // (2 if stepwise else 1))
            + _MICROSECONDS_AN_ESTIMAND * job.scenarios[scenario].has_other_estimand
        )
        * (job.draws_of(scenario, name) / job.draws)
        for (_, adjust, stepwise, _), scenario in _analyses(job).items()
        for name, estimator in specs.items()
        if estimator
    )


def _sampling_microseconds(job: Job) -> float:
    per_unit, per_cell = _MICROSECONDS_A_CANDIDATE
    if job.design.criterion == "complete":
        return 0.0
    return sum(
        job.population.n * (per_unit + per_cell * len(balance)) / job.design.acceptance
        for balance in {analysis[0] for analysis in _analyses(job) if analysis[0]}
    )


def _control_microseconds(job: Job) -> float:
    return _sampling_microseconds(job) + _MICROSECONDS_A_CONTROL * len({analysis[0] for analysis in _analyses(job)})


def controls_for(job: Job) -> ControlSpec | None:
    """With the further draws that give the least error for the time, or None if they would not pay.

    That is √(R²/(1 − R²)/c) for each of the job's, where c is their share of its cost. The costs are from the rates
    above and never from a clock, so that a study's numbers are the same on every machine.
    """
    share = _control_microseconds(job) / (_fitting_microseconds(job, _LIKE_A_USERS) + _sampling_microseconds(job))
    if job.design.function or job.is_sampled or share > _MOST_CONTROL_SHARE:
        return None
    factor = min(math.sqrt(_USUAL_R2 / (1 - _USUAL_R2) / share), _MOST_FURTHER)
    return ControlSpec.of(job, 2 * math.ceil(factor * job.draws / 2))


def seconds_for_controls(spec: ControlSpec) -> float:
    job = spec.job
    return 1 + job.population.count * (job.draws + spec.further) * _control_microseconds(job) / 1e6


def seconds_for_forecast(spec: ForecastSpec) -> float:
    """The fits, and at most a batch of assignments for each design."""
    microseconds = 0.0
    for job in spec.jobs:
        sampling = sum(_sampling_microseconds(job.under(design)) for design in spec.designs.values())
        pilots = spec.populations_of(job) * spec.pilots_of(job)
        microseconds += pilots * (2 * _fitting_microseconds(job) + spec.batch_of(job) * sampling)
    return 0.1 + microseconds / 1e6


def minutes_to_request(seconds: float) -> int:
    return 5 + math.ceil(_SAFETY * seconds / 60)


@dataclass(frozen=True)
class Workload:
    """So many draws on each of so many of a job's populations."""

    job: Job
    populations: int
    draws: int
    user_seconds: float = 0.0  # that the user's functions take for a draw

    def drawing_seconds(self) -> float:
        ours = (_fitting_microseconds(self.job) + _sampling_microseconds(self.job)) / 1e6
        return self.populations * self.draws * (ours + self.user_seconds + _SECONDS_A_SAMPLE * self.job.is_sampled)

    def seconds(self) -> float:
        return 1 + self.drawing_seconds()

    def megabytes_to_request(self) -> int:
        population = _MEGABYTES_A_NUMBER * self.job.population.n * (len(self.job.population.sources) + 10)
        rows = self.populations * self.draws * len(self.job.scenarios) * len(self.job.estimators)  # that may be kept
        return _IDLE_MEGABYTES + math.ceil(population * (20 + 3 * self.populations) + 2 * rows * _MEGABYTES_A_ROW)


def megabytes_to_measure(job: Job, controls: ControlSpec | None = None) -> int:
    """Measuring holds the draws of two designs at one sample size. A scenario's controls are about a row a draw."""
    populations = job.population.count
    rows = 2 * populations * sum(job.draws_of(s, e) for s in job.scenarios for e in job.estimators)
    rows += 2 * populations * len(job.scenarios) * (job.draws + controls.further) if controls else 0
    return Workload(job, populations, job.draws).megabytes_to_request() + math.ceil(rows * _MEGABYTES_A_ROW)
