"""What `rerand.estimate` and `rerand.randomization_test` return, and a row of a table of estimates."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pandas as pd

from rerand._types import Array
from rerand._words import worst_first
from rerand.design.arms import Contrast
from rerand.experiment.analysis import estimands, presenter
from rerand.experiment.display import Rows, Tabular


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Tabular):
    """An estimated effect. It prints as a table, and `to_frame` gives it as a row.

    Attributes
    ----------
    estimate, ci_low, ci_high, alpha, scale, contrast
        The effect and its interval.
    p_value, effect, alternative, p_value_is_bound
        The test that the effect is `effect`. Where it is a bound, more draws might give a smaller one.
    interval, draws
        Where those come from: the large-sample `limit`, a `randomization` test with `draws` assignments, or the
        two `combined`.
    interval_parts
        What the interval holds: limit; that padded for events or skew, or widened for ties; randomization; and no
        effect, where only that was tested. With cut, it is no longer than it would be with the design ignored.
    design_std_error, std_error, r2, variance
        The standard error under the design, which goes with the interval; the same before the design's gain,
        √(V̂/n); and the share of that variance which the balanced covariates explain.
    n, n_treated, n_control, treated_missing, control_missing, treated_mean, control_mean
        Everyone; then the people in the arms with positive and with negative weights, and their unadjusted means.
        Those are weighted as in the difference in means, and leave out any strata that were set aside.
    event, treated_events, control_events
        The level of the outcome that counts as 1, if one was named; and how many had a 1, for any 0/1 outcome.
    outcome, method, method_reason, covariates, adjusted_for, notes
        What was done, and why the default is this method, where the data decided. `covariates` names your columns,
        and `adjusted_for` their encoded form. The notes that could change a conclusion come first.
    is_interaction
        Whether the contrast is a factorial's interaction. For two factors that is half the difference in differences.
    calibrate
        What a learner was calibrated on, or None.
    estimand, quantile, per, weights
        What was estimated. Like all that follow, the last three are None where they do not apply.
    itt_estimate, itt_ci_low, itt_ci_high
        For compliers: the effect of assignment on the outcome, with its interval.
    first_stage, first_stage_std_error, first_stage_p_value, excluded_low, excluded_high
        For compliers: the effect on what was received. Where the confidence set is two rays, `ci_low` and `ci_high`
        are infinite, and the set is all but the effects between the last two. Otherwise those two are NaN.
    bound_low, bound_high, response_difference, response_p_value
        Lee's bounds, which the interval then holds; and the effect on having an outcome, with its test.
    p_stepdown, failure
        Like all that follow, these come from `rerand.analyze`. `failure` says why a row has no estimate.
    by, subgroup, reference_subgroup, p_interaction
        The column of subgroups, and this row's. A row with a `reference_subgroup` has another's effect less that
        one's. `p_interaction` tests that all the subgroups of the column have the same effect.
    ratio_of_ratios, ratio_ci_low, ratio_ci_high, ratio_p_value
        For a ratio or a lift, such a row also has the one subgroup's ratio over the other's. Tables show that.
    """

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    p_value: float
    design_std_error: float
    r2: float
    method: str
    variance: str
    alpha: float
    n: int
    n_treated: int
    adjusted_for: tuple[str, ...]
    notes: tuple[str, ...]
    interval: str = "limit"
    draws: int = 0
    p_value_is_bound: bool = False
    outcome: str | None = None
    treated_mean: float = math.nan
    control_mean: float = math.nan
    treated_missing: int = 0
    control_missing: int = 0
    n_control: int = 0
    contrast: str = presenter.PLAIN_CONTRAST
    scale: str = "difference"
    effect: float = 0.0
    alternative: str = "two-sided"
    method_reason: str = ""
    interval_parts: tuple[str, ...] = ()
    estimand: str = estimands.AverageEffect.name
    subgroup: str | None = None
    quantile: float | None = None
    per: str | None = None
    weights: str | None = None
    first_stage: float | None = None
    first_stage_std_error: float | None = None
    first_stage_p_value: float | None = None
    excluded_low: float | None = None
    excluded_high: float | None = None
    bound_low: float | None = None
    bound_high: float | None = None
    response_difference: float | None = None
    response_p_value: float | None = None
    p_stepdown: float | None = None
    calibrate: str | None = None
    covariates: tuple[str, ...] = ()
    is_interaction: bool = False
    event: str | None = None
    treated_events: int | None = None
    control_events: int | None = None
    itt_estimate: float | None = None
    itt_ci_low: float | None = None
    itt_ci_high: float | None = None
    by: str | None = None
    reference_subgroup: str | None = None
    p_interaction: float | None = None
    ratio_of_ratios: float | None = None
    ratio_ci_low: float | None = None
    ratio_ci_high: float | None = None
    ratio_p_value: float | None = None
    failure: str | None = None

    @property
    def arm_summary(self) -> str:
        """What `treated_mean` and `control_mean` hold: the mean, ratio or quantile."""
        return estimands.named(self.estimand).arm_summary

    def to_frame(self) -> pd.DataFrame:
        """One row, with the columns of `rerand.analyze`."""
        return pd.DataFrame([presenter.record_of(self)])

    def __repr__(self) -> str:
        return str(self)

    def _rows(self) -> Rows:
        return presenter.lines_of(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomizationTest(Tabular):
    """A randomization test. It prints as a table, and `to_frame` gives it as a row.

    Attributes
    ----------
    p_value, p_value_is_bound, null, alternative
        Where the p-value is a bound, more draws might give a smaller one. `null` says what was tested.
    statistic, method, calibrate
        The observed statistic, and its estimator.
    draws, exact
        The number of reference assignments, and whether they are all there are.
    ci_low, ci_high, alpha
        The interval for a constant effect, or None unless it was asked for.
    """

    p_value: float
    statistic: float
    draws: int
    exact: bool
    ci_low: float | None
    ci_high: float | None
    method: str
    notes: tuple[str, ...]
    null: str = ""
    p_value_is_bound: bool = False
    alternative: str = "two-sided"
    alpha: float = 0.05
    calibrate: str | None = None

    def to_frame(self) -> pd.DataFrame:
        """One row, without the notes."""
        return pd.DataFrame([asdict(self)]).drop(columns=["notes"] if self.calibrate else ["notes", "calibrate"])

    def __repr__(self) -> str:
        return str(self)

    def _rows(self) -> Rows:
        return presenter.lines_of_test(self)


@dataclass(eq=False)
class Row:
    """An estimate in a table, with what presenting it and adjusting its p-value need."""

    fit: Estimate
    estimand: estimands.Estimand
    contrast: Contrast
    subgroup: str = ""  # in the user's own words
    observed: tuple[presenter.Observed, presenter.Observed] | None = None  # of the treated, and of the control
    is_analysed: Array | None = None  # for each row of the data
    df: float = math.inf
    regression: str = ""  # the method that was really fitted
    covariate_coding: tuple[str, ...] = ()  # any of categories, blanks and rare
    more: dict[str, Any] = field(default_factory=dict)  # the estimand's results for which an `Estimate` has no field
    drawn: int = 0  # as its interval has it
    again: "Callable[[int], Row] | None" = None  # estimates it anew, to be compared with α over so many tests
    p_holm: float | None = None
    test: RandomizationTest | None = None

    def add_note(self, note: str) -> None:
        self.fit = replace(self.fit, notes=tuple(worst_first([*self.fit.notes, note])))
