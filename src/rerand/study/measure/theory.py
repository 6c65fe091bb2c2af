"""The asymptotic values that figures draw dashed, from the populations. NaN where none is known."""

from collections.abc import Sequence

import numpy as np

from rerand._types import Array
from rerand.inference.design_law import DesignLaw, law_of
from rerand.inference.laws import SphericalLaw
from rerand.learners.linear import Span, fit_predict
from rerand.learners.registry import LINEAR
from rerand.study.dgps.base import Population
from rerand.study.measure.design_theory import difference_ratio
from rerand.study.simulate.specs import DesignSpec, EstimatorSpec, Job, ScenarioSpec


class Theory:
    """Ratios of one design to complete randomization."""

    def __init__(self, job: Job, design: DesignSpec, populations: Sequence[Population]) -> None:
        self.job, self.populations = job, populations
        self.share = job.n_treated / job.population.n
        self._laws = {
            balance: [law_of(job.scheme(population, list(balance), design)) for population in populations]
            for balance in {tuple(scenario.balance) for scenario in job.scenarios.values()}
        }

    def precision(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """1 − (1 − v)·R², where R² belongs to the residuals from the outcome model's limit."""
        if not self.job.is_simple:
            return self._in_any_design(scenario, estimator)
        if estimator.method == "difference":
            return self._ratio(scenario, [self._blend(p.y0, p.y1) for p in self.populations])
        if scenario.stepwise or not (estimator.method == "doubly_robust" or _tends_to_lin(estimator)):
            return np.nan
        if set(scenario.balance) <= set(scenario.adjust):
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

    def _in_any_design(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """A learner that is fitted to people need not remove all that balancing strata or clusters does."""
        if estimator.method == "difference":
            bases = [self.job.base(population) for population in self.populations]
            contrast = scenario.weights(len(bases[0].arms))
            return difference_ratio(self.populations, bases, self._laws[tuple(scenario.balance)], contrast)
        is_complete = estimator.method == "lin" or not self.job.population.dgp.groups()
        return 1.0 if is_complete and set(scenario.balance) <= set(scenario.adjust) else np.nan

    def coherence(self, scenario: ScenarioSpec, first: EstimatorSpec, second: EstimatorSpec) -> float:
        """v, for the difference in means and Lin's estimator on the balanced covariates."""
        methods = {"lin" if _tends_to_lin(estimator) else estimator.method for estimator in (first, second)}
        if methods != {"difference", "lin"} or not _same_columns(scenario) or not self.job.is_simple:
            return np.nan
        return self._ratio(scenario, [self._linear_part(p, scenario) for p in self.populations])

    def approximation(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """1 − (1 − v)·d/n: the first-order gain of Lin's estimator on the balanced covariates."""
        design = self._laws[tuple(scenario.balance)][0]
        applies = self.job.is_simple and estimator.method == "lin" and _same_columns(scenario)
        if not applies or not isinstance(design.law, SphericalLaw):
            return np.nan
        return 1 - (1 - design.law.variance_factor()) * design.balanced.shape[1] / self.job.population.n

    def variance_factors(self, scenario: ScenarioSpec) -> list[float]:
        """v in each population, for a design that shrinks every balanced direction alike."""
        laws = [design.law for design in self._laws[tuple(scenario.balance)]]
        return [law.variance_factor() if isinstance(law, SphericalLaw) else np.nan for law in laws]

    def _blend(self, control: Array, treated: Array) -> Array:
        """The error of a difference in means is the imbalance in (1 − π)·Y(1) + π·Y(0)."""
        return (1 - self.share) * treated + self.share * control

    def _linear_part(self, population: Population, scenario: ScenarioSpec) -> Array:
        x = population.x[:, scenario.adjust]
        return fit_predict(x, self._blend(population.y0, population.y1), x, 0)

    def _ratio(self, scenario: ScenarioSpec, outcomes: list[Array]) -> float:
        laws = self._laws[tuple(scenario.balance)]
        total = sum(outcome.var(ddof=1) for outcome in outcomes)
        return 1 - sum(map(_variance_removed, laws, outcomes)) / total if total > 0 else np.nan


def effect_size(population: Population) -> float:
    """τ/SD(Y(0))."""
    sd = float(population.y0.std(ddof=1))
    return population.effect / sd if sd else np.nan


def linear_r2(population: Population, columns: list[int]) -> float:
    """The adjusted R² of Y(0) on these covariates."""
    span, y = Span(population.x[:, columns]), population.y0 - population.y0.mean()
    free = len(y) - 1 - span.rank
    if not (free and y.any()):
        return np.nan
    return float(1 - (1 - np.sum((y @ span.basis) ** 2) / (y @ y)) * (len(y) - 1) / free)


def _tends_to_lin(estimator: EstimatorSpec) -> bool:
    return estimator.method == "lin" or (estimator.method, estimator.learner) == ("plug_in", LINEAR)


def _same_columns(scenario: ScenarioSpec) -> bool:
    return scenario.balance == scenario.adjust and not scenario.stepwise


def _variance_removed(design: DesignLaw, outcome: Array) -> float:
    if not design.known:
        return np.nan
    slopes = (outcome - outcome.mean()) @ design.balanced / (len(outcome) - 1)
    return (1 - design.law.variance_factor(slopes)) * float(slopes @ slopes) if slopes.any() else 0.0
