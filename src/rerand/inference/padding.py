"""Two corrections for small samples: pseudo-observations, and the leverage of unequal weights.

The first carries Agresti and Caffo's interval over to adjusted estimators and to skewed outcomes.
For a 0/1 outcome, each arm is given two more units: one failure and one success.

A sample that misses the rare large values has both too low a mean and too low a variance, and nothing in that arm
shows it. So for each end of the interval, each arm is given one more unit, which has the tail that the arm lacks.

A weighted mean passes close to its heaviest units, so their residuals understate their errors.
The estimators allow for that as if all people counted alike. These are the corrections where they do not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerand._columns import TINY
from rerand._types import Array
from rerand.estimators.sample import Residuals, Sample, VarianceEstimate

SKEWED = 0.5  # residuals with a skewness past this are padded
_LEAST_ROOM = 1e-6  # 1 − leverage, for a unit that has all of its arm's weight


@dataclass(frozen=True)
class PseudoObservations:
    """Residuals to add to a group of `size`, whose mean enters the estimate with `weight`."""

    size: int
    residuals: tuple[float, ...]
    weight: float
    is_control: bool = False  # and they are on the scale of its outcomes, as observed


def padded(
    estimate: float,
    estimated: VarianceEstimate,
    n: int,
    pads: Sequence[PseudoObservations],
    control_factor: float = 1.0,
) -> tuple[float, VarianceEstimate]:
    """`control_factor` has multiplied the outcomes of the arms with negative weights."""
    if not pads:
        return estimate, estimated
    added = 0.0
    for pad in pads:
        weight = pad.weight * (control_factor if pad.is_control else 1)
        size = pad.size + len(pad.residuals)
        shift = sum(pad.residuals) / size
        estimate += weight * shift
        added += weight**2 * (sum(residual**2 for residual in pad.residuals) - size * shift**2) / size**2
    kept = estimated.variance * max(pad.size / (pad.size + len(pad.residuals)) for pad in pads) ** 2
    variance = kept + n * added
    return estimate, replace(estimated, variance=variance, r2=estimated.r2 * kept / variance if kept else 0.0)


def missing_tails(groups: Sequence[Residuals], way: int) -> list[PseudoObservations]:
    """For the upper end if `way` is 1, and the lower if −1. A group lacks what others' residuals go beyond its own."""
    everyones = np.concatenate([group.values for group in groups])
    pads = []
    for group in groups:
        furthest = np.max if way * group.weight > 0 else np.min
        pads.append(
            PseudoObservations(len(group.values), (float(furthest(everyones) - furthest(group.values)),), group.weight)
        )
    return pads


def two_values(y: Array) -> tuple[float, float] | None:
    """The two values that the outcome can take, if it has no others. All 0 or all 1 counts as 0/1."""
    low = float(y.min())
    high = float(y.max())
    if low == high:
        return (0.0, 1.0) if low in (0, 1) else None
    return (low, high) if np.all((y == low) | (y == high)) else None


def third_moments(residuals: Array) -> tuple[float, float]:
    """The size of the skewness, and the mean absolute cube on the same scale: 0 and 1.6 for a normal distribution."""
    sizes = np.abs(residuals)
    if not sizes.any():
        return 0.0, 0.0
    largest = sizes.max()
    squares = (sizes / largest) ** 2
    scale = largest * squares.sum() ** 1.5 / len(squares) ** 0.5
    return float(abs(squares @ residuals) / scale), float(squares @ sizes / scale)


def for_unequal_weights(sample: Sample, weights: Array) -> tuple[float, float]:
    """The factor for V̂, and the degrees of freedom. With h a unit's share of its arm, e² becomes e²/(1 − h)."""
    base = sample.base
    is_seen = sample.is_compared & ~np.isnan(sample.y)
    alike = is_seen / base.probability_of(sample.z)
    own = base.people.weighted(alike)
    usual, corrected, dfs = np.zeros((3, len(sample.arms)))
    for arm in np.flatnonzero(sample.contrast):
        people = np.flatnonzero(is_seen & (sample.z == arm))
        group = np.unique(base.group_of_people[people], return_inverse=True)[1]
        residuals = sample.y[people] - np.average(sample.y[people], weights=own[people])
        squares = (sample.contrast[arm] * np.bincount(group, own[people] * residuals) / own[people].sum()) ** 2
        shares = _shares(group, (alike * weights)[people])
        usual[arm] = np.sum(squares / np.maximum(1 - _shares(group, alike[people]), _LEAST_ROOM))
        corrected[arm] = np.sum(squares / np.maximum(1 - shares, _LEAST_ROOM))
        dfs[arm] = np.sum(shares**2) ** 2 / np.sum(shares**4) - 1
    if not usual.any():
        return 1.0, np.inf
    df = 1 / np.sum((corrected / corrected.sum()) ** 2 / np.maximum(dfs, 1))
    return float(corrected.sum() / usual.sum()), float(df)


def _shares(group: Array, weights: Array) -> Array:
    totals = np.bincount(group, weights)
    return totals / max(totals.sum(), TINY)
