"""A study's question and answer: its author's, or else a small table and at most three sentences.

A computed answer speaks of each setting's first scenario, at the middle of any sweep.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._words import listed
from rerand.plots.findings import sides_of, sides_of_one, sides_of_rate
from rerand.plots.tables import rounded
from rerand.study.claims import VERDICTS
from rerand.study.conditions import Condition, by_setting, middle_of
from rerand.study.figures import ends_and_middle
from rerand.study.metrics import SHORT_NAMES
from rerand.study.placeholders import filled
from rerand.study.record import Record
from rerand.study.tables import in_words, read_csv, settled, varied_among

_COLUMNS = {key: SHORT_NAMES[key] for key in ("precision", "rmse", "relative_mse", "bias", "coverage", "power")}
_CELL = ["n", "design", "estimator"]
_MOST_ROWS = 16
_MOST_SENTENCES = 3


class Answer:
    """`tables` holds the study's CSV files by name."""

    def __init__(self, record: Record, tables: Mapping[str, pd.DataFrame]) -> None:
        self.config = record.config
        self.tables = tables
        self.settings = [
            Summary(middle_of(conditions), tables["metrics"])
            for name, conditions in by_setting(record.conditions).items()
            if not self.config.is_a_readings_copy(name)
        ]
        self.question = self.config.question or _question(self.settings)

    def paragraphs(self) -> list[str]:
        if self.config.answer:
            try:
                return [line for line in filled(self.config.answer, self.tables).splitlines() if line.strip()]
            except RerandError as error:
                raise RerandError(f"answer: {error}") from None
        sentences = [*_does_the_design_help(self.settings), *_verdicts(self.tables)]
        for first in self.settings[:1]:
            where = f" in “{first.label}”" if len(self.settings) > 1 else ""
            sentences += [*first.least_error(where), *first.short_coverage(where)]
        if self.question != _question(self.settings):
            sentences.insert(0, f"No answer is written for this run, so we ask instead: {_question(self.settings)}")
        return sentences[:_MOST_SENTENCES]

    def table(self) -> tuple[pd.DataFrame, str]:
        """Each setting at its smallest n, and the table's caption."""
        parts = {own.label: own.table(own.condition.sizes[:1]) for own in self.settings}
        whole = pd.concat(parts, names=["Setting"]).fillna("") if parts else pd.DataFrame()
        notes = [f"{next(iter(parts))}, ± one Monte Carlo error." if len(parts) == 1 else "± one Monte Carlo error."]
        notes += dict.fromkeys(note for own in self.settings for note in own.caveats())
        notes += [f"It leaves out {len(whole) - _MOST_ROWS} more rows."] * (len(whole) > _MOST_ROWS)
        return (whole.droplevel(0) if len(parts) == 1 else whole).head(_MOST_ROWS), " ".join(notes)

    def plain(self) -> str:
        """For a terminal."""
        lines = ["This is a preview, from too few draws to rely on."] if self.config.preview else []
        lines += [self.question, *self.paragraphs()]
        lines = [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]
        if self.settings and not self.config.answer:
            table, caption = self.table()
            lines += ["", table.to_string(), textwrap.fill(caption, 100)]
        return "".join(line + "\n" for line in lines)


