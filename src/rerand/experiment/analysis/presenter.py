"""How results are shown: as lines for one estimate, and as a table, a DataFrame or JSON for several.

It asks the estimand for whatever is particular to it.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rerand._errors import listing
from rerand._types import Array
from rerand._words import Caution, bearing_on_a_result, counted, grouped, listed
from rerand.design.arms import Contrast
from rerand.experiment.analysis import estimands
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.scales import SCALES
from rerand.experiment.display import Rows, Shown, p_value_text, to_digits_of

if TYPE_CHECKING:
    from rerand.experiment.analysis.result import Estimate, RandomizationTest, Row
    from rerand.experiment.analysis.run import TrialData

PLAIN_CONTRAST = "treated - control"
# In the order of a DataFrame. Those that only some analyses have are left out where they are None.
COLUMNS = [
    "outcome", "contrast", "subgroup", "quantile", "estimate", "design_std_error", "ci_low", "ci_high",
    "excluded_low", "excluded_high", "bound_low", "bound_high", "p_value", "p_holm", "p_stepdown", "p_value_is_bound",
    "control_mean", "treated_mean", "n_control", "n_treated", "control_missing", "treated_missing", "n",
    "first_stage", "first_stage_std_error", "first_stage_p_value", "response_difference", "response_p_value",
    "std_error", "r2", "alpha", "effect", "alternative", "scale", "method", "interval", "draws",
    "estimand", "per", "weights", "calibrate", "randomization_p_value", "randomization_ci_low", "randomization_ci_high",
    "event", "control_events", "treated_events", "itt_estimate", "itt_ci_low", "itt_ci_high",
    "by", "reference_subgroup", "p_interaction", "ratio_of_ratios", "ratio_ci_low", "ratio_ci_high", "ratio_p_value",
    "failure",
]  # fmt: skip


# One estimate


def lines_of(fit: "Estimate", treated: str = "Treated", control: str = "Control") -> Rows:
    """`treated` and `control` label the lines of the two sides."""
    estimand = estimands.named(fit.estimand)
    shown = to_digits_of(fit.design_std_error)
    scale = SCALES[fit.scale]
    label = estimand_in_words(fit) + (f", at the {name}" if (name := estimand.row_name(fit)) else "")
    before = f" ({shown(fit.std_error)} without the design's gain)" if fit.r2 else ""
    basis = fit.interval + (f", {fit.draws} assignments" if fit.draws else "")
    test = hypothesis_in_words(fit.alternative, fit.effect, scale.no_effect)
    lines = [
        ("Outcome", outcome_in_words(fit)),
        ("Contrast", "" if fit.contrast == PLAIN_CONTRAST else fit.contrast),
        ("Estimand", "" if label == estimands.AverageEffect.name else label),
        ("Assumes", estimand.assumes),
        (treated, _arm_in_words(fit, "treated", shown)),
        (control, _arm_in_words(fit, "control", shown)),
        ("Method", method_in_words(fit) + (f", adjusted for {adjusted}" if (adjusted := _adjusted(fit)) else "")),
        ("Estimate", shown(fit.estimate) + ("" if scale.is_shift else f" ({fit.scale})")),
        ("Standard error", shown(fit.design_std_error) + before),
        (_interval_heading(fit), f"{_interval_in_words(fit, shown)} ({basis})"),
        ("p-value", p_value_text(fit.p_value, fit.p_value_is_bound) + (f" ({test})" if test else "")),
        ("Stepdown p-value", "" if fit.p_stepdown is None else p_value_text(fit.p_stepdown, False)),
        *estimand.details(fit, shown).items(),
    ]
    return [(label, text) for label, text in lines if text]


def lines_of_test(test: "RandomizationTest") -> Rows:
    count = f"{'all ' if test.exact else ''}{test.draws} assignments"
    side = "" if test.alternative == "two-sided" else f", {test.alternative}"
    lines = [
        ("Randomization p-value", f"{p_value_text(test.p_value, test.p_value_is_bound)} ({count}{side})"),
        ("Its null", test.null),
        ("Its statistic", f"{test.statistic:.4g} ({_method_name(test)})"),
    ]
    if test.ci_low is not None and test.ci_high is not None:
        shown = to_digits_of((test.ci_high - test.ci_low) / 4)
        lines.append((f"Randomization {_interval_heading(test)}", f"{shown(test.ci_low)} to {shown(test.ci_high)}"))
    return lines


def record_of(fit: "Estimate") -> dict[str, Any]:
    """A row of the DataFrame."""
    record = {name: value for name in COLUMNS if (value := getattr(fit, name, None)) is not None or name == "outcome"}
    return {
        name: value for name, value in record.items() if (name, value) != ("estimand", estimands.AverageEffect.name)
    }


def outcome_in_words(fit: "Estimate") -> str:
    return f"{fit.outcome or 'y'} = {fit.event}" if fit.event else fit.outcome or ""


def estimand_in_words(fit: "Estimate") -> str:
    return estimands.named(fit.estimand).label(fit) + (f", weighted by {fit.weights}" if fit.weights else "")


def method_in_words(fit: "Estimate") -> str:
    return _method_name(fit) + (f" (the default, since {fit.method_reason})" if fit.method_reason else "")


def hypothesis_in_words(alternative: str, effect: float, no_effect: float) -> str:
    """Empty for the two-sided test of no effect."""
    if alternative == "two-sided":
        return "" if effect == no_effect else f"two-sided, against an effect of {effect:g}"
    way = "above" if alternative == "greater" else "below"
    if effect == no_effect:
        return f"one-sided, for an effect {way} {effect:g}"
    aim = "non-inferiority" if (effect < no_effect) == (alternative == "greater") else "superiority"
    return f"one-sided, for {aim}: an effect {way} the margin of {effect:g}"


def _method_name(result: "Estimate | RandomizationTest") -> str:
    on = {"predictions": "its predictions", "covariates": "its predictions and the covariates"}
    return f"{result.method}, calibrated on {on[result.calibrate]}" if result.calibrate else result.method


def _adjusted(fit: "Estimate") -> str:
    return listing(fit.covariates or fit.adjusted_for, 20)


def _arm_in_words(fit: "Estimate", side: str, shown: Callable[[float], str]) -> str:
    """An interaction has no treated arm and no control."""
    if fit.is_interaction:
        return ""
    size, missing = getattr(fit, f"n_{side}"), getattr(fit, f"{side}_missing")
    counts = f"{size} units, {missing} missing"
    if (events := getattr(fit, f"{side}_events")) is not None and size > missing:
        return f"{counts}, {_events_in_words(events, size - missing)} with the event"
    mean = getattr(fit, f"{side}_mean")
    kind = "unadjusted " * bool(fit.adjusted_for) + fit.arm_summary
    return f"{counts}, {kind} {shown(mean) if SCALES[fit.scale].is_shift else f'{mean:.5g}'}"


def _events_in_words(events: int, size: int) -> str:
    return f"{events:,}/{size:,}" + (f" ({events / size:.1%})" if size else "")


def _interval_heading(result: "Estimate | RandomizationTest") -> str:
    return f"{100 * (1 - result.alpha):g}% interval"


def _interval_in_words(fit: "Estimate", shown: Callable[[float], str]) -> str:
    if fit.excluded_low is None or fit.excluded_high is None or math.isnan(fit.excluded_low):
        return f"{shown(fit.ci_low)} to {shown(fit.ci_high)}"
    return f"-inf to {shown(fit.excluded_low)} or {shown(fit.excluded_high)} to inf"


# Several estimates


class Observed(NamedTuple):
    """The plain count, mean and standard deviation of some people's outcomes. Only a 0/1 outcome has `events`."""

    size: int
    mean: float
    sd: float
    events: int | None

    @classmethod
    def of(cls, y: Array, is_binary: bool) -> "Observed":
        y = y[~np.isnan(y)]
        mean = float(y.mean()) if len(y) else math.nan
        return cls(len(y), mean, float(y.std(ddof=1)) if len(y) > 1 else math.nan, int(y.sum()) if is_binary else None)

    @classmethod
    def by_side(cls, y: Array, weights: Array, is_binary: bool) -> "tuple[Observed, Observed]":
        """`weights` has that of each person's arm in the contrast."""
        return cls.of(y[weights > 0], is_binary), cls.of(y[weights < 0], is_binary)

    def in_words(self, shown: Callable[[float], str]) -> str:
        if self.events is not None:
            return _events_in_words(self.events, self.size)
        if not self.size:
            return "n = 0"
        return f"{shown(self.mean)}{'' if math.isnan(self.sd) else f' ({shown(self.sd)})'}, n = {self.size:,}"


