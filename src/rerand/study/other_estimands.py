"""Quantiles, subgroups and other estimands in a study. The toolkit analyses each draw, with its `limit` interval."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rerand.design.arms import Contrast
from rerand.design.scheme import Scheme
from rerand.estimators.paths import Estimator
from rerand.estimators.sample import Sample
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.covariates import CovariateTable, OutcomeModel
from rerand.experiment.analysis.estimands import ESTIMANDS, Estimand, estimands_of
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.population import AnalysisPopulation
from rerand.experiment.analysis.trial import Trial
from rerand.experiment.design.mechanism import Mechanism
from rerand.study.jobs import Job, ScenarioSpec
from rerand.study.methods import Reported
from rerand.study.populations import Population, members


def estimand_of(argument: Mapping[str, Any]) -> Estimand:
    """From a scenario's key, if it has one that asks for an estimand."""
    (estimand,) = estimands_of(argument)
    return estimand


def can_be_simulated(key: str) -> bool:
    return key in ESTIMANDS and ESTIMANDS[key].true_value is not Estimand.true_value


class OtherEstimand:
    """One scenario's, on one population. `scheme` is None for a design that is the user's function."""

    def __init__(self, job: Job, scenario: ScenarioSpec, population: Population, scheme: Scheme | None) -> None:
        self.estimand = estimand_of(scenario.estimand_argument)
        self.mechanism = Mechanism.of(scheme) if scheme else None
        self.people = AnalysisPopulation(
            members=members(population.x, scenario.subgroup) if scenario.subgroup else None
        )
        covariates = CovariateTable(population.x[:, scenario.adjust])
        self.options = Options(adjust=covariates, folds=job.folds, interval="limit", alpha=job.alpha, is_simulated=True)

    def __call__(self, sample: Sample, estimator: Estimator, seed: int) -> Reported:
        trial = Trial.of(sample.base, sample.z.astype(int), self.mechanism)
        data = Comparison.checked(sample.y, trial, Contrast("", sample.contrast), None, self.people)
        learner = estimator.learner and OutcomeModel.unscaled(estimator.learner)
        options = replace(
            self.options, method=estimator.method, learner=learner, calibrate=estimator.calibrate, seed=seed
        )
        answer = self.estimand.answer(data, options)
        return Reported(answer.solution.value, answer.solution.std_error, answer.interval.low, answer.interval.high)
