"""What one setting's metrics say, in its first scenario and at the middle of any sweep."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from rerand._words import listed
from rerand.estimators.registry import OWN
from rerand.plots.wording import changes, sides_of_one, z_among
from rerand.study.config.model import Config
from rerand.study.measure.columns import in_words
from rerand.study.measure.rounding import settled


def summarised_rows(config: Config, metrics: pd.DataFrame, name: str) -> pd.DataFrame:
    """With the `side` of 1 on which each variance ratio clearly lies, or 0.

    That is judged here alone, so that no two sentences of a report can disagree about it.
    """
    wanted = {"setting": name, "scenario": config.settings[name].scenarios[0]} | config.middle_variant(name).values
    rows = metrics[(metrics[list(wanted)] == list(wanted.values())).all(axis=1)]
    ratios = rows[(rows["metric"] == "precision") & ~rows["unstable"] & np.isfinite(rows["value"])]
    return rows.assign(side=sides_of_one(ratios["value"], ratios["mc_se"])).fillna({"side": 0})


class SettingAnswer:
    """Where there are several designs besides the baseline, the gains are those of the user's own, or of the best."""

    def __init__(self, config: Config, metrics: pd.DataFrame, name: str, design: str | None = None) -> None:
        self.config = config.for_setting(name)
        self.setting = config.settings[name]
        self.variant = config.middle_variant(name)
        self.heading = self.setting.label or name
        self.label = self.heading + (f", at {in_words(self.variant.values)}" if self.variant.values else "")
        if estimand := self.config.scenarios[self.setting.scenarios[0]].estimand:
            self.label += f", for the {estimand}"
        self.regroups = any(config.designs[key].regroups for key in self.setting.designs)
        self.of_design = partial(SettingAnswer, config, metrics, name)
        self.own_methods = config.own_methods(name)
        own = summarised_rows(config, metrics, name)
        self.rows = own[~own["unstable"] & np.isfinite(own["value"])]
        self.design = design or self._design_to_tell()
        self.has_gains = bool(self.design)
        self.precision = self._of("precision", self.design)
        methods = self.precision["estimator"].map(lambda key: self.config.estimators[key].method)
        self.adjusted = self.precision[~methods.isin(["difference", OWN])]
        self.unadjusted = self.precision[methods == "difference"]

    def _design_to_tell(self) -> str:
        precision = self.rows[self.rows["metric"] == "precision"]
        own = precision[[bool(self.config.designs[key].function) for key in precision["design"]]]
        candidates = precision if own.empty else own
        return "" if candidates.empty else settled(candidates.groupby("design")["value"].mean()).idxmin()

    def of_each_design(self) -> list["SettingAnswer"]:
        """Each that has a gain to tell, if any design is the user's. Otherwise only the best."""
        if not any(self.config.designs[key].function for key in self.setting.designs):
            return [self] if self.has_gains else []
        return [self.of_design(key) for key in dict.fromkeys(self.rows["design"][self.rows["metric"] == "precision"])]

    def _of(self, metric: str, design: str) -> pd.DataFrame:
        return self.rows[(self.rows["metric"] == metric) & (self.rows["design"] == design)]

    def _estimator(self, key: str) -> str:
        return self.config.estimators[key].label or key

    def _design(self, key: str) -> str:
        design = self.config.designs[key]
        labels = [self.config.designs[d].label for d in self.setting.designs]
        if design.is_plain and not design.ignore_clusters:
            return "plain randomization" if self.variant.dgp.groups() else "complete randomization"
        if design.function:
            return f"the design “{design.label or key}”"
        if len(labels) == 2 and self.config.designs[self.setting.baseline].is_plain and not design.regroups:
            return "rerandomization"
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
        designs = f"{self._design(self.design)} instead of {self._design(self.setting.baseline)}"
        by_size = dict(list(self.precision.groupby("n")))
        sentences = [f"With {designs}, variance at n = {first} {self._changes(by_size[first])}."]
        return " ".join(sentences + [f"At n = {n} it {self._changes(by_size[n])}." for n in others])

    def _sizes_to_tell(self) -> list[int]:
        ends = {self.precision["n"].min(), self.precision["n"].max()}
        gaining = self.adjusted["n"][self.adjusted["side"] < 0]
        return sorted(ends if gaining.empty or ends & set(gaining) else ends | {gaining.min()})

    def coherence_in_words(self) -> str:
        wanted = ["coherence", self.design, "overall", self.setting.estimator_sets[0]]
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
        own, baseline = (self._of("power", design) for design in (self.design, self.setting.baseline))
        both = own.merge(baseline, on=["n", "estimator"], suffixes=("", "_baseline"))
        both = both[~(both["zero_width"] | both["zero_width_baseline"])]
        if both.empty or both["theory"].notna().all():  # which is the level
            return ""
        first, _ = _ends(both)
        shares = (
            f"{row.value:.2f} ({row.value_baseline:.2f}) for {self._estimator(row.estimator)}"
            for row in first.itertuples()
        )
        designs = f"{self._design(self.design)} (and with {self._design(self.setting.baseline)})"
        error = max(first["mc_se"].max(), first["mc_se_baseline"].max())
        text = f"At n = {first['n'].iloc[0]}, power with {designs} is {listed(shares)}, each ± {error:.2f} or less."
        return f"{text} {self._whose_intervals_take_no_credit(first)}".strip()

    def _whose_intervals_take_no_credit(self, power: pd.DataFrame) -> str:
        if any(self.config.designs[key].function for key in (self.design, self.setting.baseline)):
            return "Our intervals take no credit for a design of yours, so its precision need not bring power."
        if any(self.config.estimators[key].function for key in power["estimator"]):
            return "Our intervals take credit for the design, and a function's may not."
        return ""

    def own_estimators_in_words(self) -> Iterator[str]:
        """Each of the user's, beside the best of the others, at the smallest size."""
        design = self.design or self.setting.baseline
        errors, _ = _ends(self._of("rmse", design))
        is_own = np.array([bool(self.config.estimators[key].function) for key in errors["estimator"]], dtype=bool)
        for row in errors[is_own].itertuples():
            text = (
                f"At n = {row.n} with {self._design(design)}, {self._estimator(row.estimator)} has a root mean squared "
                f"error of {_with_error(row.value, row.mc_se)}"
            )
            rivals = errors[~is_own].nsmallest(1, "value")
            for rival in rivals.itertuples():
                text += f", against {_with_error(rival.value, rival.mc_se)} for {self._estimator(rival.estimator)}"
            coverage = [self._coverage_in_words(key, row.n, design) for key in (row.estimator, *rivals["estimator"])]
            if coverage[0] and not rivals.empty and self.config.variance == "paper":
                coverage.append("That is by the paper's variance, which can be too small; try `variance: corrected`.")
            yield " ".join([f"{text}.", *filter(None, coverage if coverage[0] else [])])

    def _coverage_in_words(self, estimator: str, n: int, design: str) -> str:
        rows = pd.concat([self._of("coverage", key) for key in dict.fromkeys((design, self.setting.baseline))])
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
            who = listed(sorted(estimators)) + (f" with {min(designs)}" if len(designs) == 1 else "")
            error = np.format_float_positional(best.value, precision=3, fractional=False, trim="-")
            if tied and len(estimators) == 1:
                least = f"{min(estimators)} had the least root mean squared error, {error}"
                yield f"At n = {n}, {least}, and no one design was clearly best for it."
            elif tied:
                yield f"At n = {n}, {who} did about equally well, with a root mean squared error near {error}."
            else:
                yield f"At n = {n}, {who} did best, with a root mean squared error of {error}."


def _ends(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return rows[rows["n"] == rows["n"].min()], rows[rows["n"] == rows["n"].max()]


def _with_error(value: float, error: float) -> str:
    decimals = max(2 - int(np.floor(np.log10(value))), 0) if value > 0 else 2
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"
