"""The interval and p-value of `rerand.estimate`. `docs/intervals.md` gives the reasons and the evidence.

The default is the shortest interval that holds up to three: the limit law's, the inverted randomization
test's, and for a skewed or two-valued outcome the padded one. Its p-value is the largest of theirs.
Where estimating a design's gain is costly, the default is cut to what it would be with the design ignored.
"""

import math
from dataclasses import replace

from rerand._notes import Caution
from rerand.design.scheme import Scheme
from rerand.experiment.analysis.point_estimate import without_gain
from rerand.experiment.analysis.randomization_interval import InvertedTest
from rerand.experiment.analysis.skewness import Shape
from rerand.experiment.analysis.solving import Difference, Interval, scale_of

_ALWAYS_TESTED = 2000  # units, clusters or whole plots
_MOST_TESTED = 20_000
_LEAST_P = 1e-100
_FEW_DEGREES_OF_FREEDOM = 30


def interval_of(scale: Difference, seed: int) -> Interval:
    model, kind = scale.model, scale.question.kind
    if kind == "limit":
        return _holding_all([scale.by_limit_law()], [], scale)
    if kind == "randomization":
        return _holding_all([InvertedTest(scale, seed).interval()], [], scale)

    scheme, has_groups = model.trial.mechanism.scheme, model.base.groups is not None
    # Waves can make a contrast noisier than one randomization would, so they cannot be ignored.
    can_be_ignored = isinstance(scheme, Scheme) and bool(scheme.blocks)
    if not can_be_ignored or not (has_groups or scale.spread.df < _FEW_DEGREES_OF_FREEDOM):
        return _default(scale, scale, seed)
    ignoring = scale_of(model.ignoring_the_design(), without_gain(model, scale.point), scale.question)
    # People keep the design's own test, and with it exactness. Few clusters may leave that test too few assignments.
    return _common_part(_default(scale, scale, seed), _default(ignoring, ignoring if has_groups else scale, seed))


def _default(scale: Difference, tested: Difference, seed: int) -> Interval:
    """`tested` has the design that the randomization test redraws from."""
    model = scale.model
    shape, notes = Shape(model, scale.point, scale.ratio), list[str]()
    parts = [] if shape.has_independent_events else [scale.by_limit_law()]
    if shape.events_padding:
        parts.append(scale.by_limit_law(shape.events_padding))
    for way, pads in shape.tail_paddings.items():
        if way != scale.question.side:
            parts.append(_one_end(scale.by_limit_law(pads), way, scale))
    if shape.is_constant and not shape.events_padding:
        parts.append(Interval("limit", -math.inf, scale.value, math.inf, 1.0))
        notes.append(Caution("The outcome never varies, so the data give no scale for an interval: it is unbounded."))
    assigned = model.base.groups or model.n
    if assigned <= _ALWAYS_TESTED or not shape.is_nearly_normal:
        if assigned <= _MOST_TESTED and (test := InvertedTest(tested, seed)).reference.affordable:
            is_enough_to_test_zero = shape.has_independent_events and test.null.is_exact
            parts.append(test.of_no_effect() if is_enough_to_test_zero else test.interval())
        else:
            note = (
                "A randomization test would be slow here, so the interval rests on the limit law and may be too "
                "short. Ask for the randomization interval to check it."
            )
            notes.append(note if shape.is_nearly_normal else Caution(note))
    return _holding_all(parts, [*notes, *shape.notes()], scale)


def _one_end(part: Interval, way: int, scale: Difference) -> Interval:
    """The half of an interval that is above its centre, or for a negative `way` below it."""
    has_the_null = scale.question.side or way * (scale.question.effect - part.centre) > 0
    half = replace(part, low=part.centre) if way > 0 else replace(part, high=part.centre)
    return half if has_the_null else replace(half, p_value=0.0)


def _holding_all(parts: list[Interval], notes: list[str], scale: Difference) -> Interval:
    """It holds the estimate and every part's centre, at every level."""
    question, weakest = scale.question, max(parts, key=lambda part: part.p_value)
    centres = [scale.value, *(part.centre for part in parts)]
    if not question.side and min(centres) <= question.effect <= max(centres):
        weakest = replace(weakest, p_value=1.0, p_value_is_bound=False)
    elif question.side * (question.effect - scale.value) >= 0 and question.side and weakest.p_value < 0.5:
        weakest = replace(weakest, p_value=0.5, p_value_is_bound=False)
    least_p = _LEAST_P if question.kind == "auto" else 0.0
    return Interval(
        kind="combined" if len(parts) > 1 else parts[0].kind,
        low=float(min(max(min(part.low for part in parts), scale.least), scale.value)),
        centre=parts[0].centre,
        high=float(max(scale.value, *(part.high for part in parts))),
        p_value=max(weakest.p_value, least_p),
        p_value_is_bound=weakest.p_value_is_bound or weakest.p_value < least_p,
        draws=sum(part.draws for part in parts),
        notes=(*(note for part in parts for note in part.notes), *notes),
    )


def _common_part(by_design: Interval, ignoring: Interval) -> Interval:
    strongest = min(by_design, ignoring, key=lambda part: part.p_value)
    is_finite = [sum(map(math.isfinite, (part.low, part.high))) for part in (by_design, ignoring)]
    told = by_design
    if is_finite[0] < is_finite[1]:
        note = (
            "The design leaves too few assignments for a finite interval of its own, so this one ignores the "
            "rerandomization."
        )
        told = replace(ignoring, notes=(note, *ignoring.notes))
    return replace(
        told,
        low=max(by_design.low, ignoring.low),
        high=min(by_design.high, ignoring.high),
        p_value=strongest.p_value,
        p_value_is_bound=strongest.p_value_is_bound,
    )
