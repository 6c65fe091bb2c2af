"""The studentized randomization test of every constant effect at once, and the interval that it gives.

Were the effect τ, the outcomes under control would be y − τ·dose, where the dose is z with two arms.
Each reference assignment is at least as extreme as the observed one for some values of τ, and its *reach* is the
least range that holds them all.
The p-value of τ is the share of assignments that reach it, the observed one included. That is the plain
test's p-value, or a little more where the plain one would rise again further from the estimate, so it is
valid, and it agrees with the interval at every level.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.estimators.sample import Batch

_TIE = 1e-6  # statistics this close are equal
_EXACT_FIT = 1e-13  # of the largest outcome; an estimate this close to the effect under test is that effect
_LEAST_SPREAD = 1e-9  # of the largest outcome, so that an exact fit's rounding is not scaled up to look like noise
_LEAST_VARIANCE = 1e-14  # of an estimate, on that scale; less is rounding, and may be negative
_GRID = np.geomspace(1e-3, 1e3, 80)  # distances from the estimate, in standard deviations of the outcome
_HALVINGS = 25


@dataclass(frozen=True)
class Statistic:
    """`batch` takes two outcomes, and gives their estimates and covariance under assignments of the units.

    `z` is the observed assignment, and `mirror` the one that must give the opposite statistic, if it can be drawn.
    """

    batch: Callable[[Array], Batch]
    z: Array
    mirror: Array


@dataclass(frozen=True)
class Inversion:
    """The ends of each assignment's reach, the furthest last. `side` is that of a one-sided alternative, or 0."""

    centre: float
    lows: Array
    highs: Array
    side: int = 0

    def interval(self, alpha: float) -> tuple[float, float]:
        count = len(self.lows)
        rejecting = int(np.sum(np.arange(1, count + 1) / count <= alpha))
        return float(self.lows[-1 - rejecting]), float(self.highs[-1 - rejecting])

    def p_value(self, effect: float = 0.0) -> float:
        return float(min(np.sum(self.lows <= effect), np.sum(self.highs >= effect)) / len(self.lows))

    def least_p_value(self) -> float:
        endless = np.mean(np.isinf(self.lows)), np.mean(np.isinf(self.highs))
        return float(min(endless) if self.side else max(endless))


def invert_studentized(
    y: Array, dose: Array, statistic: Statistic, reference: Iterable[Array], effect: float = 0.0, side: int = 0
) -> Inversion:
    """`dose` is what an effect of 1 added to each outcome, and `reference` gives matrices of assignments.

    The p-value of `effect` is exact even where statistics tie.
    """
    z = statistic.z
    # The estimate for the dose is 1, unless an arm borrows a slope from the pooled fit or outcomes are missing.
    of_y, of_dose = statistic.batch(np.column_stack([y, dose]))(z[None])[0][0]
    centre = float(of_y / of_dose if abs(of_dose) > _TIE else of_y)
    if abs(centre - effect) <= _EXACT_FIT * np.nanmax(np.abs(y)):  # or rounding could reject an exact fit
        centre = effect
    under_control = y - centre * dose
    scale = max(np.nanstd(under_control), _LEAST_SPREAD * np.nanmax(np.abs(y))) or 1.0
    batch = statistic.batch(np.column_stack([under_control / scale, dose]))

    parts = []
    for assignments in itertools.chain([z[None]], reference):
        # These tie with the observed assignment at every effect, whatever the rounding.
        ties = [(assignments == twin)[:, batch.seen].all(axis=1) for twin in ([z] if side else [z, statistic.mirror])]
        parts.append((*batch(assignments), np.any(ties, axis=0)))
    estimates, covariances, always_ties = map(np.concatenate, zip(*parts, strict=True))
    # Whether an assignment leaves each arm enough outcomes does not depend on their values, so the test
    # stays exact among those that do.
    usable = always_ties | ~np.isnan(covariances[:, 0, 0])
    estimates = estimates[usable]
    covariances = covariances[usable]
    always_ties = always_ties[usable]

    to_null = abs(centre - effect) / scale  # ties are common there, so it is on the grid
    grid = np.unique([0, to_null, *_GRID, _GRID[-1] + 2 * to_null])
    if side:
        grid = np.union1d(-grid, grid)

    def distances(direction: int) -> Array:
        if direction == side:
            return np.full(len(estimates), np.inf)
        return np.sort(np.where(always_ties, np.inf, _reach(estimates, covariances, grid, direction, side)))

    return Inversion(centre, centre - scale * distances(-1), centre + scale * distances(1), side)


def studentized_sizes(y: Array, statistic: Statistic, reference: Iterable[Array], side: int) -> Array:
    """How extreme the observed assignment is, and then each other. NaN for one that has no statistic."""
    estimates, covariances = _under_each(y, statistic, reference)
    values = estimates[:, 0] / np.sqrt(np.maximum(covariances[:, 0, 0], _LEAST_VARIANCE))
    return side * values if side else np.abs(values)


def _under_each(y: Array, statistic: Statistic, reference: Iterable[Array]) -> tuple[Array, Array]:
    batch = statistic.batch(np.column_stack([y, y]) / (np.nanstd(y) or 1.0))
    estimates, covariances = zip(*map(batch, itertools.chain([statistic.z[None]], reference)), strict=True)
    return np.concatenate(estimates), np.concatenate(covariances)


def p_value_of_no_effect(y: Array, statistic: Statistic, reference: Iterable[Array], side: int) -> tuple[float, int]:
    """With the estimate itself as the statistic. The number of assignments, the observed one included, comes too."""
    estimates, covariances = _under_each(y, statistic, reference)
    sizes = side * estimates[:, 0] if side else np.abs(estimates[:, 0])
    is_usable = ~np.isnan(covariances[:, 0, 0])
    is_usable[0] = True
    return float(np.mean(~(sizes[is_usable] < sizes[0] - _TIE))), int(is_usable.sum())


@inline
def _size(estimates: Array, covariances: Array, row: int, shift: float, side: int) -> float:
    """An assignment's statistic for the outcome y − (τ̂ + shift)·dose, from the moments of its two parts."""
    variance = covariances[row, 0, 0] - 2 * shift * covariances[row, 0, 1] + shift**2 * covariances[row, 1, 1]
    rounding = _LEAST_VARIANCE * (1 + shift**2)
    value = (estimates[row, 0] - shift * estimates[row, 1]) / np.sqrt(rounding if variance < rounding else variance)
    return side * value if side else abs(value)


@inline
def _is_less_extreme(estimates: Array, covariances: Array, row: int, shift: float, side: int) -> bool:
    """Than the observed assignment, in row 0. Never, if that has no statistic."""
    observed = _size(estimates, covariances, 0, shift, side)
    return _size(estimates, covariances, row, shift, side) < observed - _TIE * (abs(observed) + 1)


@kernel
def _reach(estimates: Array, covariances: Array, grid: Array, direction: int, side: int) -> Array:
    """For each assignment, the furthest point of the grid in this direction at which it is as extreme, bisected."""
    reach = np.empty(len(estimates))
    for row in range(len(estimates)):
        last = len(grid) - 1
        while last > 0 and _is_less_extreme(estimates, covariances, row, direction * grid[last], side):
            last -= 1
        if last == len(grid) - 1:
            reach[row] = np.inf
            continue
        inside = grid[last]
        outside = grid[last + 1]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if _is_less_extreme(estimates, covariances, row, direction * middle, side):
                outside = middle
            else:
                inside = middle
        reach[row] = (inside + outside) / 2
    return reach
