"""The base randomization, which rerandomization redraws. It is all that criteria, samplers and estimators know.

An *assignment unit* is a cluster, or a person where there are none. A *table* is unit × arm × column, and its
statistic under an assignment z is Σᵢ table[i, zᵢ]. A design assigns units, and an analysis averages over rows.
"""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from rerand._columns import centre, centre_within, sums_by
from rerand._types import Array
from rerand.design.arms import Arms

_CHUNK = 20_000  # assignments listed at a time
COUNTLESS = 1e30  # assignments; no decision depends on how many more there are
_OUTWEIGHS = 0.5 + 1e-9  # a share above a half by more than rounding, so that two equal strata can be compared


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows, which are usually people, in so many assignment `units`. Every unit has a row.

    `cluster` has each row's unit, or is None if the rows are the units.
    `weight` says how much each row counts in an average, or is None if all count alike.
    """

    units: int
    cluster: Array | None = None
    weight: Array | None = None

    @classmethod
    def in_clusters(cls, rows: int, cluster: Array | None) -> "Observations":
        return cls(rows if cluster is None else int(cluster.max()) + 1, cluster)

    def __len__(self) -> int:
        return self.units if self.cluster is None else len(self.cluster)

    @property
    def unit(self) -> Array:
        """Each row's."""
        return self.from_units(np.arange(self.units))

    @property
    def unit_noun(self) -> str:
        return "unit" if self.cluster is None else "cluster"

    def from_units(self, values: Array) -> Array:
        """Each row gets its unit's value. The units run along the last axis."""
        return values if self.cluster is None else values[..., self.cluster]

    def to_units(self, values: Array) -> Array:
        """Each unit gets the value of its first row."""
        return values if self.cluster is None else values[..., self._first_rows]

    def agree_within_units(self, values: Array) -> bool:
        return np.array_equal(self.from_units(self.to_units(values)), values)

    @cached_property
    def _first_rows(self) -> Array:
        return np.unique(self.unit, return_index=True)[1]

    @property
    def is_weighted(self) -> bool:
        return self.weight is not None

    @cached_property
    def total_weight(self) -> float:
        return len(self) if self.weight is None else float(self.weight.sum())

    def weighted(self, values: Array) -> Array:
        """Each row's value, or values, times its weight."""
        return values if self.weight is None else (values.T * self.weight).T

    def mean(self, values: Array) -> Array:
        return np.average(values, axis=0, weights=self.weight)

    def about_the_mean(self, centred: Array) -> Array:
        """Columns whose plain mean is 0, moved so that their weighted mean is."""
        return centred if self.weight is None else centred - self.mean(centred)

    def totals(self, values: Array) -> Array:
        """Each unit's part in the mean of these values."""
        values = self.weighted(values)
        sums = values if self.cluster is None else sums_by(self.cluster, values, self.units)
        return sums / self.total_weight

    def any_by_unit(self, is_true: Array) -> Array:
        return self.totals(is_true) > 0

    def in_units(self, kept: Array) -> "Observations":
        """The rows of the units that are kept, which are numbered anew."""
        rows = self.from_units(kept)
        cluster = None if self.cluster is None else (np.cumsum(kept) - 1)[self.cluster[rows]]
        weight = None if self.weight is None else self.weight[rows]
        return Observations(int(kept.sum()), cluster, weight)


@dataclass(frozen=True)
class Rows:
    """How units are summed into the rows of the variance's regression, which are as good as independent.

    A row's `cell` has an intercept, which it enters by `weight`. Its `group` has one estimate of the degrees of
    freedom. Both are given by unit and arm.
    """

    row: Array
    cell: Array
    group: Array
    weight: Array

    @property
    def are_the_units(self) -> bool:
        return len(self.weight) == len(self.row)


