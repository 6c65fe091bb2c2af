"""The interval and p-value of `rerand.estimate`. `docs/analysis.md` gives the reasons and the evidence.

The default is the shortest interval that holds up to three: the large-sample one, the inverted randomization
test's, and for a skewed or two-valued outcome the padded one. Its p-value is the largest of theirs.
Where estimating a design's gain is costly, the default is cut to what it would be with the design ignored.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rerand._columns import COVARIATE_ROUNDING, centre_within
from rerand._words import Caution
from rerand.design.thresholds import FEW_GROUPS
from rerand.estimators.sample import Residuals
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.randomization_interval import InvertedTest
from rerand.experiment.analysis.solving import Interval, Solution
from rerand.inference import padding
from rerand.inference.padding import PseudoObservations

_ALWAYS_TESTED = 2000  # units, clusters or whole plots
_MOST_TESTED = 20_000
_LEAST_P = 1e-100  # no approximation holds so far out, and a smaller one is reported as this bound
_FEW_DEGREES_OF_FREEDOM = 30
_NEVER_VARIES = "The outcome never varies, so the data give no scale for an interval: it is unbounded."
_NOT_TESTED = (
    "A randomization test would be slow here, so the interval is a large-sample one and may be too short. "
    "Ask for the randomization interval to check it."
)
_DESIGN_IGNORED = (
    "The design leaves too few assignments for a finite interval of its own, so this one ignores the rerandomization."
)
_VERY_SKEWED = 1.0
_UNEQUAL = 1.5  # the ratio of the arms' sizes
_DOMINATED = 0.4  # of the units or sets, if they count like fewer than this share
_NOISIER = 2.0  # the ratio of their variances
_NEARLY_NORMAL = 0.1  # Lyapunov's ratio


@dataclass(frozen=True)
class Diagnosis:
    """What the residuals say against the large-sample distribution: skew, heavy tails, or an outcome with two values.

    `events_padding` is for the last, and `tail_paddings` for each end of the interval, if they are skewed.
    """

    is_constant: bool
    has_independent_events: bool
    is_nearly_normal: bool
    events_padding: list[PseudoObservations]
    tail_paddings: dict[int, list[PseudoObservations]]
    notes: list[str]


def interval_of(solution: Solution) -> Interval:
    if solution.options.interval == "limit":
        notes = [] if solution.options.is_simulated else list(_cautions_on_limit(solution.data))
        return _holding_all([solution.large_sample_interval()], notes, solution)
    if solution.options.interval == "randomization":
        return _holding_all([InvertedTest(solution).interval()], [], solution)

    has_groups = solution.data.base.groups is not None
    gain_is_costly = has_groups or solution.variance_estimate.df < _FEW_DEGREES_OF_FREEDOM
    by_design = _default(solution, solution)
    if not (solution.data.trial.can_ignore_design and gain_is_costly):
        return by_design
    ignoring = solution.ignoring_the_design()
    # People keep the design's own test, and with it exactness. Few clusters may leave that test too few assignments.
    return _common_part(by_design, _default(ignoring, ignoring if has_groups else solution))


def _default(solution: Solution, tested: Solution) -> Interval:
    """`tested` has the design that the randomization test redraws from."""
    diagnosis = diagnose(solution)
    parts = list(_large_sample_intervals(solution, diagnosis))
    notes: list[str] = []
    if diagnosis.is_constant and not diagnosis.events_padding:
        parts.append(Interval("limit", -math.inf, solution.value, math.inf, 1.0))
        notes.append(Caution(_NEVER_VARIES))
    assigned = solution.data.base.groups or solution.data.n
    if assigned <= _ALWAYS_TESTED or not diagnosis.is_nearly_normal:
        if assigned <= _MOST_TESTED and (test := InvertedTest(tested)).reference.affordable:
            is_enough_to_test_zero = diagnosis.has_independent_events and test.null.is_exact
            others_p = max(part.p_value for part in parts)
            parts.append(test.of_no_effect(others_p) if is_enough_to_test_zero else test.interval(others_p))
        else:
            notes.append(_NOT_TESTED if diagnosis.is_nearly_normal else Caution(_NOT_TESTED))
    return _holding_all(parts, [*notes, *diagnosis.notes], solution)


def _large_sample_intervals(solution: Solution, diagnosis: Diagnosis) -> Iterator[Interval]:
    if not diagnosis.has_independent_events:
        yield solution.large_sample_interval()
    if diagnosis.events_padding:
        yield replace(solution.large_sample_interval(diagnosis.events_padding), parts=("events",))
    for way, pads in diagnosis.tail_paddings.items():
        if way != solution.options.side:
            yield _one_end(replace(solution.large_sample_interval(pads), parts=("skew",)), way, solution)


def _one_end(part: Interval, way: int, solution: Solution) -> Interval:
    """The half of an interval that is above its centre, or for a negative `way` below it."""
    has_the_null = solution.options.side or way * (solution.null - part.centre) > 0
    half = replace(part, low=part.centre) if way > 0 else replace(part, high=part.centre)
    return half if has_the_null else replace(half, p_value=0.0)


def _holding_all(parts: list[Interval], notes: list[str], solution: Solution) -> Interval:
    """It holds the estimate and every part's centre, at every level."""
    weakest = _weakest(parts, solution)
    least_p = _LEAST_P if solution.options.interval == "auto" else 0.0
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
    options = solution.options
    weakest = max(parts, key=lambda part: part.p_value)
    centres = [solution.value, *(part.centre for part in parts)]
    if not options.side and min(centres) <= solution.null <= max(centres):
        return replace(weakest, p_value=1.0, p_value_is_bound=False)
    is_on_the_null_side = options.side and options.side * (solution.null - solution.value) >= 0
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


