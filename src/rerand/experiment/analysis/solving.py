"""From an estimand's residual r(θ) to its estimate, its limit interval, and the outcome of a randomization test.

The estimate is the θ at which r(θ) shows no effect. The interval is every θ that the usual test then keeps, with
V̂ and R̂² found afresh for each, which is Fieller's method. For a difference that has a closed form.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.estimators import paths
from rerand.estimators.cross_fitting import HeldOut, own_arm_residuals
from rerand.estimators.sample import Sample, Spread
from rerand.experiment.analysis.estimands.difference import dose_of
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.point_estimate import PointEstimate, averaged
from rerand.inference import intervals
from rerand.inference.padding import Pad, padded

_NO_SLOPE = 1e-12  # of the largest outcome; a control mean that is smaller is 0 but for rounding
_LEAST_STEP = 1e-9  # for a search whose standard error is 0
_DOUBLINGS = 40  # of the step; an interval that reaches so far has no end
_PRECISION = 1e-7  # of an end, in standard errors, which is more digits than are printed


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


class Solution(ABC):
    """`value` and `spread` are the estimand's. The contrast of its residual is `slope`·(θ̂ − θ).

    A randomization test works on the outcome's scale, where its effect τ stands for θ = `origin` + τ/`slope`.
    """

    value: float
    spread: Spread
    slope: float
    origin: float

    def __init__(self, point: PointEstimate, hypothesis: Hypothesis) -> None:
        self.point = point
        self.hypothesis = hypothesis
        self.estimand = hypothesis.estimand
        self.analysis = point.analysis
        self.data = point.analysis.data
        self.law = self.data.trial.mechanism.law.law

    @abstractmethod
    def by_limit_law(self, pads: Sequence[Pad] = ()) -> Interval: ...

    @abstractmethod
    def tested(self) -> tuple[Array, Array]:
        """The outcome for a randomization test, and what an effect τ of 1 has added to it.

        Refitting learners for every assignment would take minutes, so their predictions stand still.
        """

    @property
    def std_error(self) -> float:
        return math.sqrt(self.spread.variance / self.data.n)

    @property
    def design_std_error(self) -> float:
        """With the design's gain: the variance is 1 − (1 − v)·R² of what it would be without."""
        if not self.spread.r2:
            return self.std_error
        return self.std_error * math.sqrt(1 - (1 - self.law.variance_factor(self.spread.direction)) * self.spread.r2)

    @property
    def least(self) -> float:
        return self.estimand.least(self.data.y)

    @property
    def dose(self) -> Array:
        return dose_of(self.data.weights)[self.data.z]

    def control_factor(self, theta: float) -> float:
        """By how much r(θ) multiplies a control's outcome."""
        weights = self.data.weights
        others = [np.zeros(2)] * len(self.estimand.columns)
        at_zero, at_one = self.estimand.residual(theta, weights, np.full(2, weights.argmin()), np.arange(2), *others)
        return float(at_one - at_zero)

    def _margin(self, spread: Spread) -> float:
        return intervals.margin(spread, self.data.n, self.law, self.hypothesis.tail)

    def _p_value(self, gap: float, spread: Spread) -> float:
        both = intervals.p_value(gap, spread, self.data.n, self.law)
        side = self.hypothesis.side
        if not side or (gap == 0 and spread.variance == 0):
            return both
        return both / 2 if side * gap > 0 else 1 - both / 2


def solve(point: PointEstimate, hypothesis: Hypothesis) -> Solution:
    data = point.analysis.data
    if reason := hypothesis.estimand.why_undefined(data.base.arms, data.weights):
        raise RerandError(reason)
    solver = _InClosedForm if hypothesis.estimand.is_shift else _ByInversion
    return solver(point, hypothesis)


def tested_for_no_effect(solution: Solution) -> Array:
    """The outcome for a test that treatment changes nothing, which is the same for every estimand."""
    return _InClosedForm(solution.point, solution.hypothesis).tested()[0]


class _InClosedForm(Solution):
    slope = 1.0
    origin = 0.0

    def __init__(self, point: PointEstimate, hypothesis: Hypothesis) -> None:
        super().__init__(point, hypothesis)
        self.value = point.value
        self.spread = point.spread

    def control_factor(self, theta: float) -> float:
        return 1.0

    def by_limit_law(self, pads: Sequence[Pad] = ()) -> Interval:
        value, spread = padded(self.value, self.spread, self.data.n, pads)
        margin = self._margin(spread)
        low = -math.inf if self.hypothesis.side < 0 else value - margin
        high = math.inf if self.hypothesis.side > 0 else value + margin
        return Interval("limit", low, value, high, self._p_value(value - self.hypothesis.effect, spread))

    def tested(self) -> tuple[Array, Array]:
        fit = self.point.fit
        if fit.held_out is None:
            return self.data.everyones_y, self.dose
        return paths.held_out_residuals(fit.sample, fit.held_out) + self.value * self.dose, self.dose


