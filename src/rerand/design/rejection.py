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
        self._plan, order = bit_rows.plan_of(rule.base)
        self._place = None if order is None else np.argsort(order)  # of each unit, once they are sorted by stratum
        weights = np.ascontiguousarray(rule.weights).reshape(len(rule.base.arms) - 1, rule.n, len(rule.offset))
        self._weights = weights if order is None else weights.take(order, axis=1)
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
        found, tried, _ = self._search(random.start(seed), budget, 0, bound)
        return (found[0] if len(found) else None), tried

    def first_acceptable_of_each(self, seeds: Array, budget: int) -> Array:
        """A row for each seed, up to any whose budget runs out. One call saves most of the time in a small design."""
        return self._search(seeds, budget, 0, 1.0)[0]

    def best(self, seed: int, budget: int, rank: int = 1) -> tuple[Array, float]:
        """Of `budget` candidates, the one with the lowest score, and the `rank`-th lowest score."""
        found, _, scores = self._search(random.start(seed), budget, rank, np.inf)
        return found[0], float(scores[-1])

    def _search(self, seeds: Array, budget: int, keep: int, cutoff: float) -> tuple[Array, int, Array]:
        rule = (self._weights, self._offset, self._ends)
        screen = tuple(self._screen)  # numba takes a plain tuple faster
        found, tried, scores = _search(rule, screen, self._plan, seeds, budget, keep, cutoff)
        return (found if self._place is None else found.take(self._place, axis=1)), tried, scores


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
    rule: tuple, fields: tuple, plan: tuple, seeds: Array, budget: int, keep: int, bound: float
) -> tuple[Array, int, Array]:
    """The best candidate of each seed, as rows. They stop before a seed that has none within the `bound`.

    The last seed's number tried and `keep` lowest scores come too. A `keep` of 0 takes the first within the bound.
    The rule's weights are arm × unit × column, without arm 0.
    """
    weights, offset, ends = rule
    screen = Screen(*fields)
    masks, n, columns = weights.shape
    batch = _BATCH if columns else 1
    bits = np.zeros((batch, masks, (n + 63) // 64), dtype=np.uint64)
    words = bits.reshape((batch, masks * bits.shape[2]))
    spare = np.zeros((2, bits.shape[2]), dtype=np.uint64)
    left = np.zeros(masks, dtype=np.uint64)
    scratch = scratch_for(batch)
    exact = np.empty(columns)
    found = np.zeros((len(seeds), n), dtype=np.int8)
    lowest = np.empty(max(keep, 1))
    state = np.empty(1, dtype=np.uint64)
    tried = 0
    for row in range(len(seeds)):
        own_plan = (plan[0], plan[1], plan[2].copy())  # the levels get shuffled
        state[0] = seeds[row]
        lowest.fill(np.inf)
        cutoff = bound
        tried = 0
        has_one = False
        while tried < budget and (keep or not has_one):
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
                    bit_rows.read(bits[j], found[row])
                _insert(lowest, score)
                has_one = True
                if not keep:
                    size = j + 1  # the rest of the batch does not count as tried
                    break
                cutoff = lowest[-1]
            tried += size
        if not has_one:
            return found[:row], tried, lowest
    return found, tried, lowest
