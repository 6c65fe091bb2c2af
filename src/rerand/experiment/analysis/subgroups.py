"""Subgroups, the comparison of the effects in two of them, and the test that the effect is the same in all."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from rerand._columns import centre_within, column_space
from rerand._errors import RerandError
from rerand._types import Array
from rerand._words import Caution
from rerand.design.encoding import typed
from rerand.estimators.cells import Cells
from rerand.estimators.sample import Sample, VarianceEstimate
from rerand.experiment.analysis.default_interval import diagnose, events_padding
from rerand.experiment.analysis.estimands.base import Answer
from rerand.experiment.analysis.solving import Interval, Solution
from rerand.experiment.inputs import CellError
from rerand.inference import intervals
from rerand.inference.distributions import AsymptoticDistribution
from rerand.inference.intervals import Bound
from rerand.inference.padding import PseudoObservations, padded
from rerand.tables import cells

MOST_SUBGROUPS = 20
_NO_RATIO = 1e-12  # a ratio below this is 0 but for rounding


@dataclass(frozen=True)
class Subgroups:
    """`members` says, for each level in order, which rows have it. `words` has any that the user wrote for 0 and 1."""

    name: str
    members: dict[str, Array]
    index: pd.Index
    words: Mapping[str, str]

    @classmethod
    def of(cls, column: pd.Series, words: Mapping[str, str] | None = None) -> "Subgroups":
        name = str(column.name)
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biuf"
        values = column if is_ordered else typed(column)
        codes, levels = pd.factorize(values, sort=True)
        if not 2 <= len(levels) <= MOST_SUBGROUPS:
            raise RerandError(
                f"by: '{name}' has {len(levels)} value(s), but needs 2 to {MOST_SUBGROUPS}. Make a column of groups."
            )
        members = {_label(level): codes == code for code, level in enumerate(levels)}
        return cls(name, members, column.index, words or {})

    @property
    def is_blank(self) -> Array:
        return ~np.any(list(self.members.values()), axis=0)

    def fault(self, position: int, problem: str) -> CellError:
        return CellError.of(self.name, self.index, position, problem)

    def notes(self) -> list[str]:
        blank = self.is_blank.sum()
        return [Caution(f"{blank} row(s) have no '{self.name}', and so are in no subgroup.")] if blank else []


def _label(level: Any) -> str:
    return str(bool(level)) if isinstance(level, bool | np.bool_) else cells.as_label(level)


@dataclass(frozen=True)
class Difference:
    """Between two subgroups' effects, or their logarithms. It takes no credit for the design's balance."""

    value: float
    std_error: float
    interval: Interval
    two_sided_p: float


def difference_between(one: Answer, other: Answer, in_logs: bool = False) -> Difference:
    """The first's effect less the second's. The logarithms need two positive ratios, and are otherwise NaN."""
    side = one.solution.options.side
    correlation = _correlation(one.solution, other.solution)
    first, second = (_padded(own.solution, [], in_logs) for own in (one, other))
    value = first.value - second.value
    std_error = math.sqrt(_of_the_difference(first.variance_estimate, second.variance_estimate, correlation).variance)
    if any(_is_unbounded(answer, in_logs) for answer in (one, other)):
        why = Caution("A subgroup's confidence set is unbounded, and so is that of its comparison with another.")
        return Difference(value, std_error, Interval("limit", -math.inf, value, math.inf, 1.0, notes=(why,)), 1.0)

    low, p_of_greater = _end(one, other, value, correlation, -1, in_logs)
    high, p_of_less = _end(one, other, value, correlation, 1, in_logs)
    p_values = {0: min(2 * p_of_greater, 2 * p_of_less, 1.0), 1: p_of_greater, -1: p_of_less}
    low = -math.inf if side < 0 else low
    high = math.inf if side > 0 else high
    return Difference(value, std_error, Interval("limit", low, value, high, p_values[side]), p_values[0])


def _end(
    one: Answer, other: Answer, value: float, correlation: float | None, way: int, in_logs: bool
) -> tuple[float, float]:
    """The difference's upper end, or its lower if `way` is −1. The one-sided p-value that 0 lies beyond it comes too.

    It is the furthest end that the subgroups give, with and without their padding for skew.
    """
    tail = one.solution.options.tail
    ends = []
    p_values = []
    for own, others in itertools.product(_paddings(one, way), _paddings(other, -way)):
        first = _padded(one.solution, own, in_logs)
        second = _padded(other.solution, others, in_logs)
        if not math.isfinite(first.value - second.value):
            return way * math.inf, 1.0
        estimated = _of_the_difference(first.variance_estimate, second.variance_estimate, correlation)
        centres = value, first.value - second.value
        low = float(np.nanmin(centres)) + one.slack[0] - other.slack[1]
        high = float(np.nanmax(centres)) + one.slack[1] - other.slack[0]
        # Either end must hold at α/2, so this takes no credit for the room between the two.
        ends.append((high if way > 0 else low) + way * intervals.margin(estimated, 1, AsymptoticDistribution(), tail))
        nearest = min(max(0.0, low), high)
        both = intervals.p_value(nearest, estimated, 1, AsymptoticDistribution())
        p_values.append(both / 2 if way * nearest < 0 else 1 - both / 2)
    return max(ends) if way > 0 else min(ends), max(p_values)


def p_value_of_interaction(answers: Sequence[Answer], in_logs: bool) -> float:
    """Wald's test that the subgroups have one effect. For two, it is the test of their difference.

    By default a 0/1 outcome has the variances that a further event and non-event in each arm would give.
    """
    if len(answers) == 2:
        return difference_between(answers[1], answers[0], in_logs).two_sided_p
    if any(_is_unbounded(answer, in_logs) for answer in answers):
        return 1.0
    solutions = [answer.solution for answer in answers]
    correlations = np.eye(len(answers))
    for i, j in itertools.combinations(range(len(answers)), 2):
        correlations[i, j] = correlations[j, i] = _correlation(solutions[i], solutions[j]) or 0.0
    plain = np.array([_padded(own, [], in_logs).value for own in solutions])
    bounds = [_padded(answer.solution, _paddings(answer, 1)[0], in_logs) for answer in answers]
    values = np.where(plain == -math.inf, [bound.value for bound in bounds], plain)  # for an arm without events
    if not np.isfinite(values).all():
        return math.nan
    slack = np.array([answer.slack for answer in answers])
    nearest = np.clip(values.mean(), values + slack[:, 0], values + slack[:, 1])
    return _wald(nearest, [bound.variance_estimate for bound in bounds], correlations)


def _wald(values: Array, variance_estimates: Sequence[VarianceEstimate], correlations: Array) -> float:
    """The reference is Welch's F for independent estimates, and Hotelling's where they share clusters or pairs."""
    variances = np.array([estimated.variance for estimated in variance_estimates])
    dfs = np.array([estimated.df for estimated in variance_estimates])
    count = len(values)
    if not variances.all():
        return math.nan
    steps = np.diff(np.eye(count), axis=0)
    covariance = steps @ (correlations * np.sqrt(np.outer(variances, variances))) @ steps.T
    statistic = steps @ values @ np.linalg.pinv(covariance, hermitian=True) @ steps @ values
    if np.isinf(dfs).all():
        return float(chdtrc(count - 1, statistic))
    if np.count_nonzero(correlations) > count:
        free = dfs.min() - count + 2
        return float(fdtrc(count - 1, free, statistic * free / dfs.min() / (count - 1))) if free > 0 else 1.0
    doubt = np.sum((1 - 1 / variances / np.sum(1 / variances)) ** 2 / dfs) / (count**2 - 1)
    return float(fdtrc(count - 1, 1 / (3 * doubt), statistic / (count - 1) / (1 + 2 * (count - 2) * doubt)))


def _paddings(answer: Answer, way: int) -> list[list[PseudoObservations]]:
    """Those that the subgroup's own default interval has, for this end."""
    solution = answer.solution
    if solution.options.interval != "auto":
        return [[]]
    tails = diagnose(solution).tail_paddings if "skew" in answer.interval.parts else {}
    return [events_padding(solution.data), *([tails[way]] if tails else [])]


