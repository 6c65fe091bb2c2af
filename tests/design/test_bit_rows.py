"""The fast path for a stratum that fits in a word must use the random stream exactly as the general one does."""

import itertools

import numba
import numpy as np
import pytest

from rerand._compiled import random
from rerand.design.bit_rows import _choose, _choose_in_a_word, _share

WORDS = 3
# A stratum may begin a word, lie inside one, or reach into the next.
STARTS = [0, 1, 31, 63, 64, 100]


# The steps of a kernel cannot be called from Python.
@numba.njit
def choose(step, bits, taken, is_first, state):
    _choose(step, bits, taken, is_first, state)


@numba.njit
def choose_in_a_word(step, taken, state):
    start, stop, count, share, digits = step
    return _choose_in_a_word(start, stop - start, count, share, digits, taken, state)


def as_words(mask):
    return np.array([(mask >> (64 * index)) % 2**64 for index in range(WORDS)], dtype=np.uint64)


def as_mask(words):
    return sum(int(word) << (64 * index) for index, word in enumerate(words))


def counts_to_try(free, rng):
    """None, one, half, all but one, all, and one at random."""
    return sorted({0, 1, free // 2, free - 1, free, int(rng.integers(free + 1))})


def assert_same_choice(start, size, count, taken, seed, *, is_first):
    """Bit 0 of `taken` is the stratum's first unit."""
    free = size - taken.bit_count()
    step = np.array([start, start + size, count, *_share(count, free)])
    general_state = random.start(seed)
    fast_state = random.start(seed)
    bits = as_words(0)

    choose(step, bits, as_words(taken << start), is_first, general_state)
    word = choose_in_a_word(step, np.uint64(taken), fast_state)

    case = f"{count} of {size} units from {start}, with {taken:b} taken"
    assert word << start == as_mask(bits), case
    assert fast_state[0] == general_state[0], case
    assert word.bit_count() == count, case
    assert word & taken == 0, case


@pytest.mark.parametrize("size", range(1, 65))
def test_a_word_is_chosen_as_a_row_is(size):
    rng = np.random.default_rng(size)
    # Ending on a word's last bit needs one random word, and ending one later needs two.
    starts = [*STARTS, 64 - size, 65 - size]
    for start, taken_count in itertools.product(starts, {0, size // 3, size - 1}):
        taken = sum(1 << int(unit) for unit in rng.choice(size, taken_count, replace=False))
        for count in counts_to_try(size - taken_count, rng):
            assert_same_choice(start, size, count, taken, rng.integers(2**63), is_first=False)


def test_a_word_is_chosen_as_the_simplest_design_is():
    rng = np.random.default_rng(0)
    for size in range(1, 65):
        for count in range(size + 1):
            assert_same_choice(0, size, count, 0, rng.integers(2**63), is_first=True)
