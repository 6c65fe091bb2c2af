"""What a study's tables say, from each setting's first scenario, where its author has written no answer.

Only a difference beyond Monte Carlo error is put into words.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rerand._words import listed
from rerand.plots.wording import changes, error_against_one, z_among
from rerand.study.config.model import Config
from rerand.study.measure.rounding import settled


class SettingAnswer:
    """Where there are several designs besides the baseline, the gains are those of the best."""

    def __init__(self, config: Config, metrics: pd.DataFrame, name: str) -> None:
        self.config = config.for_setting(name)
        self.setting = config.settings[name]
        self.label = self.setting.label or name
        own = metrics[(metrics["setting"] == name) & (metrics["scenario"] == self.setting.scenarios[0])]
        self.rows = own[~own["unstable"] & np.isfinite(own["value"])]
        precision = self.rows[self.rows["metric"] == "precision"]
        self.has_gains = not precision.empty
        self.design = settled(precision.groupby("design")["value"].mean()).idxmin() if self.has_gains else ""
        self.precision = precision[precision["design"] == self.design]
        methods = self.precision["estimator"].map(lambda key: self.config.estimators[key].method)
        self.adjusted = self.precision[methods != "difference"]

    def _estimator(self, key: str) -> str:
        return self.config.estimators[key].label or key

    def _design(self, key: str) -> str:
        design = self.config.designs[key]
        labels = [self.config.designs[d].label for d in self.setting.designs]
        if design.criterion == "complete":
            return "plain randomization" if self.config.dgps[self.setting.dgp].groups() else "complete randomization"
        if len(labels) == 2 and self.config.designs[self.setting.baseline].criterion == "complete":
            return "rerandomization"
        shared = f" at acceptance {design.acceptance:g}" if design.label and labels.count(design.label) > 1 else ""
        return f"the design “{design.label or key}”{shared}"

    def helps_adjusted(self) -> bool:
        z = z_among(len(self.adjusted))
        ratio = self.adjusted["value"]
        return bool((ratio + z * error_against_one(ratio, self.adjusted["mc_se"]) < 1).any())

    def gain_fades(self) -> bool:
        first, last = _ends(self.adjusted)
        both = first.merge(last, on="estimator", suffixes=("", "_last"))
        z = z_among(len(both))
        return bool((both["value_last"] - both["value"] > z * np.hypot(both["mc_se"], both["mc_se_last"])).any())

    def precision_in_words(self) -> str:
        first, last = _ends(self.precision)
        start, end = (changes(map(self._estimator, p["estimator"]), p["value"], p["mc_se"]) for p in (first, last))
        designs = f"{self._design(self.design)} instead of {self._design(self.setting.baseline)}"
        text = f"With {designs}, variance at n = {first['n'].iloc[0]} {start}."
        return text if first.equals(last) else f"{text} At n = {last['n'].iloc[0]} it {end}."

    def coherence_in_words(self) -> str:
        wanted = ["coherence", self.design, "overall", self.setting.estimator_sets[0]]
        overall = self.rows[(self.rows[["metric", "design", "estimator", "other"]] == wanted).all(axis=1)]
        if overall.empty:
            return ""
        moves = (f"{changes([''], p['value'], p['mc_se'])} at n = {p['n'].iloc[0]}" for p in _ends(overall))
        return f"The squared disagreement between estimators {listed(dict.fromkeys(moves))}."

    def adjusted_gains(self) -> str:
        if self.adjusted.empty:
            return self.precision_in_words()
        first, _ = _ends(self.adjusted)
        moves = changes(map(self._estimator, first["estimator"]), first["value"], first["mc_se"])
        return f"At n = {first['n'].iloc[0]}, variance {moves}."

    def winners(self) -> Iterator[str]:
        """The estimators and designs with the least error, at the smallest and the largest size."""
        errors = self.rows[self.rows["metric"] == "rmse"]
        errors = errors[[self.config.estimators[key].method != "smallest_p" for key in errors["estimator"]]]
        if errors.empty:
            return
        for n, rows in errors[errors["n"].isin([errors["n"].min(), errors["n"].max()])].groupby("n"):
            best, *others = rows.sort_values("value", kind="stable").itertuples()
            z = z_among(len(others))
            tied = [row for row in others if row.value - best.value < z * np.hypot(row.mc_se, best.mc_se)]
            estimators = {self._estimator(row.estimator) for row in (best, *tied)}
            designs = {self._design(row.design) for row in (best, *tied)}
            who = f"{listed(sorted(estimators))} with {min(designs) if len(designs) == 1 else 'more than one design'}"
            error = np.format_float_positional(best.value, precision=3, fractional=False, trim="-")
            if tied:
                yield f"At n = {n}, {who} came within Monte Carlo error of the least root mean squared error, {error}."
            else:
                yield f"At n = {n}, {who} did best, with a root mean squared error of {error}."


def _ends(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return rows[rows["n"] == rows["n"].min()], rows[rows["n"] == rows["n"].max()]


def _verdict(settings: list[SettingAnswer]) -> str:
    """Whether the design helps an estimator that already adjusts."""
    adjusting = [setting for setting in settings if not setting.adjusted.empty]
    helped = [setting for setting in adjusting if setting.helps_adjusted()]
    if not helped:
        return "Not clearly: no adjusted estimator gains by more than Monte Carlo error." if adjusting else ""
    verdict = "Yes, most in small samples" if any(setting.gain_fades() for setting in helped) else "Yes"
    unclear = [f"“{setting.label}”" for setting in adjusting if setting not in helped]
    return f"{verdict}, though not beyond Monte Carlo error in {listed(unclear)}." if unclear else f"{verdict}."


def question(settings: list[SettingAnswer]) -> str:
    """The one that `answer` answers."""
    if any(not setting.adjusted.empty for setting in settings):
        return "Does rerandomization help beyond covariate adjustment?"
    if any(setting.has_gains for setting in settings):
        return "How much precision does the design gain?"
    return "Which estimator does best?" if settings else "Do other readings of the paper's text fit its claims better?"


def answer(settings: list[SettingAnswer], *, with_winners: bool) -> list[str]:
    """Paragraphs. The first setting that compares designs is told in full."""
    comparing = [setting for setting in settings if setting.has_gains]
    if not comparing:
        return [f"{setting.label}: {' '.join(setting.winners())}" for setting in settings]
    first, *others = comparing
    paragraphs = [
        _verdict(comparing),
        f"{first.label}. {first.precision_in_words()} {first.coherence_in_words()}".strip(),
    ]
    if with_winners:
        paragraphs.append(" ".join(first.winners()))
    paragraphs += [f"{setting.label}. {setting.adjusted_gains()}" for setting in others]
    return list(filter(None, paragraphs))
