"""The interval and p-value of `rerand.estimate`. `docs/intervals.md` gives the reasons and the evidence.

The default is the shortest interval that holds up to three: the limit law's, the inverted randomization
test's, and for a skewed or two-valued outcome the padded one. Its p-value is the largest of theirs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Spread
from rerand.experiment.model import Model
from rerand.experiment.point import Point
from rerand.experiment.reference import Reference, reference_for
from rerand.experiment.shape import Shape, cross_fitted_residuals
from rerand.inference import intervals, padding
from rerand.inference.inversion import invert_studentized

KINDS = ("auto", "limit", "randomization")
_ALWAYS_TESTED = 2000  # units
_MOST_TESTED = 20_000
_MOST_FITTED = 0.75  # coefficients for each unit of an arm
_LEAST_P = 1e-100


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


def interval_of(kind: str, model: Model, point: Point, alpha: float, seed: int) -> Interval:
    limit = _by_limit_law(model, point.value, point.spread, alpha)
    if kind == "limit":
        return limit
    y, x = _tested(model, point)
    if kind == "randomization":
        return _by_test(model, y, x, reference_for(model.mechanism, model.z, x.shape[1], alpha, seed), alpha)

    shape, parts, notes = Shape(model, point), [limit], []
    if shape.extremes:
        value, spread = padding.padded(point.value, point.spread, model.n, shape.sizes, shape.extremes)
        parts.append(_by_limit_law(model, value, spread, alpha))
    elif shape.is_constant:
        parts.append(Interval("limit", -math.inf, 0.0, math.inf, 1.0))
        notes.append("The outcome never varies, so the data give no scale for an interval, and it is unbounded.")
    if model.n <= _ALWAYS_TESTED or not shape.is_nearly_normal:
        reference = reference_for(model.mechanism, model.z, x.shape[1], alpha, seed)
        if model.n <= _MOST_TESTED and reference.affordable:
            parts.append(_by_test(model, y, x, reference, alpha))
        else:
            notes.append(
                "A randomization test would be slow here, so the interval rests on the limit law and may be too "
                "short. Ask for the randomization interval to check it."
            )
    return _holding_all(parts, [*notes, *shape.notes()])


def _holding_all(parts: list[Interval], notes: list[str]) -> Interval:
    weakest = max(parts, key=lambda part: part.p_value)
    centres = [part.centre for part in parts]
    if min(centres) <= 0 <= max(centres):
        weakest = replace(weakest, p_value=1.0, p_value_is_bound=False)
    return Interval(
        kind="combined" if len(parts) > 1 else parts[0].kind,
        low=float(min(part.low for part in parts)),
        centre=parts[0].centre,
        high=float(max(part.high for part in parts)),
        p_value=max(weakest.p_value, _LEAST_P),
        p_value_is_bound=weakest.p_value_is_bound or weakest.p_value < _LEAST_P,
        draws=sum(part.draws for part in parts),
        notes=(*(note for part in parts for note in part.notes), *notes),
    )


def _by_limit_law(model: Model, value: float, spread: Spread, alpha: float) -> Interval:
    law = model.mechanism.law.law
    margin = intervals.margin(spread, model.n, law, alpha / 2)
    return Interval("limit", value - margin, value, value + margin, intervals.p_value(value, spread, model.n, law))


def _by_test(model: Model, y: Array, x: Array, reference: Reference, alpha: float) -> Interval:
    inversion = invert_studentized(y, model.z, x, reference.assignments)
    (low, high), p_value = inversion.interval(alpha), inversion.p_value()
    notes = []
    if math.isinf(high - low):
        notes.append(
            f"The experiment is too small for a finite {100 * (1 - alpha):g}% interval: among its assignments, no "
            f"effect can get a p-value below {inversion.least_p_value():.2g}. The limit interval is finite, but "
            "only a large-sample approximation."
        )
    count = len(inversion.lows)  # with the observed assignment
    is_bound = not reference.exact and p_value == 1 / count
    draws = count if reference.exact else count - 1
    return Interval("randomization", low, inversion.centre, high, p_value, is_bound, draws, tuple(notes))


def _tested(model: Model, point: Point) -> tuple[Array, Array]:
    """The outcome and covariates of the test's statistic, neither of which may depend on the assignment."""
    if model.outcome_model:
        # Refitting learners for every assignment would take minutes, so their predictions stand still.
        return cross_fitted_residuals(point.fit) + point.value * model.z, np.empty((model.n, 0))
    if model.select and len(model.adjustment.columns) + 1 > _MOST_FITTED * min(map(len, model.observed_arms)):
        return model.y, np.empty((model.n, 0))
    return model.y, model.adjustment.x
