"""Agresti and Caffo's interval, carried over to adjusted estimators and to skewed outcomes.

A sample that misses the rare large values has both too low a mean and too low a variance, and nothing in
that arm shows it. So each arm is given two more units, with the lowest and the highest residual of either arm.
For a 0/1 outcome those are one failure and one success.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Spread


@dataclass(frozen=True)
class Pad:
    """Two residuals to add to a group of `size`, whose mean enters the estimate with `weight`."""

    size: int
    low: float
    high: float
    weight: float
    follows_ratio: bool = False  # they are on the scale of the control's outcomes, as observed


def padded(estimate: float, spread: Spread, n: int, pads: Sequence[Pad], ratio: float = 1.0) -> tuple[float, Spread]:
    """`ratio` has multiplied the outcomes of the arms with negative weights."""
    added = 0.0
    for pad in pads:
        weight, size = pad.weight * (ratio if pad.follows_ratio else 1), pad.size + 2
        shift = (pad.low + pad.high) / size
        estimate += weight * shift
        added += weight**2 * (pad.low**2 + pad.high**2 - size * shift**2) / size**2
    largest = max(pad.size for pad in pads)
    kept = spread.variance * (largest / (largest + 2)) ** 2
    variance = kept + n * added
    return estimate, replace(spread, variance=variance, r2=spread.r2 * kept / variance if kept else 0.0)


def two_values(y: Array) -> tuple[float, float] | None:
    """The two values that the outcome can take, if it has no others. All 0 or all 1 counts as 0/1."""
    low, high = float(y.min()), float(y.max())
    if low == high:
        return (0.0, 1.0) if low in (0, 1) else None
    return (low, high) if np.all((y == low) | (y == high)) else None


def third_moments(residuals: Array) -> tuple[float, float]:
    """The size of the skewness, and the mean absolute cube on the same scale: 0 and 1.6 for a normal law."""
    sizes = np.abs(residuals)
    if not sizes.any():
        return 0.0, 0.0
    largest = sizes.max()
    squares = (sizes / largest) ** 2
    scale = largest * squares.sum() ** 1.5 / len(squares) ** 0.5
    return float(abs(squares @ residuals) / scale), float(squares @ sizes / scale)
