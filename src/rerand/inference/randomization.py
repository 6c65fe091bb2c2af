"""Randomization p-values, and intervals by inverting them."""

import math
from collections.abc import Callable

import numpy as np

from rerand._types import Array

_TIE = 1e-9  # statistics this close are equal, whatever the order of their sums
_DOUBLINGS = 20


def p_value(statistics: Array, scale: float, side: int = 0) -> float:
    """The share of reference statistics as far out as the observed one, which comes first: on one `side`, or either.

    Ties count, also those that rounding on the given `scale` would break. The observed assignment counts
    as one of the reference set, which makes the p-value valid for any number of draws.
    """
    sizes = side * statistics if side else np.abs(statistics)
    return float(np.mean(~(sizes < sizes[0] * (1 - _TIE * np.sign(sizes[0])) - _TIE * scale)))


def invert(
    p_at: Callable[[float], float], start: float, step: float, alpha: float, halvings: int, side: int = 0
) -> tuple[float, float]:
    """The ends of the run of constant effects around `start` that the test does not reject."""

    def end(direction: int) -> float:
        if direction == side:
            return direction * math.inf
        inside = start
        for doubling in range(_DOUBLINGS):
            outside = start + direction * step * 2**doubling
            if p_at(outside) <= alpha:
                break
            inside = outside
        else:
            return direction * math.inf
        for _ in range(halvings):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if p_at(middle) > alpha else (inside, middle)
        return outside

    return end(-1), end(1)
