"""Enrolment in waves, each balanced given the assignment of those before it (Zhou and others, 2018).

Waves are strata. With u the standardized imbalance of everyone so far, ρ the new wave's share of its variance,
and D the earlier waves' part of it, |u|²/ρ is about noncentral χ² with noncentrality |D|²/ρ. A wave is accepted
when |u|² is within that distribution's quantile.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chndtrix

import rerand._checks as check
from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.imbalance import Imbalance, as_table, from_table
from rerand.design.rule import ROUNDING, TIE, Rule
from rerand.design.samplers import RandomizationSet
from rerand.design.scheme import Scheme
from rerand.design.thresholds import LEAST_MONTE_CARLO

if TYPE_CHECKING:
    from rerand.design.rejection import Candidates

PILOT_HITS = 10  # a wave's bound stands if a pilot that should meet it this often meets it once
_NOTHING = 1e-12  # a share of the variance, or a squared imbalance, that is 0 but for rounding
_PATIENCE = 10_000  # pilots' worth of candidates, before a wave gives up


class Wave:
    """A wave after the first. `x` has everyone so far, and no columns if the wave is not balanced."""

    def __init__(self, x: Array, so_far: Base, own: Base, acceptance: float) -> None:
        self.base = own
        self.first = so_far.units - own.units
        self.acceptance = check.probability("acceptance", acceptance)
        if self.acceptance < LEAST_MONTE_CARLO:
            raise RerandError(f"a later wave needs an acceptance of at least {LEAST_MONTE_CARLO:g}.")
        self.table = np.zeros((so_far.units, len(own.arms), 0))
        if x.shape[1]:
            imbalance = Imbalance(x, so_far, [""] * x.shape[1])
            self.table = so_far.centred(as_table(imbalance.weights, imbalance.offset, so_far.units))
        self.dimensions = self.table.shape[2]
        self.share = float(np.sum(own.root(self.table[self.first :]) ** 2)) / max(self.dimensions, 1)
        self.balances = self.share > _NOTHING
        ends = np.array([self.dimensions], dtype=np.int64)[: self.dimensions]
        self.rule = Rule(own, *from_table(self.table[self.first :]), ends)

    def aim(self, carried: Array) -> Array:
        """The bound on |u|², given the earlier waves' part of u (or rows of them)."""
        if not self.balances:
            return np.full(carried.shape[:-1], np.inf)
        return self.share * chndtrix(self.acceptance, self.dimensions, np.sum(carried**2, axis=-1) / self.share)

    @cached_property
    def _candidates(self) -> "Candidates":
        from rerand.design.rejection import Candidates

        return Candidates(self.rule)

    def carried(self, earlier: Array) -> Array:
        return self.table[np.arange(self.first), earlier].sum(axis=0)

    def bound(self, earlier: Array) -> float:
        """A small wave may be unable to reach its aim. Then the bound is the best that a fixed pilot reached."""
        carried = self.carried(earlier)
        search = self._candidates.moved(carried)
        aim = float(self.aim(carried))
        pilot = self.pilot_size
        if search.first_acceptable(0, pilot, aim)[0] is not None:
            return aim
        return search.best(0, pilot)[1] * (1 + TIE)

    @property
    def pilot_size(self) -> int:
        return math.ceil(PILOT_HITS / self.acceptance)

    def find(self, earlier: Array, seed: int, bound: float | None = None) -> Array:
        search = self._candidates.moved(self.carried(earlier))
        bound = self.bound(earlier) if bound is None else bound
        z = search.first_acceptable(seed, _PATIENCE * self.pilot_size, bound)[0]
        if z is None:
            raise RerandError("this wave accepts nearly nothing, given the earlier ones; raise its acceptance.")
        return z

    def accepts(self, earlier: Array, z: Array) -> bool:
        u = self.table[np.arange(len(self.table)), np.concatenate([earlier, z])].sum(axis=0)
        return self.base.holds(z) and bool(u @ u <= self.bound(earlier) * (1 + ROUNDING) + _NOTHING)


class Waves:
    """All the waves so far, as one design. It is not uniform on what it accepts."""

    is_uniform = False

    def __init__(self, first: Scheme, later: Sequence[Wave]) -> None:
        self.first = first
        self.later = later
        self.base = Base.stacked([first.base, *(wave.base for wave in later)])
        self.n = self.base.units

    @cached_property
    def randomization_set(self) -> RandomizationSet:
        count = self.first.randomization_set.count * math.prod(max(w.base.count * w.acceptance, 1) for w in self.later)
        return RandomizationSet(
            count, self.first.randomization_set.tries + sum(2 / wave.acceptance for wave in self.later)
        )

    def independent_draws(self, seeds: Array) -> Array:
        """A row for each seed, with every wave afresh."""
        z = self.first.independent_draws(seeds)
        for number, wave in enumerate(self.later):
            own_seeds = (stream_seed(seed, "wave", number) for seed in seeds.tolist())
            z = np.hstack([z, list(map(wave.find, z, own_seeds))])
        return z

    def accepts(self, z: Array) -> bool:
        return self.first.accepts(z[: self.first.n]) and all(
            wave.accepts(z[: wave.first], z[wave.first : len(wave.table)]) for wave in self.later
        )
