"""SplitMix64 (Steele, Lea and Flood, 2014): a generator whose whole state is one seed.

Starting a stream is free, so every draw and every fit has its own.
"""

import numpy as np

from rerand._compiled.jit import inline
from rerand._types import Array

_STEP = np.uint64(0x9E3779B97F4A7C15)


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
def word(state: Array) -> np.uint64:
    state[0] += _STEP
    return _mix(state[0])


@inline
def uniform(state: Array) -> float:
    return _fraction(word(state))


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
    return int(uniform(state) * bound)


@inline
def shuffle(state: Array, values: Array) -> None:
    for last in range(len(values) - 1, 0, -1):
        other = below(state, last + 1)
        values[last], values[other] = values[other], values[last]
