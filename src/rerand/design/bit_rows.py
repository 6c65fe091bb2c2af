"""A base randomization as rows of bits, one for each arm but the first, with the units in order of stratum.

Each step gives an arm its units in one stratum. It sets the bits that no earlier arm has at random, and then
flips bits chosen at random until the count is exact. No step favours a unit, so the result is uniform.
A small stratum is quicker to deal out: each unit in turn takes one of the places that are left.
Two arms without strata are never dealt, since released assignments rest on that.
"""

from functools import cache

import numpy as np

from rerand._compiled import random, simd
from rerand._compiled.jit import inline, unsigned
from rerand._compiled.random import Counter
from rerand._types import Array
from rerand.design.base import Base

_SMALL = 16  # units of a stratum
_ZERO = np.uint64(0)
_ONE = np.uint64(1)
_ALL = np.uint64(2**64 - 1)
_LAST_BIT = np.uint64(63)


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
def _biased_word(share: int, digits: int, counter: Counter) -> tuple[np.uint64, Counter]:
    """From the lowest digit up, a 1 moves each bit's chance halfway to 1, and a 0 halfway to 0."""
    word, counter = random.next_word(counter)
    word = word if share & 1 else _ZERO
    while digits > 1:
        digits -= 1
        share >>= 1
        fresh, counter = random.next_word(counter)
        word = word | fresh if share & 1 else word & fresh
    return word, counter


@inline
def _biased_words(share: int, digits: int, words: Array, counter: Counter) -> Counter:
    """`_biased_word` for each of these in turn. With the digits as the outer loop, the inner one vectorizes."""
    for digit in range(digits):
        kept = _ALL if digit else _ZERO
        raised = _ALL if share >> digit & 1 else _ZERO
        own = random.skipped(counter, digit)
        for index in range(len(words)):
            fresh = random.next_word(own)[0]
            word = words[index] & kept
            words[index] = word & fresh | (word | fresh) & raised
            own = random.skipped(own, digits)
    return random.skipped(counter, digits * len(words))


@inline
def _choose(step: Array, free: Array, words: Array, counter: Counter) -> Counter:
    """Set `words` to a choice among the `free` bits. Both begin at the word of the stratum's first unit."""
    count = step[2]
    counter = _biased_words(step[3], step[4], words, counter)
    ones = 0
    for index in range(len(words)):
        words[index] &= free[index]
        ones += simd.count_bits(words[index])
    turned = _ALL if ones < count else _ZERO  # so that the bits that may be flipped are ones
    for index in range(len(words)):
        words[index] ^= free[index] & turned
    first = unsigned(step[0] & 63)
    size = unsigned(step[1] - step[0])
    flips = unsigned(abs(ones - count))
    while flips:
        unit, counter = random.next_below(counter, size)
        place = (first + unit) >> unsigned(6)
        shift = (first + unit) & _LAST_BIT
        flips -= words[place] >> shift & _ONE
        words[place] &= ~(_ONE << shift)
    for index in range(len(words)):
        words[index] ^= free[index] & turned
    return counter


@inline
def _choose_in_a_word(step: Array, free: np.uint64, counter: Counter) -> tuple[np.uint64, Counter]:
    """What `_choose` gives for a stratum of at most 64 units, without touching memory. Bit 0 is its first unit."""
    shift = unsigned(step[0] & 63)
    size = unsigned(step[1] - step[0])
    count = step[2]
    low, counter = _biased_word(step[3], step[4], counter)
    high, later = _biased_word(step[3], step[4], counter)
    counter = later if shift + size > 64 else counter  # if not, the bits of `high` land beyond the stratum
    word = (low >> shift | high << _ONE << (_LAST_BIT - shift)) & free
    ones = simd.count_bits(word)
    turned = free & unsigned((ones - count) >> 63)  # as in `_choose`, without a branch
    word ^= turned
    left = simd.count_bits(word) - abs(ones - count)
    while simd.count_bits(word) > left:
        unit, counter = random.next_below(counter, size)
        word &= ~(_ONE << unit)
    return word ^ turned, counter


@inline
def _deal(steps: Array, arms: Array, bits: Array, left: Array, counter: Counter) -> Counter:
    """`left` counts the places of each arm after the first, and of all before it."""
    columns = len(steps)
    stop = steps[0, 1]
    places = 0
    for column in range(columns):
        places += steps[column, 2]
        left[column] = places
    for unit in range(steps[0, 0], stop):
        place, counter = random.next_below(counter, unsigned(stop - unit))
        passed = 0
        for column in range(columns):
            passed += place >= left[column]
            left[column] -= unsigned(place < left[column])
        arm = arms[(passed + 1) * (passed < columns)]
        bits[max(arm - 1, 0), unit >> 6] |= unsigned(arm > 0) << unsigned(unit & 63)
    return counter


