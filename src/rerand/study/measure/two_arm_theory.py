"""The paper's asymptotic values for two arms, which also cover partial adjustment and coherence."""

import numpy as np

from rerand._types import Array
from rerand.inference.design_law import DesignLaw
from rerand.inference.laws import SphericalLaw
from rerand.learners.linear import fit_predict
from rerand.learners.registry import LINEAR
from rerand.study.dgps.base import Population
from rerand.study.measure.theory import Theory
from rerand.study.simulate.specs import EstimatorSpec, ScenarioSpec


class TwoArmTheory(Theory):
    def precision(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """1 − (1 − v)·R², where R² belongs to the residuals from the outcome model's limit."""
        if estimator.method == "difference":
            return self._ratio(scenario, [self._blend(p.y0, p.y1) for p in self.populations])
        if scenario.stepwise or not (estimator.method == "doubly_robust" or _tends_to_lin(estimator)):
            return np.nan
        if set(scenario.balance) <= set(scenario.adjust) and not self.job.design.balances_features:
            return 1.0
        residuals = []
        for p in self.populations:
            if estimator.learner in (None, LINEAR):
                fitted = self._linear_part(p, scenario)
            elif means := self.job.population.dgp.conditional_means(p.x, scenario.adjust):
                fitted = self._blend(*means)
            else:
                return np.nan
            residuals.append(self._blend(p.y0, p.y1) - fitted)
        return self._ratio(scenario, residuals)

    def coherence(self, scenario: ScenarioSpec, first: EstimatorSpec, second: EstimatorSpec) -> float:
        """v, for the difference in means and Lin's estimator on the balanced covariates."""
        methods = {"lin" if _tends_to_lin(estimator) else estimator.method for estimator in (first, second)}
        if methods != {"difference", "lin"} or not _same_columns(scenario):
            return np.nan
        return self._ratio(scenario, [self._linear_part(p, scenario) for p in self.populations])

    def approximation(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """1 − (1 − v)·d/n: the first-order gain of Lin's estimator on the balanced covariates."""
        design = self.laws_of(scenario)[0]
        applies = estimator.method == "lin" and _same_columns(scenario) and not self.job.design.balances_features
        if not applies or not isinstance(design.law, SphericalLaw):
            return np.nan
        return 1 - (1 - design.law.variance_factor()) * design.balanced.shape[1] / self.job.population.n

    def _blend(self, control: Array, treated: Array) -> Array:
        """The error of a difference in means is the imbalance in (1 − π)·Y(1) + π·Y(0)."""
        share = self.job.n_treated / self.job.population.n
        return (1 - share) * treated + share * control

    def _linear_part(self, population: Population, scenario: ScenarioSpec) -> Array:
        x = population.x[:, scenario.adjust]
        return fit_predict(x, self._blend(population.y0, population.y1), x, 0)

    def _ratio(self, scenario: ScenarioSpec, outcomes: list[Array]) -> float:
        laws = self.laws_of(scenario)
        total = sum(outcome.var(ddof=1) for outcome in outcomes)
        return 1 - sum(map(_variance_removed, laws, outcomes)) / total if total > 0 else np.nan


def _tends_to_lin(estimator: EstimatorSpec) -> bool:
    return estimator.method == "lin" or (estimator.method, estimator.learner) == ("plug_in", LINEAR)


def _same_columns(scenario: ScenarioSpec) -> bool:
    return scenario.balance == scenario.adjust and not scenario.stepwise


def _variance_removed(design: DesignLaw, outcome: Array) -> float:
    if not design.known:
        return np.nan
    slopes = (outcome - outcome.mean()) @ design.balanced / (len(outcome) - 1)
    return (1 - design.law.variance_factor(slopes)) * float(slopes @ slopes) if slopes.any() else 0.0
