"""SplitMix64 (Steele, Lea and Flood, 2014): a generator whose whole state is one seed.

Starting a stream is free, so every draw and every fit has its own.
"""

import numpy as np

from rerand._compiled.jit import inline
from rerand._types import Array


def start(seed: int) -> Array:
    return np.array([seed], dtype=np.uint64)


@inline
def word(state: Array) -> np.uint64:
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = state[0]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inline
def uniform(state: Array) -> float:
    return float(np.int64(word(state) >> np.uint64(11))) * 2.0**-53


@inline
def below(state: Array, bound: int) -> int:
    return int(uniform(state) * bound)


@inline
def shuffle(state: Array, values: Array) -> None:
    for last in range(len(values) - 1, 0, -1):
        other = below(state, last + 1)
        values[last], values[other] = values[other], values[last]
