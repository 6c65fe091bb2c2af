"""The analysis population: whom an estimate is about, given weights, a subgroup, or strata that lack an arm.

Strata are not pooled for a lost unit, since that says nothing of how another stratum's units were assigned.
"""

from dataclasses import dataclass, replace

import numpy as np

from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand._words import Caution
from rerand.design.arms import Arms, Contrast
from rerand.design.base import Base
from rerand.design.split_plot import SplitPlot
from rerand.experiment.analysis.trial import Trial
from rerand.experiment.inputs import CellError, Column

FALSE_ALARMS = 0.002  # the chance that a check of what came before assignment is set off without cause
_LEAST_UNITS = 2  # in an arm


@dataclass(frozen=True)
class AnalysisPopulation:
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
        return for_contrast(_part_of(whole, counts), contrast)


EVERYONE = AnalysisPopulation()


def known_weights(weights: Column, y: Array, counts_the_lost: bool) -> Array:
    """One who was lost may have no weight, and then gets the mean one, so as to count as missing."""
    weights.check_not_negative()
    is_blank = np.isnan(weights.values)
    if (lacking := is_blank & (counts_the_lost | ~np.isnan(y))).any():
        who = "every row" if counts_the_lost else "every row with an outcome"
        raise weights.fault(int(lacking.argmax()), f"is blank, but {who} needs a weight.")
    if counts_the_lost:
        _check_the_lost_have_weights(weights, np.isnan(y))
    known = weights.values[~is_blank]
    return np.where(is_blank, known.sum() / max(np.count_nonzero(known), 1), weights.values)


def _check_the_lost_have_weights(weights: Column, is_lost: Array) -> None:
    """A panel's weights are 0 for those who were lost, which would hide them from the bounds."""
    is_zero = weights.values == 0
    hidden = is_zero & is_lost
    if not hidden.any():
        return
    from scipy.stats import hypergeom  # slow to import

    by_chance = hypergeom.sf(hidden.sum() - 1, len(is_lost), is_lost.sum(), is_zero.sum())
    if hidden.sum() == is_lost.sum() or by_chance < FALSE_ALARMS:
        raise weights.fault(
            int(hidden.argmax()),
            f"is 0, as it is for {hidden.sum()} of the {is_lost.sum()} without an outcome. Bounds must count those "
            "who were lost, so give the base weights, from before any adjustment for nonresponse.",
        )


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
    return with_people(everyone, np.flatnonzero(counts), stratum, names)


def _strata_of_part(whole: Trial, counts: Array) -> tuple[Array, list[str]]:
    """A unit that is alone in its stratum, as half of a pair is, joins the others that had the same chances."""
    base = whole.base
    strata = len(base.counts)
    is_alone = np.bincount(base.stratum, base.people.any_by_unit(counts), strata) == 1
    chances, alike = np.unique(base.shares, axis=0, return_inverse=True)
    stratum = np.where(is_alone, strata + alike.ravel(), np.arange(strata))
    return stratum[base.stratum_of_people], [*whole.strata, *["units alone in their strata"] * len(chances)]


def for_contrast(trial: Trial, contrast: Contrast) -> tuple[Trial, Contrast]:
    """A trial in which every stratum has every arm, and the contrast among the arms that it keeps."""
    is_compared = contrast.weights != 0
    whole = for_arms(trial, is_compared)
    has_every_arm = len(whole.base.arms) == len(is_compared)
    return whole, contrast if has_every_arm else Contrast(contrast.name, contrast.weights[is_compared])


def for_arms(trial: Trial, is_compared: Array) -> Trial:
    if trial.is_designed or isinstance(trial.base, SplitPlot):  # the second is designed too, even if that is ignored
        return trial
    key = f"arms {np.flatnonzero(is_compared)}"
    if key not in trial.remembered:
        trial.remembered[key] = _mended(trial, is_compared)
    return trial.remembered[key]


def in_order_of_appearance(trial: Trial) -> tuple[Trial, Array]:
    """With arms whose codes owe nothing to their names, so that no random draw does. Their old codes come too."""
    arms = trial.base.arms
    if trial.is_designed or len(arms) == 2 or arms.factors:
        return trial, np.arange(len(arms))
    order = np.argsort(np.unique(trial.z, return_index=True)[1])
    if "in order" not in trial.remembered:
        trial.remembered["in order"] = with_arms(trial, order)
    return trial.remembered["in order"], order