class Base:
    """A uniform permutation in each stratum gives `counts[stratum, arm]` of its units to each arm.

    `stratum` has a code for each unit. `people` are the rows of the data, which by default are the units.
    """

    group_noun = "cluster"

    def __init__(self, arms: Arms, stratum: Array, counts: Array, people: Observations | None = None) -> None:
        self.arms = arms
        self.stratum = stratum
        self.counts = counts
        self.units = len(stratum)
        self.people = Observations(self.units) if people is None else people
        self.arm_of = np.arange(len(arms))[None]  # by the stratum's level and the unit's column of `counts`
        self.levels = np.zeros(len(counts), dtype=np.int64)

    @classmethod
    def two_arms(cls, n: int, n_treated: int) -> "Base":
        return cls(Arms(), np.zeros(n, dtype=np.intp), np.array([[n - n_treated, n_treated]]))

    @classmethod
    def of(cls, arms: Arms, stratum: Array, z: Array, cluster: Array | None = None) -> "Base":
        """The base randomization that permutes the units' assignment `z`."""
        return cls(arms, stratum, tally(stratum, z, len(arms)), Observations(len(z), cluster))

    @classmethod
    def stacked(cls, parts: Sequence["Base"]) -> "Base":
        """Independent randomizations of different people, as one."""
        strata = []
        clusters = []
        units = 0
        for number, part in enumerate(parts):
            strata.append(part.stratum + sum(len(earlier.counts) for earlier in parts[:number]))
            clusters.append(part.people.unit + units)
            units += part.units
        cluster = None if all(part.cluster is None for part in parts) else np.concatenate(clusters)
        counts = np.vstack([part.counts for part in parts])
        return cls(parts[0].arms, np.concatenate(strata), counts, Observations(units, cluster))

    def with_people(self, people: Observations) -> "Base":
        """The same randomization, with other rows or weights in its units."""
        other = copy.copy(self)
        other.people = people
        for name in ("sizes", "rows"):  # which were worked out for the old ones
            vars(other).pop(name, None)
        return other

    def with_strata(self, kept: Array) -> "Base":
        """The randomization of these strata alone."""
        units = kept[self.stratum]
        stratum = (np.cumsum(kept) - 1)[self.stratum[units]]
        return Base(self.arms, stratum, self.counts[kept], self.people.in_units(units))

    @property
    def is_simple(self) -> bool:
        return is_simple(len(self.arms), len(self.counts) > 1 or self.cluster is not None or self.people.is_weighted)

    @property
    def cluster(self) -> Array | None:
        """Each person's, if clusters are assigned."""
        return self.people.cluster

    @property
    def groups(self) -> int | None:
        """How many clusters or whole plots are assigned, if any are."""
        return None if self.cluster is None else self.units

    @property
    def group_of_people(self) -> Array:
        """Each one's cluster or whole plot."""
        return self.people.unit

    @property
    def group_shares(self) -> Array:
        """Each one's share of the people."""
        return self.sizes

    @cached_property
    def shares(self) -> Array:
        """Of each stratum's units, by column of `counts`."""
        return self.counts / self.counts.sum(axis=1, keepdims=True)

    @cached_property
    def p(self) -> Array:
        """Each unit's chance of each arm."""
        return self.shares[self.stratum]

    @property
    def has_equal_arms(self) -> bool:
        return bool(np.ptp(self.p) == 0)

    @property
    def freedom(self) -> int:
        """The most dimensions that an imbalance can have."""
        return (self.units - len(self.counts)) * (len(self.arms) - 1)

    @cached_property
    def sizes(self) -> Array:
        """Each unit's share of the people."""
        return self.people.totals(np.ones(len(self.people)))

    def probability_of(self, z: Array) -> Array:
        """Each person's chance of the arm that `z` gives them."""
        return self.p[self.people.unit, z]

    def covariates(self, x: Array) -> Array:
        """The units' totals of the centred covariates, and then their sizes."""
        return np.column_stack([self.people.totals(centre(x)), self.sizes])

    @property
    def stratum_of_people(self) -> Array:
        return self.people.from_units(self.stratum)

    def holds(self, z: Array) -> bool:
        """Whether it can give this assignment of the units."""
        return bool(np.array_equal(tally(self.stratum, z, len(self.arms)), self.counts))

    def centred(self, table: Array) -> Array:
        """The table less each unit's expectation, so that the part of any units in its statistic has mean 0."""
        return table - np.einsum("iq,iqk->ik", self.p, table)[:, None]

    def root(self, table: Array) -> Array:
        """A matrix R such that R′R is the exact covariance of the table's statistic."""
        sizes = self.counts.sum(axis=1)
        p = self.p
        table = self.centred(centre_within(self.stratum, table))
        table *= np.sqrt(p * (sizes / (sizes - 1))[self.stratum, None])[:, :, None]
        return table.reshape(p.size, table.shape[2])

    def sd_of_differences(self, contrast: Array, totals: Array) -> Array:
        """The standard deviation of a contrast of the arms' weighted totals, for each column."""
        table = (contrast / self.p)[:, :, None] * totals[:, None]
        return np.linalg.norm(self.root(table), axis=0)

    @cached_property
    def count(self) -> float:
        """How many assignments it can give, capped where that no longer matters."""
        logarithm = gammaln(self.counts.sum(axis=1) + 1).sum() - gammaln(self.counts + 1).sum()
        return COUNTLESS if logarithm > math.log(COUNTLESS) else float(round(math.exp(logarithm)))

    def every_assignment(self) -> Iterator[Array]:
        """As the rows of matrices."""
        first, *others = (_arrangements(counts) for counts in self.counts.tolist())
        rest = np.zeros((1, 0), dtype=np.int8)
        for chunks in others:
            rest = _crossed(rest, np.concatenate(list(chunks)))
        places = np.argsort(np.argsort(self.stratum, kind="stable"))
        step = max(_CHUNK // len(rest), 1)
        for chunk in first:
            for start in range(0, len(chunk), step):
                yield _crossed(chunk[start : start + step], rest)[:, places]

    def comparable(self, is_small: Array) -> Array:
        """Those of these strata whose variance can be told from each other's estimates.

        One that is alone, or outweighs all the rest, cannot: its estimate would be compared mostly with itself.
        """
        weights = np.where(is_small, np.bincount(self.stratum, self.sizes) ** 2, 0)
        while weights.max() > _OUTWEIGHS * weights.sum():
            weights[weights.argmax()] = 0
        return weights > 0

    @cached_property
    def rows(self) -> Rows:
        """A stratum is *small* if some arm has one unit in it."""
        return self.rows_with(self.comparable(self.counts.min(axis=1) == 1))

    def rows_with(self, is_summed: Array) -> Rows:
        """Each of these strata is one row, and any other unit is its own."""
        small = is_summed[self.stratum]
        arms = np.arange(len(self.arms))
        row = np.unique(np.where(small, -1 - self.stratum, np.arange(self.units)), return_inverse=True)[1]
        large = np.cumsum(~is_summed) - 1
        cell = np.where(small[:, None], 0, 1 + large[self.stratum, None] * len(arms) + arms)
        group = np.where(small[:, None], len(arms), arms)
        return Rows(row, cell, group, np.bincount(row, np.where(small, self.sizes, 1.0)))

    def folds(self, z: Array, count: int, rng: np.random.Generator, is_blank: Array) -> tuple[Array, Array]:
        """Each unit's fold, and whether its stratum is split. One too small to split in every arm goes whole.

        The units whose outcome `is_blank` are spread evenly too.
        """
        fold = (rng.permutation(len(self.counts)) % count)[self.stratum]
        is_split = (self.counts.min(axis=1) >= 2 * count)[self.stratum]
        order = np.lexsort((rng.random(self.units), is_blank, z, self.stratum))
        order = order[is_split[order]]
        fold[order] = np.arange(len(order)) % count
        return fold, is_split


def is_simple(arms: int, has_structure: bool) -> bool:
    """Two arms, without strata, clusters or weights. That case has fast paths, which tests hold to the general ones."""
    return arms == 2 and not has_structure


def tally(stratum: Array, z: Array, arms: int, counted: Array | None = None) -> Array:
    """The number of units in each stratum (rows) and arm, or of those that are `counted`."""
    return np.bincount(stratum * arms + z, counted, (stratum.max() + 1) * arms).reshape(-1, arms)


def _crossed(left: Array, right: Array) -> Array:
    return np.hstack([np.repeat(left, len(right), axis=0), np.tile(right, (len(left), 1))])


def _arrangements(counts: list[int]) -> Iterator[Array]:
    """Every order of counts[q] copies of each q: the places of the last arm, and the others' orders between."""
    *others, last = counts
    size = sum(counts)
    between = np.concatenate(list(_arrangements(others))) if len(others) > 1 else np.zeros((1, others[0]), np.int8)
    choices = itertools.combinations(range(size), last)
    while chunk := list(itertools.islice(choices, max(_CHUNK // len(between), 1))):
        z = np.zeros((len(chunk), size), dtype=np.int8)
        np.put_along_axis(z, np.array(chunk, dtype=np.intp), len(others), axis=1)
        z = np.repeat(z, len(between), axis=0)
        z[z == 0] = np.tile(between, (len(chunk), 1)).ravel()
        yield z
