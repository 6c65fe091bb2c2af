"""Quantile and subgroup effects in a study. They come from the toolkit, with its `limit` interval."""

from dataclasses import dataclass

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array, Learner
from rerand.design.arms import Contrast
from rerand.design.encoding import encode
from rerand.design.scheme import Scheme
from rerand.estimators.cross_fitting import Folds, HeldOut, cross_fit
from rerand.estimators.paths import Estimator
from rerand.estimators.sample import Sample
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.covariates import Covariates
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.estimands.base import Estimand
from rerand.experiment.analysis.estimands.quantile import Quantile
from rerand.experiment.analysis.fitting import Analysis
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.outcome_models import OutcomeModel
from rerand.experiment.analysis.point_estimate import PointEstimate, averaged
from rerand.experiment.analysis.scales import Scale
from rerand.experiment.analysis.solving import Interval, Solution, solve
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.design.counted import Counted
from rerand.experiment.design.groups import Layout
from rerand.study.jobs import Job, ScenarioSpec
from rerand.study.methods import Reported
from rerand.study.populations import Population, members

_MODE = "corrected"


class OtherEstimand:
    """One scenario's, on one population. `scheme` is None for a design that is the user's function."""

    def __init__(self, job: Job, scenario: ScenarioSpec, population: Population, scheme: Scheme | None) -> None:
        self.folds = job.folds
        self.hypothesis = Hypothesis.checked("limit", job.alpha, "two-sided", "difference", None)
        self.estimand = Estimand() if scenario.quantile is None else Quantile(scenario.quantile)
        self.counted = Counted(members=members(population.x, scenario.subgroup) if scenario.subgroup else None)
        self.mechanism = Mechanism(encode(population.x[:, :0]), None, scheme) if scheme else None
        self.x = population.x[:, scenario.adjust]
        self._encoded_for: tuple[Array, Covariates] | None = None

    def __call__(self, sample: Sample, estimator: Estimator, seed: int) -> Reported:
        strata = [str(code + 1) for code in range(len(sample.base.counts))]
        trial = Trial.as_given(Layout(sample.base, strata), sample.z.astype(int), self.mechanism, {})
        data = Comparison.checked(sample.y, trial, Contrast("", sample.contrast), None, self.counted)
        answer = self.estimand.answer(data, _Analyst(self, estimator, seed))
        return Reported(answer.solution.value, answer.solution.std_error, answer.interval.low, answer.interval.high)

    def covariates_of(self, rows: Array) -> Covariates:
        """The rows seldom differ from those of the draw before."""
        if self._encoded_for is None or not np.array_equal(rows, self._encoded_for[0]):
            self._encoded_for = rows, Covariates(encode(self.x[rows]))
        return self._encoded_for[1]


@dataclass(frozen=True)
class _Analyst:
    """A study's estimator, as an estimand calls on it."""

    target: OtherEstimand
    estimator: Estimator
    seed: int

    @property
    def hypothesis(self) -> Hypothesis:
        return self.target.hypothesis

    def solve(self, data: Comparison, scale: Scale | None = None) -> Solution:
        model = _AsInTheConfig(self.estimator.learner) if self.estimator.learner else None
        covariates = self.target.covariates_of(data.trial.rows)
        method, calibrate = self.estimator.method, self.estimator.calibrate
        analysis = Analysis(data, method, covariates, model, self.target.folds, selects=False, calibrate=calibrate)
        if (fewest := data.observed_units(data.z).min()) < analysis.least_per_arm:
            raise RerandError(f"an arm has only {fewest} of the subgroup's units")
        fit = analysis.fit(data.y, data.z, data.trial.law, self.seed)
        value, spread = averaged([fit.effect.estimate], [fit.effect.spread(_MODE)], data)
        return solve(PointEstimate(analysis, value, spread, _MODE, [fit], split_sd=0.0), self.hypothesis)

    def interval(self, solution: Solution) -> Interval:
        return interval_of(solution, self.seed)

    def for_a_check(self, interval: str, *, adjusts: bool) -> "_Analyst":
        raise RerandError("a study's estimands make no checks.")


class _AsInTheConfig(OutcomeModel):
    """The toolkit standardizes what a learner sees. In a study, the estimator's `scaling` decides."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    def predict(self, sample: Sample, covariates: Covariates, folds: Folds, seed: int) -> HeldOut:
        return cross_fit(sample, covariates.by_name().to_numpy(), self.learner, folds, seed)
