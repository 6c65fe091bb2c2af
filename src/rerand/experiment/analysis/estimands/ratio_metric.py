"""A ratio metric, such as revenue per visit: m = Σy/Σw in each arm. A person's influence on it is (y − m·w)/w̄."""

from dataclasses import replace
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.estimands.base import Answer, Estimand, Responders
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.solving import Solution, solve


class RatioMetric(Estimand):
    name = "ratio metric"
    argument = "per"
    takes = "column"
    arm_summary = "ratio"
    has_other_scales = True
    has_an_exact_test = False  # treatment may change w too

    def __init__(self, per: Any) -> None:
        self.per = inputs.Column("per", per)
        self.per.check_not_negative()
        self.columns = (self.per,)

    def answer(self, given: Comparison, options: Options) -> Answer:
        data, per, notes = given.with_complete(self.per)
        responders = Responders(data, options)
        unadjusted = responders.unadjusted()
        weights = np.where(data.weights[data.z] != 0, responders.weights_for(data.y, per), data.person_weights)
        pseudo = np.full(data.n, np.nan)
        for arm, people in enumerate(data.observed_in_every_arm):
            with_any = np.unique(data.base.group_of_people[people[(per * weights)[people] > 0]])
            if len(with_any) > 1:
                pseudo[people] = _pseudo_outcomes(data.everyones_y[people], per[people], weights[people])
            elif data.weights[arm]:
                arm_name = data.base.arms.names[arm]
                raise RerandError(
                    f"`per` is above 0 in {len(with_any)} unit(s) of the {arm_name} arm, and 2 are needed."
                )
        exposure = np.nan_to_num(per)
        solution = solve(replace(data.with_outcome(pseudo), exposure=exposure), options)
        fields = data.arms_compared(_of_each_arm(data, per, unadjusted)) if data.has_missing else {}
        return Answer(solution, interval_of(solution), fields, tuple(notes))

    def for_stepdown(self, given: Comparison, answer: Answer, options: Options) -> Solution:
        data, per, _ = given.with_complete(self.per)
        people = np.concatenate(data.observed_arms)
        weights = data.base.people.weighted(np.ones(data.n))
        pooled = np.full(data.n, np.nan)
        pooled[people] = _pseudo_outcomes(data.y[people], per[people], weights[people])
        return solve(data.with_outcome(pooled), options)

    def names(self) -> dict[str, Any]:
        return {"per": self.per.label}

    def methods(self) -> list[str]:
        return [
            f"We compared the arms' totals of the outcome per {self.per.label}.",
            "Each participant's pseudo-outcome is their arm's ratio plus their influence on it (the delta method).",
        ]

    @classmethod
    def label(cls, fit: Any) -> str:
        return f"{cls.name}, per {fit.per}"


def _pseudo_outcomes(y: Array, per: Array, weights: Array) -> Array:
    mean_per = np.average(per, weights=weights)
    ratio = np.average(y, weights=weights) / mean_per
    return ratio + (y - ratio * per) / mean_per


def _of_each_arm(data: Comparison, per: Array, weights: Array) -> Array:
    """An arm that is not compared gets 0."""
    ratios = np.zeros(len(data.weights))
    ratios[data.compared_arms] = [weights[own] @ data.y[own] / (weights[own] @ per[own]) for own in data.observed_arms]
    return ratios
