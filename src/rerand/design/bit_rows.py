"""A base randomization as rows of bits, one for each arm but the first, with the units in order of stratum.

Each step gives an arm its units in one stratum. It sets the bits that no earlier arm has at random, and then
flips bits chosen at random until the count is exact. No step favours a unit, so the result is uniform.
A small stratum is quicker to deal out: each unit in turn takes one of the places that are left.
"""

from functools import cache

import numpy as np

from rerand._compiled import random, simd
from rerand._compiled.jit import inline
from rerand._types import Array
from rerand.design.base import Base

_SMALL = 16  # units of a stratum
_ONE = np.uint64(1)
_ALL = np.uint64(2**64 - 1)


def plan_of(base: Base) -> tuple[tuple[Array, Array, Array], Array | None]:
    """The plan for `randomize`, and the units in order of stratum if they are not so already.

    A step is the stratum's first unit and one past its last, the count, and the share with its binary digits.
    """
    steps = []
    start = 0
    for counts in base.counts.tolist():
        stop = start + sum(counts)
        left = [counts[0] + sum(counts[column:]) for column in range(1, len(counts))]
        steps.append([(start, stop, count, *_share(count, free)) for count, free in zip(counts[1:], left, strict=True)])
        start = stop
    order = np.argsort(base.stratum, kind="stable") if (np.diff(base.stratum) < 0).any() else None
    return (np.array(steps, dtype=np.int64), base.arm_of.astype(np.int64), base.levels.astype(np.int64)), order


@cache
def _share(count: int, units: int) -> tuple[int, int]:
    """Bits start as ones with probability share / 2^digits, which lands within about √units flips of the count."""
    digits = 1
    while abs(round(count / units * 2**digits) / 2**digits * units - count) > units**0.5 / 4:
        digits += 1
    return min(round(count / units * 2**digits), 2**digits - 1), digits


@inline
def _between(start: int, stop: int, index: int) -> np.uint64:
    """The bits of word `index` that belong to the units from `start` up to `stop`."""
    return (_ALL << np.uint64(max(start - 64 * index, 0))) & (_ALL >> np.uint64(max(64 * (index + 1) - stop, 0)))


@inline
def _biased_word(share: int, digits: int, state: Array) -> np.uint64:
    word = np.uint64(0)
    for digit in range(digits):
        fresh = random.word(state)
        word = word | fresh if share >> digit & 1 else word & fresh
    return word


@inline
def _choose(step: Array, bits: Array, taken: Array, is_first: bool, state: Array) -> None:
    """`is_first` says that no bits are taken or set, which spares the simplest design the checks."""
    start = step[0]
    stop = step[1]
    count = step[2]
    share = step[3]
    digits = step[4]
    ones = 0
    last = (stop - 1) >> 6
    for index in range(start >> 6, last + 1):
        word = _biased_word(share, digits, state)
        if index == last or not is_first:
            word &= _between(start, stop, index)
        word = word if is_first else word & ~taken[index]
        bits[index] = word if is_first else bits[index] | word
        ones += simd.count_bits(word)
    unwanted = _ALL if ones < count else np.uint64(0)  # turns the bits that may be flipped into ones
    flips = np.uint64(abs(ones - count))
    while flips:
        unit = np.uint64(start + random.below(state, stop - start))
        place = unit >> np.uint64(6)
        shift = unit & np.uint64(63)
        open_bits = bits[place] ^ unwanted if is_first else (bits[place] ^ unwanted) & ~taken[place]
        flip = (open_bits >> shift) & _ONE
        bits[place] ^= flip << shift
        flips -= flip


@inline
def _choose_in_a_word(
    start: int, size: int, count: int, share: int, digits: int, taken: np.uint64, state: Array
) -> np.uint64:
    """What `_choose` gives for a stratum of at most 64 units, without touching memory. Bit 0 is its first unit."""
    shift = np.uint64(start & 63)
    free = (_ALL >> np.uint64(64 - size)) & ~taken
    word = _biased_word(share, digits, state) >> shift
    if (start & 63) + size > 64:
        word |= _biased_word(share, digits, state) << (np.uint64(64) - shift)
    word &= free
    ones = simd.count_bits(word)
    open_bits = free & ~word if ones < count else word
    before = open_bits
    left = simd.count_bits(open_bits) - abs(ones - count)
    while simd.count_bits(open_bits) > left:
        open_bits &= ~(_ONE << np.uint64(random.below(state, size)))
    return word ^ before ^ open_bits


