"""From a scale's residual r(θ) to its estimate, its limit interval, and the outcome of a randomization test.

The estimate is the θ at which r(θ) shows no effect. The interval is every θ that the usual test then keeps, with
V̂ and R̂² found afresh for each, which is Fieller's method. For a difference that has a closed form.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rerand._columns import TINY
from rerand._errors import RerandError
from rerand._types import Array
from rerand.estimators import paths
from rerand.estimators.cross_fitting import HeldOut, own_arm_residuals
from rerand.estimators.sample import Effect, Sample, VarianceEstimate
from rerand.experiment.analysis.choosing import analysis_of
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.fitting import PointEstimate, averaged, point_estimate
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.scales import Scale, dose_of
from rerand.inference import intervals
from rerand.inference.padding import PseudoObservations, padded

_NO_SLOPE = 1e-12  # of the largest outcome; a control mean that is smaller is 0 but for rounding
_LEAST_STEP = 1e-9  # for a search whose standard error is 0
_DOUBLINGS = 40  # of the step; an interval that reaches so far has no end
_PRECISION = 1e-7  # of an end, in standard errors, which is more digits than are printed
_Made = tuple[Sample, HeldOut | None]


class NoSlopeError(RerandError):
    """The residual's contrast does not fall as θ rises."""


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
    parts: tuple[str, ...] = ("limit",)  # as `Estimate.interval_parts` has them
    drawn: int = 0  # assignments behind the p-value, with the observed one, if it has Monte Carlo error


class Solution(ABC):
    """`value` and `variance_estimate` are on the options' scale. The contrast of its residual is `slope`·(θ̂ − θ).

    A randomization test works on the outcome's scale, where its effect τ stands for θ = `origin` + τ/`slope`.

    A confidence set may be two rays, which meet at infinity. So intervals are of a *place* t, where
    θ − θ̂ = (t − θ̂)/(1 + `bend`·(t − θ̂)). That puts the θ that the data reject most at t = ±∞, and makes any set one
    piece. Most scales have no bend, and then t is θ.
    """

    value: float
    variance_estimate: VarianceEstimate
    slope: float
    origin: float
    bend = 0.0
    ignores_the_design = False

    def __init__(self, point: PointEstimate) -> None:
        self.point = point
        self.options = point.analysis.options
        self.scale = self.options.scale
        self.analysis = point.analysis
        self.data = point.analysis.data
        self.distribution = self.data.trial.asymptotics.distribution

    @abstractmethod
    def large_sample_interval(self, pads: Sequence[PseudoObservations] = ()) -> Interval: ...

    @abstractmethod
    def tested(self) -> tuple[Array, Array]:
        """The outcome for a randomization test, and what an effect τ of 1 has added to it.

        Refitting learners for every assignment would take minutes, so their predictions stand still.
        """

    def test_of_slope(self) -> tuple[float, float]:
        """Its standard error, and the two-sided p-value that it is 0. A difference's is known."""
        return 0.0, 0.0

    def ignoring_the_design(self) -> "Solution":
        other = solution_of(self.point.ignoring_the_design())
        other.bend = self.bend
        other.ignores_the_design = True
        return other

    def place_of(self, theta: float) -> float:
        gap = theta - self.value
        return self.value + gap / (1 - self.bend * gap or TINY) if self.bend else theta

    def theta_at(self, place: float) -> float:
        if not self.bend:
            return place
        gap = place - self.value
        return self.value + (1 / self.bend if math.isinf(gap) else gap / (1 + self.bend * gap or TINY))

    def as_a_set(self, low: float, high: float) -> tuple[float, float, tuple[float, float]]:
        """The ends of the θ at these places, and those of the gap between two rays, or NaN."""
        no_gap = math.nan, math.nan
        if not self.bend or not low < self.value - 1 / self.bend < high:
            return self.theta_at(low), self.theta_at(high), no_gap
        is_everything = math.isinf(low) and math.isinf(high)
        return -math.inf, math.inf, no_gap if is_everything else (self.theta_at(high), self.theta_at(low))

    @property
    def null(self) -> float:
        """The place of the effect under test."""
        return self.place_of(self.options.effect)

    @property
    def std_error(self) -> float:
        return math.sqrt(self.variance_estimate.variance / self.data.n)

    @property
    def design_std_error(self) -> float:
        """With the design's gain: the variance is 1 − (1 − v)·R² of what it would be without."""
        return self.std_error * math.sqrt(self._share_left(self.variance_estimate))

    def _share_left(self, estimated: VarianceEstimate) -> float:
        return 1 - (1 - self.distribution.variance_factor(estimated.direction)) * estimated.r2 if estimated.r2 else 1.0

    @property
    def least(self) -> float:
        return self.scale.least(self.data.y)

    @property
    def dose(self) -> Array:
        return dose_of(self.data.weights)[self.data.z]

    def control_factor(self, theta: float) -> float:
        """By how much r(θ) multiplies a control's outcome."""
        weights = self.data.weights
        others = [np.zeros(2)] * len(self.scale.columns)
        at_zero, at_one = self.scale.residual(theta, weights, np.full(2, weights.argmin()), np.arange(2), *others)
        return float(at_one - at_zero)

    def _margin(self, estimated: VarianceEstimate) -> float:
        return intervals.margin(estimated, self.data.n, self.distribution, self.options.tail)

    def _p_value(self, gap: float, estimated: VarianceEstimate) -> float:
        both = intervals.p_value(gap, estimated, self.data.n, self.distribution)
        side = self.options.side
        if not side or (gap == 0 and estimated.variance == 0):
            return both
        return both / 2 if side * gap > 0 else 1 - both / 2