def _is_unbounded(answer: Answer, in_logs: bool) -> bool:
    """But for the open end of a one-sided interval. A padded risk is positive, so its logarithm is always safe."""
    solution = answer.solution
    if solution.scale.is_shift or (in_logs and "events" in answer.interval.parts):
        return False
    return math.isinf(answer.interval.low) + math.isinf(answer.interval.high) > abs(solution.options.side)


def _padded(solution: Solution, pads: list[PseudoObservations], in_logs: bool) -> Bound:
    """The estimate with its own variance."""
    value = solution.value
    estimated = solution.variance_estimate
    if pads:
        on_outcome_scale = replace(estimated, variance=estimated.variance * solution.slope**2)
        shift, estimated = padded(0.0, on_outcome_scale, solution.data.n, pads, solution.control_factor(value))
        estimated = replace(estimated, variance=estimated.variance / solution.slope**2)
        value += shift / solution.slope
    variance = estimated.variance / solution.data.n
    if not in_logs:
        return Bound(value, VarianceEstimate(variance, df=estimated.df))
    ratio = value + 1 - solution.scale.no_effect
    if ratio > _NO_RATIO:
        return Bound(math.log(ratio), VarianceEstimate(variance / ratio**2, df=estimated.df))
    return Bound(-math.inf if ratio > -_NO_RATIO else math.nan, VarianceEstimate(math.nan))


