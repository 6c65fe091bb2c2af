"""The asymptotic values that figures draw dashed, from the populations, in any design. NaN where none is known."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rerand._types import Array
from rerand.design.base import Base
from rerand.estimators import paths
from rerand.inference.asymptotics import Asymptotics, asymptotics_of, with_table
from rerand.inference.distributions import SphericalDistribution
from rerand.learners.linear import Span, fit_predict
from rerand.learners.registry import LINEAR
from rerand.study.jobs import DesignSpec, EstimatorSpec, Job, ScenarioSpec
from rerand.study.populations import Population


class Theory:
    """Ratios of the job's design to plain randomization, within the population's own strata and clusters.

    There are none for a design that is the user's function, or for people who affect each other.
    """

    def __init__(self, job: Job, populations: Sequence[Population]) -> None:
        self.job = job
        self.populations = populations
        self.is_known = not (job.design.function or job.population.dgp.has_interference())
        self.has_two_plain_arms = self.is_known and job.path is paths.TWO_ARMS and not job.design.regroups
        self._designs = cache(self._make_designs)

    def _make_designs(self, balance: tuple[int, ...]) -> list[tuple[Base, Asymptotics]]:
        schemes = (self.job.scheme(population, list(balance)) for population in self.populations)
        return [(scheme.base, asymptotics_of(scheme)) for scheme in schemes]

    def precision(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """1 − (1 − v)·R², where R² belongs to the residuals from the outcome model's limit."""
        design = self.job.design
        if estimator.function or not self.is_known:
            return np.nan
        if estimator.method == "difference":
            return self._ratio(scenario, [population.outcomes(self.job.arm_count) for population in self.populations])
        adjusts_for_all = set(scenario.balance) <= set(scenario.adjust) and not design.balances_features
        if not self.has_two_plain_arms:
            # A learner that is fitted to people need not remove all that balancing strata or clusters does.
            removes_all = estimator.method == "lin" or not self.job.population.dgp.groups()
            return 1.0 if adjusts_for_all and removes_all and not design.regroups else np.nan
        if scenario.stepwise or not (estimator.method == "doubly_robust" or _tends_to_lin(estimator)):
            return np.nan
        if adjusts_for_all:
            return 1.0
        residuals = []
        for population in self.populations:
            if estimator.learner in (None, LINEAR):
                fitted = _linear_part(population, scenario)
            elif means := self.job.population.dgp.conditional_means(population.x, scenario.adjust):
                fitted = np.column_stack(means)
            else:
                return np.nan
            residuals.append(population.outcomes(2) - fitted)
        return self._ratio(scenario, residuals)

    def coherence(self, scenario: ScenarioSpec, first: EstimatorSpec, second: EstimatorSpec) -> float:
        """v, for the difference in means and Lin's estimator on the balanced covariates."""
        methods = {"lin" if _tends_to_lin(estimator) else estimator.method for estimator in (first, second)}
        if not (self.has_two_plain_arms and methods == {"difference", "lin"} and _same_columns(scenario)):
            return np.nan
        return self._ratio(scenario, [_linear_part(own, scenario) for own in self.populations], is_an_error=False)

    def approximation(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """1 − (1 − v)·d/n: the first-order gain of Lin's estimator on the balanced covariates."""
        applies = estimator.method == "lin" and _same_columns(scenario) and not self.job.design.balances_features
        if not (self.has_two_plain_arms and applies):
            return np.nan
        _, design = self._designs(tuple(scenario.balance))[0]
        return 1 - (1 - self.variance_factors(scenario)[0]) * design.balanced.shape[1] / self.job.population.n

    def variance_factors(self, scenario: ScenarioSpec) -> list[float]:
        """v in each population, for a design that shrinks every balanced direction alike."""
        if not self.is_known:
            return [np.nan] * len(self.populations)
        distributions = [design.distribution for _, design in self._designs(tuple(scenario.balance))]
        return [
            distribution.variance_factor() if isinstance(distribution, SphericalDistribution) else np.nan
            for distribution in distributions
        ]

    def effect_sizes(self, scenario: ScenarioSpec) -> list[float]:
        """τ/SD(Y(0))."""
        return [own.effect / own.y0.std(ddof=1) if own.y0.std() else np.nan for own in self.populations]

    def linear_r2s(self, scenario: ScenarioSpec) -> list[float]:
        return [_adjusted_r2(own.x[:, scenario.balance], own.y0 - own.y0.mean()) for own in self.populations]

    def _ratio(self, scenario: ScenarioSpec, columns: list[Array], is_an_error: bool = True) -> float:
        """For Hájek's contrast of these person × arm columns. R² is from the exact covariance with the imbalance.

        New units add their own variance to an estimator's error, but not to the gap between two estimators.
        """
        contrast = scenario.weights(self.job.arm_count)
        plain = self.job.under(DesignSpec(criterion="complete"))
        left = usual = 0.0
        designs = self._designs(tuple(scenario.balance))
        for population, own, (base, design) in zip(self.populations, columns, designs, strict=True):
            terms = _terms(own, base, contrast)
            table = with_table(design, base).imbalance
            slopes = np.zeros(0) if table is None else terms @ base.root(table)
            removed = (1 - design.distribution.variance_factor(slopes)) * (slopes @ slopes) if slopes.any() else 0.0
            left += terms @ terms - removed if design.known else np.nan
            usual += np.sum((_terms(own, plain.base(population), contrast) if self.job.design.regroups else terms) ** 2)
        sampling = sum(own.effect_variance for own in self.populations) if is_an_error and self.job.is_sampled else 0
        return float((left + sampling) / (usual + sampling)) if usual > 0 else np.nan


def _linear_part(population: Population, scenario: ScenarioSpec) -> Array:
    x = population.x[:, scenario.adjust]
    return np.column_stack([fit_predict(x, outcome, x, 0) for outcome in (population.y0, population.y1)])


def _terms(columns: Array, base: Base, contrast: Array) -> Array:
    """Their squares add up to the variance of Hájek's estimator without rerandomization, to first order."""
    return base.root((base.people.totals(columns - columns.mean(axis=0)) * contrast / base.p)[:, :, None])[:, 0]


def _tends_to_lin(estimator: EstimatorSpec) -> bool:
    return estimator.method == "lin" or (estimator.method, estimator.learner) == ("plug_in", LINEAR)


def _same_columns(scenario: ScenarioSpec) -> bool:
    return scenario.balance == scenario.adjust and not scenario.stepwise


def _adjusted_r2(x: Array, y: Array) -> float:
    span = Span(x)
    free = len(y) - 1 - span.rank
    return 1 - (1 - np.sum((y @ span.basis) ** 2) / (y @ y)) * (len(y) - 1) / free if free and y.any() else np.nan
