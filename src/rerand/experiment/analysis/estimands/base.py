"""The average effect, and what any other estimand must supply.

An estimand turns its question into one about the contrast of some column, and hands that to an `Analyst`. So every
design, estimator and interval serves it unchanged. There are two ways to make the column:

- a `Scale`, whose residual r(θ) has no contrast at the truth;
- a *pseudo-outcome*: each arm's plug-in estimate, plus each person's influence on it.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.thresholds import FEW_GROUPS
from rerand.estimators.response import responder_weights
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.experiment.analysis.scales import Scale
from rerand.experiment.analysis.solving import Interval, Solution
from rerand.inference.bounds import Bounds

_ROUNDING = 1e-10  # of a sum of weights, so that half of an even number is half


class Analyst(Protocol):
    """The estimator and the interval that the user asked for."""

    @property
    def hypothesis(self) -> Hypothesis: ...

    def solve(self, data: Comparison, scale: Scale | None = None) -> Solution: ...

    def interval(self, solution: Solution) -> Interval: ...

    def for_a_check(self, interval: str, *, adjusts: bool) -> "Analyst":
        """One for a two-sided test that a column does not differ between the arms."""


@dataclass(frozen=True)
class Answer:
    """`fields` are those of the `Estimate` that only this estimand has, or that it knows better.

    `slack` says how far below and above the estimate the truth may lie, however large the sample.
    """

    solution: Solution
    interval: Interval
    fields: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    slack: tuple[float, float] = (0.0, 0.0)


class Estimand:
    name: ClassVar[str] = "average effect"
    arm_summary: ClassVar[str] = "mean"  # what `treated_mean` and `control_mean` hold
    has_other_scales: ClassVar[bool] = True  # than the difference
    has_an_exact_test: ClassVar[bool] = True  # of every effect, and so a randomization interval
    has_gaps_between_subgroups: ClassVar[bool] = True
    counts_the_lost: ClassVar[bool] = False  # it needs the weight and the subgroup of those without an outcome
    columns: tuple[inputs.Column, ...] = ()  # that it needs besides the outcome

    def __init__(self, argument: Any = None) -> None:
        """`argument` is the value that asked for it."""

    def check(self, hypothesis: Hypothesis) -> None:
        """Before anything is fitted."""
        if not (self.has_other_scales or hypothesis.scale.is_shift):
            raise RerandError(f"the {self.name} is a difference, and has no {hypothesis.scale.name}.")
        if hypothesis.interval == "randomization" and not self.has_an_exact_test:
            raise RerandError(f"the {self.name} has no randomization interval; use the default or the limit one.")

    def answer(self, data: Comparison, analyst: Analyst) -> Answer:
        solution = analyst.solve(data)
        return Answer(solution, analyst.interval(solution))

    def for_stepdown(self, data: Comparison, answer: Answer, analyst: Analyst) -> Solution:
        """One whose outcome would be the same under any assignment, were the null hypothesis true."""
        return answer.solution

    def check_can_step_down(self, hypothesis: Hypothesis) -> None:
        if not self.has_an_exact_test and hypothesis.effect != hypothesis.scale.no_effect:
            raise RerandError(f"stepdown can test only that the {self.name} is none; leave out the null effect.")


class Responders:
    """Weights under which those with an outcome stand for their arm, as the estimator takes them to.

    A plug-in estimate needs them. The estimator corrects it to first order only, so its bias must vanish already.
    """

    def __init__(self, data: Comparison, analyst: Analyst) -> None:
        self._data = data
        self._pilot = analyst.solve(data).point if data.has_gaps else None

    def unadjusted(self) -> Array:
        """By their strata alone."""
        data = self._data
        if self._pilot is None:
            return data.person_weights
        return responder_weights(data.unadjusted_sample(), np.empty((data.n, 0)), reaches_everyone=False)

    def weights_for(self, *columns: Array) -> Array:
        """For the means of these columns. What a learner predicts of them is balanced with the covariates."""
        if self._pilot is None:
            return self._data.person_weights
        analysis = self._pilot.analysis
        fit = self._pilot.fit
        x = analysis.covariates.x
        if analysis.outcome_model:
            is_blank = np.isnan(fit.sample.y)
            predictions = [analysis.predictions_of(np.where(is_blank, np.nan, own), fit) for own in columns]
            x = np.column_stack([x, *(own[self._data.z, np.arange(len(x))] for own in predictions)])
        return responder_weights(fit.sample, x, analysis.reaches_everyone)


def quantiles(values: Array, weights: Array, levels: Any) -> Array:
    """The least values that have these shares of the weight at or below them."""
    order = np.argsort(values, kind="stable")
    shares = np.cumsum(weights[order]) / weights.sum()
    return values[order][np.searchsorted(shares, np.asarray(levels) - _ROUNDING).clip(max=len(values) - 1)]


def without_a_doubtful_gain(solution: Solution) -> Solution:
    """With few clusters, only a randomization test could vouch for the design's gain. So the default forgoes it."""
    groups = solution.data.base.groups
    is_doubtful = groups is not None and groups < FEW_GROUPS and solution.hypothesis.interval == "auto"
    return solution.ignoring_the_design() if is_doubtful and solution.data.trial.can_ignore_design else solution


def interval_between(bounds: Bounds, solution: Solution, *parts: str) -> Interval:
    hypothesis = solution.hypothesis
    low, high = bounds.interval(hypothesis.alpha, hypothesis.side)
    p_value = bounds.p_value(hypothesis.effect, hypothesis.side)
    ignored = ("design ignored",) * solution.ignores_the_design
    return Interval("limit", low, solution.value, high, p_value, parts=("limit", *parts, *ignored))
