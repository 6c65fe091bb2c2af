"""The assignments that test one contrast exactly: only the arms that it compares change places.

For a pair of arms, every unit in another arm stays where it is. For a factor's main effect, every unit keeps its
levels of the other factors. Either is a smaller two-arm design, under what is left of the same rule, and a design
that is uniform on its acceptable assignments is uniform on these.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand._columns import sums_by
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.imbalance import from_table
from rerand.design.rule import Rule
from rerand.design.samplers import RandomizationSet, Sampler, draw_budget, take_census
from rerand.design.scheme import Scheme
from rerand.design.split_plot import SplitPlot


def partners(base: Base, weights: Array) -> Array | None:
    """The arm with which each arm changes places, or itself. None if the contrast has no sharp null of its own."""
    partner = np.arange(len(weights))
    if np.count_nonzero(weights) == 2:
        low = weights.argmin()
        high = weights.argmax()
        partner[[low, high]] = high, low
        is_across_plots = isinstance(base, SplitPlot) and base.outer_level[low] != base.outer_level[high]
        return None if is_across_plots else partner
    for bit, factor in enumerate(base.arms.factors):
        if np.allclose(weights / weights[0], base.arms.effects[factor] / base.arms.effects[factor][0]):
            return partner ^ (1 << bit)
    return None


@dataclass(frozen=True)
class _Choices:
    """The units that `move` have two `options` each, the lower arm first. Units with one `owner` choose together."""

    z: Array
    moves: Array
    options: Array
    owner: Array

    def whole(self, chosen: Array) -> Array:
        """The assignment of all units, from each owner's choice. There may be several, as rows."""
        z = np.tile(self.z.astype(np.int8), (*chosen.shape[:-1], 1))
        z[..., self.moves] = np.where(chosen[..., self.owner], self.options[:, 1], self.options[:, 0])
        return z


def _choices(base: Base, z: Array, partner: Array) -> tuple[_Choices, Base]:
    """With the two-arm randomization that makes them: within each stratum and pair of partners."""
    moves = partner[z] != z
    options = np.sort(np.column_stack([z, partner[z]])[moves], axis=1)
    if isinstance(base, SplitPlot) and (base.outer_level[partner] != base.outer_level).any():
        owner = base.stratum  # a whole plot moves as one
        block = base.outer_level[options[:, 0]]
    else:
        owner = np.arange(len(options))
        block = base.stratum[moves] * len(partner) + options[:, 0]
    first = np.unique(owner, return_index=True)[1]
    stratum = np.unique(block[first], return_inverse=True)[1]
    observed = (z[moves] == options[:, 1])[first]
    return _Choices(z, moves, options, owner), Base.of(Arms(), stratum, observed)


def _rule_on(choices: _Choices, smaller: Base, rule: Rule) -> Rule:
    """The units that stay where they are add a constant to the imbalance."""
    table = rule.table()
    of_options = np.take_along_axis(table[choices.moves], choices.options[:, :, None], axis=1)
    weights, offset = from_table(sums_by(choices.owner, of_options, smaller.units))
    stays = ~choices.moves
    return Rule(smaller, weights, offset + table[stays, choices.z[stays]].sum(axis=0), rule.ends)


@dataclass(frozen=True, eq=False)
class ConditionalRandomization:
    """Draws from a scheme, given all of the units' assignment but which of two partner arms each is in."""

    choices: _Choices
    sampler: Sampler
    acceptance: float
    is_uniform = True

    @classmethod
    def of(cls, scheme: Scheme, z: Array, partner: Array) -> "ConditionalRandomization":
        choices, smaller = _choices(scheme.base, z, partner)
        rule = _rule_on(choices, smaller, scheme.rule)
        return cls(choices, Sampler(rule, scheme.acceptance), scheme.acceptance)

    @cached_property
    def randomization_set(self) -> RandomizationSet:
        own = take_census(self.sampler, self.acceptance)
        return own if own.listed is None else RandomizationSet(own.count, own.tries, self.choices.whole(own.listed))

    def independent_draws(self, seeds: Array) -> Array:
        chosen = self.sampler.find_each(seeds, draw_budget(self.sampler, self.acceptance))
        if len(chosen) < len(seeds):
            raise RerandError("with the other arms held fixed, the design accepts nearly nothing; use interval limit.")
        return self.choices.whole(chosen)
