"""Means and ratios of means over draws, with their Monte Carlo errors by the delta method.

Inputs are population × draw arrays, with NaN for a failed draw. Populations count equally.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerand._types import Array

_DOMINANT_SHARE = 0.1


@dataclass(frozen=True)
class Measured:
    """A value, and what each population and each independent group of draws adds to its error."""

    value: float
    by_population: Array
    by_draw: Array
    unstable: bool = False  # one draw dominates a mean, so the error is not to be trusted

    @property
    def mc_se(self) -> float:
        """With several populations, their spread holds both kinds of error; the draws' is its floor."""
        count = len(self.by_population)
        between = np.sum(self.by_population**2) * count / (count - 1) if count > 1 else 0.0
        return float(np.sqrt(max(np.sum(self.by_draw**2), between))) if np.isfinite(self.value) else np.nan


def mean(terms: Array, group: int = 1) -> Measured:
    """`group` consecutive draws depend on each other (2 for mirror pairs)."""
    if np.isposinf(terms).any():  # such as the length of an interval without bounds
        return replace(mean(np.zeros(terms.shape), group), value=np.inf)
    counts = np.sum(~np.isnan(terms), axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        means = np.nansum(terms, axis=1, keepdims=True) / counts
    influence = np.nan_to_num((terms - means) / np.maximum(counts, 1) / len(terms))
    grouped = np.add.reduceat(influence, np.arange(0, terms.shape[1], group), axis=1)
    return Measured(float(means.mean()), (means[:, 0] - means.mean()) / len(terms), grouped.ravel())


def mean_square(squares: Array, group: int = 1) -> Measured:
    """Least squares with about as many covariates as rows has no finite variance, and shows it here."""
    squares_seen = np.nan_to_num(squares)
    # The largest of N squared normals is about 2·ln(N)/N of their sum: 1.4% for 1000.
    dominated = squares_seen.max() > max(_DOMINANT_SHARE, 30 / squares.size) * squares_seen.sum()
    return replace(mean(squares, group), unstable=bool(dominated))


def variance(estimates: Array, group: int = 1) -> Measured:
    """The variance within populations."""
    counts = np.sum(~np.isnan(estimates), axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred = estimates - np.nansum(estimates, axis=1, keepdims=True) / counts
        return mean_square(centred**2 * counts / (counts - 1), group)


def root(square: Measured) -> Measured:
    value = float(np.sqrt(square.value))
    slope = 1 / (2 * value) if value > 0 else 0.0
    return Measured(value, square.by_population * slope, square.by_draw * slope, square.unstable)


def ratio(top: Measured, bottom: Measured) -> Measured:
    """For independent draws from the same populations."""
    scale = 1 / bottom.value if bottom.value > 0 else np.nan
    value = top.value * scale
    return Measured(
        value,
        (top.by_population - value * bottom.by_population) * scale,
        np.concatenate([top.by_draw, -value * bottom.by_draw]) * scale,
        top.unstable or bottom.unstable,
    )


def average(parts: Sequence[Measured]) -> Measured:
    """For values computed from the same draws."""
    return Measured(
        float(np.mean([part.value for part in parts])),
        np.mean([part.by_population for part in parts], axis=0),
        np.mean([part.by_draw for part in parts], axis=0),
        any(part.unstable for part in parts),
    )
