"""Sharper means of squares, from controls whose own mean square is known from many further draws.

A value e is predicted by m = w′·controls. Then mean(e²) − β·(mean(m²) − further mean(m²)) estimates the same thing
with less noise. Each draw's w is fitted on other draws, so the bracket has a mean of exactly 0, whatever w is.
Controls that predict nothing give m near 0, and so change next to nothing.
"""

from dataclasses import dataclass

import numpy as np

from rerand._types import Array
from rerand.study.measure import monte_carlo as mc

_FOLDS = 5
_LEAST_DRAWS = 15  # for each control; with fewer, the noise in w could cost more than it gains
_COLLINEAR = 1e-6  # of the largest singular value


@dataclass(frozen=True)
class Controls:
    """Each is population × draw × control. `group` consecutive draws depend on each other."""

    drawn: Array
    further: Array
    group: int

    def sharpen(self, plain: mc.Measured, values: Array) -> mc.Measured:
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
        here, there = (mc.mean(beta * squares, self.group) for squares in (predicted, further))
        sharpened = mc.Measured(
            plain.value - here.value + there.value,
            plain.by_population - here.by_population + there.by_population,
            np.concatenate([plain.by_draw - here.by_draw, there.by_draw]),
            plain.unstable,
        )
        padded = np.concatenate([plain.by_draw, np.zeros(len(there.by_draw))])
        return (
            sharpened if sharpened.value > 0 else mc.Measured(plain.value, plain.by_population, padded, plain.unstable)
        )


def _slopes(values: Array, controls: Array) -> Array:
    """Those that the populations share, each about its own mean."""
    is_seen = ~np.isnan(values)
    both = np.where(is_seen[..., None], np.dstack([values, controls]), 0.0)
    means = both.sum(axis=1, keepdims=True) / np.maximum(is_seen.sum(axis=1), 1)[:, None, None]
    centred = (both - means)[is_seen]
    lengths = np.linalg.norm(centred[:, 1:], axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(centred[:, 1:] / lengths, centred[:, 0], rcond=_COLLINEAR)[0] / lengths
