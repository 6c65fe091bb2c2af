"""Counts by arm from assignment to analysis, the outcomes in each arm, and whether the arms have the planned sizes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rerand._columns import centre_within
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand._words import Caution
from rerand.design.arms import Arms
from rerand.experiment.analysis.presenter import Observed, Results, outcome_in_words
from rerand.experiment.analysis.run import TrialData
from rerand.experiment.display import Shown, to_digits_of

_OTHER_ARM = "being in an arm that is not compared"
_NO_COMPARISON = "being in a stratum with too few outcomes"
_NOT_ESTIMATED = "an effect that could not be estimated"
_MISMATCH = 0.01  # the p-value below which the arms' sizes are called into question


def flow_table(results: Results) -> Shown:
    trial = results.data.trial
    base = trial.base
    z = trial.z[: trial.size_as_given]
    counts: dict[str, Array] = {}

    def add(label: str, arms: Array) -> None:
        counts[label] = np.bincount(arms, minlength=len(base.arms))

    noun = "Units" if trial.came_later else "Clusters"
    if base.cluster is not None:
        add(f"{noun} assigned", base.people.to_units(trial.z))
        if trial.stands_in.any():
            add(f"{noun} that nobody joined", trial.z[trial.stands_in])
    add("Participants recruited" if trial.came_later else "Participants assigned", z)
    for label, who in results.rows[0].estimand.flow_counts().items():
        add(label, z[who])
    for name, (has_outcome, reasons) in left_out(results).items():
        add(f"Missing {name}", z[~has_outcome])
        for reason, who in reasons.items():
            add(f"Left out of {name} for {reason}", z[who])
        is_analysed = has_outcome & ~np.any(list(reasons.values()), axis=0)
        add(f"Analysed for {name}", z[is_analysed])
        if base.cluster is not None:
            first_rows = np.unique(base.cluster[: len(z)][is_analysed], return_index=True)[1]
            add(f"{noun} analysed for {name}", z[is_analysed][first_rows])
    rows = [[label, *map("{:,}".format, [*own, own.sum()])] for label, own in counts.items()]
    return Shown([["", *results.arm_names, "All"], *rows], 1)


def left_out(results: Results) -> dict[str, tuple[Array, dict[str, Array]]]:
    """For each outcome: who has it, and which of them are left out, under the first reason that applies."""
    data = results.data
    z = data.trial.z[: data.trial.size_as_given]
    compared = np.any([row.contrast.weights for row in results.rows], axis=0)
    causes = {_OTHER_ARM: ~compared[z]}
    causes |= {f"a blank {column.label}": np.isnan(column.values) for column in results.rows[0].estimand.columns}
    if data.weights:
        causes["a weight of 0"] = data.weights.values == 0
    found = {}
    for outcome in data.outcomes:
        rows = [row for row in results.rows if row.fit.outcome == outcome.name]
        has_outcome = ~np.isnan(outcome.values)
        unexplained = has_outcome & ~np.any([row.is_analysed for row in rows if row.is_analysed is not None], axis=0)
        last = _NOT_ESTIMATED if any(row.fit.failure for row in rows) else _NO_COMPARISON
        reasons = {}
        for reason, applies in (causes | {last: unexplained}).items():
            if (who := unexplained & applies).any():
                reasons[reason] = who
                unexplained = unexplained & ~who
        found[outcome.label] = has_outcome, reasons
    return found


def outcomes_by_arm(results: Results) -> Shown | None:
    """Only where the table of effects pools arms, as for a factorial. Otherwise that shows each arm already."""
    if all(np.count_nonzero(row.contrast.weights) == 2 for row in results.rows):
        return None
    trial = results.data.trial
    z = trial.z[: trial.size_as_given]
    rows = []
    for outcome in results.data.outcomes:
        fit = next(row.fit for row in results.rows if row.fit.outcome == outcome.name)
        is_binary = fit.treated_events is not None
        arms = [Observed.of(outcome.values[z == arm], is_binary) for arm in range(len(trial.base.arms))]
        shown = to_digits_of(max(np.nan_to_num(arm.sd) for arm in arms), 3)
        rows.append([outcome_in_words(fit), *(arm.in_words(shown) for arm in arms)])
    return Shown([["Outcome", *results.arm_names], *rows], 1)


def intraclass_correlations(results: Results) -> dict[str, float]:
    """Of each outcome that has one, if clusters or whole plots were assigned."""
    trial = results.data.trial
    if trial.base.groups is None:
        return {}
    people = slice(trial.size_as_given)
    z, cluster = trial.z[people], trial.base.group_of_people[people]
    found = {own.label: intraclass_correlation(own.values, z, cluster) for own in results.data.outcomes}
    return {name: value for name, value in found.items() if not math.isnan(value)}


def intraclass_correlation(y: Array, z: Array, cluster: Array) -> float:
    """By the analysis of variance, with clusters nested in arms. It may be negative."""
    seen = ~np.isnan(y)
    y, z = y[seen], z[seen]
    _, first, cell, sizes = np.unique(
        np.column_stack([z, cluster[seen]]), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    df_within = len(y) - len(sizes)
    df_between = len(sizes) - len(np.unique(z))
    if min(df_within, df_between) < 1 or np.ptp(y) == 0:
        return math.nan
    within = centre_within(cell.ravel(), y)
    mean_square_within = within @ within / df_within
    mean_square_between = np.sum((centre_within(z, y) - within) ** 2) / df_between
    typical_size = (len(y) - np.sum(sizes**2 / np.bincount(z)[z[first]])) / df_between
    total = mean_square_between + (typical_size - 1) * mean_square_within
    return float((mean_square_between - mean_square_within) / total) if total > 0 else math.nan


@dataclass(frozen=True)
class SampleRatio:
    """A χ² test of the assignment units' counts against the planned shares."""

    planned: str
    p_value: float

    @classmethod
    def of(cls, data: TrialData, planned: Mapping[str, float]) -> "SampleRatio":
        from scipy.special import chdtrc

        arms = data.trial.base.arms
        named = {label.casefold(): name for name, label in data.arm_labels.items()}
        shares = _shares_by_code(arms, {named.get(arm.casefold(), arm): share for arm, share in planned.items()})
        counts = data.trial.base.counts.sum(axis=0)
        expected = counts.sum() * shares
        p_value = chdtrc(len(arms) - 1, np.sum((counts - expected) ** 2 / expected))
        labels = [data.arm_labels.get(name, name) for name in arms.names]
        in_words = listing((f"{label} {share:.3g}" for label, share in zip(labels, shares, strict=True)), 16)
        return cls(f"the planned shares ({in_words})", float(p_value))

    @property
    def is_suspect(self) -> bool:
        return self.p_value < _MISMATCH

    def in_words(self) -> str:
        if not self.is_suspect:
            return f"The sample ratio is in line with {self.planned} (χ² test, p = {self.p_value:.2g})."
        return Caution(
            f"The sample ratio does not fit {self.planned} (χ² test, p = {self.p_value:.2g}). Units may have been lost "
            "after assignment, which biases the estimates."
        )


def _shares_by_code(arms: Arms, planned: Mapping[str, float]) -> Array:
    shares = np.zeros(len(arms))
    for arm, share in planned.items():
        shares[arms.code(arm)] = share
    if shares.min() <= 0:
        raise RerandError(f"--planned-shares needs a number above 0 for each of the arms {listing(arms.names, 16)}.")
    return shares / shares.sum()
