"""A study's question and answer: its author's, or else computed. Only a clear difference is put into words.

A computed answer speaks of each setting's first scenario, at the middle of any sweep.
"""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._words import listed
from rerand.estimators.registry import OWN
from rerand.plots.findings import error_against_one, z_among
from rerand.study.claims import VERDICTS
from rerand.study.conditions import Condition, by_setting, middle_of
from rerand.study.placeholders import filled
from rerand.study.record import Record
from rerand.study.tables import in_words, settled


class Answer:
    """`tables` holds the study's CSV files by name."""

    def __init__(self, record: Record, tables: Mapping[str, pd.DataFrame]) -> None:
        self.config = record.config
        self.tables = tables
        self.settings = [
            SettingAnswer(middle_of(conditions), tables["metrics"])
            for name, conditions in by_setting(record.conditions).items()
            if not self.config.is_a_readings_copy(name)
        ]
        self.question = self.config.question or question(self.settings)

    def paragraphs(self) -> list[str]:
        if not self.config.answer:
            return self._computed()
        try:
            return [line for line in filled(self.config.answer, self.tables).splitlines() if line.strip()]
        except RerandError as error:
            raise RerandError(f"answer: {error}") from None

    def _computed(self) -> list[str]:
        claims = self.tables["claims"]
        paragraphs = answer(self.settings, with_winners=claims.empty)
        if "readings" in self.tables:
            paragraphs.append(_readings_in_words(self.tables["readings"]))
        if not claims.empty:
            paragraphs.append(_claims_in_words(claims))
        if self.question != question(self.settings):
            unanswered = (
                "No answer has been written for this run. What follows is computed, and answers another question:"
            )
            paragraphs.insert(0, f"{unanswered} {question(self.settings)}")
        return paragraphs

    def plain(self) -> str:
        """For a terminal."""
        lines = ["This is a preview, from too few draws to rely on."] if self.config.preview else []
        lines += [self.question, *self.paragraphs()]
        return "".join(textwrap.fill(line, 100, subsequent_indent="  ") + "\n" for line in lines)


def summarised_rows(condition: Condition, metrics: pd.DataFrame) -> pd.DataFrame:
    """With the `side` of 1 on which each variance ratio clearly lies, or 0.

    That is judged here alone, so that no two sentences of a report can disagree about it.
    """
    wanted = {"setting": condition.setting, "scenario": next(iter(condition.scenarios))} | condition.values
    rows = metrics[(metrics[list(wanted)] == list(wanted.values())).all(axis=1)]
    ratios = rows[(rows["metric"] == "precision") & ~rows["unstable"] & np.isfinite(rows["value"])]
    return rows.assign(side=sides_of_one(ratios["value"], ratios["mc_se"])).fillna({"side": 0})


