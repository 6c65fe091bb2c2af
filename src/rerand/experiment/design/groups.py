"""A user's strata, clusters and whole plots, as the units of a base randomization."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing, unknown
from rerand._types import Array
from rerand._words import Routine
from rerand.design.arms import Arms, allocate_by_shares, pool_small_strata, rounded
from rerand.design.base import Base, Observations
from rerand.design.split_plot import SplitPlot
from rerand.experiment import inputs
from rerand.experiment.inputs import CellError


@dataclass(frozen=True)
class Matching:
    """The people's encoded covariates, the `sources` of those, and the number that the first set gets.

    Only in a later wave may the people all be alike.
    """

    x: Array
    sources: list[str]
    first_set: int
    is_later_wave: bool


@dataclass
class Groups:
    """The assignment units, with a code for each one's `stratum`, and the labels of the `strata` and `clusters`.

    If the strata are matched sets, `matched_within` has a code for each: that of the user's stratum in which it lies.
    The `base` randomization is set last, once the arms have their sizes.
    """

    people: Observations
    stratum: Array
    strata: list[str]
    clusters: list[str]
    notes: list[str]
    matched_within: list[int] | None = None
    base: Base = field(init=False)

    @classmethod
    def of(cls, n: int, strata: Any, clusters: Any) -> "Groups":
        groups = cls(Observations(n), np.zeros(n, dtype=np.intp), ["all"], [], [])
        if strata is not None:
            groups.stratum, groups.strata = inputs.codes_of("strata", strata, n)
            groups.notes += inputs.spelling_notes("strata", strata)
        if clusters is not None:
            cluster, groups.clusters = inputs.codes_of("clusters", clusters, n)
            groups.notes += inputs.spelling_notes("clusters", clusters)
            if len(groups.clusters) < n:
                groups.people = Observations.in_clusters(n, cluster)
                cure = "Strata must hold whole clusters. If labels restart in each stratum, make them unique."
                groups.stratum = groups.shared_codes("strata", groups.stratum, groups.strata, cure)
        return groups

    @property
    def noun(self) -> str:
        return self.people.unit_noun

    def shared_codes(self, kind: str, codes: Array, names: Sequence[str], cure: str) -> Array:
        """Each unit's code, which all its people must share. `kind` is what the codes stand for."""
        own = self.people.to_units(codes)
        if (strays := self.people.from_units(own) != codes).any():
            person = strays.argmax()
            unit = self.people.unit[person]
            both = f"'{names[own[unit]]}' and '{names[codes[person]]}'"
            finding = f"cluster '{self.clusters[unit]}' is in two {kind}, {both}"
            raise CellError(f"{finding} (position {person}). {cure}", f"{finding}. {cure}", int(person))
        return own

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

    def match(self, matching: Matching, wanted: Array) -> Array:
        """Matched sets become the strata. Returns the counts `wanted`, or for shares the nearest that a set allows."""
        from rerand.design.matching import matched_sets, points_of, set_pattern  # slow to import

        units = len(self.stratum)
        points = points_of(matching.x, matching.sources, self.people)
        if not (points.shape[1] or matching.is_later_wave):
            raise RerandError(f"no covariate differs between the {self.noun}s, so there is nothing to match on.")
        pattern = set_pattern(wanted, units)
        size = int(pattern.sum())
        sets = matched_sets(points, self.stratum, size)
        self.matched_within = self.stratum[np.unique(sets, return_index=True)[1]].tolist()
        self.stratum = sets
        self.strata = [f"set {matching.first_set + code}" for code in range(sets.max() + 1)]
        if odd := [f"{self.strata[code]} has {own}" for code, own in enumerate(np.bincount(sets)) if own != size]:
            self.notes.append(
                Routine(f"The {self.noun}s do not divide into matched sets of {size}, so {listing(odd)}.")
            )
        if wanted.sum() == units:
            return wanted
        if np.abs(pattern / size - wanted / wanted.sum()).max() * units >= 1 / 2:
            split = ":".join(map(str, pattern))
            self.notes.append(
                Routine(f"Each matched set splits {split} between the arms, which is near the shares asked for.")
            )
        return pattern / size

    def randomized_by(self, base: Base, least: int = 2) -> "Groups":
        for name, count in zip(base.arms.names, base.counts.sum(axis=0), strict=True):
            if count < least:
                raise RerandError(f"the {name} arm has {count} {self.noun}(s), and needs at least {least}.")
        self.base = base
        return self

    def to_frame(self) -> pd.DataFrame:
        names = self.base.arms.names
        if isinstance(self.base, SplitPlot):
            return pd.DataFrame([self.base.p.sum(axis=0)], pd.Index(["all"], name="stratum"), names)
        return pd.DataFrame(self.base.counts, pd.Index(self.strata, name="stratum"), names, copy=True)


def check_new_clusters(clusters: Iterable[str], earlier: Iterable[str]) -> None:
    if again := sorted(set(clusters) & set(earlier)):
        raise RerandError(
            f"the cluster(s) {listing(again)} had an arm in an earlier wave, and a cluster cannot be in two. "
            "If labels restart in each wave, make them unique."
        )


def split_plot(n: int, factors: Any, whole_plots: Any, whole_plot_factors: Any) -> Groups:
    """Levels are as equal as they can be, among the plots and within each."""
    if factors is None or whole_plots is None or whole_plot_factors is None:
        raise RerandError("a split plot needs factors, whole_plots and whole_plot_factors.")
    arms = Arms.factorial(factors)
    whole = set(whole_plot_factors)
    if strays := sorted(whole - set(factors)):
        raise RerandError(f"whole_plot_factors: {unknown('factor', strays[0], factors)}")
    if not 0 < len(whole) < len(factors):
        raise RerandError("a split plot gives some factors to whole plots, but not all; for all, use clusters.")
    plot, names = inputs.codes_of("whole_plots", whole_plots, n)
    sizes = np.bincount(plot)
    outer = 2 ** len(whole)
    inner = 2 ** (len(factors) - len(whole))
    if len(sizes) < 2 * outer:
        raise RerandError(f"the whole-plot factors need at least {2 * outer} plots, not {len(sizes)}.")
    if small := [name for name, size in zip(names, sizes, strict=True) if size < inner]:
        raise RerandError(
            f"each whole plot needs {inner} units, one for each level within it; not so {listing(small)}."
        )
    counts = allocate_by_shares(sizes, np.ones(inner))
    plots = Groups(Observations(n), plot, names, [], inputs.spelling_notes("whole_plots", whole_plots))
    plots.base = SplitPlot(arms, list(whole), plot, rounded(len(sizes), np.ones(outer)), counts)
    return plots


def observed(arms: Arms, z: Array, strata: Any, clusters: Any) -> Groups:
    """Of an experiment that we did not design, whose assignment is taken to be a permutation in each stratum.

    A stratum may lack an arm. What to do about that depends on the contrast.
    """
    groups = Groups.of(len(z), strata, clusters)
    cure = "Clusters are what was assigned; if people were assigned within them, give them as strata."
    z = groups.shared_codes("arms", z, arms.names, cure)
    return groups.randomized_by(Base.of(arms, groups.stratum, z, groups.people.cluster), least=1)
