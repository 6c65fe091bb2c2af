"""The assignments that test one contrast exactly: only the arms that it compares change places.

For a pair of arms, every unit in another arm stays where it is. For a factor's main effect, every unit keeps its
levels of the other factors. Either is a smaller two-arm design, under what is left of the same rule, and a design
that is uniform on its acceptable assignments is uniform on these.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rerand._columns import sums_by
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.census import Census, pilot_budget, take_census
from rerand.design.imbalance import from_table
from rerand.design.rule import Rule
from rerand.design.samplers import Sampler
from rerand.design.scheme import Scheme
from rerand.design.split_plot import SplitPlot


def partners(base: Base, weights: Array) -> Array | None:
    """The arm with which each arm changes places, or itself. None if the contrast has no sharp null of its own."""
    partner = np.arange(len(weights))
    if np.count_nonzero(weights) == 2:
        low, high = weights.argmin(), weights.argmax()
        partner[[low, high]] = high, low
        is_across_plots = isinstance(base, SplitPlot) and base.outer_level[low] != base.outer_level[high]
        return None if is_across_plots else partner
    for bit, factor in enumerate(base.arms.factors):
        if np.allclose(weights / weights[0], base.arms.effects[factor] / base.arms.effects[factor][0]):
            return partner ^ (1 << bit)
    return None


class Redrawing:
    """Draws from a scheme, given all of the units' assignment `z` but which of two partner arms each is in."""

    is_uniform = True

    def __init__(self, scheme: Scheme, z: Array, partner: Array) -> None:
        base, table = scheme.base, scheme.rule.table()
        self._z, self._moves = z, partner[z] != z
        self._options = np.sort(np.column_stack([z, partner[z]])[self._moves], axis=1)
        kept, stratum = self._options[:, 0], base.stratum[self._moves]
        self._owner = np.arange(len(kept))
        if isinstance(base, SplitPlot) and (base.outer_level[partner] != base.outer_level).any():
            self._owner, stratum, kept = base.stratum, np.zeros_like(stratum), base.outer_level[kept]
        first = np.unique(self._owner, return_index=True)[1]
        stratum = np.unique(stratum[first] * len(partner) + kept[first], return_inverse=True)[1]
        smaller = Base.of(Arms(), stratum, (z[self._moves] == self._options[:, 1])[first])
        choices = np.take_along_axis(table[self._moves], self._options[:, :, None], axis=1)
        weights, offset = from_table(sums_by(self._owner, choices, smaller.units))
        offset += table[~self._moves, z[~self._moves]].sum(axis=0)
        self._sampler = Sampler(Rule(smaller, weights, offset, scheme.rule.ends), scheme.acceptance)
        self._acceptance = scheme.acceptance

    @cached_property
    def census(self) -> Census:
        own = take_census(self._sampler, self._acceptance)
        return own if own.listed is None else Census(own.count, own.tries, self._whole(own.listed))

    def draw(self, seed_of: Callable[[int], int], index: int, *, independent: bool = True) -> tuple[Array, int]:
        z, scored = self._sampler.find(seed_of(index), 100 * pilot_budget(self._sampler, self._acceptance))
        if z is None:
            raise RerandError("with the other arms held fixed, the design accepts nearly nothing; use the limit law.")
        return self._whole(z), scored

    def _whole(self, choices: Array) -> Array:
        z = np.tile(self._z.astype(np.int8), (*choices.shape[:-1], 1))
        z[..., self._moves] = np.where(choices[..., self._owner], self._options[:, 1], self._options[:, 0])
        return z
