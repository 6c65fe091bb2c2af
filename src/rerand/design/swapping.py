"""Samplers that walk from a base randomization to an acceptable one by swapping units within strata.

Neither is uniform on the acceptable set. `units` is a list of places, each of which belongs to a cell (a stratum
and an arm), and `sums` is the statistic of the rule's table.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rerand._compiled import random
from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.design.rejection import score_of
from rerand.design.rule import TIE, Rule

_STEPS_PER_UNIT = 20


class _Places(NamedTuple):
    table: Array
    ends: Array
    arm: Array  # of each place
    strata: Array  # where each starts, and where the last ends
    cells: Array  # the same
    pairs: Array  # of cells in one stratum


class Walk:
    def __init__(self, rule: Rule) -> None:
        base = rule.base
        arms = len(rule.base.arms)
        sizes = base.counts[:, ::-1].ravel()  # a stratum's last arm comes first
        cells = np.cumsum([0, *sizes])
        self._arm = np.repeat(np.tile(np.arange(arms)[::-1], len(base.counts)), sizes)
        pairs = np.arange(0, len(sizes), arms)[:, None, None] + list(itertools.combinations(range(arms), 2))
        table = np.ascontiguousarray(rule.table())
        self._places = (table, rule.ends, self._arm, cells[::arms].copy(), cells, pairs.reshape(-1, 2))
        self._units = np.argsort(base.stratum, kind="stable")
        # Small strata leave few swaps, and a walk can get stuck, so there it starts again.
        self._longest = math.inf if base.is_simple else _STEPS_PER_UNIT * base.units

    def pair_switching(self, seed: int, budget: int, gamma: float) -> tuple[Array | None, int]:
        """Zhu and Liu: swap a random pair with probability min(1, (score / new score)^γ)."""
        return self._walk(_switch_pairs, seed, budget, gamma)

    def local_search(self, seed: int, budget: int) -> tuple[Array | None, int]:
        """Lu and others: pass over disjoint pairs, keep improving swaps, and force one if a pass has none."""
        return self._walk(_search_locally, seed, budget)

    def _walk(self, walk: Callable[..., Any], seed: int, budget: int, *options: float) -> tuple[Array | None, int]:
        state = random.start(seed)
        scored = 0
        while scored < budget:
            units, score, steps = walk(
                self._places, self._units.copy(), state, min(budget - scored, self._longest), *options
            )
            scored += steps
            if score <= 1:
                z = np.empty(len(units), dtype=np.int8)
                z[units] = self._arm
                return z, scored
        return None, scored


@inline
def _shuffle_within(bounds: Array, units: Array, state: Array) -> None:
    for part in range(len(bounds) - 1):
        random.shuffle(state, units[bounds[part] : bounds[part + 1]])


@inline
def _randomize(places: _Places, units: Array, sums: Array, state: Array) -> float:
    _shuffle_within(places.strata, units, state)
    for place in range(len(units)):
        for column in range(len(sums)):
            sums[column] += places.table[units[place], places.arm[place], column]
    return score_of(sums, places.ends)


@inline
def _some_cells(places: _Places, state: Array) -> tuple[int, int]:
    pair = random.below(state, len(places.pairs)) if len(places.pairs) > 1 else 0
    return places.pairs[pair, 0], places.pairs[pair, 1]


@inline
def _swap(places: _Places, units: Array, sums: Array, one: int, other: int) -> float:
    """Swap two places and return the new score. A second call undoes it."""
    leaving = places.table[units[one]]
    joining = places.table[units[other]]
    here = places.arm[one]
    there = places.arm[other]
    for column in range(len(sums)):
        sums[column] += (joining[here, column] - leaving[here, column]) + (
            leaving[there, column] - joining[there, column]
        )
    units[one], units[other] = units[other], units[one]
    return score_of(sums, places.ends)


@kernel
def _switch_pairs(fields: tuple, units: Array, state: Array, budget: int, gamma: float) -> tuple[Array, float, int]:
    places = _Places(*fields)
    sums = np.zeros(places.table.shape[2])
    cells = places.cells
    score = _randomize(places, units, sums, state)
    scored = 1
    while score > 1 and scored < budget:
        first, second = _some_cells(places, state)
        one = cells[first] + random.below(state, cells[first + 1] - cells[first])
        other = cells[second] + random.below(state, cells[second + 1] - cells[second])
        proposed = _swap(places, units, sums, one, other)
        scored += 1
        if random.uniform(state) <= (score / proposed) ** gamma:
            score = proposed
        else:
            _swap(places, units, sums, one, other)
    return units, score, scored


@kernel
def _search_locally(fields: tuple, units: Array, state: Array, budget: int) -> tuple[Array, float, int]:
    places = _Places(*fields)
    sums = np.zeros(places.table.shape[2])
    cells = places.cells
    score = _randomize(places, units, sums, state)
    scored = 1
    while score > 1 and scored < budget:
        before = score
        for first, second in places.pairs:
            for pair in range(min(cells[first + 1] - cells[first], cells[second + 1] - cells[second])):
                proposed = _swap(places, units, sums, cells[first] + pair, cells[second] + pair)
                scored += 1
                if proposed < score * (1 - TIE):
                    score = proposed
                    if score <= 1:
                        return units, score, scored
                else:
                    _swap(places, units, sums, cells[first] + pair, cells[second] + pair)
        _shuffle_within(cells, units, state)
        if score == before:
            first, second = _some_cells(places, state)
            score = _swap(places, units, sums, cells[first], cells[second])
            scored += 1
    return units, score, scored
