"""Exact rejection sampling, compiled.

A candidate is a row of random bits for each arm but the first (`bit_rows.py`). A batch of them is screened
(`screen.py`), which rules out nearly all that are unacceptable. Any that remain are scored in float64, which alone
decides.
"""

import copy

import numpy as np

from rerand._compiled import random, simd
from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.design import bit_rows
from rerand.design.rule import TIE, Rule
from rerand.design.screen import Screen, scratch_for, screen_of, sift

_BATCH = 16  # more would share the screen's table better, but go further past the first acceptable one
_ONE = np.uint64(1)


class Candidates:
    """Searches a stream of base randomizations for those with low scores."""

    def __init__(self, rule: Rule) -> None:
        self._plan, self._order = bit_rows.plan_of(rule.base)
        weights = np.ascontiguousarray(rule.weights).reshape(len(rule.base.arms) - 1, rule.n, len(rule.offset))
        self._weights = weights if self._order is None else weights.take(self._order, axis=1)
        self._ends = rule.ends
        self._offset = np.array(rule.offset, dtype=np.float64)
        self._screen = screen_of(self._weights, rule.ends)

    def moved(self, shift: Array) -> "Candidates":
        """The same search, with `shift` added to the rule's offset."""
        other = copy.copy(self)
        other._offset = self._offset + shift
        return other

    def first_acceptable(self, seed: int, budget: int, bound: float = 1.0) -> tuple[Array | None, int]:
        """The first candidate that scores at most `bound`, and how many were tried."""
        z, tried, scores = self._search(seed, budget, 0, bound)
        return (self._in_order(z) if scores[0] <= bound else None), tried

    def best(self, seed: int, budget: int, rank: int = 1) -> tuple[Array, float]:
        """Of `budget` candidates, the one with the lowest score, and the `rank`-th lowest score."""
        z, _, scores = self._search(seed, budget, rank, np.inf)
        return self._in_order(z), float(scores[-1])

    def _search(self, seed: int, budget: int, keep: int, cutoff: float) -> tuple[Array, int, Array]:
        rule = (self._weights, self._offset, self._ends)
        screen = tuple(self._screen)  # numba takes a plain tuple faster
        return _search(rule, screen, self._plan, random.start(seed), budget, keep, cutoff)

    def _in_order(self, by_stratum: Array) -> Array:
        if self._order is None:
            return by_stratum
        z = np.empty_like(by_stratum)
        z[self._order] = by_stratum
        return z


@inline
def score_of(sums: Array, ends: Array) -> float:
    score = 0.0
    start = 0
    for end in ends:
        form = 0.0
        for value in sums[start:end]:
            form += value * value
        score = max(score, form)
        start = end
    return score


@inline
def _exact_score(weights: Array, offset: Array, ends: Array, bits: Array, sums: Array) -> float:
    for column in range(len(sums)):
        sums[column] = offset[column]
    for mask in range(len(bits)):
        for index in range(bits.shape[1]):
            word = bits[mask, index]
            while word:
                row = weights[mask, 64 * index + simd.lowest_bit(word)]
                for column in range(len(sums)):
                    sums[column] += row[column]
                word &= word - _ONE
    return score_of(sums, ends)


@inline
def _insert(ordered: Array, value: float) -> None:
    place = len(ordered) - 1
    while place and ordered[place - 1] > value:
        ordered[place] = ordered[place - 1]
        place -= 1
    ordered[place] = value


@kernel
def _search(
    rule: tuple, fields: tuple, plan: tuple, state: Array, budget: int, keep: int, cutoff: float
) -> tuple[Array, int, Array]:
    """The best candidate, the number tried, and the `keep` lowest scores. 0 stops at the first within `cutoff`.

    The rule's weights are arm × unit × column, without arm 0.
    """
    weights, offset, ends = rule
    screen = Screen(*fields)
    own_plan = (plan[0], plan[1], plan[2].copy())  # the levels get shuffled
    masks, n, columns = weights.shape
    batch = _BATCH if columns else 1
    bits = np.zeros((batch, masks, (n + 63) // 64), dtype=np.uint64)
    words = bits.reshape((batch, masks * bits.shape[2]))
    spare = np.zeros((2, bits.shape[2]), dtype=np.uint64)
    left = np.zeros(masks, dtype=np.uint64)
    scratch = scratch_for(batch)
    exact = np.empty(columns)
    z = np.zeros(n, dtype=np.int8)
    lowest = np.full(max(keep, 1), np.inf)
    for tried in range(0, budget, batch):
        size = min(batch, budget - tried)
        bits.fill(0)
        for j in range(size):
            bit_rows.randomize(own_plan, bits[j], spare, left, state)
        for place in range(sift(screen, offset, words[:size], cutoff, scratch)):
            j = int(np.int64(scratch.kept[place]))
            score = _exact_score(weights, offset, ends, bits[j], exact)
            if score > cutoff:
                continue
            if score < lowest[0] * (1 - TIE):  # of equal scores the first stays, whatever the rounding
                bit_rows.read(bits[j], z)
            _insert(lowest, score)
            if not keep:
                return z, tried + j + 1, lowest
            cutoff = lowest[-1]
    return z, budget, lowest