@dataclass
class Results:
    """A table of estimates. `general_notes` are on the data as a whole."""

    rows: "list[Row]"
    data: "TrialData"
    options: Options
    general_notes: list[str]
    by_max_t: bool = False  # the kind of any stepdown

    @cached_property
    def estimated(self) -> "list[Row]":
        """The rows that were fitted: not those that failed, nor those that compare two subgroups."""
        return [row for row in self.rows if not row.fit.failure and row.fit.reference_subgroup is None]

    @property
    def notes(self) -> list[str]:
        """Each once, the worst first. One that does not hold for every row names those for which it does."""
        holders: dict[str, list[Row]] = {}
        for row in self.rows:
            for note in dict.fromkeys([*row.fit.notes, *(row.test.notes if row.test else ())]):
                holders.setdefault(note, []).append(row)
        labelled = [(self.label_of(own), self._as_spelled(note)) for note, own in holders.items()]
        notes = [*self.general_notes, *grouped(labelled)]
        if failed := sum(bool(row.fit.failure) for row in self.rows):
            notes.append(Caution(f"{counted(failed, 'row')} could not be estimated. The table gives the reason."))
        return bearing_on_a_result(notes)

    def _as_spelled(self, note: str) -> str:
        text = str(note)
        for read, written in self.data.spellings.items():
            text = re.sub(rf"(?<= ){re.escape(read)}(?=[,.] |\.$| and )", written.replace("\\", r"\\"), text)
        if labels := self.data.arm_labels:
            text = re.sub(r"(?<=\d )(treated|control)\b", lambda found: labels[found[0]], text)
        return type(note)(text)

    def label_of(self, some: "Sequence[Row]") -> str:
        """Names these rows, by what sets them apart from the other estimates. It is empty for them all."""
        fitted = [row for row in some if row.fit.reference_subgroup is None]
        everything = self.estimated if fitted else [row for row in self.rows if not row.fit.failure]
        names = [self.names_of(row) for row in fitted or some]
        everyones = [self.names_of(row) for row in everything]
        kinds = [kind for kind in names[0] if len({own[kind] for own in everyones}) > 1]
        parts = []
        matching = everyones
        for kind in kinds:
            found = dict.fromkeys(own[kind] for own in names)
            if len(found) < len({own[kind] for own in everyones}):
                parts.append(", ".join(found))
                matching = [own for own in matching if own[kind] in found]
        if len(matching) == len(names):
            return "; ".join(parts)
        return ", ".join(f"{own[kinds[0]]} ({', '.join(own[kind] for kind in kinds[1:])})" for own in names)

    def names_of(self, row: "Row") -> dict[str, str]:
        """By their headings, in the user's own words."""
        fit = row.fit
        subgroup = f"{fit.by}{' =' if fit.reference_subgroup is None else ':'} {row.subgroup}" if fit.by else ""
        subgroup = subgroup or "everyone" * bool(self.data.subgroups)
        return {
            "Outcome": outcome_in_words(fit),
            "Contrast": self.contrast_in_words(row.contrast),
            "Subgroup": subgroup + " (ratio of ratios)" * (fit.ratio_of_ratios is not None),
            "Estimand": row.estimand.row_name(fit),
        }

    @cached_property
    def arm_names(self) -> list[str]:
        return [self.data.arm_labels.get(name, name) for name in self.data.trial.base.arms.names]

    def contrast_in_words(self, contrast: Contrast) -> str:
        """A ratio of two arms is written as one."""
        if (pair := self._pair_of(contrast)) is None:
            return contrast.name
        return f"{pair[0]} {'-' if self.options.scale.is_shift else '/'} {pair[1]}"

    def _pair_of(self, contrast: Contrast) -> tuple[str, str] | None:
        treated, control = int(contrast.weights.argmax()), int(contrast.weights.argmin())
        is_a_pair = contrast.name == self.data.trial.base.arms.pair(treated, control).name
        return (self.arm_names[treated], self.arm_names[control]) if is_a_pair else None

    def frame(self) -> pd.DataFrame:
        records = []
        for row in self.rows:
            tested = {
                f"randomization_{name}": getattr(row.test, name, None) for name in ("p_value", "ci_low", "ci_high")
            }
            added = {name: value for name, value in (tested | {"p_holm": row.p_holm}).items() if value is not None}
            records.append(record_of(row.fit) | added | row.more)
        table = pd.DataFrame(records)
        table = table[[*(name for name in COLUMNS if name in table), *(name for name in table if name not in COLUMNS)]]
        table.attrs["notes"] = self.notes
        return table

    def frame_to_draw(self) -> pd.DataFrame:
        """With the names that the table shows."""
        table = self.frame()
        table["contrast"] = [self.contrast_in_words(row.contrast) for row in self.rows]
        return table.assign(subgroup=[row.subgroup for row in self.rows]) if self.data.subgroups else table

    def as_json(self) -> dict[str, Any]:
        results = []
        for row in self.rows:
            results.append(asdict(row.fit) | row.more)
            if row.test:
                results[-1]["randomization_test"] = asdict(row.test)
            if row.p_holm is not None:
                results[-1]["p_holm"] = row.p_holm
        return (results[0] if len(results) == 1 else {"results": results}) | {"notes": self.notes}

    def lines(self) -> Rows:
        """Of a table that has one row."""
        (row,) = self.rows
        names = [self.arm_names[1], self.arm_names[0]] if self.data.arm_labels else []
        return [*lines_of(row.fit, *names), *(lines_of_test(row.test) if row.test else [])]

    def heading_lines(self) -> Iterator[str]:
        """To stand above the table. The default depends on which outcomes are missing, so methods may differ."""
        first = self.estimated[0]
        if (estimand := estimand_in_words(first.fit)) != estimands.AverageEffect.name:
            yield f"Estimand: {estimand}"
        if first.estimand.assumes:
            yield f"Assumes: {first.estimand.assumes}"
        users: dict[str, list[Row]] = {}
        for row in self.estimated:
            users.setdefault(method_in_words(row.fit), []).append(row)
        for method, own in users.items():
            yield f"Method: {method}" + (f" for {label}" if (label := self.label_of(own)) else "")

    def shown(self) -> Shown:
        reasons = list(dict.fromkeys(row.fit.failure for row in self.rows if row.fit.failure))
        cells = [self._cells_of(row, reasons) for row in self.rows]
        tested = set()
        for row, own in zip(self.rows, cells, strict=True):
            block = row.fit.outcome, row.fit.contrast, row.estimand, row.fit.by
            if row.fit.p_interaction is not None and block not in tested:
                own["Interaction p"] = "" if math.isnan(p := row.fit.p_interaction) else p_value_text(p, False)
                tested.add(block)
        headings = dict.fromkeys(name for own in sorted(cells, key=len, reverse=True) for name in own)
        header = [name for name in headings if any(own.get(name) for own in cells)]
        names = len(self.names_of(self.rows[0]).keys() & header)
        footnotes = [f"[{number}] {reason}" for number, reason in enumerate(reasons, 1)]
        body = [[own.get(name, "") for name in header] for own in cells]
        return Shown([[name.strip() for name in header], *body], names, footnotes)

    def _cells_of(self, row: "Row", reasons: list[str]) -> dict[str, str]:
        fit = row.fit
        scale = self.options.scale
        cells = self.names_of(row) | dict(zip(self._arm_headings, self._arm_cells(row), strict=True))
        if fit.failure:
            return cells | {scale.heading: f"not estimated [{reasons.index(fit.failure) + 1}]"}
        shown = self._format_of[fit.outcome]
        estimate, error, interval = shown(fit.estimate), shown(fit.design_std_error), _interval_in_words(fit, shown)
        p_value = fit.p_value
        if fit.ratio_of_ratios is not None:
            low, high, p_value = (getattr(fit, f"ratio_{name}") for name in ("ci_low", "ci_high", "p_value"))
            estimate = "not defined" if math.isnan(fit.ratio_of_ratios) else shown(fit.ratio_of_ratios)
            error, interval = "", f"{shown(low)} to {shown(high)}"
        cells |= {scale.heading: estimate, "SE": error, _interval_heading(fit): interval}
        cells["p-value"] = p_value_text(p_value, fit.p_value_is_bound)
        least = fit.ratio_p_value or 0.0  # the adjustments are of the test of the ratios' difference
        if row.p_holm is not None:
            cells["Holm"] = p_value_text(max(row.p_holm, least), fit.p_value_is_bound)
        if fit.p_stepdown is not None:
            cells["Stepdown"] = p_value_text(max(fit.p_stepdown, least), False)
        if row.test:
            cells["Test"] = p_value_text(row.test.p_value, False)
        return cells | (row.estimand.details(fit, shown) if fit.reference_subgroup is None else {})

    @cached_property
    def _format_of(self) -> dict[str | None, Callable[[float], str]]:
        """An outcome's rows share their decimals, which give the smallest standard error two digits."""
        errors: dict[str | None, list[float]] = {}
        for row in self.estimated:
            errors.setdefault(row.fit.outcome, []).append(row.fit.design_std_error or math.inf)
        return {outcome: to_digits_of(min(own), 2) for outcome, own in errors.items()}

    @cached_property
    def _arm_headings(self) -> list[str]:
        """An arm's own name, if every row has that arm on that side. A space keeps it apart from other headings."""
        pairs = [self._pair_of(row.contrast) or (None, None) for row in self.rows]
        sides = [{pair[side] for pair in pairs} for side in (0, 1)]
        names = [own.pop() if len(own) == 1 else None for own in sides]
        return [f" {names[0] or 'treated'}", f"{names[1] or 'control'} "]

    def _arm_cells(self, row: "Row") -> list[str]:
        fit = row.fit
        if row.observed is None or fit.is_interaction:
            return ["", ""]
        if fit.arm_summary == "mean":
            shown = to_digits_of(max(np.nan_to_num(own.sd) for own in row.observed), 3)
            return [own.in_words(shown) for own in row.observed]
        summaries = ("" if math.isnan(own) else f"{own:.4g}, " for own in (fit.treated_mean, fit.control_mean))
        return [f"{summary}n = {own.size:,}" for summary, own in zip(summaries, row.observed, strict=True)]

    def key(self) -> str:
        """To the table as it is shown."""
        first = self.estimated[0]
        options = self.options
        kinds = [first.fit.arm_summary]
        if kinds == ["mean"]:
            are_events = dict.fromkeys(row.fit.treated_events is not None for row in self.estimated)
            kinds = ["events/total (%)" if own else "mean (SD)" for own in are_events]
        sentences = [f"Each arm shows the {' or the '.join(kinds)} among those with an outcome."]
        ignored = ["the covariates"] * any(row.fit.adjusted_for for row in self.estimated)
        if first.fit.arm_summary == "mean":
            ignored += ["the strata"] * (len(self.data.trial.base.counts) > 1) + ["the weights"] * bool(
                self.data.weights
            )
        if ignored:
            sentences.append(f"Unlike the estimate, these take no account of {listed(ignored, 'or')}.")
        if test := hypothesis_in_words(options.alternative, options.effect, options.scale.no_effect):
            sentences.append(f"Tests are {test}.")
        if any(row.fit.reference_subgroup is not None for row in self.rows):
            compared = "the difference of their effects, tested against 0"
            if not options.scale.is_shift:
                compared = "the ratio of their ratios, tested against 1"
            sentences.append(f"A row with two subgroups has {compared}.")
            sentences.append("Interaction p tests that all of a column's estimated subgroups have the same effect.")
        return " ".join([*sentences, first.estimand.key]).strip()