@inline
def _deal(steps: Array, stratum: int, arm_of: Array, level: int, bits: Array, left: Array, state: Array) -> None:
    """`left` counts the places of each arm after the first, and of all before it."""
    columns = steps.shape[1]
    stop = steps[stratum, 0, 1]
    places = 0
    for column in range(columns):
        places += steps[stratum, column, 2]
        left[column] = places
    for unit in range(steps[stratum, 0, 0], stop):
        place = np.uint64(random.below(state, stop - unit))
        passed = 0
        for column in range(columns):
            passed += place >= left[column]
            left[column] -= np.uint64(place < left[column])
        arm = arm_of[level, (passed + 1) * (passed < columns)]
        bits[max(arm - 1, 0), unit >> 6] |= np.uint64(arm > 0) << np.uint64(unit & 63)


@inline
def _fill_a_word(steps: Array, stratum: int, arm_of: Array, level: int, bits: Array, state: Array) -> None:
    """Every arm of a stratum of at most 64 units."""
    start = steps[stratum, 0, 0]
    size = steps[stratum, 0, 1] - steps[stratum, 0, 0]
    taken = np.uint64(0)
    for step in range(steps.shape[1]):
        count = steps[stratum, step, 2]
        share = steps[stratum, step, 3]
        digits = steps[stratum, step, 4]
        word = _choose_in_a_word(start, size, count, share, digits, taken, state)
        _place(word, start, size, bits, arm_of[level, step + 1] - 1)
        taken |= word
    if arm_of[level, 0]:
        _place((_ALL >> np.uint64(64 - size)) & ~taken, start, size, bits, arm_of[level, 0] - 1)


@inline
def _place(word: np.uint64, start: int, size: int, bits: Array, mask: int) -> None:
    shift = np.uint64(start & 63)
    bits[mask, start >> 6] |= word << shift
    if (start & 63) + size > 64:
        bits[mask, (start >> 6) + 1] |= word >> (np.uint64(64) - shift)


@inline
def randomize(plan: tuple, bits: Array, taken: Array, left: Array, state: Array) -> None:
    """Fill `bits`. In a split plot the strata's levels are shuffled first, and decide which arms each has."""
    steps, arm_of, levels = plan
    if len(steps) == 1 and len(bits) == 1:
        _choose(steps[0, 0], bits[0], taken, True, state)
        return
    for index in range(len(taken)):
        taken[index] = 0
        for mask in range(len(bits)):
            bits[mask, index] = 0
    if len(arm_of) > 1:
        random.shuffle(state, levels)
    for stratum in range(len(steps)):
        level = levels[stratum]
        start = steps[stratum, 0, 0]
        stop = steps[stratum, 0, 1]
        if stop - start <= _SMALL:
            _deal(steps, stratum, arm_of, level, bits, left, state)
            continue
        if stop - start <= 64:
            _fill_a_word(steps, stratum, arm_of, level, bits, state)
            continue
        for column in range(1, arm_of.shape[1]):
            own = bits[arm_of[level, column] - 1]
            _choose(steps[stratum, column - 1], own, taken, False, state)
            for index in range(start >> 6, (stop + 63) >> 6):
                taken[index] |= own[index]
        if arm_of[level, 0]:
            for index in range(start >> 6, (stop + 63) >> 6):
                bits[arm_of[level, 0] - 1, index] |= _between(start, stop, index) & ~taken[index]


@inline
def read(bits: Array, z: Array) -> None:
    for unit in range(len(z)):
        z[unit] = 0
    for mask in range(len(bits)):
        for unit in range(len(z)):
            z[unit] += (mask + 1) * np.int64((bits[mask, unit >> 6] >> np.uint64(unit & 63)) & _ONE)
