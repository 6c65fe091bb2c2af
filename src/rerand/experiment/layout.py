"""A user's arms, strata and clusters, as a base randomization."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError, listing, unknown
from rerand._types import Array
from rerand.design.allocation import allocate, pool_small_strata, rounded
from rerand.design.arms import Arms, arms_and_amounts
from rerand.design.base import Base
from rerand.design.split_plot import SplitPlot
from rerand.experiment import labels
from rerand.tables import cells

_SHARES_ROUNDED_BY = 0.005  # each, as in 0.33


@dataclass(frozen=True)
class Layout:
    """`strata` labels the rows of the base's counts, and `clusters` its units if they are any."""

    base: Base
    strata: list[str]
    notes: list[str] = field(default_factory=list)
    clusters: list[str] = field(default_factory=list)


class _Units:
    """The assignment units and their strata."""

    def __init__(self, n: int, strata: Any, clusters: Any) -> None:
        self.people, self.cluster, self.noun, self.notes = n, None, "unit", list[str]()
        self.stratum, self.strata = np.zeros(n, dtype=np.intp), ["all"]
        self.clusters: list[str] = []
        if strata is not None:
            self.stratum, self.strata = labels.codes_of("strata", strata, n)
        if clusters is not None:
            cluster, self.clusters = labels.codes_of("clusters", clusters, n)
            if len(self.clusters) < n:
                cure = "Strata must hold whole clusters. If labels restart in each stratum, make them unique."
                self.stratum = labels.of_clusters("strata", self.stratum, self.strata, cluster, self.clusters, cure)
                self.cluster, self.noun = cluster, "cluster"

    def pool_small_strata(self, arms: int) -> None:
        self.stratum, pooled = pool_small_strata(self.stratum, arms)
        if pooled:
            names = listing(self.strata[code] for code in pooled)
            self.notes.append(
                f"A stratum needs a {self.noun} for each of the {arms} arms, so these are pooled: {names}."
            )
            self.strata[pooled[0]] = f"pooled ({names})"
            dropped = set(pooled[1:])
            self.strata = [name for code, name in enumerate(self.strata) if code not in dropped]

    def layout(self, base: Base, least: int = 2) -> Layout:
        for name, count in zip(base.arms.names, base.counts.sum(axis=0), strict=True):
            if count < least:
                raise RerandError(f"the {name} arm has {count} {self.noun}(s), and needs at least {least}.")
        return Layout(base, self.strata, self.notes, self.clusters)


def planned(n: int, n_treated: Any, arms: Any, factors: Any, strata: Any, clusters: Any, least: int) -> Layout:
    """Each arm needs at `least` so many assignment units."""
    units = _Units(n, strata, clusters)
    if isinstance(arms, pd.DataFrame):
        arms = arms.to_dict("index")
    elif isinstance(arms, pd.Series):
        arms = arms.to_dict()
    if isinstance(arms, Mapping) and any(isinstance(own, Mapping) for own in arms.values()):
        named, counts = _by_stratum(units, n_treated, arms, factors)
        return units.layout(Base(named, units.stratum, counts, units.cluster), least)
    named, amounts = arms_and_amounts(arms, factors)
    if n_treated is not None and (amounts or len(named) > 2):
        raise RerandError("n_treated is for two arms whose sizes are not given otherwise; put the sizes in arms.")
    if isinstance(n_treated, Mapping | pd.Series):
        sizes, wanted = np.bincount(units.stratum), _for_each_stratum("n_treated", dict(n_treated), units)
        counts = np.array([rounded(size, _two_arms(own, size, 1)) for size, own in zip(sizes, wanted, strict=True)])
    else:
        units.pool_small_strata(len(named))
        counts = allocate(np.bincount(units.stratum), _totals(units, named, amounts, n_treated, least))
    return units.layout(Base(named, units.stratum, counts, units.cluster), least)


def _two_arms(n_treated: Any, units: int, least: int) -> Array:
    """Counts, or shares if `n_treated` is one."""
    if isinstance(n_treated, float | np.floating) and 0 < n_treated < 1:
        return np.array([1 - n_treated, n_treated])
    treated = check.integer("n_treated", n_treated, least, units - least)
    return np.array([units - treated, treated])


def _totals(units: _Units, arms: Arms, amounts: list[float] | None, n_treated: Any, least: int) -> Array:
    count, strata = len(units.stratum), len(units.strata)
    if count < least * len(arms):
        raise RerandError(f"{len(arms)} arms need at least {least * len(arms)} {units.noun}s, not {count}.")
    if n_treated is not None:
        if units.cluster is not None and isinstance(n_treated, int) and n_treated > count - least:
            raise RerandError(f"n_treated counts clusters, of which there are {count}; or give it as a share.")
        amounts = _two_arms(n_treated, count, least).tolist()
    wanted = (
        np.ones(len(arms)) / len(arms) if amounts is None else _checked(amounts, count, units.people, units, "arms")
    )
    totals = rounded(count, wanted, strata)
    if (short := totals - count * wanted / wanted.sum() >= 1).any():
        finding = f"Each of the {strata} strata needs a {units.noun} in the {arms.names[short.argmax()]} arm"
        if wanted.sum() == count:
            raise RerandError(f"{finding[0].lower()}{finding[1:]}, so it needs at least {strata}.")
        units.notes.append(f"{finding}, so that arm gets more than its share.")
    return totals