class SettingAnswer:
    """Where there are several designs besides the baseline, the gains are those of the user's own, or of the best."""

    def __init__(self, condition: Condition, metrics: pd.DataFrame, design: str | None = None) -> None:
        self.condition = condition
        self.label = condition.label + (f", at {in_words(condition.values)}" if condition.values else "")
        if estimand := next(iter(condition.scenarios.values())).estimand:
            self.label += f", for the {estimand}"
        self.of_design = partial(SettingAnswer, condition, metrics)
        own = summarised_rows(condition, metrics)
        is_usable = ~own["unstable"] & np.isfinite(own["value"])
        self.rows = own[is_usable]
        self.unusable = own[~is_usable]
        self.design = design or self._design_to_tell()
        self.has_gains = bool(self.design)
        self.precision = self._of("precision", self.design)
        methods = self.precision["estimator"].map(lambda key: condition.estimators[key].method)
        self.adjusted = self.precision[~methods.isin(["difference", OWN])]
        self.unadjusted = self.precision[methods == "difference"]

    def _design_to_tell(self) -> str:
        precision = self.rows[self.rows["metric"] == "precision"]
        own = precision[[bool(self.condition.designs[key].function) for key in precision["design"]]]
        candidates = precision if own.empty else own
        return "" if candidates.empty else settled(candidates.groupby("design")["value"].mean()).idxmin()

    def of_each_design(self) -> list["SettingAnswer"]:
        """Each that has a gain to tell, if any design is the user's. Otherwise only the best."""
        if not any(design.function for design in self.condition.designs.values()):
            return [self] if self.has_gains else []
        return [self.of_design(key) for key in dict.fromkeys(self.rows["design"][self.rows["metric"] == "precision"])]

    def _of(self, metric: str, design: str) -> pd.DataFrame:
        return self.rows[(self.rows["metric"] == metric) & (self.rows["design"] == design)]

    def _estimator(self, key: str) -> str:
        return self.condition.estimators[key].label or key

    def _design(self, key: str) -> str:
        design = self.condition.designs[key]
        labels = [own.label for own in self.condition.designs.values()]
        if design.is_plain and not design.ignore_clusters:
            return "plain randomization" if self.condition.dgp.groups() else "complete randomization"
        if design.function:
            return f"the design “{design.label or key}”"
        if len(labels) == 2 and self.condition.designs[self.condition.baseline].is_plain and not design.regroups:
            return "rerandomization"
        if self.condition.varies("designs", key, "criterion"):  # which its label may name
            return f"the design “{key}”"
        shared = f" at acceptance {design.acceptance:g}" if design.label and labels.count(design.label) > 1 else ""
        return f"the design “{design.label or key}”{shared}"

    def _changes(self, rows: pd.DataFrame) -> str:
        return changes(map(self._estimator, rows["estimator"]), rows["value"], rows["side"])

    def helps_adjusted(self) -> bool:
        return bool((self.adjusted["side"] < 0).any())

    def helps_unadjusted(self) -> bool:
        return bool((self.unadjusted["side"] < 0).any())

    def gain_fades(self) -> bool:
        first, last = _ends(self.adjusted)
        both = first.merge(last, on="estimator", suffixes=("", "_last"))
        z = z_among(len(both))
        return bool((both["value_last"] - both["value"] > z * np.hypot(both["mc_se"], both["mc_se_last"])).any())

    def precision_in_words(self) -> str:
        """At the smallest and the largest size, and at any other where an adjusted estimator alone gains."""
        first, *others = self._sizes_to_tell()
        designs = f"{self._design(self.design)} instead of {self._design(self.condition.baseline)}"
        by_size = dict(list(self.precision.groupby("n")))
        sentences = [f"With {designs}, variance at n = {first} {self._changes(by_size[first])}."]
        return " ".join(sentences + [f"At n = {n} it {self._changes(by_size[n])}." for n in others])

    def _sizes_to_tell(self) -> list[int]:
        ends = {self.precision["n"].min(), self.precision["n"].max()}
        gaining = self.adjusted["n"][self.adjusted["side"] < 0]
        return sorted(ends if gaining.empty or ends & set(gaining) else ends | {gaining.min()})

    def coherence_in_words(self) -> str:
        wanted = ["coherence", self.design, "overall", next(iter(self.condition.estimator_sets))]
        overall = self.rows[(self.rows[["metric", "design", "estimator", "other"]] == wanted).all(axis=1)]
        if overall.empty:
            return ""
        moves = (
            f"{changes([''], end['value'], sides_of_one(end['value'], end['mc_se']))} at n = {end['n'].iloc[0]}"
            for end in _ends(overall)
        )
        return f"The squared disagreement between estimators {listed(dict.fromkeys(moves))}."

    def adjusted_gains(self) -> str:
        if self.adjusted.empty:
            return self.precision_in_words()
        gaining = self.adjusted[self.adjusted["side"] < 0]
        n = (self.adjusted if gaining.empty else gaining)["n"].min()
        return f"At n = {n}, variance {self._changes(self.adjusted[self.adjusted['n'] == n])}."

    def power_in_words(self) -> str:
        """At the smallest size. Nothing, where there is no effect to find."""
        own, baseline = (self._of("power", design) for design in (self.design, self.condition.baseline))
        both = own.merge(baseline, on=["n", "estimator"], suffixes=("", "_baseline"))
        both = both[~(both["zero_width"] | both["zero_width_baseline"])]
        if both.empty or both["theory"].notna().all():  # which is the level
            return ""
        first, _ = _ends(both)
        shares = (
            f"{row.value:.2f} ({row.value_baseline:.2f}) for {self._estimator(row.estimator)}"
            for row in first.itertuples()
        )
        designs = f"{self._design(self.design)} (and with {self._design(self.condition.baseline)})"
        error = max(first["mc_se"].max(), first["mc_se_baseline"].max())
        text = f"At n = {first['n'].iloc[0]}, power with {designs} is {listed(shares)}, each ± {error:.2f} or less."
        return f"{text} {self._whose_intervals_take_no_credit(first)}".strip()

    def _whose_intervals_take_no_credit(self, power: pd.DataFrame) -> str:
        if any(self.condition.designs[key].function for key in (self.design, self.condition.baseline)):
            return "Our intervals take no credit for a design of yours, so its precision need not bring power."
        if any(self.condition.estimators[key].function for key in power["estimator"]):
            return "Our intervals take credit for the design, and a function's may not."
        return ""

    def user_estimators_in_words(self) -> Iterator[str]:
        """Each of the user's, beside the best of the others, at the smallest size."""
        design = self.design or self.condition.baseline
        errors, _ = _ends(self._of("rmse", design))
        is_users = np.array([bool(self.condition.estimators[key].function) for key in errors["estimator"]], dtype=bool)
        for row in errors[is_users].itertuples():
            text = (
                f"At n = {row.n} with {self._design(design)}, {self._estimator(row.estimator)} has a root mean squared "
                f"error of {_with_error(row.value, row.mc_se)}"
            )
            rivals = errors[~is_users].nsmallest(1, "value")
            for rival in rivals.itertuples():
                text += f", against {_with_error(rival.value, rival.mc_se)} for {self._estimator(rival.estimator)}"
            coverage = [self._coverage_in_words(key, row.n, design) for key in (row.estimator, *rivals["estimator"])]
            if coverage[0] and not rivals.empty and self.condition.variance == "paper":
                coverage.append("That is by the paper's variance, which can be too small; try `variance: corrected`.")
            yield " ".join([f"{text}.", *filter(None, coverage if coverage[0] else [])])

    def _coverage_in_words(self, estimator: str, n: int, design: str) -> str:
        rows = pd.concat([self._of("coverage", key) for key in dict.fromkeys((design, self.condition.baseline))])
        rows = rows[(rows["n"] == n) & (rows["estimator"] == estimator)]
        if rows.empty:
            return ""
        shares = (f"{row.value:.3f} ± {row.mc_se:.3f} with {self._design(row.design)}" for row in rows.itertuples())
        lacking = f" That leaves out up to {rows['failed'].max()} draws without one." if rows["failed"].any() else ""
        return f"For {self._estimator(estimator)}, intervals cover {listed(shares)}.{lacking}"

    def bias_in_words(self) -> str:
        """Of the first estimator under each design, at the largest size."""
        _, biases = _ends(self.rows[self.rows["metric"] == "bias"])
        if biases.empty:
            return ""
        estimator = biases["estimator"].iloc[0]
        each = (
            f"{row.value:z.3g} ± {row.mc_se:.2g} with {self._design(row.design)}"
            for row in biases[biases["estimator"] == estimator].itertuples()
        )
        return f"At n = {biases['n'].iloc[0]}, the bias of {self._estimator(estimator)} is {listed(each)}."

    def winners(self) -> Iterator[str]:
        """The least error at the smallest and the largest size, beside the next estimator's and the next design's."""
        errors = self.rows[self.rows["metric"] == "rmse"]
        errors = errors[[self.condition.estimators[key].method != "smallest_p" for key in errors["estimator"]]]
        if errors.empty:
            return
        for n, rows in errors[errors["n"].isin([errors["n"].min(), errors["n"].max()])].groupby("n"):
            best, *others = rows.sort_values("value", kind="stable").itertuples()
            estimator = self._estimator(best.estimator)
            sentences = [
                f"At n = {n}, the least root mean squared error was {_with_error(best.value, best.mc_se)}, "
                f"for {estimator} with {self._design(best.design)}."
            ]
            for rival in [row for row in others if row.design == best.design][:1]:
                behind = _behind(rival, best, len(others))
                sentences.append(f"With that design, {self._estimator(rival.estimator)} came next ({behind}).")
            for rival in [row for row in others if row.estimator == best.estimator][:1]:
                behind = _behind(rival, best, len(others))
                sentences.append(f"For {estimator}, {self._design(rival.design)} came next ({behind}).")
            yield " ".join(sentences)

    def left_out(self) -> Iterator[str]:
        """Each estimator that the other sentences pass over at some size, and why."""
        errors = self.unusable[self.unusable["metric"] == "rmse"]
        for key, rows in errors.groupby("estimator", sort=False):
            why = "it has too few estimates" if rows["value"].isna().all() else "one wild estimate dominates its error"
            yield f"{self._estimator(key)} is left out at n = {listed(dict.fromkeys(rows['n']))}, since {why}."


