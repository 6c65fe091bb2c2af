"""The effect on compliers: r(θ) = y − θ·received. Its confidence set is Anderson and Rubin's."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.arms import Contrast
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands.base import Analyst, Answer, Estimand
from rerand.experiment.analysis.scales import Difference, Scale
from rerand.experiment.analysis.solving import NoSlopeError, Solution

_NO_TAKE_UP = 1e-10  # of the largest dose; a first stage that is smaller is 0 but for rounding
_ASSUMES = (
    "The complier effect assumes that assignment changes the outcome only through what is received, and that it "
    "puts nobody off the treatment."
)
_WITHOUT_THE_CONTROL = (
    "This contrast leaves out the control. Its complier effect has a meaning only if its arms offer the very same "
    "treatment. If they offer different ones, compare each with the control."
)
_WEAK = "These data cannot rule out that assignment changed nobody's treatment, so the complier effect means little."


class PerDose(Scale):
    name = Difference.name
    heading = Difference.heading
    title = Difference.title
    no_effect = 0.0
    can_pass_infinity = True

    def __init__(self, dose: Array) -> None:
        self.columns = (dose,)

    def residual(self, theta: float, contrast: Array, z: Array, y: Array, *columns: Array) -> Array:
        return y - theta * columns[0]


class Compliers(Estimand):
    name = "complier effect"
    has_other_scales = False

    def __init__(self, received: Any) -> None:
        self.received = inputs.Column("received", received)
        self.columns = (self.received,)

    def answer(self, given: Comparison, analyst: Analyst) -> Answer:
        if given.base.arms.is_interaction(given.weights):
            raise RerandError("an interaction has no compliers; choose another contrast.")
        data, dose, notes = given.with_complete(self.received)
        solution, way = self._solved(data, dose, analyst)
        first_stage = way * solution.slope
        std_error, p_value = solution.test_of_slope()
        interval = analyst.interval(solution)
        low, high, excluded = solution.as_a_set(interval.low, interval.high)
        fields = data.arms_compared() | {
            "first_stage": first_stage,
            "first_stage_std_error": std_error,
            "first_stage_p_value": p_value,
            "excluded_low": excluded[0],
            "excluded_high": excluded[1],
        }
        if first_stage < 0 and data.weights[0] < 0:
            notes.append(Caution("The control received the treatment more often. Check how `received` is coded."))
        if not data.weights[0]:
            notes.append(Caution(_WITHOUT_THE_CONTROL))
        if not np.isin(dose[~np.isnan(dose)], (0, 1)).all():
            notes.append("What was received is not just 0 or 1, so the effect is that of one more unit of it.")
        if math.isinf(high - low) and not analyst.hypothesis.side:
            notes.append(_why_unbounded(excluded))
        elif p_value > analyst.hypothesis.alpha:
            notes.append(Caution(_WEAK))
        return Answer(solution, replace(interval, low=low, high=high), fields, (*notes, _ASSUMES))

    def _solved(self, data: Comparison, dose: Array, analyst: Analyst) -> tuple[Solution, int]:
        """The solver needs a first stage above 0, so the contrast may be turned round. That changes no effect."""
        means = [dose[people].mean() if len(people) else 0.0 for people in data.observed_arms]
        likely = 1 if data.weights[data.compared_arms] @ means >= 0 else -1
        for way in (likely, -likely):
            turned = replace(data, contrast=Contrast(data.contrast.name, way * data.weights))
            with suppress(NoSlopeError):
                solution = analyst.solve(turned, PerDose(self.received.values))
                if solution.slope > _NO_TAKE_UP * np.nanmax(np.abs(dose)):
                    return solution, way
        raise RerandError("the arms received the treatment equally often, so there are no compliers to speak of.")


def _why_unbounded(excluded: tuple[float, float]) -> str:
    left = "exclude no effect at all"
    if not math.isnan(excluded[0]):
        left = f"exclude only the effects from {excluded[0]:.4g} to {excluded[1]:.4g}"
    return Caution(
        f"The confidence set is unbounded: these data {left}. They cannot rule out that assignment changed nobody's "
        "treatment, so the standard error means little."
    )
