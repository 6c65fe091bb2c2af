"""Exact rejection sampling, compiled.

A candidate is a row of random bits for each arm but the first (`bit_rows.py`). Four candidates at a time are
screened in float32, four columns at a time, until each is surely out even allowing for the worst rounding error.
Any that remain are scored in float64, which alone decides.
"""

import copy
from typing import NamedTuple

import numpy as np

from rerand._compiled import random, simd
from rerand._compiled.jit import inline, kernel
from rerand._compiled.simd import load, load_bits, multiply_add, splat, total
from rerand._types import Array
from rerand.design import bit_rows
from rerand.design.rule import TIE, Rule

_LANES = simd.FLOAT32_LANES
_GROUP = 4
_TERMS = 128  # added in float32 before a sum moves to float64, which keeps the error bound tight at any n
_ONE = np.uint64(1)


class _Tables(NamedTuple):
    weights: Array  # arm × unit × column, without arm 0
    ends: Array
    screen: Array  # float32 weights, column × bit, padded with zeros
    error: Array  # bound on each column's float32 error
    closes: Array  # whether a column is the last of its block
    offset: Array  # padded like `error`


class Candidates:
    """Searches a stream of base randomizations for those with low scores."""

    def __init__(self, rule: Rule) -> None:
        n = rule.n
        masks = len(rule.base.arms) - 1
        columns = len(rule.offset)
        self._plan, self._order = bit_rows.plan_of(rule.base)
        weights = np.ascontiguousarray(rule.weights).reshape(masks, n, columns)
        if self._order is not None:
            weights = weights.take(self._order, axis=1)
        screen = simd.aligned_zeros(simd.round_up(columns, _GROUP), masks * simd.round_up(n, 64))
        screen.reshape(len(screen), masks, simd.round_up(n, 64))[:columns, :, :n] = weights.transpose(2, 0, 1)
        error = (_TERMS + _LANES) * 2.0**-23 * np.abs(screen).sum(axis=1, dtype=np.float64)
        closes = np.zeros(len(screen), dtype=np.bool_)
        closes[rule.ends - 1] = True
        self._tables = (weights, rule.ends, screen, error, closes, np.pad(rule.offset, (0, len(screen) - columns)))

    def moved(self, shift: Array) -> "Candidates":
        """The same search, with `shift` added to the rule's offset."""
        other = copy.copy(self)
        offset = self._tables[-1].copy()
        offset[: len(shift)] += shift
        other._tables = (*self._tables[:-1], offset)
        return other

    def first_acceptable(self, seed: int, budget: int, bound: float = 1.0) -> tuple[Array | None, int]:
        """The first candidate that scores at most `bound`, and how many were tried."""
        z, tried, scores = _search(self._tables, self._plan, random.start(seed), budget, 0, bound)
        return (self._in_order(z) if scores[0] <= bound else None), tried

    def best(self, seed: int, budget: int, rank: int = 1) -> tuple[Array, float]:
        """Of `budget` candidates, the one with the lowest score, and the `rank`-th lowest score."""
        z, _, scores = _search(self._tables, self._plan, random.start(seed), budget, rank, np.inf)
        return self._in_order(z), float(scores[-1])

    def _in_order(self, by_stratum: Array) -> Array:
        if self._order is None:
            return by_stratum
        z = np.empty_like(by_stratum)
        z[self._order] = by_stratum
        return z


@inline
def _add_scaled(sums: tuple, scale: object, a: object, b: object, c: object, d: object) -> tuple:
    return (
        multiply_add(scale, a, sums[0]),
        multiply_add(scale, b, sums[1]),
        multiply_add(scale, c, sums[2]),
        multiply_add(scale, d, sums[3]),
    )


