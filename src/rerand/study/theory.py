"""The asymptotic values that figures draw dashed, from the populations, in any design. NaN where none is known."""

from collections.abc import Sequence

import numpy as np

from rerand._types import Array
from rerand.design.base import Base
from rerand.estimators import paths
from rerand.inference.design_law import DesignLaw, law_of, with_table
from rerand.inference.laws import SphericalLaw
from rerand.learners.linear import Span, fit_predict
from rerand.learners.registry import LINEAR
from rerand.study.jobs import DesignSpec, EstimatorSpec, Job, ScenarioSpec
from rerand.study.populations import Population


class Theory:
    """Ratios of the job's design to plain randomization, within the population's own strata and clusters."""

    def __init__(self, job: Job, populations: Sequence[Population]) -> None:
        self.job = job
        self.populations = populations
        self._schemes = {
            balance: [job.scheme(population, list(balance)) for population in populations]
            for balance in {tuple(scenario.balance) for scenario in job.scenarios.values()}
        }
        self._laws = {balance: list(map(law_of, schemes)) for balance, schemes in self._schemes.items()}

    def laws_of(self, scenario: ScenarioSpec) -> list[DesignLaw]:
        return self._laws[tuple(scenario.balance)]

    def precision(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        """A learner that is fitted to people need not remove all that balancing strata or clusters does."""
        if estimator.function:
            return np.nan
        if estimator.method == "difference":
            return self._of_the_difference(scenario)
        if self.job.design.regroups or self.job.design.balances_features:
            return np.nan
        is_complete = estimator.method == "lin" or not self.job.population.dgp.groups()
        return 1.0 if is_complete and set(scenario.balance) <= set(scenario.adjust) else np.nan

    def _of_the_difference(self, scenario: ScenarioSpec) -> float:
        bases = [scheme.base for scheme in self._schemes[tuple(scenario.balance)]]
        contrast = scenario.weights(self.job.arm_count)
        ratio = difference_ratio(self.populations, bases, self.laws_of(scenario), contrast)
        if not self.job.design.regroups:
            return ratio
        plain = self.job.under(DesignSpec(criterion="complete"))
        own, usual = (
            sum(np.sum(_terms(one, base, contrast) ** 2) for one, base in zip(self.populations, theirs, strict=True))
            for theirs in (bases, [plain.base(population) for population in self.populations])
        )
        return ratio * own / usual if usual else np.nan

    def coherence(self, scenario: ScenarioSpec, first: EstimatorSpec, second: EstimatorSpec) -> float:
        return np.nan

    def approximation(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        return np.nan

    def variance_factors(self, scenario: ScenarioSpec) -> list[float]:
        """v in each population, for a design that shrinks every balanced direction alike."""
        laws = [design.law for design in self.laws_of(scenario)]
        return [law.variance_factor() if isinstance(law, SphericalLaw) else np.nan for law in laws]

    def effect_sizes(self) -> list[float]:
        return [_effect_size(population) for population in self.populations]

    def linear_r2s(self, scenario: ScenarioSpec) -> list[float]:
        return [_linear_r2(population, scenario.balance) for population in self.populations]


class NoTheory(Theory):
    """For a design that is the user's function, and for people who affect each other."""

    def __init__(self, job: Job, populations: Sequence[Population]) -> None:
        self.job = job
        self.populations = populations

    def precision(self, scenario: ScenarioSpec, estimator: EstimatorSpec) -> float:
        return np.nan

    def variance_factors(self, scenario: ScenarioSpec) -> list[float]:
        return [np.nan] * len(self.populations)


def _effect_size(population: Population) -> float:
    """τ/SD(Y(0))."""
    sd = float(population.y0.std(ddof=1))
    return population.effect / sd if sd else np.nan


def _linear_r2(population: Population, columns: list[int]) -> float:
    """The adjusted R² of Y(0) on these covariates."""
    span = Span(population.x[:, columns])
    y = population.y0 - population.y0.mean()
    free = len(y) - 1 - span.rank
    if not (free and y.any()):
        return np.nan
    return float(1 - (1 - np.sum((y @ span.basis) ** 2) / (y @ y)) * (len(y) - 1) / free)


def _terms(population: Population, base: Base, contrast: Array) -> Array:
    """Their squares add up to the variance of Hájek's estimator without rerandomization, to first order."""
    outcomes = population.outcomes(len(contrast))
    return base.root((base.people.totals(outcomes - outcomes.mean(axis=0)) * contrast / base.p)[:, :, None])[:, 0]


def difference_ratio(
    populations: Sequence[Population], bases: Sequence[Base], laws: Sequence[DesignLaw], contrast: Array
) -> float:
    """1 − (1 − v)·R² for Hájek's estimator, with R² from the exact covariance of its terms and the imbalance."""
    total = removed = 0.0
    for population, base, design in zip(populations, bases, laws, strict=True):
        terms = _terms(population, base, contrast)
        total += float(terms @ terms)
        if not design.known:
            return np.nan
        if (table := with_table(design, base).imbalance) is None:
            continue
        slopes = terms @ base.root(table)
        if slopes.any():
            removed += (1 - design.law.variance_factor(slopes)) * float(slopes @ slopes)
    return 1 - removed / total if total > 0 else np.nan


class TwoArmTheory(Theory):
    """The paper's values for two arms, which also cover partial adjustment and coherence."""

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


def theory_of(job: Job, populations: Sequence[Population]) -> Theory:
    if job.design.function or job.population.dgp.has_interference():
        return NoTheory(job, populations)
    is_the_papers = job.path is paths.TWO_ARMS and not job.design.regroups
    return (TwoArmTheory if is_the_papers else Theory)(job, populations)
