"""Agresti and Caffo's interval, carried over to adjusted estimators and to skewed outcomes.

For a 0/1 outcome, each arm is given two more units: one failure and one success.

A sample that misses the rare large values has both too low a mean and too low a variance, and nothing in that arm
shows it. So for each end of the interval, each arm is given one more unit, which has the tail that the arm lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Residuals, Spread

SKEWED = 0.5  # residuals with a skewness past this are padded


@dataclass(frozen=True)
class Pad:
    """Residuals to add to a group of `size`, whose mean enters the estimate with `weight`."""

    size: int
    residuals: tuple[float, ...]
    weight: float
    is_control: bool = False  # and they are on the scale of its outcomes, as observed


def padded(
    estimate: float, spread: Spread, n: int, pads: Sequence[Pad], control_factor: float = 1.0
) -> tuple[float, Spread]:
    """`control_factor` has multiplied the outcomes of the arms with negative weights."""
    if not pads:
        return estimate, spread
    added = 0.0
    for pad in pads:
        weight = pad.weight * (control_factor if pad.is_control else 1)
        size = pad.size + len(pad.residuals)
        shift = sum(pad.residuals) / size
        estimate += weight * shift
        added += weight**2 * (sum(residual**2 for residual in pad.residuals) - size * shift**2) / size**2
    kept = spread.variance * max(pad.size / (pad.size + len(pad.residuals)) for pad in pads) ** 2
    variance = kept + n * added
    return estimate, replace(spread, variance=variance, r2=spread.r2 * kept / variance if kept else 0.0)


def missing_tails(groups: Sequence[Residuals], way: int) -> list[Pad]:
    """For the upper end if `way` is 1, and the lower if −1. A group lacks what others' residuals go beyond its own."""
    everyones = np.concatenate([group.values for group in groups])
    pads = []
    for group in groups:
        furthest = np.max if way * group.weight > 0 else np.min
        pads.append(Pad(len(group.values), (float(furthest(everyones) - furthest(group.values)),), group.weight))
    return pads


def two_values(y: Array) -> tuple[float, float] | None:
    """The two values that the outcome can take, if it has no others. All 0 or all 1 counts as 0/1."""
    low = float(y.min())
    high = float(y.max())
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
