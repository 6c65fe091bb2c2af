"""A contrast of the arms' quantiles Q. A person's influence on one is s·(F(Q) − 1(y ≤ Q)).

s is the slope of the arm's quantile function, over a window with Hall and Sheather's bandwidth.
Ties make that function a staircase. Then s and the interval are those of the outcome with each tie spread out towards
its neighbours, and the interval is widened by the most that spreading can move a quantile.

In strata of like people, such as good pairs, the variance rests on the few strata that straddle the quantile. There may
be none. So with strata, each arm's variance gains the square of one person's influence.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands.base import (
    Answer,
    Estimand,
    Responders,
    interval_between,
    quantiles,
    without_a_doubtful_gain,
)
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.solving import Solution, solution_of, solve
from rerand.inference.intervals import Bound, Bounds

_MOST_TIED = 0.5  # the share of the window that one value may fill
_LEAST_BEYOND = 5  # outcomes of an arm on either side of its quantile


class _OfAnArm(NamedTuple):
    """The smoothed quantile is `shift` above the plain one, and the true ones are at most `half_step` apart."""

    pseudo_outcomes: Array
    slope: float
    shift: float = 0.0
    half_step: float = 0.0


class Quantile(Estimand):
    name = "quantile effect"
    argument = "quantile"
    takes = "numbers"
    title = "Differences in quantiles"
    arm_summary = "quantile"

    def __init__(self, level: Any) -> None:
        self.level = check.probability("quantile", level)

    def names(self) -> dict[str, Any]:
        return {"quantile": self.level}

    def answer(self, data: Comparison, options: Options) -> Answer:
        bandwidth = _bandwidth(self.level, sum(map(len, data.observed_arms)))
        for arm, people in zip(data.compared_arms, data.observed_arms, strict=True):
            self._check_has_outcomes_enough(len(people), bandwidth, data.base.arms.names[arm])
        responders = Responders(data, options)
        first_guess = self._of_each_arm(data, responders.weights_for())
        weights = responders.weights_for(data.y <= first_guess[data.z])

        pseudo = np.where(np.isnan(data.everyones_y), np.nan, 0.0)
        shift = 0.0
        room = 0.0
        of_one_person = 0.0
        for arm, people in zip(data.compared_arms, data.observed_arms, strict=True):
            own = self._of_an_arm(data.y[people], weights[people], bandwidth)
            pseudo[people] = own.pseudo_outcomes
            shift += data.weights[arm] * own.shift
            room += abs(data.weights[arm]) * own.half_step
            of_one_person += (data.weights[arm] * own.slope / len(people)) ** 2

        solution = solve(data.with_outcome(pseudo), options)
        if len(data.base.counts) > 1:
            solution = _with_more_variance(solution, of_one_person)
        solution = without_a_doubtful_gain(solution)
        slack = min(shift - room, 0.0), max(shift + room, 0.0)
        lower, upper = (Bound(solution.value + offset, solution.variance_estimate) for offset in slack)
        interval = interval_between(
            Bounds(lower, upper, data.n, solution.distribution), solution, *["ties"] * bool(room)
        )
        tied = f"Outcomes tie near the quantile, so the interval is longer by about {2 * room:.3g}."
        notes = (tied,) if room > solution.std_error / 10 else ()
        fields = data.arms_compared(self._of_each_arm(data, responders.unadjusted())) if data.has_missing else {}
        return Answer(solution, interval, fields, notes, slack)

    def _of_each_arm(self, data: Comparison, weights: Array) -> Array:
        """An arm that is not compared gets 0."""
        found = np.zeros(len(data.weights))
        found[data.compared_arms] = [quantiles(data.y[own], weights[own], self.level) for own in data.observed_arms]
        return found

    def _check_has_outcomes_enough(self, outcomes: int, bandwidth: float, arm: str) -> None:
        tail = min(self.level, 1 - self.level)
        if outcomes * tail < _LEAST_BEYOND or bandwidth >= tail:
            raise RerandError(
                f"the {arm} arm's {outcomes} outcomes are too few for the {self.level:g} quantile. Choose one nearer "
                "the median, or estimate the mean."
            )

    def _of_an_arm(self, y: Array, weights: Array, bandwidth: float) -> _OfAnArm:
        levels = self.level + bandwidth * np.array([-1, 0, 1])
        low, centre, high = quantiles(y, weights, levels)
        is_below = y <= centre
        influence = np.average(is_below, weights=weights) - is_below
        values, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        window = (low <= values) & (values <= high)
        if counts[window].max() == 1:
            return _OfAnArm(centre + influence * (high - low) / (2 * bandwidth), (high - low) / (2 * bandwidth))

        shares = np.r_[0, np.cumsum(np.bincount(codes, weights))] / weights.sum()
        filled = np.diff(shares.clip(levels[0], levels[2])) / (2 * bandwidth)
        if (filled * (counts > 1)).max() > _MOST_TIED:
            raise self._too_many_ties(y, values[(filled * (counts > 1)).argmax()])
        edges = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
        low, smooth, high = np.interp(levels, shares, edges)
        # A heap flattens the window, though the quantile may lie beside it.
        heap = (counts[window].max() - np.median(counts[window])) / counts[window].sum()
        slope = (high - low) / (2 * bandwidth) / (1 - min(heap, _MOST_TIED))
        is_tied = window & (counts > 1)
        half_step = np.maximum(values - edges[:-1], edges[1:] - values)[is_tied].max()
        # The indicator's variance is that of the smoothed outcome, at the level itself.
        scale = math.sqrt(self.level * (1 - self.level) / np.average(influence**2, weights=weights))
        return _OfAnArm(centre + slope * scale * influence, slope, smooth - centre, half_step)

    def _too_many_ties(self, y: Array, value: float) -> RerandError:
        return RerandError(
            f"{np.mean(y == value):.0%} of an arm's outcomes are {value:g}, which is too many ties for an interval of "
            f"the {self.level:g} quantile. Estimate the effect on 1(y ≤ {value:g}), the share at or below it, instead."
        )

    def for_stepdown(self, data: Comparison, answer: Answer, options: Options) -> Solution:
        people = np.concatenate(data.observed_arms)
        pooled = quantiles(data.y[people], data.base.people.weighted(np.ones(data.n))[people], self.level)
        return solve(
            data.with_outcome(np.where(np.isnan(data.everyones_y), np.nan, data.everyones_y > pooled)), options
        )

    def true_value(self, y0: Array, y1: Array) -> float:
        alike = np.ones(len(y0))
        return float(quantiles(y1, alike, self.level) - quantiles(y0, alike, self.level))

    def methods(self) -> list[str]:
        return [
            f"We estimated the difference between the arms' {self.level:g} quantiles.",
            "A quantile is the least outcome that has that share of its arm at or below it (type 1 in R).",
            "Each participant's pseudo-outcome is their arm's quantile plus their influence on it, with the density "
            "from Hall and Sheather's bandwidth.",
        ]

    @classmethod
    def row_name(cls, fit: Any) -> str:
        return f"quantile {fit.quantile:g}"


def _with_more_variance(solution: Solution, more: float) -> Solution:
    """Which the design does not explain."""
    estimated = solution.variance_estimate
    variance = estimated.variance + solution.data.n * more
    estimated = replace(estimated, variance=variance, r2=estimated.r2 * estimated.variance / variance)
    return solution_of(replace(solution.point, variance_estimate=estimated))


def _bandwidth(level: float, outcomes: int) -> float:
    at = ndtri(level)
    return float(
        (1.5 * ndtri(0.975) ** 2 * math.exp(-at * at) / (2 * math.pi) / (2 * at * at + 1) / outcomes) ** (1 / 3)
    )
