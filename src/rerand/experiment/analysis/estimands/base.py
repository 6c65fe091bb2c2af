"""What an estimand must supply, and the average effect.

An estimand turns its question into one about the contrast of some column, which it hands to `solve`. So every design,
estimator and interval serves it unchanged. There are two ways to make the column:

- a `Scale`, whose residual r(θ) has no contrast at the truth;
- a *pseudo-outcome*: each arm's plug-in estimate, plus each person's influence on it.

It also describes itself, so that no table, figure or report needs to know which it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.thresholds import FEW_GROUPS
from rerand.estimators.response import responder_weights
from rerand.experiment import inputs
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.default_interval import interval_of
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.solving import Interval, Solution, solve
from rerand.inference.intervals import Bounds

_ROUNDING = 1e-10  # of a sum of weights, so that half of an even number is half


@dataclass(frozen=True)
class Answer:
    """`fields` are those of the `Estimate` that only this estimand has, or that it knows better.

    One that an `Estimate` lacks becomes a further column of the table.
    `slack` says how far below and above the estimate the truth may lie, however large the sample.
    """

    solution: Solution
    interval: Interval
    fields: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    slack: tuple[float, float] = (0.0, 0.0)


class Estimand(ABC):
    """A subclass that has an `argument` can be asked for by it: in Python, as a flag, and in a study's scenario."""

    name: ClassVar[str]
    argument: ClassVar[str] = ""
    takes: ClassVar[Literal["column", "numbers", "number", "word"]] = "number"
    title: ClassVar[str] = ""  # of a figure, in place of the scale's
    arm_summary: ClassVar[str] = "mean"  # what `treated_mean` and `control_mean` hold
    compared: ClassVar[str] = "pseudo-outcome"  # what the estimator is given
    assumes: ClassVar[str] = ""  # beyond the randomization; a sentence
    key: ClassVar[str] = ""  # sentences to stand under a table

    has_other_scales: ClassVar[bool] = False  # than the difference
    has_an_exact_test: ClassVar[bool] = False  # of every effect, and so a randomization interval
    compares_subgroups: ClassVar[bool] = True
    counts_the_lost: ClassVar[bool] = False  # it needs the weight and the subgroup of those without an outcome
    column_follows_treatment: ClassVar[bool] = False  # so that nothing may be adjusted, weighted or split by it
    columns: tuple[inputs.Column, ...] = ()  # that it needs besides the outcome

    def __init_subclass__(cls) -> None:
        if cls.argument:
            ESTIMANDS[cls.argument] = cls

    def __init__(self, value: Any = None) -> None:
        """`value` is that of its argument."""
        self.value = value

    # Computing it

    def check(self, options: Options) -> None:
        """Before anything is fitted."""
        if not (self.has_other_scales or options.scale.is_shift):
            raise RerandError(f"the {self.name} is a difference, and has no {options.scale.name}.")
        if options.interval == "randomization" and not self.has_an_exact_test:
            raise RerandError(f"the {self.name} has no randomization interval; use the default or the limit one.")
        if options.stepdown and type(self).for_stepdown is Estimand.for_stepdown and not self.has_an_exact_test:
            raise RerandError(f"the {self.name} has no randomization test, and so no stepdown; use Holm's adjustment.")
        if options.stepdown and not self.has_an_exact_test and options.effect != options.scale.no_effect:
            raise RerandError(f"stepdown can test only that the {self.name} is none; leave out the null effect.")

    @abstractmethod
    def answer(self, data: Comparison, options: Options) -> Answer: ...

    def for_stepdown(self, data: Comparison, answer: Answer, options: Options) -> Solution:
        """One whose outcome would be the same under any assignment, were the null hypothesis true."""
        return answer.solution

    def true_value(self, y0: Array, y1: Array) -> float:
        """In a study's population, from both potential outcomes."""
        raise RerandError(f"a study cannot simulate the {self.name}, which needs more than the potential outcomes.")

    # Describing it. The class methods get an `Estimate`, or a row of a table with the same fields.

    def names(self) -> dict[str, Any]:
        """Fields that say which estimand a row has, even where there is no estimate."""
        return {}

    @abstractmethod
    def methods(self) -> list[str]:
        """Sentences for a paper, on what was estimated."""

    def interval_methods(self, fit: Any, level: str) -> list[str]:
        """Sentences on its interval, if that is not the usual one."""
        return []

    def flow_counts(self) -> dict[str, Array]:
        """Further rows for the counts by arm: which people each one counts."""
        return {}

    @classmethod
    def label(cls, fit: Any) -> str:
        return cls.name

    @classmethod
    def row_name(cls, fit: Any) -> str:
        """What tells its rows apart, if it takes several numbers."""
        return ""

    @classmethod
    def details(cls, fit: Any, shown: Callable[[float], str]) -> dict[str, str]:
        """Further results, under their headings. `shown` formats a number as the estimate is."""
        return {}

    @classmethod
    def identified_range(cls, fit: Any) -> tuple[float, float] | None:
        """Where the truth may lie however large the sample, which a figure draws as a thick line."""
        return None


ESTIMANDS: dict[str, type[Estimand]] = {}  # by their arguments


class AverageEffect(Estimand):
    name = "average effect"
    compared = "outcome"
    has_other_scales = True
    has_an_exact_test = True

    def answer(self, data: Comparison, options: Options) -> Answer:
        solution = solve(data, options)
        return Answer(solution, interval_of(solution))

    def true_value(self, y0: Array, y1: Array) -> float:
        return float(np.mean(y1 - y0))

    def methods(self) -> list[str]:
        return ["We estimated the average effect of assignment (intention to treat)."]


class Responders:
    """Weights under which those with an outcome stand for their arm, as the estimator takes them to.

    A plug-in estimate needs them. The estimator corrects it to first order only, so its bias must vanish already.
    """

    def __init__(self, data: Comparison, options: Options) -> None:
        self._data = data
        self._pilot = solve(data, options).point if data.has_missing else None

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
    is_doubtful = groups is not None and groups < FEW_GROUPS and solution.options.interval == "auto"
    return solution.ignoring_the_design() if is_doubtful and solution.data.trial.can_ignore_design else solution


def interval_between(bounds: Bounds, solution: Solution, *parts: str) -> Interval:
    options = solution.options
    low, high = bounds.interval(options.alpha, options.side)
    p_value = bounds.p_value(options.effect, options.side)
    ignored = ("design ignored",) * solution.ignores_the_design
    return Interval("limit", low, solution.value, high, p_value, parts=("limit", *parts, *ignored))
