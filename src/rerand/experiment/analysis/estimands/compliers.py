"""The effect on compliers: r(θ) = y − θ·received. Its confidence set is Anderson and Rubin's."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand._words import Caution
from rerand.design.arms import Contrast
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.estimands.base import Answer, AverageEffect, Estimand
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.scales import Difference, Scale
from rerand.experiment.analysis.solving import NoSlopeError, Solution, solve
from rerand.experiment.display import to_digits_of

_NO_TAKE_UP = 1e-10  # of the largest dose; a first stage that is smaller is 0 but for rounding
_WITHOUT_THE_CONTROL = (
    "This contrast leaves out the control. Its complier effect has a meaning only if its arms offer the very same "
    "treatment. If they offer different ones, compare each with the control."
)
_WEAK = "These data cannot rule out that assignment changed nobody's treatment, so the complier effect means little."


class PerDose(Scale):
    name = Difference.name
    heading = Difference.heading
    title = Difference.title
    in_words = Difference.in_words
    no_effect = 0.0
    can_pass_infinity = True

    def __init__(self, dose: Array) -> None:
        self.columns = (dose,)

    def residual(self, theta: float, contrast: Array, z: Array, y: Array, *columns: Array) -> Array:
        return y - theta * columns[0]


class Compliers(Estimand):
    name = "complier effect"
    argument = "received"
    takes = "column"
    title = "Effects on compliers"
    compared = "outcome"
    assumes = "Assignment changes the outcome only through what is received, and puts nobody off the treatment."
    key = "The estimate is the effect on compliers. The first stage is the effect of assignment on what was received."
    has_an_exact_test = True
    column_follows_treatment = True

    def __init__(self, received: Any) -> None:
        self.received = inputs.Column("received", received)
        self.columns = (self.received,)

    def answer(self, given: Comparison, options: Options) -> Answer:
        if given.base.arms.is_interaction(given.weights):
            raise RerandError("an interaction has no compliers; choose another contrast.")
        data, dose, notes = given.with_complete(self.received)
        solution, way = self._solved(data, dose, options)
        first_stage = way * solution.slope
        std_error, p_value = solution.test_of_slope()
        interval = interval_of(solution)
        low, high, excluded = solution.as_a_set(interval.low, interval.high)
        fields = data.arms_compared() | {
            "first_stage": first_stage,
            "first_stage_std_error": std_error,
            "first_stage_p_value": p_value,
            "excluded_low": excluded[0],
            "excluded_high": excluded[1],
        }
        fields |= _of_assignment(given, options)
        if first_stage < 0 and data.weights[0] < 0:
            notes.append(Caution("The control received the treatment more often. Check how `received` is coded."))
        if not data.weights[0]:
            notes.append(Caution(_WITHOUT_THE_CONTROL))
        if not _is_yes_or_no(dose):
            notes.append("What was received is not just 0 or 1, so the effect is that of one more unit of it.")
        if math.isinf(high - low) and not options.side:
            notes.append(_why_unbounded(excluded))
        elif p_value > options.alpha:
            notes.append(Caution(_WEAK))
        return Answer(solution, replace(interval, low=low, high=high), fields, tuple(notes))

    def _solved(self, data: Comparison, dose: Array, options: Options) -> tuple[Solution, int]:
        """The solver needs a first stage above 0, so the contrast may be turned round. That changes no effect."""
        means = [dose[people].mean() if len(people) else 0.0 for people in data.observed_arms]
        likely = 1 if data.weights[data.compared_arms] @ means >= 0 else -1
        for way in (likely, -likely):
            turned = replace(data, contrast=Contrast(data.contrast.name, way * data.weights))
            with suppress(NoSlopeError):
                solution = solve(turned, replace(options, scale=PerDose(self.received.values)))
                if solution.slope > _NO_TAKE_UP * np.nanmax(np.abs(dose)):
                    return solution, way
        raise RerandError("the arms received the treatment equally often, so there are no compliers to speak of.")

    def methods(self) -> list[str]:
        name = self.received.label
        return [
            "We estimated the effect on compliers, who take the treatment only when it is offered.",
            f"It is the effect of assignment on the outcome, divided by its effect on {name}.",
        ]

    def interval_methods(self, fit: Any, level: str) -> list[str]:
        return [
            f"The {level} confidence set holds each effect θ for which the outcome, less θ times "
            f"{self.received.label}, shows no effect of assignment (Anderson and Rubin, 1949)."
        ]

    def flow_counts(self) -> dict[str, Array]:
        took = self.received.values
        return {"Known to have received the treatment": took == 1} if _is_yes_or_no(took) else {}

    @classmethod
    def details(cls, fit: Any, shown: Callable[[float], str]) -> dict[str, str]:
        details = {}
        if fit.itt_estimate is not None:
            itt = f"{shown(fit.itt_estimate)} ({shown(fit.itt_ci_low)} to {shown(fit.itt_ci_high)})"
            details["Effect of assignment"] = itt
        if fit.first_stage is not None:
            share = to_digits_of(fit.first_stage_std_error, 2)
            details["First stage"] = f"{share(fit.first_stage)} (SE {share(fit.first_stage_std_error)})"
        return details


def _of_assignment(data: Comparison, options: Options) -> dict[str, float]:
    """Just as an analysis without `received` would give it."""
    with suppress(RerandError):
        answer = AverageEffect().answer(data, replace(options, effect=0.0, tests=1))
        interval = answer.interval
        return {"itt_estimate": answer.solution.value, "itt_ci_low": interval.low, "itt_ci_high": interval.high}
    return {}


def _is_yes_or_no(dose: Array) -> bool:
    return bool(np.isin(dose[~np.isnan(dose)], (0, 1)).all())


def _why_unbounded(excluded: tuple[float, float]) -> str:
    left = "exclude no effect at all"
    if not math.isnan(excluded[0]):
        left = f"exclude only the effects from {excluded[0]:.4g} to {excluded[1]:.4g}"
    return Caution(
        f"The confidence set is unbounded: these data {left}. They cannot rule out that assignment changed nobody's "
        "treatment, so the standard error means little."
    )