def _mended(trial: Trial, is_compared: Array) -> Trial:
    if trial.whole is None:  # a part lacks members because they are in another
        trial = _with_absent_members(trial)
    if _has_a_gap(trial.base.counts[:, ~is_compared]):
        trial = with_arms(trial, np.flatnonzero(is_compared))
    noun = trial.base.people.unit_noun
    lacks_an_arm = trial.base.counts.min(axis=1) == 0
    if trial.whole is not None and (totals := trial.base.counts.sum(axis=0)).min() < _LEAST_UNITS:
        raise _too_few(trial, int(totals.argmin()))
    if lacks_an_arm.all():
        cure = "If whole groups were assigned, give them as clusters and not as strata."
        if trial.whole is not None:
            cure = "The strata are too small for this subgroup."
        raise RerandError(f"no stratum has a {noun} in each of the arms {listing(trial.base.arms.names)}. {cure}")
    if lacks_an_arm.any():
        names = listing(np.array(trial.strata)[lacks_an_arm])
        people = np.sum(lacks_an_arm[trial.base.stratum_of_people])
        note = (
            f"Left out, since they have no {noun} in an arm that is compared: {lacks_an_arm.sum()} of the "
            f"strata ({names}), with {people} units. The effect is that in the other strata."
        )
        trial = replace(with_strata(trial, ~lacks_an_arm), notes=[*trial.notes, Caution(note)])
    for arm, count in enumerate(trial.base.counts.sum(axis=0)):
        if count < _LEAST_UNITS:
            raise _too_few(trial, arm)
    return trial


def _too_few(trial: Trial, arm: int) -> RerandError:
    base = trial.base
    count = f"{base.counts[:, arm].sum()} {base.people.unit_noun}(s)"
    problem = f"the {base.arms.names[arm]} arm has {count}, and needs at least {_LEAST_UNITS}."
    rows = trial.rows[(trial.z == arm) & ~trial.is_absent]
    may_be_a_slip = len(rows) and trial.whole is None
    return CellError(problem, problem, int(rows[0])) if may_be_a_slip else RerandError(problem)


def _has_a_gap(counts: Array) -> bool:
    return bool((counts == 0).any() or (counts.sum(axis=0) < _LEAST_UNITS).any())


def _with_absent_members(trial: Trial) -> Trial:
    """Pairs, and sets with one unit for each arm, show who is absent. Each gets a row with a blank outcome.

    It has the covariates of a member who stayed, since the set was presumably matched on them.
    """
    base = trial.base
    counts = trial.base.counts
    is_complete = counts.min(axis=1) > 0
    has_no_two = counts.max(axis=1) == 1
    are_matched_sets = 2 * np.sum(is_complete & has_no_two) > is_complete.sum()
    strata, arms = np.nonzero((counts == 0) & has_no_two[:, None])
    if not (are_matched_sets and len(strata)):
        return trial
    unit = base.people.unit
    members = np.split(np.argsort(unit, kind="stable"), np.cumsum(np.bincount(unit))[:-1])
    first_of_stratum = np.unique(base.stratum, return_index=True)[1]
    copies = [members[own] for own in first_of_stratum[strata]]
    sizes = [len(copy) for copy in copies]
    people = np.concatenate([np.arange(len(base.people)), *copies])
    z = np.concatenate([trial.z, np.repeat(arms, sizes)])
    unit = np.concatenate([unit, base.units + np.repeat(np.arange(len(copies)), sizes)])
    larger = _rearranged(trial, people, base.arms, z, unit)
    note = (
        f"{len(strata)} {base.people.unit_noun}(s) are absent from their pairs or sets, and count as missing outcomes."
    )
    is_absent = larger.is_absent | (np.arange(len(people)) >= len(base.people))
    return replace(larger, is_absent=is_absent, notes=[*trial.notes, note])


def with_arms(trial: Trial, kept: Array) -> Trial:
    """The arms with these codes, in this order."""
    code = np.full(len(trial.base.arms), -1)
    code[kept] = np.arange(len(kept))
    people = np.flatnonzero(code[trial.z] >= 0)
    arms = Arms(tuple(trial.base.arms.names[arm] for arm in kept))
    unit = trial.base.people.unit[people]
    return _rearranged(trial, people, arms, code[trial.z[people]], unit)


def with_strata(trial: Trial, kept: Array) -> Trial:
    people = np.flatnonzero(kept[trial.base.stratum_of_people])
    unit = trial.base.people.unit[people]
    return _rearranged(trial, people, trial.base.arms, trial.z[people], unit)


def with_people(trial: Trial, people: Array, stratum: Array, names: list[str]) -> Trial:
    """These people, in new strata. `stratum` has everyone's code into `names`."""
    unit = trial.base.people.unit[people]
    return _rearranged(replace(trial, strata=names), people, trial.base.arms, trial.z[people], unit, stratum)


def _rearranged(trial: Trial, people: Array, arms: Arms, z: Array, unit: Array, stratum: Array | None = None) -> Trial:
    """Of these `people` of the trial, with a new arm and assignment unit for each."""
    _, first, unit = np.unique(unit, return_index=True, return_inverse=True)
    stratum = trial.base.stratum_of_people if stratum is None else stratum
    strata, stratum = np.unique(stratum[people][first], return_inverse=True)
    base = Base.of(arms, stratum, z[first], None if trial.base.cluster is None else unit)
    if (weight := trial.base.people.weight) is not None:
        base = base.with_people(replace(base.people, weight=weight[people]))
    return replace(
        trial,
        base=base,
        z=z.astype(np.int8),
        strata=[trial.strata[code] for code in strata],
        rows=trial.rows[people],
        is_absent=trial.is_absent[people],
        in_whole=trial.in_whole[people] if trial.whole else trial.in_whole,
    )
