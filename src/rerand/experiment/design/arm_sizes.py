"""How many of each stratum's units go to each arm, from the counts or shares that a user gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing, unknown
from rerand._frames import as_pandas
from rerand._types import Array
from rerand._words import Routine
from rerand.design.arms import (
    QUOTA_DECIMALS,
    Arms,
    allocate_by_shares,
    allocate_in_turns,
    allocate_separately,
    arms_and_amounts,
    control_first,
    rounded,
)
from rerand.design.base import Base
from rerand.experiment.design.groups import Groups, Matching
from rerand.tables import cells, spellings

_SHARES_ROUNDED_BY = 0.005  # each, as in 0.33
_FAR_TIMES = 2  # a share this many times that asked is worth a note, even if it is a matter of one unit


@dataclass(frozen=True)
class ArmOptions:
    """The arguments of `rerand.Design` that say which arms there are, and how large."""

    n_treated: Any
    arms: Any
    factors: list[str] | None
    control: Any
    rounding: str


def planned(
    n: int, given: ArmOptions, strata: Any, clusters: Any, least: int, matching: Matching | None = None
) -> Groups:
    """Each arm needs at `least` so many assignment units."""
    groups = Groups.of(n, strata, clusters)
    arms = _without_frames(given.arms)
    if given.control is not None:
        arms = control_first(arms, given.factors, given.control)
    is_by_stratum = isinstance(arms, Mapping) and any(isinstance(own, Mapping) for own in arms.values())
    if matching and (is_by_stratum or isinstance(given.n_treated, Mapping | pd.Series)):
        raise RerandError("match needs the same shares in every stratum; give the arms' sizes once, for all of them.")
    if is_by_stratum:
        named, counts = _by_stratum(groups, given.n_treated, arms, given.factors)
    else:
        named, counts = _for_all_strata(groups, given.n_treated, arms, given.factors, least, given.rounding, matching)
    if given.control is None:
        groups.notes += _control_notes(named)
    return groups.randomized_by(Base(named, groups.stratum, counts, groups.people), least)


def _without_frames(arms: Any) -> Any:
    """A pandas index names the strata or the arms. Polars has none, so a frame's first column names the strata."""
    if isinstance(arms, pd.DataFrame):
        return arms.to_dict("index")
    if isinstance(arms, pd.Series):
        return arms.to_dict()
    arms = as_pandas(arms)
    if isinstance(arms, pd.DataFrame):
        strata = arms.iloc[:, 0]
        if not strata.is_unique:
            raise RerandError(f"arms: the first column, '{strata.name}', must name each stratum once.")
        return arms.set_index(strata.name).to_dict("index")
    return arms.tolist() if isinstance(arms, pd.Series) else arms


def _for_all_strata(
    groups: Groups, n_treated: Any, arms: Any, factors: Any, least: int, rounding: str, matching: Matching | None
) -> tuple[Arms, Array]:
    named, amounts = arms_and_amounts(arms, factors)
    if n_treated is not None and (amounts or len(named) > 2):
        raise RerandError("n_treated is for two arms whose sizes are not given otherwise; put the sizes in arms.")
    if isinstance(n_treated, Mapping | pd.Series):
        sizes = np.bincount(groups.stratum)
        given = _for_each_stratum("n_treated", dict(n_treated), groups)
        wanted = np.array([_two_arms(own, size, 1) for size, own in zip(sizes, given, strict=True)])
        return named, _rounded_by_stratum(groups, named, wanted)
    groups.pool_small_strata(len(named))
    wanted = _wanted(groups, named, amounts, n_treated, least)
    if matching:
        wanted = groups.match(matching, wanted)
    sizes = np.bincount(groups.stratum)
    if rounding == "total":
        counts = allocate_by_shares(sizes, wanted)
        _check_totals(groups, named, wanted, counts.sum(axis=0))
    elif wanted.sum() == sizes.sum() and len(sizes) > 1:
        raise RerandError("rounding within each stratum cannot keep a count exact; give the arms' sizes as shares.")
    else:
        counts = allocate_in_turns(sizes, wanted)
    groups.notes += _share_notes(groups, named, counts, wanted)
    return named, counts


def _rounded_by_stratum(groups: Groups, arms: Arms, wanted: Array) -> Array:
    """`wanted` has a row of counts or shares for each stratum."""
    counts = np.array([rounded(size, own) for size, own in zip(np.bincount(groups.stratum), wanted, strict=True)])
    groups.notes += _share_notes(groups, arms, counts, wanted)
    return counts


def _share_notes(groups: Groups, arms: Arms, counts: Array, wanted: Array) -> list[str]:
    """Of the strata in which an arm's share is far from that `wanted`, which may have a row for each of them."""
    if len(counts) == 1:
        return []
    sizes = counts.sum(axis=1, keepdims=True)
    quotas = (sizes * wanted / wanted.sum(axis=-1, keepdims=True)).round(QUOTA_DECIMALS)

    def strata_where(is_far: Array) -> str:
        stratum, arm = np.argwhere(is_far)[0]
        return (
            f"in {is_far.any(axis=1).sum()} of the {len(counts)} strata: '{groups.strata[stratum]}' has "
            f"{counts[stratum, arm]} of {sizes[stratum, 0]} in the {arms.names[arm]} arm, where its share is "
            f"{quotas[stratum, arm]:.3g}"
        )

    notes = []
    is_raised = counts >= _FAR_TIMES * quotas
    if is_raised.any():
        notes.append(
            f"Every arm needs a {groups.noun} in every stratum, which raises a share {strata_where(is_raised)}."
        )
    on_its_own = allocate_separately(sizes[:, 0], wanted) if wanted.ndim == 1 else counts
    is_short = (quotas - counts >= 1) & (counts < on_its_own)
    if is_short.any():
        notes.append(
            f"To keep the arms' totals, a share is cut {strata_where(is_short)}. To give each stratum its share, "
            "whatever the totals, give shares with rounding='stratum' (--rounding stratum)."
        )
    return list(map(Routine, notes))