def _of_the_difference(
    first: VarianceEstimate, second: VarianceEstimate, correlation: float | None
) -> VarianceEstimate:
    if correlation is not None:
        variance = first.variance + second.variance - 2 * correlation * math.sqrt(first.variance * second.variance)
        return VarianceEstimate(max(variance, 0.0), df=min(first.df, second.df))
    variance = first.variance + second.variance
    parts = sum(estimated.variance**2 / estimated.df for estimated in (first, second))
    return VarianceEstimate(variance, df=variance**2 / parts if parts else math.inf)


def _correlation(one: Solution, other: Solution) -> float | None:
    """Of the two estimates. None if they share no cluster, pair or small stratum, and so are independent."""
    whole = one.data.trial.whole
    assert whole is not None
    base = whole.base
    rows = [base.rows.row[base.people.unit[own.data.trial.in_whole]] for own in (one, other)]
    if not np.intersect1d(rows[0], rows[1]).size:
        return None
    nothing = np.empty((len(whole.z), 0))
    layout = Cells(Sample(np.zeros(len(whole.z)), whole.z, base, np.ones(len(base.arms)), nothing), base.rows)
    first, second = (
        layout.within(np.bincount(own_rows, _terms(solution), len(base.rows.weight)))
        for own_rows, solution in zip(rows, (one, other), strict=True)
    )
    lengths = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / lengths) if lengths else 0.0


def _terms(solution: Solution) -> Array:
    """About what each person adds to the estimate's error: a weight times a residual."""
    data = solution.data
    y, dose = solution.tested()
    under_control = y - (solution.value - solution.origin) * solution.slope * dose
    x = solution.point.fit.used.x if solution.analysis.is_least_squares else np.empty((data.n, 0))
    people = np.concatenate(data.observed_arms)
    columns = centre_within(data.base.stratum_of_people[people], np.column_stack([under_control, x])[people])
    basis = column_space(columns[:, 1:])
    terms = np.zeros(data.n)
    terms[people] = columns[:, 0] - basis @ (columns[:, 0] @ basis)
    for arm, own in zip(data.compared_arms, data.observed_arms, strict=True):
        terms[own] *= data.weights[arm] * data.person_weights[own] / data.person_weights[own].sum()
    return terms
