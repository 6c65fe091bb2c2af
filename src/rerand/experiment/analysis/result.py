"""What `rerand.estimate` and `rerand.randomization_test` return."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import pandas as pd

from rerand._errors import listing
from rerand.experiment.analysis.estimands import ESTIMANDS
from rerand.experiment.display import Rows, Tabular, p_value_text, to_digits_of

_PLAIN = "treated - control"
COLUMNS = [
    "outcome", "contrast", "estimate", "design_std_error", "ci_low", "ci_high", "p_value", "p_value_is_bound",
    "control_mean", "treated_mean", "n_control", "n_treated", "control_missing", "treated_missing", "n",
    "std_error", "r2", "alpha", "effect", "alternative", "scale", "method", "interval", "draws",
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
    design_std_error, std_error, r2, variance
        The standard error under the design, which goes with the interval; the same before the design's gain,
        √(V̂/n); and the share of that variance which the balanced covariates explain.
    n, n_treated, n_control, treated_missing, control_missing, treated_mean, control_mean
        Everyone; then the people in the arms with positive and with negative weights, and their unadjusted means.
        Those are weighted as in the difference in means, and leave out any strata that were set aside.
    outcome, method, method_reason, adjusted_for, notes
        What was done, and why the default is this method, where the data decided. `adjusted_for` names encoded
        covariates. The notes that could change a conclusion come first.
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

    def to_frame(self) -> pd.DataFrame:
        """One row, with the columns of `rerand.analyze`."""
        return pd.DataFrame([{name: getattr(self, name) for name in COLUMNS}])

    def __repr__(self) -> str:
        return str(self)

    def _rows(self) -> Rows:
        shown = to_digits_of(self.design_std_error)
        estimand = ESTIMANDS[self.scale]
        mean = shown if estimand.is_shift else "{:.5g}".format
        adjusted = f", adjusted for {listing(self.adjusted_for, 20)}" if self.adjusted_for else ""
        kind = "unadjusted mean" if self.adjusted_for else "mean"
        before = f" ({shown(self.std_error)} without the design's gain)" if self.r2 else ""
        basis = self.interval + (f", {self.draws} assignments" if self.draws else "")
        is_usual = self.alternative == "two-sided" and self.effect == estimand.no_effect
        against = "" if is_usual else f" ({alternative_in_words(self.alternative, self.effect)})"
        rows = [
            ("Outcome", self.outcome or ""),
            ("Contrast", "" if self.contrast == _PLAIN else self.contrast),
            ("Treated", f"{self.n_treated} units, {self.treated_missing} missing, {kind} {mean(self.treated_mean)}"),
            ("Control", f"{self.n_control} units, {self.control_missing} missing, {kind} {mean(self.control_mean)}"),
            ("Method", method_in_words(self) + adjusted),
            ("Estimate", shown(self.estimate) + ("" if estimand.is_shift else f" ({self.scale})")),
            ("Standard error", shown(self.design_std_error) + before),
            (f"{100 * (1 - self.alpha):g}% interval", f"{shown(self.ci_low)} to {shown(self.ci_high)} ({basis})"),
            ("p-value", p_value_text(self.p_value, self.p_value_is_bound) + against),
        ]
        return [(label, text) for label, text in rows if text]


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomizationTest(Tabular):
    """A randomization test. It prints as a table, and `to_frame` gives it as a row.

    Attributes
    ----------
    p_value, p_value_is_bound, null, alternative
        Where the p-value is a bound, more draws might give a smaller one. `null` says what was tested.
    statistic, method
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

    def to_frame(self) -> pd.DataFrame:
        """One row, without the notes."""
        return pd.DataFrame([asdict(self)]).drop(columns="notes")

    def __repr__(self) -> str:
        return str(self)

    def _rows(self) -> Rows:
        count = f"{'all ' if self.exact else ''}{self.draws} assignments"
        side = "" if self.alternative == "two-sided" else f", {self.alternative}"
        rows = [
            ("Randomization p-value", f"{p_value_text(self.p_value, self.p_value_is_bound)} ({count}{side})"),
            ("Its null", self.null),
            ("Its statistic", f"{self.statistic:.4g} ({self.method})"),
        ]
        if self.ci_low is not None and self.ci_high is not None:
            shown = to_digits_of((self.ci_high - self.ci_low) / 4)
            label = f"Randomization {100 * (1 - self.alpha):g}% interval"
            rows.append((label, f"{shown(self.ci_low)} to {shown(self.ci_high)}"))
        return rows


def alternative_in_words(alternative: str, effect: float) -> str:
    return f"{alternative.replace('two-sided', 'other')} than {effect:g}"


def method_in_words(fit: Estimate) -> str:
    return fit.method + (f" (the default, since {fit.method_reason})" if fit.method_reason else "")


def label_of(some: Sequence[Estimate], everything: Sequence[Estimate]) -> str:
    """Names these rows of a table, by outcome and contrast. It is empty for them all."""
    names = []
    for field in ("outcome", "contrast"):
        found = dict.fromkeys(str(getattr(fit, field)) for fit in some)
        if len(found) < len({getattr(fit, field) for fit in everything}):
            names.append(", ".join(found))
    if names or len(some) == len(everything):
        return "; ".join(names)
    return ", ".join(f"{fit.outcome} ({fit.contrast})" for fit in some)