class Summary:
    """A condition's first scenario. Each variance ratio has the `side` of 1 on which it clearly lies, or 0."""

    def __init__(self, condition: Condition, metrics: pd.DataFrame) -> None:
        self.condition = condition
        name, scenario = next(iter(condition.scenarios.items()))
        values = f", at {in_words(condition.values)}" if condition.values else ""
        self.label = condition.label + values + (f", for the {scenario.estimand}" if scenario.estimand else "")
        wanted = {"setting": condition.setting, "scenario": name} | condition.values
        rows = metrics[(metrics[list(wanted)] == list(wanted.values())).all(axis=1)]
        rows = rows.assign(trusted=~(rows["unstable"] | rows["zero_width"]) & np.isfinite(rows["value"]))
        ratios = rows[rows["trusted"] & (rows["metric"] == "precision")]
        self.rows = rows.assign(side=sides_of_one(ratios)).fillna({"side": 0})

    def trusted(self, metric: str) -> pd.DataFrame:
        return self.rows[self.rows["trusted"] & (self.rows["metric"] == metric)]

    def estimator(self, key: str) -> str:
        return self.condition.estimators[key].label or key

    def design(self, key: str) -> str:
        """Its label, unless another design has that too, or it may name a criterion that is varied."""
        label = self.condition.designs[key].label
        is_clear = [own.label for own in self.condition.designs.values()].count(label) == 1
        return label if label and is_clear and not self.condition.values_at(("designs", key, "criterion")) else key

    def who(self, row: pd.Series) -> str:
        return f"{self.estimator(row['estimator'])} under “{self.design(row['design'])}”"

    def table(self, sizes: Sequence[int], *, with_worth: bool = False) -> pd.DataFrame:
        """It has the bias only if some is clear, and the power only if there is an effect to find."""
        bias = self.trusted("bias")
        is_biased = sides_of(bias["value"], bias["mc_se"]).any()
        is_shown = {"bias": is_biased, "power": self.trusted("power")["theory"].hasnans}
        rows = self.rows[self.rows["metric"].isin(key for key in _COLUMNS if is_shown.get(key, True))]
        cells: dict[tuple[int, str, str], dict[str, str]] = {}
        for _, row in rows[rows["n"].isin(sizes)].iterrows():
            cell = cells.setdefault((row["n"], self.design(row["design"]), self.estimator(row["estimator"])), {})
            cell[_COLUMNS[row["metric"]]] = with_error(row)
            if with_worth and row["metric"] == "precision":
                cell["Worth"] = worth(row)
        table = pd.DataFrame(cells.values(), pd.MultiIndex.from_tuples(cells, names=["n", "Design", "Estimator"]))
        return table[[name for name in (*_COLUMNS.values(), "Worth") if name in table]].fillna("")

    def caveats(self) -> Iterator[str]:
        if self.rows["unstable"][self.rows["metric"].isin(_COLUMNS)].any():
            yield "An unstable value rests on one wild estimate, and is not ranked."
        for key, estimator in self.condition.estimators.items():
            if estimator.estimand:
                yield f"{self.estimator(key)} is scored against {estimator.estimand}."
        if any(design.function for design in self.condition.designs.values()):
            yield "Our intervals take no credit for a design of yours, so its precision need not bring power."
        elif any(estimator.function for estimator in self.condition.estimators.values()):
            yield "Our intervals take credit for the design, and a function's may not."

    def gains_after_adjusting(self) -> pd.DataFrame:
        """The variance ratios of our estimators that adjust."""
        ours = [key for key, own in self.condition.estimators.items() if own.traits.adjusts and not own.function]
        ratios = self.trusted("precision")
        return ratios[ratios["estimator"].isin(ours)]

    def least_error(self, where: str) -> Iterator[str]:
        """At the smallest n, among those of the commonest estimand. A search for the smallest p-value is no rival."""
        estimands = {key: own.estimand for key, own in self.condition.estimators.items() if own.method != "smallest_p"}
        usual = max(estimands.values(), key=list(estimands.values()).count, default=None)
        fair = [key for key, estimand in estimands.items() if estimand == usual]
        where += f", among the estimators of {usual or 'the usual effect'}" if len(fair) < len(estimands) else ""
        errors = self.trusted("rmse").sort_values("value", key=settled, kind="stable")
        errors = errors[(errors["n"] == errors["n"].min()) & errors["estimator"].isin(fair)]
        if len(errors) > 1:
            best, others = errors.iloc[0], errors.iloc[1:]
            gaps = pd.DataFrame([self._gap(best, row) for _, row in others.iterrows()], others.index)
            close = others[sides_of(gaps[0], gaps[1]) <= 0]
            how = f"too close to rank against {self.who(close.iloc[0])}" if len(close) else "clearly below all others"
            how += f" and {len(close) - 1} more" if len(close) > 1 else ""
            yield f"At n = {best['n']}{where}, {self.who(best)} has the least root mean squared error, {how}."

    def _gap(self, best: pd.Series, rival: pd.Series) -> tuple[float, float]:
        """By how much the rival errs more, and the error of that. With the baseline estimator, both are paired."""
        baseline = self.condition.baseline_estimator
        if best["design"] == rival["design"] and baseline in (best["estimator"], rival["estimator"]):
            other, sign = (rival, 1) if best["estimator"] == baseline else (best, -1)
            ratios = self.trusted("relative_mse")
            for ratio in ratios[(ratios[_CELL] == other[_CELL]).all(axis=1) & (ratios["value"] > 0)].itertuples():
                return sign * math.log(ratio.value), ratio.mc_se / ratio.value
        return rival["value"] - best["value"], math.hypot(best["mc_se"], rival["mc_se"])

    def short_coverage(self, where: str) -> Iterator[str]:
        rows = self.trusted("coverage")
        short = rows[sides_of_rate(rows, rows["theory"]) < 0].sort_values("value", key=settled, kind="stable")
        if len(short):
            whose = listed(map(self.estimator, short["estimator"].unique()))
            is_ours = any(not self.condition.estimators[key].function for key in short["estimator"])
            advice = "; try `variance: corrected`" if is_ours and self.condition.variance == "paper" else ""
            worst = f"{short['value'].iloc[0]:.3f} at n = {short['n'].iloc[0]}"
            yield f"Intervals clearly cover too little for {whose}{where}, down to {worst}{advice}."


def with_error(row: pd.Series) -> str:
    if row["zero_width"] or not np.isfinite(row["value"]):
        return "undefined"
    if row["unstable"]:
        return f"{row['value']:.3g} (unstable)"
    lacking = f" ({row['failed']} left out)" if row["failed"] else ""
    return " ± ".join(filter(None, rounded(row["value"], row["mc_se"]))) + lacking