class _ByInversion(Solution):
    def __init__(self, point: PointEstimate, hypothesis: Hypothesis) -> None:
        super().__init__(point, hypothesis)
        self.origin = self.estimand.no_effect - 1
        self._at_origin, _ = self._contrast(self.origin)
        self.slope = self._at_origin - point.value
        if self.slope <= _NO_SLOPE * np.nanmax(np.abs(self.data.y)):
            raise RerandError(self.estimand.why_unidentified(self.slope))
        self.value = self.origin + self._at_origin / self.slope
        _, spread = self._contrast(self.value)
        self.spread = Spread(spread.variance / self.slope**2, spread.r2, spread.direction, spread.df)

    @cached_property
    def _columns(self) -> list[Array]:
        """The estimand's, with gaps where the outcome has them."""
        is_blank = np.isnan(self.data.everyones_y)
        return [np.where(is_blank, np.nan, column[self.data.trial.rows]) for column in self.estimand.columns]

    @cached_property
    def _predicted_columns(self) -> list[list[Array]]:
        """For each fit, its learner's predictions of those columns."""
        return [[self.analysis.predictions_of(column, fit) for column in self._columns] for fit in self.point.fits]

    def _residual(self, theta: float, repeat: int) -> tuple[Sample, HeldOut | None]:
        """One fit's sample and predictions, with r(θ) in place of the outcome."""
        fit = self.point.fits[repeat]
        weights = self.data.weights
        residual = self.estimand.residual(theta, weights, self.data.z, fit.sample.y, *self._columns)
        sample = replace(fit.sample, y=np.where(fit.sample.is_compared, residual, 0.0))
        if fit.held_out is None:
            return sample, None
        predictions = [fit.held_out.predictions, *self._predicted_columns[repeat]]
        every_arm = np.arange(len(weights))[:, None]
        return sample, HeldOut(self.estimand.residual(theta, weights, every_arm, *predictions), fit.held_out.folds)

    def _contrast(self, theta: float, pads: Sequence[Pad] = ()) -> tuple[float, Spread]:
        """The estimator's result for r(θ)."""
        effects = []
        for repeat, fit in enumerate(self.point.fits):
            sample, held_out = self._residual(theta, repeat)
            effects.append(self.analysis.effect(sample, fit.used, held_out))
        values = [effect.estimate for effect in effects]
        spreads = [effect.spread(self.point.mode) for effect in effects]
        value, spread = averaged(values, spreads, self.data)
        return padded(value, spread, self.data.n, pads, self.control_factor(theta))

    def by_limit_law(self, pads: Sequence[Pad] = ()) -> Interval:
        at_origin, _ = self._contrast(self.origin, pads)
        one_further, _ = self._contrast(self.origin + 1, pads)
        slope = at_origin - one_further
        centre = self.origin + at_origin / slope if slope > 0 else self.value
        low = -math.inf if self.hypothesis.side < 0 else self._end(centre, -1, pads)
        high = math.inf if self.hypothesis.side > 0 else self._end(centre, 1, pads)
        return Interval("limit", low, centre, high, self._p_value(*self._contrast(self.hypothesis.effect, pads)))

    def _end(self, centre: float, way: int, pads: Sequence[Pad]) -> float:
        """The furthest θ in this direction that the test keeps."""
        from scipy.optimize import brentq

        def beyond(theta: float) -> float:
            value, spread = self._contrast(theta, pads)
            return abs(value) - self._margin(spread)

        step = max(self.std_error, _LEAST_STEP)
        if way < 0 and self.least > -math.inf:
            outside = self.least
            if centre <= outside or beyond(outside) <= 0:
                return min(centre, outside)
        else:
            further = [centre + way * step * 2**doubling for doubling in range(_DOUBLINGS + 1)]
            # Where the slope could be 0, the test keeps every θ that is large enough, of either sign.
            if beyond(further[-1]) <= 0:
                return way * math.inf
            outside = next(theta for theta in further if beyond(theta) > 0)
        return centre if beyond(centre) >= 0 else float(brentq(beyond, centre, outside, xtol=_PRECISION * step))

    def tested(self) -> tuple[Array, Array]:
        at_origin = self._tested_at(self.origin)
        per_effect = (at_origin - self._tested_at(self.origin + 1)) / self.slope
        if self.point.fit.held_out is None:
            return at_origin, per_effect
        # Held-out residuals are centred in each arm, so they get back the contrasts that were estimated.
        return at_origin + self._at_origin * self.dose, per_effect + self.dose

    def _tested_at(self, theta: float) -> Array:
        sample, held_out = self._residual(theta, 0)
        if held_out is not None:
            return own_arm_residuals(sample, held_out)
        return self.estimand.residual(theta, self.data.weights, self.data.z, self.data.everyones_y, *self._columns)
