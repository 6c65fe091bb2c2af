"""Counts by arm from assignment to analysis, and whether the arms have the sizes that were planned."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.experiment.analysis.analysis_plan import AnalysisPlan
from rerand.experiment.analysis.many_estimates import ManyEstimates
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.writeup.effects import Shown

_OTHER_ARM = "being in an arm that is not compared"
_NO_COMPARISON = "being in a stratum with too few outcomes"
_MISMATCH = 0.01  # the p-value below which the arms' sizes are called into question


def flow_table(analysis: ManyEstimates, columns: Mapping[str, pd.Series]) -> Shown:
    """`columns` has any that the estimand needs, by their role."""
    trial = analysis.trial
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
    add("People recruited" if trial.came_later else "People assigned", z)
    if "received" in columns and columns["received"].dropna().isin((0, 1)).all():
        add("Known to have received the treatment", z[columns["received"].to_numpy() == 1])
    for name, (has_outcome, reasons) in left_out(analysis, columns).items():
        add(f"Missing {name}", z[~has_outcome])
        for reason, who in reasons.items():
            add(f"Left out of {name} for {reason}", z[who])
        is_analysed = has_outcome & ~np.any(list(reasons.values()), axis=0)
        add(f"Analysed for {name}", z[is_analysed])
        if base.cluster is not None:
            first_rows = np.unique(base.cluster[: len(z)][is_analysed], return_index=True)[1]
            add(f"{noun} analysed for {name}", z[is_analysed][first_rows])
    rows = [[label, *map("{:,}".format, [*own, own.sum()])] for label, own in counts.items()]
    return Shown([["", *base.arms.names, "All"], *rows], 1)


def left_out(analysis: ManyEstimates, columns: Mapping[str, pd.Series]) -> dict[str, tuple[Array, dict[str, Array]]]:
    """For each outcome: who has it, and which of them are left out, under the first reason that applies."""
    blanks = {f"a blank {own.name}": own.isna().to_numpy() for role, own in columns.items() if role != "weights"}
    if "weights" in columns:
        blanks["a weight of 0"] = columns["weights"].to_numpy() == 0
    compared = np.any([contrast.weights for contrast in analysis.contrasts], axis=0)
    z = analysis.trial.z[: analysis.trial.size_as_given]
    needed = np.all([columns[role].notna() for role in ("received", "per") if role in columns], axis=0)
    found = {}
    for name, (y, plan) in {str(y.name): (y, plan) for y, plan in analysis.plans}.items():
        has_outcome = y.notna().to_numpy()
        unexplained = has_outcome & ~_is_analysed(analysis, y.where(needed & has_outcome), plan)
        reasons = {}
        for reason, applies in ({_OTHER_ARM: ~compared[z]} | blanks | {_NO_COMPARISON: unexplained}).items():
            if (who := unexplained & applies).any():
                reasons[reason] = who
                unexplained = unexplained & ~who
        found[name] = has_outcome, reasons
    return found


def _is_analysed(analysis: ManyEstimates, y: pd.Series, plan: AnalysisPlan) -> Array:
    """Whether each row's outcome enters some estimate."""
    is_analysed = np.zeros(len(y), dtype=bool)
    for contrast in analysis.contrasts:
        for members in analysis.subgroups.members.values() if analysis.subgroups else [None]:
            data = plan.comparison(y, analysis.trial, contrast, members)
            enters = ~np.isnan(data.y)
            if data.has_gaps and not plan.estimand.counts_the_lost:
                enters &= ~data.strata_set_aside(data.z)[data.base.stratum_of_people]
            is_analysed[data.trial.rows[enters]] = True
    return is_analysed


@dataclass(frozen=True)
class SampleRatio:
    """A χ² test of the assignment units' counts against the planned shares."""

    planned: str
    p_value: float

    @classmethod
    def of(cls, trial: Trial, planned: Mapping[str, float] | None) -> "SampleRatio":
        from scipy.special import chdtrc

        arms = trial.base.arms
        shares = _shares_by_code(arms, planned) if planned else np.full(len(arms), 1 / len(arms))
        counts = trial.base.counts.sum(axis=0)
        expected = counts.sum() * shares
        p_value = chdtrc(len(arms) - 1, np.sum((counts - expected) ** 2 / expected))
        in_words = listing((f"{name} {share:.3g}" for name, share in zip(arms.names, shares, strict=True)), 16)
        return cls(f"the planned shares ({in_words})" if planned else "equal shares", float(p_value))

    @property
    def is_suspect(self) -> bool:
        return self.p_value < _MISMATCH

    def in_words(self) -> str:
        if not self.is_suspect:
            return f"The sample ratio is in line with {self.planned} (χ² test, p = {self.p_value:.2g})."
        return Caution(
            f"The sample ratio does not fit {self.planned} (χ² test, p = {self.p_value:.2g}). Units may have been lost "
            "after assignment, which biases the estimates. If the plan was another, give it with --planned-shares."
        )


def _shares_by_code(arms: Arms, planned: Mapping[str, float]) -> Array:
    shares = np.zeros(len(arms))
    for arm, share in planned.items():
        shares[arms.code(arm)] = share
    if shares.min() <= 0:
        raise RerandError(f"--planned-shares needs a number above 0 for each of the arms {listing(arms.names, 16)}.")
    return shares / shares.sum()