def worth(row: pd.Series) -> str:
    """The units that would gain as much as this variance ratio, if it clearly differs from 1."""
    n, value = row["n"], row["value"]
    if row["unstable"] or not value > 0:
        return ""
    return f"{n / value - n:+.0f} ± {n * row['mc_se'] / value**2:.0f} units" if row["side"] else "no clear change"


def _question(settings: list[Summary]) -> str:
    conditions = [setting.condition for setting in settings]
    if own := list(dict.fromkeys(label for condition in conditions for label in condition.user_methods())):
        return f"How {'does' if len(own) == 1 else 'do'} {listed(own)} compare with the usual methods?"
    if any(condition.dgp.has_interference() for condition in conditions):
        return "Which design does best when units affect each other?"
    if any(not setting.gains_after_adjusting().empty for setting in settings):
        regroups = any(design.regroups for condition in conditions for design in condition.designs.values())
        return f"Does {'a better design' if regroups else 'rerandomization'} help beyond covariate adjustment?"
    return "Which method does best?" if settings else "Do other interpretations of the paper fit its claims better?"


def _does_the_design_help(settings: list[Summary]) -> Iterator[str]:
    if not _question(settings).startswith("Does"):
        return
    ratios = {own: rows for own in settings if not (rows := own.gains_after_adjusting()).empty}
    gains = [(row, own) for own, rows in ratios.items() for _, row in rows[rows["side"] < 0].iterrows()]
    if not gains:
        yield "Not clearly: no adjusted estimator gains by more than Monte Carlo error."
        return
    best, setting = min(gains, key=lambda gain: settled(gain[0]["value"]))
    where = f" in “{setting.label}”" if len(settings) > 1 else ""
    unclear = [f"“{own.label}”" for own, rows in ratios.items() if not (rows["side"] < 0).any()]
    but = f", though no gain is clear in {listed(unclear)}" if unclear else ""
    gain = f"{1 - best['value']:.0%}, for {setting.who(best)} at n = {best['n']}"
    yield f"Yes: variance falls by up to {gain}{where}{but}."


def _verdicts(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if (readings := tables.get("readings")) is not None:
        explained, broken = (readings["id"][readings["change"] == one].nunique() for one in ("explains", "breaks"))
        yield (
            f"Between them, {readings['reading'].nunique()} other interpretations of the paper reproduce {explained} "
            f"claims that ours does not, and contradict {broken} that ours reproduces."
        )
    if len(verdicts := tables["claims"].get("verdict_printed", ())):  # which the oldest tables lack
        tally = listed(f"{(verdicts == verdict).sum()} {verdict}" for verdict in VERDICTS)
        yield f"Of {len(verdicts)} claims in the paper, with its formula for intervals as printed we count {tally}."


def forecast_in_words(file: Path) -> str:
    """The variance ratios in each setting's first scenario, with each caveat under its own mark."""
    table = read_csv(file).query("metric == 'precision'")
    table = table[table["scenario"] == table.groupby("setting")["scenario"].transform("first")]
    if table.empty:
        return "There is no gain to forecast, since no setting compares two designs.\n"
    marks = {caveat: "*" * (place + 1) for place, caveat in enumerate(filter(None, table["caveat"].unique()))}
    width = max(map(len, marks.values()), default=0)
    cells = [
        (_forecast_with_error(row.forecast, row.forecast_se) + " " + marks.get(row.caveat, "").ljust(width))
        for row in table.itertuples()
    ]
    rows = [*(["setting"] * (table["setting"].nunique() > 1)), *varied_among(table), "design", "estimator"]
    wide = table.assign(cell=cells).pivot_table("cell", rows, "n", "first", sort=False).sort_index(axis=1).fillna("")
    shown = wide[ends_and_middle(list(wide))].rename(columns="n = {}".format).rename_axis(columns=None)
    heading = "Forecast of each estimator's variance, relative to the baseline design (± one standard error):"
    notes = "".join(f"{mark} {caveat}\n" for caveat, mark in marks.items())
    return f"{heading}\n\n{shown.to_string(max_rows=2 * _MOST_ROWS)}\n\n{notes}"


def _forecast_with_error(value: float, error: float) -> str:
    decimals = 3 if error < 0.005 else 2
    return f"{value:.{decimals}f} ± {error:.{decimals}f}" if value > 0 else ""


def notes_on(diagnostics: pd.DataFrame) -> list[str]:
    """On warnings, and on a user's metrics that have no value."""
    notes = []
    if "warnings" in diagnostics and len(warned := diagnostics[diagnostics["warnings"] > 0]):
        first = warned.iloc[0]
        notes.append(
            f"{warned['warnings'].sum():,} estimates came with a warning, which the diagnostics count for each cell. "
            f"The first was for {first['estimator']}: {first['first_warning']}"
        )
    if failures := [text for text in diagnostics.get("metric_failures", []) if text]:
        notes.append(
            f"A metric of this study's own has no finite value in {len(failures)} of {len(diagnostics)} cells, which "
            f"diagnostics.csv lists. In the first, {failures[0]}"
        )
    return notes
