"""Whom an estimate is about: weights, a subgroup, or the people who came after the design."""

from dataclasses import dataclass, replace

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.arms import Contrast
from rerand.design.split_plot import SplitPlot
from rerand.experiment.design import incomplete_strata
from rerand.experiment.design.checked_assignment import Trial


@dataclass(frozen=True)
class Counted:
    """Each has a value for every row of the user's data. Left out, everyone counts alike."""

    weights: Array | None = None
    members: Array | None = None

    def among(self, whole: Trial, contrast: Contrast) -> tuple[Trial, Contrast]:
        """The trial of those who count, and the contrast among the arms that it keeps."""
        counts = ~whole.stands_in
        if self.members is not None:
            counts &= self.members[whole.rows]
        if self.weights is not None:
            weights = self.weights[whole.rows]
            counts &= weights > 0
            whole = _weighted(whole, weights, counts)
        if counts.all():
            return whole, contrast
        return incomplete_strata.for_contrast(_part_of(whole, counts), contrast)


EVERYONE = Counted()


def _weighted(trial: Trial, weights: Array, counts: Array) -> Trial:
    """Those who do not count stay in the design, with a weight that does no harm."""
    if not counts.any() or np.ptp(weights[counts]) == 0:
        return trial
    scaled = np.where(counts, weights / weights[counts].mean(), 1.0)
    return replace(trial, base=trial.base.with_people(replace(trial.base.people, weight=scaled)))


def _part_of(whole: Trial, counts: Array) -> Trial:
    """Given how many of these people's units each arm got, they were permuted within their strata."""
    if isinstance(whole.base, SplitPlot):
        raise RerandError("subgroups and weights of 0 are not supported in a split plot.")
    if not counts.any():
        raise RerandError("nobody is left to compare.")
    everyone = replace(whole, design=None, whole=whole, in_whole=np.arange(len(counts)))
    stratum, names = _strata_of_part(whole, counts)
    return incomplete_strata.with_people(everyone, np.flatnonzero(counts), stratum, names)


def _strata_of_part(whole: Trial, counts: Array) -> tuple[Array, list[str]]:
    """A unit that is alone in its stratum, as half of a pair is, joins the others that had the same chances."""
    base = whole.base
    strata = len(base.counts)
    is_alone = np.bincount(base.stratum, base.people.any_by_unit(counts), strata) == 1
    chances, alike = np.unique(base.shares, axis=0, return_inverse=True)
    stratum = np.where(is_alone, strata + alike.ravel(), np.arange(strata))
    return stratum[base.stratum_of_people], [*whole.strata, *["units alone in their strata"] * len(chances)]
