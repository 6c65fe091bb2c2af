"""The split plot: some factors go to whole plots, and the others to the units within each."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from rerand._columns import sums_by
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.design.base import COUNTLESS, Base, Rows


class SplitPlot(Base):
    """The plots are the strata of the `inner` randomization, and the units of the `outer` one.

    `plot_counts` counts the plots at each level of the whole-plot factors, and `counts` each plot's units at
    each level of the others.
    """

    group_noun = "whole plot"

    def __init__(self, arms: Arms, whole: Sequence[str], plot: Array, plot_counts: Array, counts: Array) -> None:
        super().__init__(arms, plot, counts)
        self.whole_factors = tuple(name for name in arms.factors if name in whole)
        self.outer = Base(Arms.numbered(len(plot_counts)), np.zeros(len(counts), dtype=np.intp), plot_counts[None])
        self.inner = Base(Arms.numbered(counts.shape[1]), plot, counts)
        is_whole = np.isin(arms.factors, self.whole_factors)
        self.outer_level, self.inner_level = (
            arms.levels[:, chosen] @ 2 ** np.arange(chosen.sum()) for chosen in (is_whole, ~is_whole)
        )
        self.arm_of = np.empty((len(plot_counts), counts.shape[1]), dtype=np.int64)
        self.arm_of[self.outer_level, self.inner_level] = np.arange(len(arms))
        self.levels = np.repeat(np.arange(len(plot_counts)), plot_counts)

    @property
    def groups(self) -> int:
        return self.outer.units

    @property
    def group_of_people(self) -> Array:
        return self.stratum

    @property
    def group_shares(self) -> Array:
        return np.bincount(self.stratum, self.sizes)

    @cached_property
    def p(self) -> Array:
        return self.outer.shares[0, self.outer_level] * self.inner.p[:, self.inner_level]

    @property
    def freedom(self) -> int:
        return self.outer.freedom + self.inner.freedom * len(self.outer.arms)

    @property
    def stratum_of_people(self) -> Array:
        """There is one: plots are assigned, and so are not strata of the whole design."""
        return np.zeros_like(self.stratum)

    def of_plots(self, z: Array) -> Array:
        """Each plot's level of the whole-plot factors."""
        return self.outer_level[z[np.unique(self.stratum, return_index=True)[1]]]

    def holds(self, z: Array) -> bool:
        plots = self.of_plots(z)
        is_whole = np.array_equal(plots[self.stratum], self.outer_level[z])
        return is_whole and self.outer.holds(plots) and self.inner.holds(self.inner_level[z])

    def root(self, table: Array) -> Array:
        """The variance of the mean given the plots' levels, and the mean of the variance given them."""
        table = table[:, self.arm_of]
        between = sums_by(self.stratum, np.einsum("ib,iabk->iak", self.inner.p, table), self.outer.units)
        within = [np.sqrt(share) * self.inner.root(table[:, a]) for a, share in enumerate(self.outer.shares[0])]
        return np.vstack([self.outer.root(between), *within])

    @cached_property
    def count(self) -> float:
        return min(self.outer.count * self.inner.count, COUNTLESS)

    def every_assignment(self) -> Iterator[Array]:
        for plots in np.concatenate(list(self.outer.every_assignment())):
            for within in self.inner.every_assignment():
                yield self.arm_of[plots[self.stratum], within].astype(np.int8)

    @cached_property
    def rows(self) -> Rows:
        level = np.tile(self.outer_level, (self.units, 1))
        return Rows(self.stratum, level, level, np.ones(self.outer.units))

    def folds(self, z: Array, count: int, rng: np.random.Generator, is_blank: Array) -> tuple[Array, Array]:
        is_empty = np.bincount(self.stratum, ~is_blank) == 0
        fold, is_split = self.outer.folds(self.of_plots(z), count, rng, is_empty)
        return fold[self.stratum], is_split[self.stratum]
