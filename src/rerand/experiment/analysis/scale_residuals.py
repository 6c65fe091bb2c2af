"""What an estimator makes of a scale's residual r(θ), at any θ.

r(θ) is linear in θ, and an estimate and its errors are linear in the outcome. So two fits give them all: the outcome's,
which is r at no effect, and one at the `origin`, a step below.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from rerand._types import Array
from rerand.estimators.cross_fitting import HeldOut
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.experiment.analysis.point_estimate import PointEstimate, averaged
from rerand.experiment.analysis.scales import Scale

_Made = tuple[Sample, HeldOut | None]


class ScaleResiduals:
    def __init__(self, point: PointEstimate, scale: Scale) -> None:
        self.point = point
        self.scale = scale
        self.origin = scale.no_effect - 1
        self.data = point.analysis.data
        self._found: dict[float, tuple[float, Spread]] = {}

    def at(self, theta: float) -> tuple[float, Spread]:
        if theta not in self._found:
            self._found[theta] = self._of_sum(1.0, self.scale.no_effect - theta, partial(self.sample_at, theta))
        return self._found[theta]

    def of_slope(self) -> tuple[float, Spread]:
        """For r(θ) − r(θ + 1), which for compliers is what they received."""
        return self._of_sum(0.0, 1.0, self._sample_of_slope)

    def _of_sum(self, outcome: float, steps: float, made: Callable[[int], _Made]) -> tuple[float, Spread]:
        """For so much of the outcome, and so many steps towards the origin. `made` gives that for each repeat."""
        effects = [
            self._effect(repeat, outcome, steps, partial(made, repeat)) for repeat in range(len(self.point.fits))
        ]
        spreads = [effect.spread(self.point.mode) for effect in effects]
        return averaged([effect.estimate for effect in effects], spreads, self.data)

    def _effect(self, repeat: int, outcome: float, steps: float, made: Callable[[], _Made]) -> Effect:
        own = self.point.fits[repeat].effect
        if own.with_errors is None:  # it is as quick to fit again
            return self._fitted(repeat, made())
        other = self._at_origin[repeat]
        estimate = outcome * own.estimate + steps * (other.estimate - own.estimate)
        errors = [outcome * a + steps * (b - a) for a, b in zip(own.errors, other.errors, strict=True)]
        return self.point.analysis.corrected(own.with_errors(estimate, errors), lambda: made()[0])

    @cached_property
    def _at_origin(self) -> list[Effect]:
        return [self._fitted(repeat, self.sample_at(self.origin, repeat)) for repeat in range(len(self.point.fits))]

    def _fitted(self, repeat: int, made: _Made) -> Effect:
        sample, held_out = made
        return self.point.analysis.effect(sample, self.point.fits[repeat].regressors, held_out)

    @cached_property
    def columns(self) -> list[Array]:
        """The scale's, with gaps where the outcome has them."""
        is_blank = np.isnan(self.data.everyones_y)
        return [np.where(is_blank, np.nan, column[self.data.trial.rows]) for column in self.scale.columns]

    @cached_property
    def _predicted_columns(self) -> list[list[Array]]:
        """For each fit, its learner's predictions of those columns."""
        analysis = self.point.analysis
        return [[analysis.predictions_of(column, fit) for column in self.columns] for fit in self.point.fits]

    def sample_at(self, theta: float, repeat: int) -> _Made:
        """One fit's sample and predictions, with r(θ) in place of the outcome."""
        fit = self.point.fits[repeat]
        weights = self.data.weights
        residual = self.scale.residual(theta, weights, self.data.z, fit.sample.y, *self.columns)
        sample = replace(fit.sample, y=np.where(fit.sample.is_compared, residual, 0.0))
        if fit.held_out is None:
            return sample, None
        predictions = [fit.held_out.predictions, *self._predicted_columns[repeat]]
        every_arm = np.arange(len(weights))[:, None]
        return sample, HeldOut(self.scale.residual(theta, weights, every_arm, *predictions), fit.held_out.folds)

    def _sample_of_slope(self, repeat: int) -> _Made:
        (sample, held_out), (later, later_held_out) = (self.sample_at(self.origin + k, repeat) for k in (0, 1))
        if held_out is not None and later_held_out is not None:
            held_out = held_out._replace(predictions=held_out.predictions - later_held_out.predictions)
        return replace(sample, y=sample.y - later.y), held_out
