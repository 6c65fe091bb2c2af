"""A ratio metric, such as revenue per visit: m = Σy/Σw in each arm. A person's influence on it is (y − m·w)/w̄."""

from dataclasses import replace
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.estimands.base import Analyst, Answer, Estimand
from rerand.experiment.analysis.solving import Solution


class RatioMetric(Estimand):
    name = "ratio metric"
    arm_summary = "ratio"
    has_an_exact_test = False  # treatment may change w too

    def __init__(self, per: Any) -> None:
        self.per = inputs.Column("per", per)
        self.per.check_not_negative()

    def answer(self, given: Comparison, analyst: Analyst) -> Answer:
        data, per, notes = given.with_complete(self.per)
        pseudo = np.full(data.n, np.nan)
        for arm, people in enumerate(data.observed_in_every_arm):
            with_any = np.unique(data.base.group_of_people[people[per[people] > 0]])
            if len(with_any) > 1:
                pseudo[people] = _pseudo_outcomes(data, per, people)
            elif data.weights[arm]:
                arm_name = data.base.arms.names[arm]
                raise RerandError(
                    f"`per` is above 0 in {len(with_any)} unit(s) of the {arm_name} arm, and 2 are needed."
                )
        solution = analyst.solve(replace(data.with_outcome(pseudo), exposure=np.nan_to_num(per)))
        return Answer(solution, analyst.interval(solution), {"per": self.per.label}, tuple(notes))

    def for_stepdown(self, given: Comparison, answer: Answer, analyst: Analyst) -> Solution:
        data, per, _ = given.with_complete(self.per)
        people = np.concatenate(data.observed_arms)
        pooled = np.full(data.n, np.nan)
        pooled[people] = _pseudo_outcomes(data, per, people, by_chance=False)
        return analyst.solve(data.with_outcome(pooled))


def _pseudo_outcomes(data: Comparison, per: Array, people: Array, by_chance: bool = True) -> Array:
    weights = (data.person_weights if by_chance else data.base.people.weighted(np.ones(data.n)))[people]
    y = data.everyones_y[people]
    mean_per = np.average(per[people], weights=weights)
    ratio = np.average(y, weights=weights) / mean_per
    return ratio + (y - ratio * per[people]) / mean_per
