"""What `rerand.estimate` and `rerand.randomization_test` return."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from rerand._errors import listing
from rerand.experiment.analysis.estimands import BY_NAME, Estimand
from rerand.experiment.analysis.scales import SCALES
from rerand.experiment.display import Rows, Tabular, p_value_text, to_digits_of

_PLAIN = "treated - control"
_NAMES = {"outcome": "", "contrast": "", "subgroup": "subgroup ", "quantile": "quantile "}  # each with its prefix
# In the order of a table. Those that only some analyses have are left out where they are None.
COLUMNS = [
    "outcome", "contrast", "subgroup", "quantile", "estimate", "design_std_error", "ci_low", "ci_high",
    "excluded_low", "excluded_high", "bound_low", "bound_high", "p_value", "p_stepdown", "p_value_is_bound",
    "control_mean", "treated_mean", "n_control", "n_treated", "control_missing", "treated_missing", "n",
    "first_stage", "first_stage_std_error", "first_stage_p_value", "response_difference", "response_p_value",
    "std_error", "r2", "alpha", "effect", "alternative", "scale", "method", "interval", "draws",
    "estimand", "per", "weights", "calibrate",
]  # fmt: skip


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
        Where those come from: the limit law, a randomization test with `draws` assignments, or the two `combined`.
    interval_parts
        What the interval holds: limit; that padded for events or skew, or widened for ties; randomization; and no
        effect, where only that was tested. With cut, it is no longer than it would be with the design ignored.
    design_std_error, std_error, r2, variance
        The standard error under the design, which goes with the interval; the same before the design's gain,
        √(V̂/n); and the share of that variance which the balanced covariates explain.
    n, n_treated, n_control, treated_missing, control_missing, treated_mean, control_mean
        Everyone; then the people in the arms with positive and with negative weights, and their unadjusted means.
        Those are weighted as in the difference in means, and leave out any strata that were set aside.
    outcome, method, method_reason, adjusted_for, notes
        What was done, and why the default is this method, where the data decided. `adjusted_for` names encoded
        covariates. The notes that could change a conclusion come first.
    calibrate
        What a learner was calibrated on, or None.
    estimand, quantile, per, weights, subgroup
        What was estimated. Like all that follow, the last four are None where they do not apply.
    first_stage, first_stage_std_error, first_stage_p_value, excluded_low, excluded_high
        For compliers: the effect on what was received. Where the confidence set is two rays, `ci_low` and `ci_high`
        are infinite, and the set is all but the effects between the last two. Otherwise those two are NaN.
    bound_low, bound_high, response_difference, response_p_value
        Lee's bounds, which the interval then holds; and the effect on having an outcome, with its test.
    p_stepdown
        From `rerand.analyze`.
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
    contrast: str = _PLAIN
    scale: str = "difference"
    effect: float = 0.0
    alternative: str = "two-sided"
    method_reason: str = ""
    interval_parts: tuple[str, ...] = ()
    estimand: str = Estimand.name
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

    @property
    def arm_summary(self) -> str:
        """What `treated_mean` and `control_mean` hold: the mean, ratio or quantile."""
        return BY_NAME[self.estimand].arm_summary

    def to_frame(self) -> pd.DataFrame:
        """One row, with the columns of `rerand.analyze`."""
        return pd.DataFrame([row_of(self)])

    def __repr__(self) -> str:
        return str(self)

    def _rows(self) -> Rows:
        shown = to_digits_of(self.design_std_error)
        scale = SCALES[self.scale]
        mean = shown if scale.is_shift else "{:.5g}".format
        adjusted = f", adjusted for {listing(self.adjusted_for, 20)}" if self.adjusted_for else ""
        kind = "unadjusted " * bool(self.adjusted_for) + self.arm_summary
        before = f" ({shown(self.std_error)} without the design's gain)" if self.r2 else ""
        basis = self.interval + (f", {self.draws} assignments" if self.draws else "")
        is_usual = self.alternative == "two-sided" and self.effect == scale.no_effect
        against = "" if is_usual else f" ({alternative_in_words(self.alternative, self.effect)})"
        rows = [
            ("Outcome", self.outcome or ""),
            ("Contrast", "" if self.contrast == _PLAIN else self.contrast),
            ("Estimand", "" if estimand_in_words(self) == Estimand.name else estimand_in_words(self)),
            ("Treated", f"{self.n_treated} units, {self.treated_missing} missing, {kind} {mean(self.treated_mean)}"),
            ("Control", f"{self.n_control} units, {self.control_missing} missing, {kind} {mean(self.control_mean)}"),
            ("Method", method_in_words(self) + adjusted),
            ("First stage", first_stage_in_words(self)),
            ("Response", response_in_words(self)),
            ("Estimate", shown(self.estimate) + ("" if scale.is_shift else f" ({self.scale})")),
            ("Standard error", shown(self.design_std_error) + before),
            ("Lee's bounds", bounds_in_words(self, shown)),
            (f"{100 * (1 - self.alpha):g}% interval", f"{interval_in_words(self, shown)} ({basis})"),
            ("p-value", p_value_text(self.p_value, self.p_value_is_bound) + against),
            ("Stepdown p-value", "" if self.p_stepdown is None else p_value_text(self.p_stepdown, False)),
        ]
        return [(label, text) for label, text in rows if text]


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
        count = f"{'all ' if self.exact else ''}{self.draws} assignments"
        side = "" if self.alternative == "two-sided" else f", {self.alternative}"
        rows = [
            ("Randomization p-value", f"{p_value_text(self.p_value, self.p_value_is_bound)} ({count}{side})"),
            ("Its null", self.null),
            ("Its statistic", f"{self.statistic:.4g} ({method_name(self)})"),
        ]
        if self.ci_low is not None and self.ci_high is not None:
            shown = to_digits_of((self.ci_high - self.ci_low) / 4)
            label = f"Randomization {100 * (1 - self.alpha):g}% interval"
            rows.append((label, f"{shown(self.ci_low)} to {shown(self.ci_high)}"))
        return rows


def alternative_in_words(alternative: str, effect: float) -> str:
    return f"{alternative.replace('two-sided', 'other')} than {effect:g}"


def method_name(result: Estimate | RandomizationTest) -> str:
    on = {"predictions": "its predictions", "covariates": "its predictions and the covariates"}
    return f"{result.method}, calibrated on {on[result.calibrate]}" if result.calibrate else result.method


def method_in_words(fit: Estimate) -> str:
    return method_name(fit) + (f" (the default, since {fit.method_reason})" if fit.method_reason else "")


def row_of(fit: Estimate) -> dict[str, Any]:
    row = {name: getattr(fit, name) for name in COLUMNS if name == "outcome" or getattr(fit, name) is not None}
    return {name: value for name, value in row.items() if (name, value) != ("estimand", Estimand.name)}


def estimand_in_words(fit: Estimate) -> str:
    level = "" if fit.quantile is None else f", at {fit.quantile:g}"
    per = f", per {fit.per}" if fit.per else ""
    weights = f", weighted by {fit.weights}" if fit.weights else ""
    return fit.estimand + level + per + weights


def interval_in_words(fit: Estimate, shown: Callable[[float], str]) -> str:
    if fit.excluded_low is None or fit.excluded_high is None or math.isnan(fit.excluded_low):
        return f"{shown(fit.ci_low)} to {shown(fit.ci_high)}"
    return f"-inf to {shown(fit.excluded_low)} or {shown(fit.excluded_high)} to inf"


def bounds_in_words(fit: Estimate, shown: Callable[[float], str]) -> str:
    return (
        "" if fit.bound_low is None or fit.bound_high is None else f"{shown(fit.bound_low)} to {shown(fit.bound_high)}"
    )


def first_stage_in_words(fit: Estimate) -> str:
    if fit.first_stage is None or fit.first_stage_std_error is None:
        return ""
    shown = to_digits_of(fit.first_stage_std_error, 3)
    return f"{shown(fit.first_stage)} (standard error {shown(fit.first_stage_std_error)})"


def response_in_words(fit: Estimate) -> str:
    if fit.response_difference is None:
        return ""
    return f"the treated's rate less the control's is {fit.response_difference:z.3f} (p = {fit.response_p_value:.2g})"


def label_of(some: Sequence[Estimate], everything: Sequence[Estimate]) -> str:
    """Names these rows of a table, by what sets them apart. It is empty for them all."""
    fields = [field for field in _NAMES if len({getattr(fit, field) for fit in everything}) > 1]
    names = []
    matching = everything
    for field in fields:
        found = dict.fromkeys(getattr(fit, field) for fit in some)
        if len(found) < len({getattr(fit, field) for fit in everything}):
            names.append(_NAMES[field] + ", ".join(map(str, found)))
            matching = [fit for fit in matching if getattr(fit, field) in found]
    if len(matching) == len(some):
        return "; ".join(names)
    rest = [", ".join(_NAMES[field] + str(getattr(fit, field)) for field in fields[1:]) for fit in some]
    return ", ".join(f"{getattr(fit, fields[0])} ({own})" for fit, own in zip(some, rest, strict=True))