def solve(data: Comparison, options: Options) -> Solution:
    """Chooses the estimator, and fits it."""
    return solution_of(point_estimate(analysis_of(data, options)))


def solution_of(point: PointEstimate) -> Solution:
    return _InClosedForm(point) if point.analysis.options.scale.is_shift else _ByInversion(point)


def tested_for_no_effect(solution: Solution) -> Array:
    """The outcome for a test that treatment changes nothing, which is the same on every scale."""
    return _InClosedForm(solution.point).tested()[0]


class _InClosedForm(Solution):
    slope = 1.0
    origin = 0.0

    def __init__(self, point: PointEstimate) -> None:
        super().__init__(point)
        self.value = point.value
        self.variance_estimate = point.variance_estimate

    def control_factor(self, theta: float) -> float:
        return 1.0

    def large_sample_interval(self, pads: Sequence[PseudoObservations] = ()) -> Interval:
        value, estimated = padded(self.value, self.variance_estimate, self.data.n, pads)
        margin = self._margin(estimated)
        low = -math.inf if self.options.side < 0 else value - margin
        high = math.inf if self.options.side > 0 else value + margin
        return Interval("limit", low, value, high, self._p_value(value - self.options.effect, estimated))

    def tested(self) -> tuple[Array, Array]:
        fit = self.point.fit
        if fit.held_out is None:
            return self.data.everyones_y, self.dose
        return paths.held_out_residuals(fit.sample, fit.held_out) + self.value * self.dose, self.dose


