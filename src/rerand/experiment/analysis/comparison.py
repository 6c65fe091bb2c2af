"""One outcome and one contrast in a trial: who is compared, and who is missing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.arms import Contrast
from rerand.design.base import Base
from rerand.estimators import paths
from rerand.estimators.response import ResponseCounts, response_weights
from rerand.estimators.sample import Sample, VarianceEstimate
from rerand.experiment import inputs
from rerand.experiment.analysis import population
from rerand.experiment.analysis.population import EVERYONE, AnalysisPopulation
from rerand.experiment.analysis.trial import Trial
from rerand.inference import padding
from rerand.inference.asymptotics import Asymptotics, complete_asymptotics


@dataclass(frozen=True)
class Comparison:
    """`everyones_y` has the outcomes of every arm. `exposure` is the denominator, if they stand for a ratio metric."""

    trial: Trial
    contrast: Contrast
    everyones_y: Array
    exposure: Array | None = None

    @classmethod
    def checked(
        cls, y: Any, given: Trial, contrast: Any, adjust: Any, people: AnalysisPopulation = EVERYONE
    ) -> "Comparison":
        outcomes = inputs.vector("y", y)
        if len(outcomes) != given.size_as_given:
            other = "belongs_to" if given.came_later else "z"
            raise RerandError(f"y has {len(outcomes)} units, but {other} has {given.size_as_given}.")
        inputs.check_same_order({"y": inputs.index_of(y), "adjust": inputs.index_of(adjust)} | given.indexes)
        trial, contrast = people.among(*population.for_contrast(given, given.base.arms.contrast(contrast)))
        return cls(trial, contrast, np.where(trial.is_absent, np.nan, outcomes[trial.rows]))

    def with_outcome(self, y: Array) -> "Comparison":
        """Another column, with a value for each of these people."""
        return replace(self, everyones_y=y)

    def with_complete(self, column: inputs.Column) -> tuple["Comparison", Array, list[str]]:
        """Where either the outcome or this column is blank, both are. The column comes back too, and any note."""
        values = np.where(np.isnan(self.everyones_y), np.nan, column.values[self.trial.rows])
        for arm, people in zip(self.compared_arms, self.observed_arms, strict=True):
            if len(people) and np.isnan(values[people]).all():
                raise RerandError(
                    f"'{column.label}' is blank for everyone in the {self.base.arms.names[arm]} arm. If that means "
                    "none, write 0."
                )
        seen = np.sum(~np.isnan(self.everyones_y))
        lost = seen - np.sum(~np.isnan(values))
        notes = [f"{lost} of {seen} outcomes count as missing, since '{column.label}' is blank there."] if lost else []
        return self.with_outcome(np.where(np.isnan(values), np.nan, self.everyones_y)), values, notes

    def in_the_whole(self) -> "Comparison":
        """Of a part: the whole trial, with a blank outcome for everyone else."""
        whole = self.trial.whole
        assert whole is not None
        weights = np.zeros(len(whole.base.arms))
        weights[self.trial.arms_in_whole] = self.weights
        return Comparison(
            whole, Contrast(self.contrast.name, weights), self.placed_in_the_whole(self.everyones_y, np.nan)
        )

    def placed_in_the_whole(self, values: Array, others: float) -> Array:
        assert self.trial.whole is not None
        placed = np.full((len(self.trial.whole.z), *values.shape[1:]), others)
        placed[self.trial.in_whole] = values
        return placed

    @property
    def base(self) -> Base:
        return self.trial.base

    @property
    def z(self) -> Array:
        return self.trial.z

    @property
    def n(self) -> int:
        return len(self.trial.z)

    @property
    def weights(self) -> Array:
        return self.contrast.weights

    @property
    def compared_arms(self) -> Array:
        return np.flatnonzero(self.weights)

    @cached_property
    def y(self) -> Array:
        """The outcomes of the arms that are compared, and NaN elsewhere."""
        return np.where(self.weights[self.z] != 0, self.everyones_y, np.nan)

    @cached_property
    def is_missing(self) -> Array:
        return (self.weights[self.z] != 0) & np.isnan(self.y)

    @cached_property
    def has_missing(self) -> bool:
        return bool(self.is_missing.any())

    @cached_property
    def observed_arms(self) -> list[Array]:
        """For each arm that is compared, its people who have an outcome."""
        return [np.flatnonzero(~self.is_missing & (self.z == arm)) for arm in self.compared_arms]

    @cached_property
    def observed_in_every_arm(self) -> list[Array]:
        return [np.flatnonzero(~np.isnan(self.everyones_y) & (self.z == arm)) for arm in range(len(self.weights))]

    @cached_property
    def person_weights(self) -> Array:
        """In their arm's mean, up to a factor: the inverse of their chance of it, times any weight of their own."""
        return self.base.people.weighted(1 / self.base.probability_of(self.z))

    def observed_units(self, z: Array) -> Array:
        """How many assignment units of each compared arm have an outcome."""
        people = self.base.people
        has_outcome = people.any_by_unit(~np.isnan(self.everyones_y))
        return np.bincount(people.to_units(z)[has_outcome], minlength=len(self.base.arms))[self.compared_arms]

    def strata_set_aside(self, z: Array) -> Array:
        """Which have too few outcomes to compare the arms."""
        return ResponseCounts.of(self.base, z, self.everyones_y, self.weights).set_aside

    def sample(self, y: Array, z: Array, asymptotics: Asymptotics) -> Sample:
        """Whoever `z` puts outside the contrast gets an outcome of 0, so that theirs can change nothing."""
        y = np.where(self.weights[z] != 0, y, 0.0)
        sample = Sample(y, z, self.base, self.weights, asymptotics.balanced, asymptotics.imbalance)
        if np.isnan(y).any():
            sample.response = response_weights(sample, np.empty((self.n, 0)))
        return sample

    def unadjusted_sample(self) -> Sample:
        return self.sample(self.y, self.z, complete_asymptotics(self.n))

    def corrected(self, estimated: VarianceEstimate, sample: Callable[[], Sample]) -> VarianceEstimate:
        """For what an estimator cannot see: that these people are a part of the design, or count unequally."""
        if self.trial.whole is not None:
            estimated = self.trial.part_asymptotics.narrowed(estimated)
        if self.exposure is None and not self.base.people.is_weighted:
            return estimated
        weights = self.base.people.weighted(np.ones(self.n) if self.exposure is None else self.exposure)
        factor, df = padding.for_unequal_weights(sample(), weights)
        has_uneven_exposure = (
            self.exposure is not None and np.ptp(self.exposure[np.concatenate(self.observed_arms)]) > 0
        )
        # The estimators' own degrees of freedom allow for weights.
        return replace(
            estimated, variance=factor * estimated.variance, df=min(estimated.df, df if has_uneven_exposure else np.inf)
        )

    def missing_in_arms(self) -> dict[str, Any]:
        return {f"{name}_missing": int(np.sum(arms[self.z] & self.is_missing)) for name, arms in self._sides.items()}

    def arms_compared(self, summaries: Array | None = None) -> dict[str, Any]:
        """The counts and the unadjusted means of an `Estimate`. Other `summaries` of the arms may replace the means."""
        means = paths.arm_means(self.unadjusted_sample()) if summaries is None else summaries
        facts = self.missing_in_arms()
        for name, arms in self._sides.items():
            facts[f"n_{name}"] = int(np.sum(arms[self.z]))
            facts[f"{name}_mean"] = float(np.average(means[arms], weights=self.weights[arms]))
        return facts

    @property
    def _sides(self) -> dict[str, Array]:
        return {"treated": self.weights > 0, "control": self.weights < 0}