@inline
def _product(screen: Array, column: int, bits: Array, out: Array) -> None:
    """out[i, j] is the sum of weight column + i over candidate j's set bits."""
    units = screen.shape[1]
    zero = splat(np.float32(0))
    runs = units // _LANES
    out[:] = 0.0
    for start in range(0, runs, _TERMS):
        first = second = third = fourth = (zero, zero, zero, zero)
        for run in range(start, min(start + _TERMS, runs)):
            a = load_bits(bits, run)
            b = load_bits(bits, runs + run)
            c = load_bits(bits, 2 * runs + run)
            d = load_bits(bits, 3 * runs + run)
            offset = column * units + run * _LANES
            first = _add_scaled(first, load(screen, offset), a, b, c, d)
            second = _add_scaled(second, load(screen, offset + units), a, b, c, d)
            third = _add_scaled(third, load(screen, offset + 2 * units), a, b, c, d)
            fourth = _add_scaled(fourth, load(screen, offset + 3 * units), a, b, c, d)
        for i, sums in enumerate((first, second, third, fourth)):
            out[i, 0] += total(sums[0])
            out[i, 1] += total(sums[1])
            out[i, 2] += total(sums[2])
            out[i, 3] += total(sums[3])


@inline
def _screen(tables: _Tables, bits: Array, cutoff: float, sums: Array, running: Array, bounds: Array) -> None:
    """Fill `bounds` with lower bounds on the scores, stopping once all exceed `cutoff`."""
    for j in range(_GROUP):
        running[j] = bounds[j] = 0.0
    for column in range(0, len(tables.screen), _GROUP):
        _product(tables.screen, column, bits, sums)
        lowest = np.inf
        for j in range(_GROUP):
            for i in range(_GROUP):
                least = max(abs(sums[i, j] + tables.offset[column + i]) - tables.error[column + i], 0.0)
                running[j] += least * least
                bounds[j] = max(bounds[j], running[j])
                running[j] = 0.0 if tables.closes[column + i] else running[j]
            lowest = min(lowest, bounds[j])
        if lowest > cutoff:
            return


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
def _exact_score(tables: _Tables, bits: Array, sums: Array) -> float:
    for column in range(len(sums)):
        sums[column] = tables.offset[column]
    for mask in range(len(bits)):
        for index in range(bits.shape[1]):
            word = bits[mask, index]
            while word:
                row = tables.weights[mask, 64 * index + simd.lowest_bit(word)]
                for column in range(len(sums)):
                    sums[column] += row[column]
                word &= word - _ONE
    return score_of(sums, tables.ends)


@inline
def _insert(ordered: Array, value: float) -> None:
    place = len(ordered) - 1
    while place and ordered[place - 1] > value:
        ordered[place] = ordered[place - 1]
        place -= 1
    ordered[place] = value


@kernel
def _search(
    fields: tuple, plan: tuple, state: Array, budget: int, keep: int, cutoff: float
) -> tuple[Array, int, Array]:
    """The best candidate, the number tried, and the `keep` lowest scores. 0 stops at the first within `cutoff`."""
    tables = _Tables(*fields)
    own_plan = (plan[0], plan[1], plan[2].copy())  # the levels get shuffled
    masks, n, columns = tables.weights.shape
    bits = np.zeros((_GROUP, masks, (n + 63) // 64), dtype=np.uint64)
    taken = np.zeros(bits.shape[2], dtype=np.uint64)
    left = np.zeros(masks, dtype=np.uint64)
    sums = np.empty((_GROUP, _GROUP))
    running = np.empty(_GROUP)
    bounds = np.empty(_GROUP)
    exact = np.empty(columns)
    z = np.zeros(n, dtype=np.int8)
    lowest = np.full(max(keep, 1), np.inf)
    for tried in range(0, budget, _GROUP):
        for j in range(_GROUP):
            bit_rows.randomize(own_plan, bits[j], taken, left, state)
        _screen(tables, bits, cutoff, sums, running, bounds)
        for j in range(min(_GROUP, budget - tried)):
            score = np.inf if bounds[j] > cutoff else _exact_score(tables, bits[j], exact)
            if score > cutoff:
                continue
            if score < lowest[0] * (1 - TIE):  # of equal scores the first stays, whatever the rounding
                bit_rows.read(bits[j], z)
            _insert(lowest, score)
            if not keep:
                return z, tried + j + 1, lowest
            cutoff = lowest[-1]
    return z, budget, lowest