def _checked(amounts: list[float], count: int, people: int, units: _Units, name: str) -> Array:
    wanted = np.array(amounts)
    is_whole = bool((wanted % 1 == 0).all())
    if not wanted.all():
        raise RerandError(f"{name}: every arm needs {units.noun}s, so no count or share can be 0.")
    if is_whole and wanted.sum() == people != count:
        units.notes.append(
            "The arms' counts add up to the people, but whole clusters are assigned: they serve as shares."
        )
        return wanted / people
    if not (is_whole and wanted.sum() == count) and abs(wanted.sum() - 1) > _SHARES_ROUNDED_BY * len(wanted):
        raise RerandError(
            f"{name} must be counts that add up to the {count} {units.noun}s, or shares that add up to 1; "
            f"these make {wanted.sum():g}."
        )
    return wanted


def _for_each_stratum(name: str, given: Mapping[Any, Any], units: _Units) -> list[Any]:
    values = {cells.as_label(label): value for label, value in given.items()}
    known = set(units.strata)
    if len({label.casefold() for label in known}) == len(known):
        spelling = {label.casefold(): label for label in known}
        values = {spelling.get(label.casefold(), label): value for label, value in values.items()}
    if strays := [label for label in values if label not in known]:
        raise RerandError(f"{name}: {unknown('stratum', strays[0], units.strata)}")
    if absent := [label for label in units.strata if label not in values]:
        raise RerandError(f"{name} is given by stratum, but not for {listing(absent)}.")
    return [values[label] for label in units.strata]


def _by_stratum(units: _Units, n_treated: Any, arms: Mapping[Any, Any], factors: Any) -> tuple[Arms, Array]:
    if n_treated is not None or not all(isinstance(own, Mapping) for own in arms.values()):
        raise RerandError("when arms are given by stratum, each stratum maps arms to sizes, and n_treated is left out.")
    order, counts = list(next(iter(arms.values()))), []
    sizes = np.bincount(units.stratum)
    people = sizes if units.cluster is None else np.bincount(units.stratum[units.cluster])
    for code, own in enumerate(_for_each_stratum("arms", arms, units)):
        name = f"arms in stratum '{units.strata[code]}'"
        if set(own) != set(order) or sizes[code] < len(order):
            raise RerandError(f"{name}: every stratum needs a {units.noun} in each of {listing(order)}.")
        named, amounts = arms_and_amounts({arm: own[arm] for arm in order}, factors)
        counts.append(rounded(sizes[code], _checked(amounts or [], sizes[code], people[code], units, name)))
    return named, np.array(counts)


def check_new_clusters(clusters: Iterable[str], earlier: Iterable[str]) -> None:
    if again := sorted(set(clusters) & set(earlier)):
        raise RerandError(
            f"the cluster(s) {listing(again)} had an arm in an earlier wave, and a cluster cannot be in two. "
            "If labels restart in each wave, make them unique."
        )


def split_plot(n: int, factors: Any, whole_plots: Any, whole_plot_factors: Any) -> Layout:
    """Levels are as equal as they can be, among the plots and within each."""
    if factors is None or whole_plots is None or whole_plot_factors is None:
        raise RerandError("a split plot needs factors, whole_plots and whole_plot_factors.")
    arms, whole = Arms.factorial(factors), set(whole_plot_factors)
    if strays := sorted(whole - set(factors)):
        raise RerandError(f"whole_plot_factors: {unknown('factor', strays[0], factors)}")
    if not 0 < len(whole) < len(factors):
        raise RerandError("a split plot gives some factors to whole plots, but not all; for all, use clusters.")
    plot, names = labels.codes_of("whole_plots", whole_plots, n)
    sizes, outer, inner = np.bincount(plot), 2 ** len(whole), 2 ** (len(factors) - len(whole))
    if len(sizes) < 2 * outer:
        raise RerandError(f"the whole-plot factors need at least {2 * outer} plots, not {len(sizes)}.")
    if small := [name for name, size in zip(names, sizes, strict=True) if size < inner]:
        raise RerandError(
            f"each whole plot needs {inner} units, one for each level within it; not so {listing(small)}."
        )
    counts = allocate(sizes, rounded(n, np.ones(inner)))
    return Layout(SplitPlot(arms, list(whole), plot, rounded(len(sizes), np.ones(outer)), counts), names)


def observed(arms: Arms, z: Array, strata: Any, clusters: Any) -> Layout:
    """Of an experiment that we did not design, whose assignment is taken to be a permutation in each stratum.

    A stratum may lack an arm. What to do about that depends on the contrast.
    """
    units = _Units(len(z), strata, clusters)
    if units.cluster is not None:
        cure = "Clusters are what was assigned; if people were assigned within them, give them as strata."
        z = labels.of_clusters("arms", z, arms.names, units.cluster, units.clusters, cure)
    return units.layout(Base.of(arms, units.stratum, z, units.cluster), least=1)