def _ends(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return rows[rows["n"] == rows["n"].min()], rows[rows["n"] == rows["n"].max()]


def _behind(rival: Any, best: Any, rivals: int) -> str:
    is_clear = rival.value - best.value > z_among(rivals) * np.hypot(rival.mc_se, best.mc_se)
    return _with_error(rival.value, rival.mc_se) + ("" if is_clear else ", too close for these draws to rank")


def _with_error(value: float, error: float) -> str:
    decimals = max(2 - int(np.floor(np.log10(value))), 0) if value > 0 else 2
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def _verdict(settings: list[SettingAnswer]) -> str:
    """Whether the design helps an estimator that already adjusts."""
    adjusting = [setting for setting in settings if not setting.adjusted.empty]
    helped = [setting for setting in adjusting if setting.helps_adjusted()]
    if not adjusting:
        return ""
    if not helped:
        verdict = "Not clearly: no adjusted estimator gains by more than Monte Carlo error."
        return f"{verdict} An unadjusted analysis does." if any(s.helps_unadjusted() for s in adjusting) else verdict
    verdict = "Yes, most in small samples" if any(setting.gain_fades() for setting in helped) else "Yes"
    unclear = [f"“{setting.label}”" for setting in adjusting if setting not in helped]
    return f"{verdict}, though not beyond Monte Carlo error in {listed(unclear)}." if unclear else f"{verdict}."


def question(settings: list[SettingAnswer]) -> str:
    """The one that `answer` answers."""
    if own := list(dict.fromkeys(label for setting in settings for label in setting.condition.user_methods())):
        return f"How {'does' if len(own) == 1 else 'do'} {listed(own)} compare with the usual methods?"
    if _has_interference(settings):
        return "Which design does best when units affect each other?"
    if any(not setting.adjusted.empty for setting in settings):
        regroups = any(own.regroups for setting in settings for own in setting.condition.designs.values())
        design = "a better design" if regroups else "rerandomization"
        return f"Does {design} help beyond covariate adjustment?"
    if any(setting.has_gains for setting in settings):
        return "How much precision does the design gain?"
    return "Which estimator does best?" if settings else "Do other readings of the paper's text fit its claims better?"


def answer(settings: list[SettingAnswer], *, with_winners: bool) -> list[str]:
    """Paragraphs."""
    told = _comparisons(settings, with_winners=with_winners)
    return told + [f"{setting.label}: {' '.join(why)}" for setting in settings if (why := list(setting.left_out()))]


def _comparisons(settings: list[SettingAnswer], *, with_winners: bool) -> list[str]:
    """The first setting that compares designs is told in full."""
    if any(setting.condition.user_methods() for setting in settings):
        return [paragraph for setting in settings for paragraph in _of_user_methods(setting) if paragraph]
    if _has_interference(settings):  # a low variance means little beside a large bias
        return [" ".join([f"{own.label}.", *own.winners(), own.bias_in_words()]).strip() for own in settings]
    comparing = [setting for setting in settings if setting.has_gains]
    if not comparing:
        return [f"{setting.label}: {' '.join(setting.winners())}" for setting in settings]
    first, *others = comparing
    paragraphs = [
        _verdict(comparing),
        f"{first.label}. {first.precision_in_words()} {first.coherence_in_words()}".strip(),
    ]
    if with_winners:
        paragraphs += [first.power_in_words(), " ".join(first.winners())]
    paragraphs += [f"{setting.label}. {setting.adjusted_gains()}" for setting in others]
    return list(filter(None, paragraphs))


def _has_interference(settings: list[SettingAnswer]) -> bool:
    return any(setting.condition.dgp.has_interference() for setting in settings)


def _of_user_methods(setting: SettingAnswer) -> list[str]:
    errors = " ".join([f"{setting.label}.", *setting.user_estimators_in_words(), *setting.winners()])
    return [errors, *(f"{own.precision_in_words()} {own.power_in_words()}".strip() for own in setting.of_each_design())]


def sides_of_one(ratios: Any, errors: Any) -> Any:
    """−1 or 1 where a ratio is clearly below or above 1, and otherwise 0."""
    noise = z_among(len(ratios)) * error_against_one(ratios, errors)
    return np.sign(ratios - 1) * (abs(ratios - 1) > noise)


def changes(names: Iterable[str], ratios: Iterable[float], sides: Iterable[float]) -> str:
    """As in: falls by 77% for A and 44% for B, with no clear change for C."""
    falls = []
    rises = []
    flat = []
    for name, ratio, side in zip(names, ratios, sides, strict=True):
        change = f"{abs(1 - ratio):.0%}" + (f" for {name}" if name else "")
        if side < 0:
            falls.append(change)
        elif side > 0:
            rises.append(change)
        else:
            flat.append(name)
    moves = ", and ".join(f"{verb} by {listed(some)}" for verb, some in (("falls", falls), ("rises", rises)) if some)
    if not flat:
        return moves
    whose = f" for {listed(flat)}" if any(flat) else ""
    return f"{moves}, with no clear change{whose}" if moves else f"shows no clear change{whose}"


def _tally(verdicts: pd.Series) -> str:
    return listed(f"{(verdicts == verdict).sum()} {verdict}" for verdict in VERDICTS)


def _claims_in_words(claims: pd.DataFrame) -> str:
    text = f"Of {len(claims)} claims in the paper, with its interval recipe as printed we count "
    return f"{text}{_tally(claims['verdict_printed'])}. With this study's own recipe: {_tally(claims['verdict'])}."


def _readings_in_words(readings: pd.DataFrame) -> str:
    explained, broken = (set(readings["id"][readings["change"] == change]) for change in ("explains", "breaks"))
    return (
        f"This study judges the paper's claims under {readings['reading'].nunique()} other readings of its text. "
        f"Between them they reproduce {len(explained)} claims that ours does not, and contradict {len(broken)} "
        "that ours reproduces."
    )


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
