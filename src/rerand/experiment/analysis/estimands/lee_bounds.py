"""Lee's bounds on the effect for those who would respond in either arm.

The arm that responds more is trimmed, from the top or from the bottom, to the other's rate s. With c the point of
trimming, a responder's influence is min(y − c, 0)/s in that arm, and (y − c + θ)/s in the other. For the other
bound, y changes sign. This needs no density, holds the error of the trimmed share, and is exact with ties.

The bounds assume less than the analysis that takes outcomes to be missing at random, so they must not be surer. Their
interval holds that one's, and with it the allowance for rare events, skew and small samples.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array
from rerand._words import Caution
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.estimands.base import (
    Answer,
    Estimand,
    interval_between,
    quantiles,
    without_a_doubtful_gain,
)
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.solving import Interval, Solution, solve
from rerand.inference.intervals import Bound, Bounds

_NOT_CHECKED = "Too few have an outcome for the plain analysis, so the bounds' large-sample interval may be too short."


class LeeBounds(Estimand):
    name = "bounded effect"
    argument = "bounds"
    takes = "word"
    title = "Effects within Lee's bounds (thick)"
    assumes = "Treatment moves response one way only: it does not bring some in and drive others out."
    key = (
        "The estimate compares responders. The bounds and their interval are for those who would respond in either arm."
    )
    compares_subgroups = False
    counts_the_lost = True

    def __init__(self, kind: Any) -> None:
        check.choice("bounds", kind, ("lee",))

    def answer(self, data: Comparison, options: Options) -> Answer:
        _check_can_be_bounded(data)
        responds = ~np.isnan(data.everyones_y)
        rates = {arm: _mean_in(data, arm, responds) for arm in data.compared_arms.tolist()}
        less, more = sorted(rates, key=rates.__getitem__)

        def solved(pseudo_outcomes: Array) -> Solution:
            return without_a_doubtful_gain(solve(data.with_outcome(pseudo_outcomes), options))

        responders = solved(_among_responders(data, rates))
        kept = rates[less] / rates[more]
        ends = [solved(way * _trimmed(data, way * data.y, less, more, kept)) for way in (1, -1)]
        lower, upper = sorted(ends, key=lambda end: end.value)
        # Adjusted, the three have slopes of their own, and so may cross by a little.
        low = min(lower.value, responders.value)
        high = max(upper.value, responders.value)
        bounds = Bounds(
            Bound(low, lower.variance_estimate), Bound(high, upper.variance_estimate), data.n, responders.distribution
        )

        response = solve(data.with_outcome(1.0 * responds), options.for_a_check("auto"))
        fields = data.missing_in_arms() | {
            "bound_low": low,
            "bound_high": high,
            "response_difference": response.value,
            "response_p_value": interval_of(response).p_value,
        }
        notes = [] if data.has_missing else ["No outcome is missing, so the bounds are the estimate."]
        if fields["response_p_value"] <= options.alpha:
            notes.append(Caution("Response differs by arm, so trust the bounds more than the estimate."))
        interval = _no_surer_than_at_random(interval_between(bounds, responders), data, options)
        return Answer(responders, interval, fields, tuple(notes))

    def methods(self) -> list[str]:
        return [
            "We bounded the effect on those who would respond in either arm (Lee, 2009).",
            "The arm that responded more was trimmed to the other's response rate, once from each end of its outcomes.",
            "Each participant's pseudo-outcome for a bound is made of their influence on it.",
        ]

    def interval_methods(self, fit: Any, level: str) -> list[str]:
        extended = "It was extended, where needed, to hold the interval that takes outcomes to be missing at random."
        own = f"The {level} confidence interval is Imbens and Manski's (2004), for an effect between two bounds."
        return [own, extended] if "at random" in fit.interval_parts else [own]

    @classmethod
    def details(cls, fit: Any, shown: Callable[[float], str]) -> dict[str, str]:
        return {
            "Lee's bounds": f"{shown(fit.bound_low)} to {shown(fit.bound_high)}",
            "Effect on response": f"{fit.response_difference:z.3f} (p = {fit.response_p_value:.2g})",
        }

    @classmethod
    def identified_range(cls, fit: Any) -> tuple[float, float] | None:
        return fit.bound_low, fit.bound_high


def _no_surer_than_at_random(own: Interval, data: Comparison, options: Options) -> Interval:
    try:
        at_random = interval_of(solve(data, options))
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
