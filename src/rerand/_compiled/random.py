"""SplitMix64 (Steele, Lea and Flood, 2014): a generator whose whole state is one seed.

Starting a stream is free, so every draw and every fit has its own. A `state` holds the stream's counter in memory.
A hot loop takes the counter itself, and hands on the next one, which keeps it in a register.
"""

import numpy as np

from rerand._compiled.jit import inline
from rerand._types import Array

_STEP = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)  # of a word's bits
_LOW_HALF = np.uint64(2**32 - 1)
Counter = np.uint64


def start(seed: int, skip: int = 0) -> Array:
    """The state of this seed's stream once `skip` numbers have been drawn."""
    return np.array([(int(seed) + skip * int(_STEP)) % 2**64], dtype=np.uint64)


@inline
def _mix(counter: np.uint64) -> np.uint64:
    mixed = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inline
def _fraction(bits: np.uint64) -> float:
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inline
def skipped(counter: Counter, count: int) -> Counter:
    return counter + np.uint64(count) * _STEP


@inline
def next_word(counter: Counter) -> tuple[np.uint64, Counter]:
    counter += _STEP
    return _mix(counter), counter


@inline
def next_below(counter: Counter, bound: np.uint64) -> tuple[np.uint64, Counter]:
    """⌊uniform × bound⌋, as floats round it. The word's high half nearly always settles it, in integers."""
    bits, counter = next_word(counter)
    product = (bits >> _HALF) * bound
    if (product & _LOW_HALF) + bound + bound > _LOW_HALF:
        return np.uint64(np.int64(_fraction(bits) * np.int64(bound))), counter
    return product >> _HALF, counter


@inline
def uniform(state: Array) -> float:
    bits, state[0] = next_word(state[0])
    return _fraction(bits)


@inline
def fill_symmetric(state: Array, out: Array, bound: float) -> None:
    """Uniform on ±bound. With the state in a local, the loop vectorizes."""
    counter = state[0]
    for index in range(len(out)):
        counter += _STEP
        out[index] = bound * (2 * _fraction(_mix(counter)) - 1)
    state[0] = counter


@inline
def below(state: Array, bound: int) -> int:
    value, state[0] = next_below(state[0], np.uint64(bound))
    return int(np.int64(value))


@inline
def shuffle(state: Array, values: Array) -> None:
    for last in range(len(values) - 1, 0, -1):
        other = below(state, last + 1)
        values[last], values[other] = values[other], values[last]