class _ByInversion(Solution):
    def __init__(self, point: PointEstimate) -> None:
        super().__init__(point)
        self._residuals = ScaleResiduals(point, self.scale)
        self.origin = self._residuals.origin
        self._at_origin, _ = self._contrast(self.origin)
        self.slope = self._at_origin - point.value
        if self.slope <= _NO_SLOPE * np.nanmax(np.abs(self.data.y)):
            raise NoSlopeError(self.scale.why_unidentified(self.slope))
        self.value = self.origin + self._at_origin / self.slope
        _, estimated = self._contrast(self.value)
        self.variance_estimate = VarianceEstimate(
            estimated.variance / self.slope**2, estimated.r2, estimated.direction, estimated.df
        )
        if self.scale.can_pass_infinity and not self.options.side and estimated.variance:
            self.bend = self._bend(estimated)

    def _bend(self, at_estimate: VarianceEstimate) -> float:
        """Where the residual's variance is V − 2Cδ + Dδ², the statistic is largest at δ = V/C."""
        step = self.std_error
        variance_estimates = (self._contrast(self.value + way * step)[1] for way in (-1, 1))
        below, above = (estimated.variance * self._share_left(estimated) for estimated in variance_estimates)
        return (below - above) / (4 * step * at_estimate.variance * self._share_left(at_estimate) or math.inf)

    def _contrast(self, theta: float, pads: Sequence[PseudoObservations] = ()) -> tuple[float, VarianceEstimate]:
        return padded(*self._residuals.at(theta), self.data.n, pads, self.control_factor(theta))

    def test_of_slope(self) -> tuple[float, float]:
        value, estimated = self._residuals.of_slope()
        std_error = math.sqrt(estimated.variance * self._share_left(estimated) / self.data.n)
        return std_error, intervals.p_value(value, estimated, self.data.n, self.distribution)

    def large_sample_interval(self, pads: Sequence[PseudoObservations] = ()) -> Interval:
        at_origin, _ = self._contrast(self.origin, pads)
        one_further, _ = self._contrast(self.origin + 1, pads)
        slope = at_origin - one_further
        centre = self.place_of(self.origin + at_origin / slope) if slope > 0 else self.value
        low = -math.inf if self.options.side < 0 else self._end(centre, -1, pads)
        high = math.inf if self.options.side > 0 else self._end(centre, 1, pads)
        return Interval("limit", low, centre, high, self._p_value(*self._contrast(self.options.effect, pads)))

    def _end(self, centre: float, way: int, pads: Sequence[PseudoObservations]) -> float:
        """The furthest place in this direction that the test keeps."""
        from scipy.optimize import brentq

        def beyond(place: float) -> float:
            value, estimated = self._contrast(self.theta_at(place), pads)
            # On the scale of the place, or this would leap at the one where θ is infinite.
            return (abs(value) - self._margin(estimated)) * abs(1 + self.bend * (place - self.value))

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
            outside = next(place for place in further if beyond(place) > 0)
        return centre if beyond(centre) >= 0 else float(brentq(beyond, centre, outside, xtol=_PRECISION * step))

    def tested(self) -> tuple[Array, Array]:
        at_origin = self._tested_at(self.origin)
        per_effect = (at_origin - self._tested_at(self.origin + 1)) / self.slope
        if self.point.fit.held_out is not None:
            # Held-out residuals are centred in each arm, so they get back the contrasts that were estimated.
            at_origin = at_origin + self._at_origin * self.dose
            per_effect = per_effect + self.dose
        if not self.bend:
            return at_origin, per_effect
        at_estimate = at_origin - self._at_origin * per_effect
        per_place = per_effect - self.bend * at_estimate / self.slope
        return at_estimate + self._at_origin * per_place, per_place

    def _tested_at(self, theta: float) -> Array:
        sample, held_out = self._residuals.sample_at(theta, 0)
        if held_out is not None:
            return own_arm_residuals(sample, held_out)
        data = self.data
        return self.scale.residual(theta, data.weights, data.z, data.everyones_y, *self._residuals.columns)


class ScaleResiduals:
    """What an estimator makes of a scale's residual r(θ), at any θ.

    r(θ) is linear in θ, and an estimate and its errors are linear in the outcome. So two fits give them all: the
    outcome's, which is r at no effect, and one at the `origin`, a step below.
    """

    def __init__(self, point: PointEstimate, scale: Scale) -> None:
        self.point = point
        self.scale = scale
        self.origin = scale.no_effect - 1
        self.data = point.analysis.data
        self._found: dict[float, tuple[float, VarianceEstimate]] = {}

    def at(self, theta: float) -> tuple[float, VarianceEstimate]:
        if theta not in self._found:
            self._found[theta] = self._of_sum(1.0, self.scale.no_effect - theta, partial(self.sample_at, theta))
        return self._found[theta]

    def of_slope(self) -> tuple[float, VarianceEstimate]:
        """For r(θ) − r(θ + 1), which for compliers is what they received."""
        return self._of_sum(0.0, 1.0, self._sample_of_slope)

    def _of_sum(self, outcome: float, steps: float, made: Callable[[int], _Made]) -> tuple[float, VarianceEstimate]:
        """For so much of the outcome, and so many steps towards the origin. `made` gives that for each repeat."""
        effects = [
            self._effect(repeat, outcome, steps, partial(made, repeat)) for repeat in range(len(self.point.fits))
        ]
        variance_estimates = [effect.variance_estimate(self.point.variance_type) for effect in effects]
        return averaged([effect.estimate for effect in effects], variance_estimates, self.data)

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
