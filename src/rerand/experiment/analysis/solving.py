"""The effect as a difference or as a ratio: its limit interval, and the outcome that a randomization test takes.

The ratio is ρ exactly when multiplying the control's outcomes by ρ leaves no effect. So its interval is every ρ
that the usual test then keeps, which is Fieller's method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.estimators.sample import Spread
from rerand.experiment.analysis.fitting import Model
from rerand.experiment.analysis.hypothesis import Question
from rerand.experiment.analysis.point_estimate import Point, mean_spread, without_rounding
from rerand.experiment.analysis.skewness import cross_fitted_residuals, own_arm_residuals
from rerand.inference import intervals
from rerand.inference.padding import Pad, padded

_DOUBLINGS = 40


@dataclass(frozen=True)
class Interval:
    """`centre` is the effect that it holds at every level. `draws` counts reference assignments."""

    kind: str
    low: float
    centre: float
    high: float
    p_value: float
    p_value_is_bound: bool = False
    draws: int = 0
    notes: tuple[str, ...] = ()


class Difference:
    """`value` and `spread` are on the scale. A test's effect τ is `origin` + τ/`unit` on it."""

    origin, unit, ratio, least, no_effect = 0.0, 1.0, 1.0, -math.inf, 0.0

    def __init__(self, model: Model, point: Point, question: Question) -> None:
        self.model, self.point, self.question = model, point, question
        self.value, self.spread, self.law = point.value, point.spread, model.trial.mechanism.law.law

    def by_limit_law(self, pads: Sequence[Pad] = ()) -> Interval:
        value, spread = padded(self.value, self.spread, self.model.n, pads) if pads else (self.value, self.spread)
        margin, side = self._margin(spread), self.question.side
        low, high = -math.inf if side < 0 else value - margin, math.inf if side > 0 else value + margin
        return Interval("limit", low, value, high, self._p_value(value - self.question.effect, spread))

    def tested(self, dose: Array) -> tuple[Array, Array]:
        """The outcome, and what an effect of 1 added to it. `dose` is that of a difference."""
        if self.model.outcome_model:
            # Refitting learners for every assignment would take minutes, so their predictions stand still.
            return cross_fitted_residuals(self.point.fit) + self.value * dose, dose
        return self.model.everyones_y, dose

    def _margin(self, spread: Spread) -> float:
        return intervals.margin(spread, self.model.n, self.law, self.question.tail)

    def _p_value(self, gap: float, spread: Spread) -> float:
        both, side = intervals.p_value(gap, spread, self.model.n, self.law), self.question.side
        if not side or (gap == 0 and spread.variance == 0):
            return both
        return both / 2 if side * gap > 0 else 1 - both / 2


class Ratio(Difference):
    """Of the mean of the arms with positive weights to that of those with negative ones; less 1 for the lift."""

    def __init__(self, model: Model, point: Point, question: Question) -> None:
        super().__init__(model, point, question)
        self._numerator = self._at(0.0)[0]
        self.origin, self.unit = -float(question.scale == "lift"), self._numerator - point.value
        if self.unit <= 1e-12 * np.nanmax(np.abs(model.y)):
            raise RerandError(
                f"a {question.scale} needs a control mean above 0, but it is estimated as {self.unit:z.3g}; "
                "use the difference."
            )
        self.ratio, self.no_effect = self._numerator / self.unit, self.origin + 1
        spread = self._at(self.ratio)[1]
        self.value = self.origin + self.ratio
        self.spread = Spread(spread.variance / self.unit**2, spread.r2, spread.direction, spread.df)
        if np.nanmin(model.y) >= 0:
            self.least = self.origin

    def _at(self, ratio: float, pads: Sequence[Pad] = ()) -> tuple[float, Spread]:
        factors = np.where(self.model.contrast.weights < 0, ratio, 1.0)
        effects = [self.model.refit(fit, factors) for fit in self.point.fits]
        value = float(np.mean([effect.estimate for effect in effects]))
        spread = mean_spread([effect.spread(self.point.mode) for effect in effects])
        value, spread = without_rounding(value, spread, self.model)
        return padded(value, spread, self.model.n, pads, ratio) if pads else (value, spread)

    def by_limit_law(self, pads: Sequence[Pad] = ()) -> Interval:
        at_zero, at_one = self._at(0.0, pads)[0], self._at(1.0, pads)[0]  # the estimate is linear in ρ
        centre = at_zero / (at_zero - at_one) if at_zero > at_one else self.ratio
        side = self.question.side
        low, high = (way * math.inf if way == side else self._end(centre, way, pads) for way in (-1, 1))
        p_value = self._p_value(*self._at(self.question.effect - self.origin, pads))
        return Interval("limit", self.origin + low, self.origin + centre, self.origin + high, p_value)

    def _end(self, centre: float, way: int, pads: Sequence[Pad]) -> float:
        """The furthest ratio in this direction that the test keeps."""
        from scipy.optimize import brentq

        def beyond(ratio: float) -> float:
            value, spread = self._at(ratio, pads)
            return abs(value) - self._margin(spread)

        step = max(math.sqrt(self.spread.variance / self.model.n), 1e-9)
        # Where the control mean could be 0, the test keeps every ratio that is large enough, of either sign.
        is_open = beyond(centre + way * step * 2**_DOUBLINGS) <= 0
        if is_open and (way > 0 or self.least == -math.inf):
            return way * math.inf
        if way < 0 and self.least > -math.inf:
            if centre <= 0 or beyond(0.0) <= 0:
                return min(centre, 0.0)
            outside = 0.0
        else:
            far = (centre + way * step * 2**doubling for doubling in range(_DOUBLINGS + 1))
            outside = next(ratio for ratio in far if beyond(ratio) > 0)
        return centre if beyond(centre) >= 0 else float(brentq(beyond, centre, outside, xtol=1e-7 * step))

    def tested(self, dose: Array) -> tuple[Array, Array]:
        """Were every outcome ρ times what it would be under control, the first less τ times the second is fixed."""
        is_control = self.model.contrast.weights[self.model.z] < 0
        if self.model.outcome_model:
            residuals = own_arm_residuals(self.point.fit)
            return residuals * ~is_control + self._numerator * dose, dose - residuals * is_control / self.unit
        y = self.model.everyones_y
        return y * ~is_control, -y * is_control / self.unit


def scale_of(model: Model, point: Point, question: Question) -> Difference:
    if question.scale == "difference":
        return Difference(model, point, question)
    if model.base.arms.is_interaction(model.contrast.weights):
        raise RerandError(f"an interaction has no control mean, and so no {question.scale}; choose another contrast.")
    return Ratio(model, point, question)
