"""The studentized randomization test of every constant effect at once, and the interval that it gives.

Were the effect τ, the outcomes under control would be y − τ·z. Each reference assignment is at least as
extreme as the observed one for some values of τ, and its *reach* is the least range that holds them all.
The p-value of τ is the share of assignments that reach it, the observed one included. That is the plain
test's p-value, or a little more where the plain one would rise again further from the estimate, so it is
valid, and it agrees with the interval at every level.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.estimators.batch import LinBatch

_TIE = 1e-6  # statistics this close are equal
_GRID = np.geomspace(1e-3, 1e3, 80)  # distances from the estimate, in standard deviations of the outcome
_HALVINGS = 25


@dataclass(frozen=True)
class Inversion:
    """The ends of each assignment's reach, in increasing order of distance from the estimate."""

    centre: float
    lows: Array
    highs: Array

    def interval(self, alpha: float) -> tuple[float, float]:
        count = len(self.lows)
        rejecting = int(np.sum(np.arange(1, count + 1) / count <= alpha))
        return float(self.lows[-1 - rejecting]), float(self.highs[-1 - rejecting])

    def p_value(self) -> float:
        """Of no effect."""
        return float(min(np.sum(self.lows <= 0), np.sum(self.highs >= 0)) / len(self.lows))

    def least_p_value(self) -> float:
        return float(max(np.mean(np.isinf(self.lows)), np.mean(np.isinf(self.highs))))


def invert_studentized(y: Array, z: Array, x: Array, reference: Iterable[Array]) -> Inversion:
    """The statistic is Lin's estimate on `x` over its HC2 error, among the units that have an outcome.

    `reference` gives matrices whose rows are assignments.
    """
    # The estimate for the outcome z is 1, unless an arm borrows a slope from the pooled fit.
    of_y, of_z = LinBatch(x, np.column_stack([y, z]))(z[None])[0][0]
    centre = float(of_y / of_z if abs(of_z) > _TIE else of_y)
    under_control = y - centre * z
    scale = max(np.nanstd(under_control), 1e-9 * np.nanmax(np.abs(y))) or 1.0
    batch = LinBatch(x, np.column_stack([under_control / scale, z]))

    seen, parts = ~np.isnan(y), []
    for assignments in itertools.chain([z[None]], reference):
        # The observed assignment and its mirror image tie at every effect, whatever the rounding.
        agrees = (assignments == z)[:, seen]
        parts.append((*batch(assignments), agrees.all(axis=1) | ~agrees.any(axis=1)))
    estimates, covariances, always_ties = map(np.concatenate, zip(*parts, strict=True))
    # Whether an assignment leaves each arm enough outcomes does not depend on their values, so the test
    # stays exact among those that do.
    usable = always_ties | ~np.isnan(covariances[:, 0, 0])
    estimates, covariances, always_ties = estimates[usable], covariances[usable], always_ties[usable]

    to_zero = abs(centre) / scale  # ties are common there, so it is on the grid
    grid = np.unique([0, to_zero, *_GRID, _GRID[-1] + 2 * to_zero])
    below, above = (
        np.sort(np.where(always_ties, np.inf, np.abs(_reach(estimates, covariances, side * grid)))) for side in (-1, 1)
    )
    return Inversion(centre, lows=centre - scale * below, highs=centre + scale * above)


@inline
def _size(estimates: Array, covariances: Array, row: int, shift: float) -> float:
    """An assignment's absolute statistic for the outcome y − τ̂·z − shift·z, from the moments of its two parts."""
    variance = covariances[row, 0, 0] - 2 * shift * covariances[row, 0, 1] + shift**2 * covariances[row, 1, 1]
    rounding = 1e-14 * (1 + shift**2)
    return abs(estimates[row, 0] - shift * estimates[row, 1]) / np.sqrt(rounding if variance < rounding else variance)


@inline
def _is_less_extreme(estimates: Array, covariances: Array, row: int, shift: float) -> bool:
    """Than the observed assignment, in row 0. Never, if that has no statistic."""
    observed = _size(estimates, covariances, 0, shift)
    return _size(estimates, covariances, row, shift) < observed * (1 - _TIE) - _TIE


@kernel
def _reach(estimates: Array, covariances: Array, grid: Array) -> Array:
    """For each assignment, the furthest shift along the grid at which it is as extreme, refined by bisection."""
    reach = np.empty(len(estimates))
    for row in range(len(estimates)):
        last = len(grid) - 1
        while last > 0 and _is_less_extreme(estimates, covariances, row, grid[last]):
            last -= 1
        if last == len(grid) - 1:
            reach[row] = np.inf
            continue
        inside, outside = grid[last], grid[last + 1]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if _is_less_extreme(estimates, covariances, row, middle):
                outside = middle
            else:
                inside = middle
        reach[row] = (inside + outside) / 2
    return reach