def _control_notes(arms: Arms) -> list[str]:
    first, *others = arms.names
    likely = [name for name in others if spellings.sounds_like_a_control(name)]
    if not likely or arms.factors or spellings.sounds_like_a_control(first):
        return []
    return [
        f"'{first}' is this design's control, not '{likely[0]}', so an effect reads '{likely[0]} - {first}'. "
        "The control is the first arm, unless the design is made with control (--control-label)."
    ]


def _two_arms(n_treated: Any, units: int, least: int) -> Array:
    """Counts, or shares if `n_treated` is one."""
    if isinstance(n_treated, float | np.floating) and 0 < n_treated < 1:
        return np.array([1 - n_treated, n_treated])
    treated = check.integer("n_treated", n_treated, least, units - least)
    return np.array([units - treated, treated])


def _wanted(groups: Groups, arms: Arms, amounts: list[float] | None, n_treated: Any, least: int) -> Array:
    """Each arm's count or share."""
    count = len(groups.stratum)
    if count < least * len(arms):
        raise RerandError(f"{len(arms)} arms need at least {least * len(arms)} {groups.noun}s, not {count}.")
    if n_treated is not None:
        if groups.people.cluster is not None and isinstance(n_treated, int) and n_treated > count - least:
            raise RerandError(f"n_treated counts clusters, of which there are {count}; or give it as a share.")
        amounts = _two_arms(n_treated, count, least).tolist()
    if amounts is None:
        return np.ones(len(arms)) / len(arms)
    return _checked(amounts, count, len(groups.people), groups, "arms")


def _check_totals(groups: Groups, arms: Arms, wanted: Array, totals: Array) -> None:
    count = len(groups.stratum)
    strata = len(groups.strata)
    if (short := totals - count * wanted / wanted.sum() >= 1).any():
        finding = f"Each of the {strata} strata needs a {groups.noun} in the {arms.names[short.argmax()]} arm"
        if wanted.sum() == count:
            raise RerandError(f"{finding[0].lower()}{finding[1:]}, so it needs at least {strata}.")
        groups.notes.append(Routine(f"{finding}, so that arm gets more than its share."))


def _checked(amounts: list[float], count: int, people: int, groups: Groups, name: str) -> Array:
    wanted = np.array(amounts)
    is_whole = bool((wanted % 1 == 0).all())
    if not wanted.all():
        raise RerandError(f"{name}: every arm needs {groups.noun}s, so no count or share can be 0.")
    if is_whole and wanted.sum() == people != count:
        groups.notes.append(
            "The arms' counts add up to the people, but whole clusters are assigned: they serve as shares."
        )
        return wanted / people
    if not (is_whole and wanted.sum() == count) and abs(wanted.sum() - 1) > _SHARES_ROUNDED_BY * len(wanted):
        raise RerandError(
            f"{name} must be counts that add up to the {count} {groups.noun}s, or shares that add up to 1; "
            f"these make {wanted.sum():g}."
        )
    return wanted


def _for_each_stratum(name: str, given: Mapping[Any, Any], groups: Groups) -> list[Any]:
    values = {cells.as_label(label): value for label, value in given.items()}
    known = set(groups.strata)
    if len({label.casefold() for label in known}) == len(known):
        spelling = {label.casefold(): label for label in known}
        values = {spelling.get(label.casefold(), label): value for label, value in values.items()}
    if strays := [label for label in values if label not in known]:
        raise RerandError(f"{name}: {unknown('stratum', strays[0], groups.strata)}")
    if absent := [label for label in groups.strata if label not in values]:
        raise RerandError(f"{name} is given by stratum, but not for {listing(absent)}.")
    return [values[label] for label in groups.strata]


def _by_stratum(groups: Groups, n_treated: Any, arms: Mapping[Any, Any], factors: Any) -> tuple[Arms, Array]:
    if n_treated is not None or not all(isinstance(own, Mapping) for own in arms.values()):
        raise RerandError("when arms are given by stratum, each stratum maps arms to sizes, and n_treated is left out.")
    order = list(next(iter(arms.values())))
    wanted = []
    sizes = np.bincount(groups.stratum)
    people = np.bincount(groups.people.from_units(groups.stratum))
    for code, own in enumerate(_for_each_stratum("arms", arms, groups)):
        name = f"arms in stratum '{groups.strata[code]}'"
        if set(own) != set(order) or sizes[code] < len(order):
            raise RerandError(f"{name}: every stratum needs a {groups.noun} in each of {listing(order)}.")
        named, amounts = arms_and_amounts({arm: own[arm] for arm in order}, factors)
        wanted.append(_checked(amounts or [], sizes[code], people[code], groups, name))
    return named, _rounded_by_stratum(groups, named, np.array(wanted))
