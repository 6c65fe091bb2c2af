"""The richest linear adjustment that an experiment can bear. The rule never looks at the outcome's values.

A slope uses up degrees of freedom, of which an experiment has as many as it has clusters, pairs or people.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerand._columns import beyond_rounding, centre_within, sums_by, whitened
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.base import Base
from rerand.estimators.cells import Cells, fitted_arms
from rerand.estimators.remains import Attendance, remains_of
from rerand.estimators.sample import Sample
from rerand.learners.linear import Span

# The degrees of freedom that each slope must have. `docs/methods.md` gives the reasons.
_FOR_A_SLOPE_ON_TOTALS = 10
_FOR_A_SLOPE_BETWEEN_CLUSTERS = 3
_FOR_ANY_SLOPE = 2
_MOST_INFLATION = 2.25  # of the variance, by the arms' own slopes over shared ones
_SHARE_DECIMALS = 6  # so that a covariate of the groups has a share of exactly 1
_IN_WORDS = {
    "lin_individual": "each arm's slopes are fitted to people",
    "common_slopes": "the arms share their slopes",
    "difference": "nothing is adjusted for",
}


@dataclass(frozen=True)
class Choice:
    """`reason` says why the method is not Lin's, if it is not."""

    method: str
    reason: str = ""

    def for_a_named_lin(self) -> list[str]:
        """The notes, if Lin's estimator is used all the same."""
        if not self.reason:
            return []
        return [f"Lin's estimator may be imprecise here: {self.reason}. The default would be '{self.method}'."]

    def for_a_calibration(self) -> list[str]:
        """The notes, if Lin's estimator follows a learner."""
        return [f"Calibration may cost more precision than it gains here: {self.reason}."] if self.reason else []

    def for_given_covariates(self) -> list[str]:
        if not self.reason:
            return []
        note = f"The method is '{self.method}', in which {_IN_WORDS[self.method]}: {self.reason}."
        return [Caution(note) if self.method == "difference" else note]

    def for_gaps(self) -> list[str]:
        """The notes, if it is only missing outcomes that call for adjustment."""
        if self.method == "difference":
            note = (
                "Too few outcomes are left to adjust for all of the design's covariates. Adjust for those that "
                "predict who is missing."
            )
        else:
            note = (
                f"Outcomes are missing and no method was named, so '{self.method}' adjusts for the design's "
                "covariates. The difference in means is biased if they predict who is missing."
            )
        return [Caution(note)]


def richest_method(sample: Sample, x: Array) -> Choice:
    """Of the sample's outcomes, only which are missing counts."""
    if not x.shape[1]:
        return Choice("difference", "no covariate is left to adjust for")
    remains = remains_of(sample)
    sample = remains.sample
    x = (x - x.mean(axis=0))[remains.people]
    base = sample.base
    slopes = x.shape[1]
    seen = ~np.isnan(sample.y)
    arms = [sample.arms[arm][seen[sample.arms[arm]]] for arm in np.flatnonzero(sample.contrast)]
    in_an_arm, in_all = _freedom(sample, seen)
    has_people_enough = min(map(len, arms)) >= _FOR_ANY_SLOPE * (slopes + 1)
    if base.groups is None:
        noun = "units" if base.rows.are_the_units else "strata"
        bears_lin = in_an_arm > _FOR_ANY_SLOPE * slopes
    else:
        noun = f"{base.group_noun}s"
        bears_lin = in_an_arm >= _FOR_A_SLOPE_ON_TOTALS * (slopes + 1)
    used = slopes if bears_lin or base.groups is None else shares_between_groups(base, x)[1].sum()
    bears_own_slopes = bears_lin or (has_people_enough and in_an_arm >= _FOR_A_SLOPE_BETWEEN_CLUSTERS * used)
    too_few = f"the {noun} are too few for"

    if bears_own_slopes and _extrapolates(sample, x, arms):
        return Choice("common_slopes", "an arm's own slopes would reach far beyond its covariates")
    if bears_lin:
        return Choice("lin")
    if bears_own_slopes:
        return Choice("lin_individual", f"{too_few} {slopes + 1} slopes on their totals")
    if in_all >= _FOR_ANY_SLOPE * used and sum(map(len, arms)) - len(arms) >= _FOR_ANY_SLOPE * slopes:
        return Choice("common_slopes", f"{too_few} {slopes} slope(s) in each arm")
    return Choice("difference", f"{too_few} {slopes} covariate(s)")


def _freedom(sample: Sample, seen: Array) -> tuple[float, float]:
    """The degrees of freedom of the compared arm that has fewest, and of them all, before any slopes."""
    base = sample.base
    attendance = Attendance.of(base, sample.z, sample.y, sample.contrast)
    rows = attendance.rows
    if rows.are_the_units:  # each stratum's arm is a cell, whose intercept uses one
        free = np.maximum(attendance.observed - 1, 0).sum(axis=0)[sample.contrast != 0]
        return float(free.min()), float(free.sum())
    cells = Cells(sample, rows)
    has_outcome = cells.summed(base.people.totals(seen)) > 0
    fitted = fitted_arms(cells.rows, sample.contrast)
    by_arm = np.zeros(len(base.arms))
    in_all = 0
    for group in np.unique(cells.group):
        members = (cells.group == group) & has_outcome
        arms = np.intersect1d(cells.z[members[cells.rows.row]], fitted)
        if sample.contrast[arms].any():
            free_rows = int(members.sum()) - len(np.unique(cells.cell[members]))
            by_arm[arms] += free_rows / len(arms)
            in_all += free_rows
    return float(by_arm[sample.contrast != 0].min()), in_all


def shares_between_groups(base: Base, x: Array) -> tuple[Array, Array]:
    """Uncorrelated mixtures of the covariates within strata, and the share of each one's variance between groups.

    That share is also how much of a degree of freedom its slope takes from the groups, if it is fitted to people.
    """
    basis = beyond_rounding(centre_within(base.stratum_of_people, whitened(x)), len(x))
    group = base.group_of_people
    sizes = np.bincount(group)
    between = sums_by(group, basis, len(sizes)) / np.sqrt(sizes)[:, None]
    shares, mixtures = np.linalg.eigh(between.T @ between)
    return basis @ mixtures, shares.round(_SHARE_DECIMALS)


def _extrapolates(sample: Sample, x: Array, arms: Sequence[Array]) -> bool:
    """As when one arm has a covariate's only large values.

    `x` is centred on everyone's mean. The variances are those of equal, independent noise.
    """
    weights = sample.contrast[sample.contrast != 0]
    inverse_chance = 1 / sample.base.chance_of(sample.z)
    means = np.array([np.average(x[units], axis=0, weights=inverse_chance[units]) for units in arms])
    unadjusted = weights**2 @ [1 / len(units) for units in arms]
    reaches = [np.sum((mean @ Span(x[units]).solver) ** 2) for mean, units in zip(means, arms, strict=True)]
    with_own = unadjusted + weights**2 @ reaches
    if with_own <= _MOST_INFLATION * unadjusted:
        return False
    pooled = Span(np.vstack([x[units] - x[units].mean(axis=0) for units in arms]))
    with_shared = unadjusted + np.sum((weights @ means @ pooled.solver) ** 2)
    return bool(with_own > _MOST_INFLATION * with_shared)
