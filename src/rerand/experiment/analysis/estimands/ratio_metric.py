"""A ratio metric, such as revenue per visit: m = Σy/Σw in each arm. A person's influence on it is (y − m·w)/w̄."""

from dataclasses import replace
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands.base import Analyst, Answer, Estimand, Responders
from rerand.experiment.analysis.solving import Solution


class RatioMetric(Estimand):
    name = "ratio metric"
    arm_summary = "ratio"
    has_an_exact_test = False  # treatment may change w too

    def __init__(self, per: Any) -> None:
        self.per = inputs.Column("per", per)
        self.per.check_not_negative()
        self.columns = (self.per,)

    def answer(self, given: Comparison, analyst: Analyst) -> Answer:
        data, per, notes = given.with_complete(self.per)
        responders = Responders(data, analyst)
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
        solution = analyst.solve(replace(data.with_outcome(pseudo), exposure=exposure))
        fields = data.arms_compared(_of_each_arm(data, per, unadjusted)) if data.has_gaps else {}
        return Answer(solution, analyst.interval(solution), fields | {"per": self.per.label}, tuple(notes))

    def for_stepdown(self, given: Comparison, answer: Answer, analyst: Analyst) -> Solution:
        data, per, _ = given.with_complete(self.per)
        people = np.concatenate(data.observed_arms)
        weights = data.base.people.weighted(np.ones(data.n))
        pooled = np.full(data.n, np.nan)
        pooled[people] = _pseudo_outcomes(data.y[people], per[people], weights[people])
        return analyst.solve(data.with_outcome(pooled))


def _pseudo_outcomes(y: Array, per: Array, weights: Array) -> Array:
    mean_per = np.average(per, weights=weights)
    ratio = np.average(y, weights=weights) / mean_per
    return ratio + (y - ratio * per) / mean_per


def _of_each_arm(data: Comparison, per: Array, weights: Array) -> Array:
    """An arm that is not compared gets 0."""
    ratios = np.zeros(len(data.weights))
    ratios[data.compared_arms] = [weights[own] @ data.y[own] / (weights[own] @ per[own]) for own in data.observed_arms]
    return ratios
