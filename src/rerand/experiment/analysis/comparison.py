"""One outcome and one contrast in a trial: who is compared, and who is missing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.arms import Contrast
from rerand.design.base import Base
from rerand.estimators.remains import Attendance
from rerand.estimators.response import response_weights
from rerand.estimators.sample import Sample
from rerand.experiment import inputs
from rerand.experiment.design import incomplete_strata
from rerand.experiment.design.checked_assignment import Trial
from rerand.inference.design_law import DesignLaw, complete_law


@dataclass(frozen=True)
class Comparison:
    """`everyones_y` has the outcomes of every arm."""

    trial: Trial
    contrast: Contrast
    everyones_y: Array

    @classmethod
    def checked(cls, y: Any, given: Trial, contrast: Any, adjust: Any) -> "Comparison":
        outcomes = inputs.vector("y", y)
        if len(outcomes) != given.size_as_given:
            raise RerandError(f"y has {len(outcomes)} units, but z has {given.size_as_given}.")
        inputs.check_same_order({"y": inputs.index_of(y), "adjust": inputs.index_of(adjust)} | given.indexes)
        trial, contrast = incomplete_strata.for_contrast(given, given.base.arms.contrast(contrast))
        return cls(trial, contrast, np.where(trial.is_absent, np.nan, outcomes[trial.rows]))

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
    def has_gaps(self) -> bool:
        return bool(self.is_missing.any())

    @cached_property
    def observed_arms(self) -> list[Array]:
        """For each arm that is compared, its people who have an outcome."""
        return [np.flatnonzero(~self.is_missing & (self.z == arm)) for arm in self.compared_arms]

    def observed_units(self, z: Array) -> Array:
        """How many assignment units of each compared arm have an outcome."""
        people = self.base.people
        has_outcome = people.any_by_unit(~np.isnan(self.everyones_y))
        return np.bincount(people.to_units(z)[has_outcome], minlength=len(self.base.arms))[self.compared_arms]

    def strata_set_aside(self, z: Array) -> Array:
        """Which have too few outcomes to compare the arms."""
        return Attendance.of(self.base, z, self.everyones_y, self.weights).set_aside

    def sample(self, y: Array, z: Array, law: DesignLaw) -> Sample:
        """Whoever `z` puts outside the contrast gets an outcome of 0, so that theirs can change nothing."""
        y = np.where(self.weights[z] != 0, y, 0.0)
        sample = Sample(y, z, self.base, self.weights, law.balanced, law.imbalance)
        if np.isnan(y).any():
            sample.response = response_weights(sample, np.empty((self.n, 0)))
        return sample

    def unadjusted_sample(self) -> Sample:
        return self.sample(self.y, self.z, complete_law(self.n))