@inline
def _deal_two_arms(step: Array, counter: Counter) -> tuple[np.uint64, Counter]:
    """What `_deal` gives, as a word whose bit 0 is the stratum's first unit."""
    word = _ZERO
    bit = _ONE
    left = unsigned(step[2])
    units = unsigned(step[1] - step[0])
    while units:
        place, counter = random.next_below(counter, units)
        is_treated = unsigned(place < left)
        word |= bit * is_treated
        left -= is_treated
        bit <<= _ONE
        units -= _ONE
    return word, counter


@inline
def _everyone(step: Array) -> np.uint64:
    return _ALL >> unsigned(64 - (step[1] - step[0]))


@inline
def _place(word: np.uint64, step: Array, row: Array) -> None:
    """Add the bits of a stratum of at most 64 units, which may reach into a second word."""
    shift = unsigned(step[0] & 63)
    row[unsigned(step[0] >> 6)] |= word << shift
    row[unsigned((step[1] - 1) >> 6)] |= word >> _ONE >> (_LAST_BIT - shift)


@inline
def _fill_a_word(steps: Array, arms: Array, bits: Array, counter: Counter) -> Counter:
    """Every arm of a stratum of at most 64 units."""
    free = _everyone(steps[0])
    for index in range(len(steps)):
        word, counter = _choose_in_a_word(steps[index], free, counter)
        _place(word, steps[index], bits[unsigned(arms[unsigned(index + 1)] - 1)])
        free &= ~word
    if arms[0]:
        _place(free, steps[0], bits[arms[0] - 1])
    return counter


@inline
def _fill_words(steps: Array, arms: Array, bits: Array, spare: Array, counter: Counter) -> Counter:
    """Every arm of a larger stratum."""
    start = steps[0, 0]
    stop = steps[0, 1]
    first = start >> 6
    free = spare[0, : ((stop + 63) >> 6) - first]
    words = spare[1, : len(free)]
    for index in range(len(free)):
        free[index] = _ALL
    free[0] &= _ALL << unsigned(start & 63)
    free[-1] &= _ALL >> unsigned(-stop & 63)
    for step in range(len(steps)):
        counter = _choose(steps[step], free, words, counter)
        _move(words, free, bits[arms[step + 1] - 1, first:])
    if arms[0]:
        _move(free, free, bits[arms[0] - 1, first:])
    return counter


@inline
def _move(words: Array, free: Array, row: Array) -> None:
    for index in range(len(words)):
        row[index] |= words[index]
        free[index] &= ~words[index]


@inline
def _fill_two_arms(steps: Array, row: Array, counter: Counter) -> tuple[int, Counter]:
    """A tighter loop for the commonest case. It stops at a stratum of over 64 units, and returns how many it did."""
    for stratum in range(len(steps)):
        step = steps[stratum, 0]
        size = step[1] - step[0]
        if size > 64:
            return stratum, counter
        if size <= _SMALL and len(steps) > 1:
            word, counter = _deal_two_arms(step, counter)
        else:
            word, counter = _choose_in_a_word(step, _everyone(step), counter)
        _place(word, step, row)
    return len(steps), counter


@inline
def randomize(plan: tuple, bits: Array, spare: Array, left: Array, state: Array) -> None:
    """Fill `bits`, which must be clear. `spare` is room for two of its rows.

    In a split plot the strata's levels are shuffled first, and decide which arms each has.
    """
    steps, arm_of, levels = plan
    if len(arm_of) > 1:
        random.shuffle(state, levels)
    counter = state[0]
    done = 0
    if len(bits) == 1:
        done, counter = _fill_two_arms(steps, bits[0], counter)
    for stratum in range(done, len(steps)):
        own = steps[stratum]
        arms = arm_of[levels[stratum]]
        size = own[0, 1] - own[0, 0]
        if size <= _SMALL:
            counter = _deal(own, arms, bits, left, counter)
        elif size <= 64:
            counter = _fill_a_word(own, arms, bits, counter)
        else:
            counter = _fill_words(own, arms, bits, spare, counter)
    state[0] = counter


@inline
def read(bits: Array, z: Array) -> None:
    for unit in range(len(z)):
        z[unit] = 0
    for mask in range(len(bits)):
        for index in range(bits.shape[1]):
            word = bits[mask, index]
            while word:
                z[unsigned(64 * index + simd.lowest_bit(word))] = mask + 1
                word &= word - _ONE
