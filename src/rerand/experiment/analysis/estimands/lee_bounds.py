"""Lee's bounds on the effect for those who would respond in either arm.

The arm that responds more is trimmed, from the top or from the bottom, to the other's rate s. With c the point of
trimming, a responder's influence is min(y − c, 0)/s in that arm, and (y − c + θ)/s in the other. For the other
bound, y changes sign. This needs no density, holds the error of the trimmed share, and is exact with ties.

The bounds assume less than the analysis that takes outcomes to be missing at random, so they must not be surer. Their
interval holds that one's, and with it the allowance for rare events, skew and small samples.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._notes import Caution
from rerand._types import Array
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands.base import (
    Analyst,
    Answer,
    Estimand,
    interval_between,
    quantiles,
    without_a_doubtful_gain,
)
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.solving import Interval, Solution
from rerand.inference.bounds import Bound, Bounds

_ASSUMES = (
    "The bounds are for those who would respond in either arm. They assume that treatment moves response one way "
    "only, and are void if it brings some in and drives others out."
)
_NOT_CHECKED = "Too few have an outcome for the plain analysis, so the bounds' large-sample interval may be too short."


class LeeBounds(Estimand):
    name = "bounded effect"
    has_other_scales = False
    has_an_exact_test = False
    has_gaps_between_subgroups = False
    counts_the_lost = True

    def __init__(self, kind: Any) -> None:
        check.choice("bounds", kind, ("lee",))

    def answer(self, data: Comparison, analyst: Analyst) -> Answer:
        _check_can_be_bounded(data)
        responds = ~np.isnan(data.everyones_y)
        rates = {arm: _mean_in(data, arm, responds) for arm in data.compared_arms.tolist()}
        less, more = sorted(rates, key=rates.__getitem__)

        def solved(pseudo_outcomes: Array) -> Solution:
            return without_a_doubtful_gain(analyst.solve(data.with_outcome(pseudo_outcomes)))

        responders = solved(_among_responders(data, rates))
        kept = rates[less] / rates[more]
        ends = [solved(way * _trimmed(data, way * data.y, less, more, kept)) for way in (1, -1)]
        lower, upper = sorted(ends, key=lambda end: end.value)
        # Adjusted, the three have slopes of their own, and so may cross by a little.
        low = min(lower.value, responders.value)
        high = max(upper.value, responders.value)
        bounds = Bounds(Bound(low, lower.spread), Bound(high, upper.spread), data.n, responders.law)

        checker = analyst.for_a_check("auto", adjusts=False)
        response = checker.solve(data.with_outcome(1.0 * responds))
        fields = data.missing_in_arms() | {
            "bound_low": low,
            "bound_high": high,
            "response_difference": response.value,
            "response_p_value": checker.interval(response).p_value,
        }
        notes = [_ASSUMES if data.has_gaps else "No outcome is missing, so the bounds are the estimate."]
        if fields["response_p_value"] <= analyst.hypothesis.alpha:
            notes.append(Caution("Response differs by arm, so trust the bounds more than the estimate."))
        interval = _no_surer_than_at_random(interval_between(bounds, responders), data, analyst)
        return Answer(responders, interval, fields, tuple(notes))

    def check_can_step_down(self, hypothesis: Hypothesis) -> None:
        raise RerandError("bounds have no randomization test, and so no stepdown; use Holm's adjustment.")


def _no_surer_than_at_random(own: Interval, data: Comparison, analyst: Analyst) -> Interval:
    try:
        at_random = analyst.interval(analyst.solve(data))
    except RerandError:  # the responders alone are too few for it
        return replace(own, notes=(Caution(_NOT_CHECKED),))
    weakest = max(own, at_random, key=lambda part: part.p_value)
    return replace(
        at_random,
        low=min(own.low, at_random.low),
        centre=own.centre,
        high=max(own.high, at_random.high),
        p_value=weakest.p_value,
        p_value_is_bound=weakest.p_value_is_bound,
        parts=(*own.parts, "at random"),
    )


def _check_can_be_bounded(data: Comparison) -> None:
    if len(data.compared_arms) > 2:
        raise RerandError("Lee's bounds compare two arms, but this contrast has more.")
    for arm, count in zip(data.compared_arms, data.observed_units(data.z), strict=True):
        if count < 2:
            raise RerandError(
                f"the {data.base.arms.names[arm]} arm has {count} unit(s) with an outcome; bounds need 2."
            )


def _mean_in(data: Comparison, arm: int, values: Array) -> float:
    return float(np.average(values[data.z == arm], weights=data.person_weights[data.z == arm]))


def _among_responders(data: Comparison, rates: dict[int, float]) -> Array:
    pseudo = np.zeros(data.n)
    for arm, rate in rates.items():
        mean = _mean_in(data, arm, np.nan_to_num(data.y)) / rate
        pseudo[data.z == arm] = mean + np.nan_to_num(data.y[data.z == arm] - mean) / rate
    return pseudo


def _trimmed(data: Comparison, y: Array, less: int, more: int, kept: float) -> Array:
    """Pseudo-outcomes for the bound at which the arm that responds `more` keeps this share of its lowest."""
    responds = ~np.isnan(y)
    is_trimmed = data.z == more
    point = quantiles(y[responds & is_trimmed], data.person_weights[responds & is_trimmed], kept)
    beyond = np.nan_to_num(np.where(is_trimmed, np.minimum(y - point, 0), y - point))
    rate = _mean_in(data, less, responds)
    bound = (_mean_in(data, more, beyond) - _mean_in(data, less, beyond)) / rate
    return (beyond + bound * (responds & ~is_trimmed)) / rate + bound * is_trimmed
