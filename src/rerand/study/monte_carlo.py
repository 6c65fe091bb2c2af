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
    """The variance within populations: the mean square about their mean, plus the variance of that mean.

    For independent draws, that is the usual factor N/(N − 1). Mirror pairs can leave the mean no variance at all.
    """
    is_seen = ~np.isnan(estimates)
    counts = np.sum(is_seen, axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred = estimates - np.nansum(estimates, axis=1, keepdims=True) / counts
        if group == 1:
            return mean_square(centred**2 * counts / (counts - 1))
        starts = np.arange(0, estimates.shape[1], group)
        totals = np.add.reduceat(np.where(is_seen, centred, 0), starts, axis=1)
        groups = np.logical_or.reduceat(is_seen, starts, axis=1).sum(axis=1, keepdims=True)
        of_its_group = totals[:, np.arange(estimates.shape[1]) // group]
        return mean_square(centred**2 + centred * of_its_group * groups / (groups - 1) / counts, group)


def root(square: Measured) -> Measured:
    value = float(np.sqrt(square.value))
    slope = 1 / (2 * value) if value > 0 else 0.0
    return Measured(value, square.by_population * slope, square.by_draw * slope, square.unstable)


def ratio(top: Measured, bottom: Measured, *, paired: bool = False) -> Measured:
    """For independent draws from the same populations, unless they are the very same draws."""
    scale = 1 / bottom.value if bottom.value > 0 else np.nan
    value = top.value * scale
    parts = top.by_draw, -value * bottom.by_draw
    return Measured(
        value,
        (top.by_population - value * bottom.by_population) * scale,
        (np.add(*parts) if paired else np.concatenate(parts)) * scale,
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


_FOLDS = 5
_LEAST_DRAWS = 15  # for each control; with fewer, the noise in w could cost more than it gains
_COLLINEAR = 1e-6  # of the largest singular value


@dataclass(frozen=True)
class Controls:
    """Sharper means of squares, from controls whose own mean square is known from many further draws.

    A value e is predicted by m = w′·controls. Then mean(e²) − β·(mean(m²) − further mean(m²)) estimates the same thing
    with less noise. Each draw's w is fitted on other draws, so the bracket has a mean of exactly 0, whatever w is.
    `drawn` and `further` are population × draw × control. `group` consecutive draws depend on each other.
    """

    drawn: Array
    further: Array
    group: int

    def sharpen(self, plain: Measured, values: Array) -> Measured:
        """`plain` is the mean square or the variance of these values, which belong to the first draws."""
        count = values.shape[1]
        drawn = self.drawn[:, :count]
        predicted = np.zeros(values.shape)
        further = np.zeros(self.further.shape[:2])
        can_fit = np.isfinite(plain.value) and np.sum(~np.isnan(values)) >= _LEAST_DRAWS * self.drawn.shape[-1]
        fold = np.arange(count) // self.group % _FOLDS
        for own in np.unique(fold) if can_fit and not plain.unstable else []:
            slopes = _slopes(values[:, fold != own], drawn[:, fold != own])
            predicted[:, fold == own] = (drawn[:, fold == own] @ slopes) ** 2
            further += np.mean(fold == own) * (self.further @ slopes) ** 2
        beta = self.further.shape[1] / (self.further.shape[1] + count)  # the best, given the further draws' own noise
        here, there = (mean(beta * squares, self.group) for squares in (predicted, further))
        sharpened = Measured(
            plain.value - here.value + there.value,
            plain.by_population - here.by_population + there.by_population,
            np.concatenate([plain.by_draw - here.by_draw, there.by_draw]),
            plain.unstable,
        )
        padded = np.concatenate([plain.by_draw, np.zeros(len(there.by_draw))])
        return sharpened if sharpened.value > 0 else Measured(plain.value, plain.by_population, padded, plain.unstable)


def _slopes(values: Array, controls: Array) -> Array:
    """Those that the populations share, each about its own mean."""
    is_seen = ~np.isnan(values)
    both = np.where(is_seen[..., None], np.dstack([values, controls]), 0.0)
    means = both.sum(axis=1, keepdims=True) / np.maximum(is_seen.sum(axis=1), 1)[:, None, None]
    centred = (both - means)[is_seen]
    lengths = np.linalg.norm(centred[:, 1:], axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(centred[:, 1:] / lengths, centred[:, 0], rcond=_COLLINEAR)[0] / lengths
