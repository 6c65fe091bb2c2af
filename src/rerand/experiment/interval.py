"""The interval and p-value of `rerand.estimate`. `docs/intervals.md` gives the reasons and the evidence.

The default is the shortest interval that holds up to three: the limit law's, the inverted randomization
test's, and for a skewed or two-valued outcome the padded one. Its p-value is the largest of theirs.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rerand._types import Array
from rerand.estimators.batch import LinBatch
from rerand.estimators.contrast_batch import ContrastBatch
from rerand.estimators.regression import fitted_arms
from rerand.experiment.model import Model
from rerand.experiment.reference import SharpNull, reference_for
from rerand.experiment.scales import Difference, Interval
from rerand.experiment.shape import Shape
from rerand.inference.inversion import Statistic, invert_studentized

_ALWAYS_TESTED = 2000  # units, clusters or whole plots
_MOST_TESTED = 20_000
_MOST_FITTED = 0.75  # coefficients for each unit of an arm
_LEAST_P = 1e-100


def interval_of(scale: Difference, seed: int) -> Interval:
    model, kind = scale.model, scale.question.kind
    if kind == "limit":
        return _holding_all([scale.by_limit_law()], [], scale)
    if kind == "randomization":
        return _holding_all([_Test(scale, seed).interval()], [], scale)

    shape, notes = Shape(model, scale.point, scale.ratio), []
    parts = [scale.by_limit_law(pads) for pads in ([], *shape.paddings)]
    if shape.is_constant and not shape.paddings:
        parts.append(Interval("limit", -math.inf, scale.value, math.inf, 1.0))
        notes.append("The outcome never varies, so the data give no scale for an interval, and it is unbounded.")
    assigned = model.mechanism.base.groups or model.n
    if assigned <= _ALWAYS_TESTED or not shape.is_nearly_normal:
        if assigned <= _MOST_TESTED and (test := _Test(scale, seed)).reference.affordable:
            parts.append(test.interval())
        else:
            notes.append(
                "A randomization test would be slow here, so the interval rests on the limit law and may be too "
                "short. Ask for the randomization interval to check it."
            )
    return _holding_all(parts, [*notes, *shape.notes()], scale)


def _holding_all(parts: list[Interval], notes: list[str], scale: Difference) -> Interval:
    question, weakest = scale.question, max(parts, key=lambda part: part.p_value)
    centres = [part.centre for part in parts]
    if not question.side and min(centres) <= question.effect <= max(centres):
        weakest = replace(weakest, p_value=1.0, p_value_is_bound=False)
    least_p = _LEAST_P if question.kind == "auto" else 0.0
    return Interval(
        kind="combined" if len(parts) > 1 else parts[0].kind,
        low=float(max(min(part.low for part in parts), min(scale.least, scale.value))),
        centre=parts[0].centre,
        high=float(max(part.high for part in parts)),
        p_value=max(weakest.p_value, least_p),
        p_value_is_bound=weakest.p_value_is_bound or weakest.p_value < least_p,
        draws=sum(part.draws for part in parts),
        notes=(*(note for part in parts for note in part.notes), *notes),
    )


class _Test:
    """The studentized randomization test of every constant effect."""

    def __init__(self, scale: Difference, seed: int) -> None:
        model, question = scale.model, scale.question
        self.scale, self.x, self.null = scale, _covariates(model), SharpNull(model.trial, model.contrast.weights)
        base, slopes = model.mechanism.base, self.x.shape[1]
        if base.is_simple:
            sign = np.sign(model.contrast.weights[1])  # it estimates treated − control
            self.statistic = Statistic(lambda y: LinBatch(self.x, sign * y), self.null.z, self.null.mirror)
        else:
            batch = partial(ContrastBatch, base, model.contrast.weights, self.x)
            self.statistic = Statistic(batch, self.null.z, self.null.mirror)
            slopes *= len(fitted_arms(base.rows, model.contrast.weights))
        self.reference = reference_for(self.null, slopes, question.alpha / question.tests, seed)

    def interval(self) -> Interval:
        scale, null, question = self.scale, self.null, self.scale.question
        y, dose = (null.without_other_effects(values, self.x) for values in scale.tested(null.dose[scale.model.z]))
        effect = (question.effect - scale.origin) * scale.unit
        inversion = invert_studentized(y, dose, self.statistic, self.reference.assignments(), effect, question.side)
        (low, high), p_value, notes = inversion.interval(question.alpha), inversion.p_value(effect), []
        if inversion.least_p_value() > question.alpha and question.scale == "difference":
            notes.append(
                f"The experiment is too small for a finite {100 * (1 - question.alpha):g}% interval: among its "
                f"assignments, no effect can get a p-value below {inversion.least_p_value():.2g}. The limit interval "
                "is finite, but only a large-sample approximation."
            )
        if not null.is_exact:
            notes.append(
                f"No exact test exists for '{scale.model.contrast.name}' in this design, so the randomization test "
                "takes the arms' other differences as estimated."
            )
        count = len(inversion.lows)  # with the observed assignment
        is_bound = not self.reference.exact and p_value == 1 / count
        low, centre, high = (scale.origin + value / scale.unit for value in (low, inversion.centre, high))
        draws = count if self.reference.exact else count - 1
        return Interval("randomization", low, centre, high, p_value, is_bound, draws, tuple(notes))


def _covariates(model: Model) -> Array:
    """Those of the test's statistic, which may not depend on the assignment."""
    too_many = len(model.adjustment.columns) + 1 > _MOST_FITTED * min(map(len, model.observed_arms))
    return np.empty((model.n, 0)) if model.outcome_model or (model.select and too_many) else model.adjustment.x
