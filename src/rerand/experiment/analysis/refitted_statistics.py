"""The statistic of `rerand.randomization_test`: the whole estimator, fitted anew under each assignment."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand._types import Array, Progress
from rerand.experiment.analysis.fitting import Analysis
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.point_estimate import check_variance
from rerand.experiment.analysis.reference_assignments import Assignments
from rerand.inference import randomization
from rerand.inference.design_law import complete_law

_FIRST_STEP = 4  # in rough standard errors, which is about twice as far as an interval's end
_HALVINGS = 40  # in the search for an end, where each costs next to nothing
_HALVINGS_WITH_REFITS = 10


@dataclass(frozen=True)
class Statistics:
    """Of the outcome `y`, given a constant effect. The observed assignment is the first, and each has its own seed."""

    analysis: Analysis
    hypothesis: Hypothesis
    y: Array
    assignments: Assignments
    seeds: list[int]
    studentize: bool
    progress: Progress

    def __post_init__(self) -> None:
        if self.studentize:
            data = self.analysis.data
            check_variance(self.analysis, self.analysis.fit(data.y, data.z, complete_law(data.n), self.seeds[0]))

    def under(self, effect: float) -> Array:
        return _ratio(self._all_moments(effect))

    def p_value(self, values: Array) -> float:
        return randomization.p_value(values, 1.0 if self.studentize else self._rough_error, self.hypothesis.side)

    def interval(self) -> tuple[float, float]:
        start, _ = self._moments(self._residual(0.0), 0, with_variance=False)
        # Without learners or selection the estimate is linear, and its variance quadratic, in the effect.
        is_linear = self.analysis.outcome_model is None and not self.analysis.selects
        under = self._interpolated(start) if is_linear else self.under
        return randomization.invert(
            lambda effect: self.p_value(under(effect)),
            start,
            _FIRST_STEP * self._rough_error,
            self.hypothesis.alpha,
            _HALVINGS if is_linear else _HALVINGS_WITH_REFITS,
            self.hypothesis.side,
        )

    @cached_property
    def _rough_error(self) -> float:
        return float(np.nanstd(self.analysis.data.y) or 1) / math.sqrt(self.analysis.data.n)

    @cached_property
    def _has_gaps(self) -> bool:
        """In any arm, since another assignment may bring its people into the contrast."""
        return bool(np.isnan(self.analysis.data.everyones_y).any())

    def _residual(self, effect: float) -> Array:
        data = self.analysis.data
        return self.hypothesis.scale.residual(effect, data.weights, data.z, self.y)

    def _leaves_too_few(self, z: Array) -> bool:
        data = self.analysis.data
        return data.observed_units(z).min() < self.analysis.least_per_arm or bool(data.strata_set_aside(z).all())

    def _moments(self, y: Array, index: int, with_variance: bool) -> tuple[float, float]:
        data = self.analysis.data
        z = data.base.people.from_units(self.assignments[index])
        if self._has_gaps and self._leaves_too_few(z):
            return math.nan, math.nan  # counts as extreme, which is cautious
        effect = self.analysis.fit(y, z, complete_law(data.n), self.seeds[index]).effect
        return effect.estimate, effect.spread("corrected").variance / data.n if with_variance else 1.0

    def _all_moments(self, effect: float) -> Array:
        y = self._residual(effect)
        moments = np.empty((len(self.assignments), 2))
        for index in range(len(moments)):
            moments[index] = self._moments(y, index, self.studentize)
            self.progress(1)
        return moments

    def _interpolated(self, centre: float) -> Callable[[float], Array]:
        step = self._rough_error * math.sqrt(self.analysis.data.n)
        below, middle, above = (self._all_moments(centre + shift * step) for shift in (-1, 0, 1))
        with np.errstate(invalid="ignore"):
            slope = (above - below) / 2
            curve = ((above + below) / 2 - middle) * [0, 1]

        def under(effect: float) -> Array:
            shift = (effect - centre) / step
            return _ratio(middle + shift * slope + shift**2 * curve)

        return under


def _ratio(moments: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return moments[:, 0] / np.sqrt(np.maximum(moments[:, 1], 0))
