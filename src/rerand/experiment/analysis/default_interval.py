"""The interval and p-value of `rerand.estimate`. `docs/intervals.md` gives the reasons and the evidence.

The default is the shortest interval that holds up to three: the limit law's, the inverted randomization
test's, and for a skewed or two-valued outcome the padded one. Its p-value is the largest of theirs.
Where estimating a design's gain is costly, the default is cut to what it would be with the design ignored.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from rerand._notes import Caution
from rerand.experiment.analysis.randomization_interval import InvertedTest
from rerand.experiment.analysis.skewness import Diagnosis, diagnose
from rerand.experiment.analysis.solving import Interval, Solution

_ALWAYS_TESTED = 2000  # units, clusters or whole plots
_MOST_TESTED = 20_000
_LEAST_P = 1e-100  # no approximation holds so far out, and a smaller one is reported as this bound
_FEW_DEGREES_OF_FREEDOM = 30
_NEVER_VARIES = "The outcome never varies, so the data give no scale for an interval: it is unbounded."
_NOT_TESTED = (
    "A randomization test would be slow here, so the interval rests on the limit law and may be too short. "
    "Ask for the randomization interval to check it."
)
_DESIGN_IGNORED = (
    "The design leaves too few assignments for a finite interval of its own, so this one ignores the rerandomization."
)


def interval_of(solution: Solution, seed: int) -> Interval:
    if solution.hypothesis.interval == "limit":
        return _holding_all([solution.by_limit_law()], [], solution)
    if solution.hypothesis.interval == "randomization":
        return _holding_all([InvertedTest(solution, seed).interval()], [], solution)

    has_groups = solution.data.base.groups is not None
    gain_is_costly = has_groups or solution.spread.df < _FEW_DEGREES_OF_FREEDOM
    by_design = _default(solution, solution, seed)
    if not (solution.data.trial.can_ignore_design and gain_is_costly):
        return by_design
    ignoring = solution.ignoring_the_design()
    # People keep the design's own test, and with it exactness. Few clusters may leave that test too few assignments.
    return _common_part(by_design, _default(ignoring, ignoring if has_groups else solution, seed))


def _default(solution: Solution, tested: Solution, seed: int) -> Interval:
    """`tested` has the design that the randomization test redraws from."""
    diagnosis = diagnose(solution)
    parts = list(_by_limit_law(solution, diagnosis))
    notes: list[str] = []
    if diagnosis.is_constant and not diagnosis.events_padding:
        parts.append(Interval("limit", -math.inf, solution.value, math.inf, 1.0))
        notes.append(Caution(_NEVER_VARIES))
    assigned = solution.data.base.groups or solution.data.n
    if assigned <= _ALWAYS_TESTED or not diagnosis.is_nearly_normal:
        if assigned <= _MOST_TESTED and (test := InvertedTest(tested, seed)).reference.affordable:
            is_enough_to_test_zero = diagnosis.has_independent_events and test.null.is_exact
            others_p = max(part.p_value for part in parts)
            parts.append(test.of_no_effect(others_p) if is_enough_to_test_zero else test.interval(others_p))
        else:
            notes.append(_NOT_TESTED if diagnosis.is_nearly_normal else Caution(_NOT_TESTED))
    return _holding_all(parts, [*notes, *diagnosis.notes], solution)


def _by_limit_law(solution: Solution, diagnosis: Diagnosis) -> Iterator[Interval]:
    if not diagnosis.has_independent_events:
        yield solution.by_limit_law()
    if diagnosis.events_padding:
        yield replace(solution.by_limit_law(diagnosis.events_padding), parts=("events",))
    for way, pads in diagnosis.tail_paddings.items():
        if way != solution.hypothesis.side:
            yield _one_end(replace(solution.by_limit_law(pads), parts=("skew",)), way, solution)


def _one_end(part: Interval, way: int, solution: Solution) -> Interval:
    """The half of an interval that is above its centre, or for a negative `way` below it."""
    has_the_null = solution.hypothesis.side or way * (solution.null - part.centre) > 0
    half = replace(part, low=part.centre) if way > 0 else replace(part, high=part.centre)
    return half if has_the_null else replace(half, p_value=0.0)


def _holding_all(parts: list[Interval], notes: list[str], solution: Solution) -> Interval:
    """It holds the estimate and every part's centre, at every level."""
    weakest = _weakest(parts, solution)
    least_p = _LEAST_P if solution.hypothesis.interval == "auto" else 0.0
    low = max(min(part.low for part in parts), solution.least)
    high = max(part.high for part in parts)
    return Interval(
        kind="combined" if len(parts) > 1 else parts[0].kind,
        low=float(min(low, solution.value)),
        centre=parts[0].centre,
        high=float(max(solution.value, high)),
        p_value=max(weakest.p_value, least_p),
        p_value_is_bound=weakest.p_value_is_bound or weakest.p_value < least_p,
        draws=sum(part.draws for part in parts),
        notes=(*(note for part in parts for note in part.notes), *notes),
        parts=tuple(dict.fromkeys(name for part in parts for name in part.parts)),
        drawn=max(part.drawn for part in parts),
    )


def _weakest(parts: list[Interval], solution: Solution) -> Interval:
    """The part with the largest p-value. That is raised where the null is held at every level."""
    hypothesis = solution.hypothesis
    weakest = max(parts, key=lambda part: part.p_value)
    centres = [solution.value, *(part.centre for part in parts)]
    if not hypothesis.side and min(centres) <= solution.null <= max(centres):
        return replace(weakest, p_value=1.0, p_value_is_bound=False)
    is_on_the_null_side = hypothesis.side and hypothesis.side * (solution.null - solution.value) >= 0
    if is_on_the_null_side and weakest.p_value < 0.5:
        return replace(weakest, p_value=0.5, p_value_is_bound=False)
    return weakest


def _common_part(by_design: Interval, ignoring: Interval) -> Interval:
    strongest = min(by_design, ignoring, key=lambda part: part.p_value)
    told = by_design
    if _finite_ends(by_design) < _finite_ends(ignoring):
        told = replace(ignoring, notes=(_DESIGN_IGNORED, *ignoring.notes))
    return replace(
        told,
        low=max(by_design.low, ignoring.low),
        high=min(by_design.high, ignoring.high),
        p_value=strongest.p_value,
        p_value_is_bound=strongest.p_value_is_bound,
        parts=(*told.parts, "cut"),
        drawn=strongest.drawn,
    )


def _finite_ends(interval: Interval) -> int:
    return math.isfinite(interval.low) + math.isfinite(interval.high)