def diagnose(solution: Solution) -> Diagnosis:
    data = solution.data
    of_events = events_padding(data)
    # Two more people cannot stand for a cluster that was missed, so a clustered 0/1 outcome may be padded twice.
    has_independent_events = bool(of_events) and data.base.groups is None

    groups = _residuals_by_size(solution)
    varies = bool(solution.point.variance_estimate.variance)
    skewness, tails = padding.third_moments(np.concatenate([group.values for group in groups])) if varies else (0, 0)
    is_skewed = varies and not has_independent_events and (skewness > padding.SKEWED or _is_lopsided(groups))
    # The outcome counts as well as the residuals, since a fit hides an outlier that it passes through.
    is_nearly_normal = max(tails, _tails_of_outcome(data)) / math.sqrt(len(groups[0].values)) <= _NEARLY_NORMAL

    notes: list[str] = []
    if is_skewed and not is_nearly_normal and (_are_unequal(groups) or skewness > _VERY_SKEWED):
        notes.append(
            Caution(
                "The residuals are skewed, or larger in the smaller arm. If a few units hold much of the effect, a "
                "95% interval may cover 90% of the time or less."
            )
        )
    return Diagnosis(
        is_constant=bool(np.nanmin(data.y) == np.nanmax(data.y)),
        has_independent_events=has_independent_events,
        is_nearly_normal=is_nearly_normal,
        events_padding=of_events,
        tail_paddings={way: padding.missing_tails(groups, way) for way in (-1, 1)} if is_skewed else {},
        notes=notes,
    )


def events_padding(data: Comparison) -> list[PseudoObservations]:
    """For an outcome with two values, each arm gets one more unit with each."""
    values = padding.two_values(data.y[~np.isnan(data.y)])
    if values is None:
        return []
    if data.exposure is not None and np.nanmin(data.y) == np.nanmax(data.y):  # the rate that one event would add
        event = 1 / data.exposure[np.concatenate(data.observed_arms)].mean()
        values = (1 - event, 1.0) if np.nanmax(data.y) else (0.0, event)
    pads = []
    for weight, people in zip(data.weights[data.compared_arms], data.observed_arms, strict=True):
        own = data.base.people.weighted(np.ones(data.n))[people]
        residuals = tuple(value - np.average(data.y[people], weights=own) for value in values)
        size = round(own.sum() ** 2 / (own @ own))  # Kish's, with weights
        pads.append(PseudoObservations(size, residuals, weight, is_control=bool(weight < 0)))
    return pads


def _residuals_by_size(solution: Solution) -> list[Residuals]:
    """The smallest group first. The control's are multiplied as in the scale's residual, such as by a ratio."""
    factor = solution.control_factor(solution.value)
    groups = sorted(solution.point.fit.effect.residuals(), key=lambda group: len(group.values))
    return [replace(group, values=group.values * (1 + group.control_share * (factor - 1))) for group in groups]


def _are_unequal(groups: list[Residuals]) -> bool:
    return len(groups[-1].values) >= _UNEQUAL * len(groups[0].values)


def _is_lopsided(groups: list[Residuals]) -> bool:
    """Uneven effects show as a noisier arm, and a small arm is the likelier to have missed its tail."""
    return _are_unequal(groups) and groups[0].values.var() > _NOISIER * groups[-1].values.var()


def _tails_of_outcome(data: Comparison) -> float:
    centred = [data.y[people] - data.y[people].mean() for people in data.observed_arms]
    return padding.third_moments(np.concatenate(centred))[1]


def _cautions_on_limit(data: Comparison) -> Iterator[str]:
    """For the limit interval alone, where a few units or matched sets hold most of the variation.

    With equal arms and no rerandomization that does little harm, since the estimate's distribution is symmetric.
    """
    base = data.base
    if base.groups and base.groups < FEW_GROUPS:  # which has a caution of its own
        return
    sizes = list(map(len, data.observed_arms))
    is_matched = not base.rows.are_the_units
    if not (data.trial.is_rerandomized or max(sizes) >= _UNEQUAL * min(sizes)):
        return
    residuals = data.y.copy()
    for people in data.observed_arms:
        residuals[people] -= data.y[people].mean()
    columns = [residuals]
    if data.trial.is_rerandomized and is_matched and (designs := data.trial.design_covariates):
        columns += [column for column in designs.matrix.T if padding.two_values(column) is None]
    people = np.concatenate(data.observed_arms)
    row = np.unique(base.rows.row[base.people.unit[people]], return_inverse=True)[1]
    weights = base.people.weighted(np.ones(data.n))[people]
    counts = []
    for column in columns:
        within = centre_within(base.stratum_of_people[people], column[people], weights)
        if np.abs(within).max() > COVARIATE_ROUNDING * column[people].std():
            squares = np.bincount(row, (weights * within / np.abs(within).max()) ** 2)
            counts.append(3 * squares.sum() ** 2 / (squares @ squares))  # with normal tails, that is their number
    rows = row.max() + 1
    if counts and min(counts) < min(FEW_GROUPS, _DOMINATED * rows):
        noun = "pairs or sets" if is_matched else f"{base.people.unit_noun}s"
        yield Caution(
            f"A few of the {rows} {noun} hold most of the variation, so they count like {min(counts):.0f}. With so few "
            "the limit interval can be far too short; use the default."
        )
