"""Subgroups, and the gap between the effects in two of them."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rerand._columns import centre_within, column_space
from rerand._errors import RerandError
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.encoding import typed
from rerand.estimators.cells import Cells
from rerand.estimators.sample import Sample, Spread
from rerand.experiment.analysis.estimands.base import Answer
from rerand.experiment.analysis.skewness import diagnose, events_padding
from rerand.experiment.analysis.solving import Interval, Solution
from rerand.experiment.inputs import CellError
from rerand.inference import intervals
from rerand.inference.bounds import Bound
from rerand.inference.laws import Law
from rerand.inference.padding import Pad, padded
from rerand.tables import cells

MOST_SUBGROUPS = 20


@dataclass(frozen=True)
class Subgroups:
    """`members` says, for each level in order, which rows have it."""

    name: str
    members: dict[str, Array]
    index: pd.Index

    @classmethod
    def of(cls, column: pd.Series) -> "Subgroups":
        name = str(column.name)
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biuf"
        values = column if is_ordered else typed(column)
        codes, levels = pd.factorize(values, sort=True)
        if not 2 <= len(levels) <= MOST_SUBGROUPS:
            raise RerandError(
                f"by: '{name}' has {len(levels)} value(s), but needs 2 to {MOST_SUBGROUPS}. Make a column of groups."
            )
        return cls(name, {_label(level): codes == code for code, level in enumerate(levels)}, column.index)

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
class Gap:
    value: float
    std_error: float
    interval: Interval


def gap_between(one: Answer, other: Answer) -> Gap:
    """The first's effect less the second's. It takes no credit for the design, which balanced only their sum."""
    solutions = one.solution, other.solution
    hypothesis = one.solution.hypothesis
    correlation = _correlation(*solutions)
    value = one.solution.value - other.solution.value
    std_error = math.sqrt(_of_the_gap([_per_estimate(own, own.spread) for own in solutions], correlation).variance)
    if any(_is_unbounded(answer) for answer in (one, other)):
        why = Caution("A subgroup's confidence set is unbounded, and so is that of the gap.")
        return Gap(value, std_error, Interval("limit", -math.inf, value, math.inf, 1.0, notes=(why,)))

    low, p_of_greater = _end(one, other, correlation, -1)
    high, p_of_less = _end(one, other, correlation, 1)
    p_values = {0: min(2 * p_of_greater, 2 * p_of_less, 1.0), 1: p_of_greater, -1: p_of_less}
    low = -math.inf if hypothesis.side < 0 else low
    high = math.inf if hypothesis.side > 0 else high
    return Gap(value, std_error, Interval("limit", low, value, high, p_values[hypothesis.side]))


def _end(one: Answer, other: Answer, correlation: float | None, way: int) -> tuple[float, float]:
    """The gap's upper end, or its lower if `way` is −1. The one-sided p-value that 0 lies beyond it comes too.

    It is the furthest end that the subgroups give, with and without their padding for skew.
    """
    value = one.solution.value - other.solution.value
    tail = one.solution.hypothesis.tail
    ends = []
    p_values = []
    for own, others in itertools.product(_paddings(one, way), _paddings(other, -way)):
        first = _padded(one.solution, own)
        second = _padded(other.solution, others)
        spread = _of_the_gap([first.spread, second.spread], correlation)
        centres = value, first.value - second.value
        low = min(centres) + one.slack[0] - other.slack[1]
        high = max(centres) + one.slack[1] - other.slack[0]
        # Either end must hold at α/2, so this takes no credit for the room between the two.
        ends.append((high if way > 0 else low) + way * intervals.margin(spread, 1, Law(), tail))
        nearest = min(max(0.0, low), high)
        both = intervals.p_value(nearest, spread, 1, Law())
        p_values.append(both / 2 if way * nearest < 0 else 1 - both / 2)
    return max(ends) if way > 0 else min(ends), max(p_values)


def _paddings(answer: Answer, way: int) -> list[list[Pad]]:
    """Those that the subgroup's own default interval has, for this end."""
    solution = answer.solution
    if solution.hypothesis.interval != "auto":
        return [[]]
    tails = diagnose(solution).tail_paddings if "skew" in answer.interval.parts else {}
    return [events_padding(solution.data), *([tails[way]] if tails else [])]


def _is_unbounded(answer: Answer) -> bool:
    """But for the open end of a one-sided interval."""
    open_ends = math.isinf(answer.interval.low) + math.isinf(answer.interval.high)
    return not answer.solution.scale.is_shift and open_ends > abs(answer.solution.hypothesis.side)


def _per_estimate(solution: Solution, spread: Spread) -> Spread:
    return Spread(spread.variance / solution.data.n, df=spread.df)


def _padded(solution: Solution, pads: list[Pad]) -> Bound:
    on_outcome_scale = replace(solution.spread, variance=solution.spread.variance * solution.slope**2)
    shift, spread = padded(0.0, on_outcome_scale, solution.data.n, pads, solution.control_factor(solution.value))
    spread = replace(spread, variance=spread.variance / solution.slope**2)
    return Bound(solution.value + shift / solution.slope, _per_estimate(solution, spread))


def _of_the_gap(spreads: list[Spread], correlation: float | None) -> Spread:
    first, second = spreads
    if correlation is not None:
        variance = first.variance + second.variance - 2 * correlation * math.sqrt(first.variance * second.variance)
        return Spread(max(variance, 0.0), df=min(first.df, second.df))
    variance = first.variance + second.variance
    parts = sum(spread.variance**2 / spread.df for spread in spreads)
    return Spread(variance, df=variance**2 / parts if parts else math.inf)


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
