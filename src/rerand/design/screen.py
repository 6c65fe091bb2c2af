"""Cheap lower bounds on candidates' scores, so that few need an exact one.

A score is made of sums of weights over a candidate's set bits. The weights are rounded to 16-bit integers.
For each four units, a table has their sum under every pattern of their bits.
One addition of vectors then serves four units and sixteen columns.
A table that would not stay in the processor's caches is made anew for each batch of candidates, a word at a time.

No acceptable candidate is lost. If E holds the rounding errors, N bits z put the sums off by E′z = ½·E′1 + E′(z − ½).
The first term is known. The second is no longer than ½·√N times the largest singular value of E.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from rerand._compiled import simd
from rerand._compiled.jit import inline, kernel
from rerand._compiled.simd import load, splat, store
from rerand._types import Array

_COLUMNS = simd.INT16_LANES  # of a panel
_WORD_BITS = 64
_PART_BITS = 4
_PARTS = _WORD_BITS // _PART_BITS
_PATTERNS = 2**_PART_BITS
_TABLE_SIZE = _PARTS * _PATTERNS * _COLUMNS
_MOST_TABLES_KEPT = 256  # of words, which take 8 kB each
# In steps: of a word's sum, which is an int16, and of a whole row's. Both leave room for the rounding.
_LARGEST_WORD_SUM = np.iinfo(np.int16).max - _WORD_BITS
_LARGEST_SUM = np.iinfo(np.int32).max // 2
_FLOAT64_SLACK = 0.01  # of a step, and far more than the exact score's own rounding


class Screen(NamedTuple):
    rounded: Array  # panel × word × bit × column of the panel
    tables: Array  # panel × word × table, for as many panels as are kept
    step: Array  # by column, the weight that an integer 1 stands for
    correction: Array  # by column, ½·E′1
    closes: Array  # whether a column is the last of its block
    error: float  # the most by which the root of a score can be off


class Scratch(NamedTuple):
    table: Array  # of one word, by part, pattern and column
    kept: Array  # the candidates that may still be acceptable, in order
    sums: Array  # of each of those, by column of the panel
    running: Array  # its current block's sum of squares, so far


def screen_of(weights: Array, ends: Array) -> Screen:
    """`weights` are arm × unit × column, without arm 0."""
    masks, n, columns = weights.shape
    words = masks * simd.round_up(n, _WORD_BITS) // _WORD_BITS
    padded = np.pad(weights, [(0, 0), (0, -n % _WORD_BITS), (0, 0)]).reshape(words, _WORD_BITS, columns)
    step = _finest_steps(padded)
    rounded = np.rint(padded / step).astype(np.int16)
    errors = (padded - rounded * step).reshape(words * _WORD_BITS, columns)
    singular = math.sqrt(np.linalg.eigvalsh(errors.T @ errors).max(initial=0))
    error = math.sqrt(masks * n) / 2 * singular + _FLOAT64_SLACK * float(np.linalg.norm(step))
    closes = np.zeros(columns, dtype=np.bool_)
    closes[ends - 1] = True
    panels = _in_panels(rounded)
    return Screen(panels, _tables_of(panels), step, np.einsum("bc->c", errors) / 2, closes, error)


def _finest_steps(weights: Array) -> Array:
    """Those with which no sum overflows. `weights` are word × bit × column.

    The furthest that a word's sum can reach is the sum of its positive weights, or that of its negative ones.
    """
    reach = (np.einsum("wbc->wc", np.abs(weights)) + np.abs(np.einsum("wbc->wc", weights))) / 2
    step = np.maximum(reach.max(axis=0) / _LARGEST_WORD_SUM, reach.sum(axis=0) / _LARGEST_SUM)
    return np.maximum(step, np.finfo(np.float64).tiny)


def _in_panels(rounded: Array) -> Array:
    words, bits, columns = rounded.shape
    padded = np.pad(rounded, [(0, 0), (0, 0), (0, -columns % _COLUMNS)])
    return np.ascontiguousarray(
        padded.reshape(words, bits, padded.shape[2] // _COLUMNS, _COLUMNS).transpose(2, 0, 1, 3)
    )


@kernel
def _tables_of(rounded: Array) -> Array:
    panels, words = rounded.shape[:2]
    panels_kept = min(panels, _MOST_TABLES_KEPT // words)  # the first are read most often
    tables = _room_for_tables(panels_kept * words).reshape((panels_kept, words, _TABLE_SIZE))
    for panel in range(panels_kept):
        for word in range(words):
            _tabulate(rounded[panel, word], tables[panel, word])
    return tables


@register_jitable
def _room_for_tables(count: int) -> Array:
    return simd.aligned_zeros(count, _TABLE_SIZE // 2).view(np.int16)


@inline
def _tabulate(rounded: Array, table: Array) -> None:
    """One word's table. A pattern's sum is that of its two low bits plus that of its two high bits."""
    for part in range(_PARTS):
        low = _sums_of_two(rounded, _PART_BITS * part)
        high = _sums_of_two(rounded, _PART_BITS * part + 2)
        for pattern in range(_PATTERNS):
            store(table, (part * _PATTERNS + pattern) * _COLUMNS, low[pattern % 4] + high[pattern // 4])


@inline
def _sums_of_two(rounded: Array, bit: int) -> tuple:
    first = load(rounded, bit * _COLUMNS)
    second = load(rounded, (bit + 1) * _COLUMNS)
    return splat(np.int16(0)), first, second, first + second


@register_jitable
def scratch_for(batch: int) -> Scratch:
    sums = np.empty((batch, _COLUMNS), np.int32)
    return Scratch(_room_for_tables(1)[0], np.empty(batch, np.uint64), sums, np.empty(batch))


@inline
def sift(screen: Screen, offset: Array, bits: Array, cutoff: float, scratch: Scratch) -> int:
    """Put the candidates that may score at most `cutoff` in `scratch.kept`. Returns how many there are.

    `bits` has a row of words for each candidate.
    """
    widened = (math.sqrt(cutoff) + screen.error) ** 2
    count = len(bits)
    for candidate in range(count):
        scratch.kept[candidate] = candidate
        scratch.running[candidate] = 0.0
    for panel in range(len(screen.rounded)):
        _add_up(screen, panel, bits, count, scratch)
        count = _keep_low(screen, offset, panel * _COLUMNS, count, widened, scratch)
        if not count:
            break
    return count


@inline
def _add_up(screen: Screen, panel: int, bits: Array, count: int, scratch: Scratch) -> None:
    """One panel's sums. The candidates take turns at each word, whose table is then in the nearest cache."""
    for place in range(count):
        for column in range(_COLUMNS):
            scratch.sums[place, column] = 0
    for word in range(bits.shape[1]):
        if panel < len(screen.tables):
            table = screen.tables[panel, word]
        else:
            table = scratch.table
            _tabulate(screen.rounded[panel, word], table)
        for place in range(count):
            total = _look_up(table, np.int64(bits[scratch.kept[place], word]))
            simd.add_widened(scratch.sums, place * _COLUMNS, total)


@inline
def _look_up(table: Array, word: np.int64) -> object:
    total = splat(np.int16(0))
    for part in range(_PARTS):
        pattern = (word >> (_PART_BITS * part)) & (_PATTERNS - 1)
        total += load(table, (part * _PATTERNS + pattern) * _COLUMNS)
    return total


@inline
def _keep_low(screen: Screen, offset: Array, first: int, count: int, cutoff: float, scratch: Scratch) -> int:
    """Add the squares of the panel whose `first` column this is, and drop the candidates that pass the cutoff."""
    step = screen.step[first : first + _COLUMNS]
    correction = screen.correction[first:]
    closes = screen.closes[first:]
    offset = offset[first:]
    left = 0
    for place in range(count):
        running = scratch.running[place]
        largest = 0.0
        for column in range(len(step)):
            running += (scratch.sums[place, column] * step[column] + correction[column] + offset[column]) ** 2
            if closes[column]:
                largest = max(largest, running)
                running = 0.0
        scratch.kept[left] = scratch.kept[place]
        scratch.running[left] = running
        left += max(largest, running) <= cutoff
    return left
