"""The variance of every estimate in a design with several arms, strata, clusters or whole plots.

The rows' terms are regressed on the design's cells and on any covariates. With residuals e and leverages h, the
variance is V̂ = Σ ω²e²/(1 − h), where ω is the factor by which adjustment has changed a row's weight.
Under clusters a row is a cluster, so this is HC2 on their totals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from rerand._columns import TINY, sums_by
from rerand._types import Array
from rerand.estimators.cells import NOTHING_LEFT, Cells
from rerand.estimators.completion import PseudoOutcomes
from rerand.estimators.response import RetainedStrata
from rerand.estimators.sample import R2_ROUNDING, Effect, Residuals, VarianceEstimate

_ALONE_IN_ITS_CELL = 0.99  # a row's entry in the cell's intercept, which is then 1
_ROWS_PER_DIRECTION = 4  # with fewer, taking the balanced directions out would hide the residuals' tails
_NO_VARIANCE = VarianceEstimate(np.inf, fallback=True)


def effect_of(
    estimate: float, bounds: Sequence[Array], regression: "Regression", y: PseudoOutcomes, retained: RetainedStrata
) -> Effect:
    """Each of the `bounds` has residuals that give a valid variance, and the smallest serves."""

    @cache
    def variance_estimate() -> VarianceEstimate:
        if not y.observed_share:
            return _NO_VARIANCE
        variance_estimates = [regression.variance_estimate(errors, y.observed_share) for errors in bounds]
        return retained.for_everyone(min(variance_estimates, key=lambda estimated: estimated.variance))

    with_errors = partial(effect_of, regression=regression, y=y, retained=retained)
    return Effect(
        estimate, lambda _: variance_estimate(), lambda: regression.residuals(bounds[0]), False, bounds, with_errors
    )


@dataclass(frozen=True)
class Regression:
    """The rows' leverages are those of the cells, and the squared lengths of the rows of `slopes`.

    `unit_weights` are those of the units' mean outcomes in the estimate, before `omega`.
    """

    cells: Cells
    slopes: Array
    omega: Array
    unit_weights: Array

    @classmethod
    def unadjusted(cls, cells: Cells) -> "Regression":
        rows = len(cells.cell)
        return cls(cells, np.empty((rows, 0)), np.ones(rows), cells.unit_weights)

    @cached_property
    def room(self) -> Array:
        """1 − h."""
        return 1 - self.cells.intercept**2 - np.vecdot(self.slopes, self.slopes)

    @cached_property
    def is_free(self) -> Array:
        """Whether a row is not fitted exactly."""
        return self.room > NOTHING_LEFT

    @cached_property
    def working(self) -> Array:
        """What the rows' variances would be in proportion to, were every unit's mean outcome as noisy."""
        return self.cells.summed(self.unit_weights**2)

    @cached_property
    def groups(self) -> Array:
        """Those that enter the estimate."""
        return np.unique(self.cells.group[self.working > 0])

    @cached_property
    def _scales(self) -> list[Array] | None:
        """Each group's, or None if there is nothing to estimate a variance from."""
        members = [self.cells.group == group for group in self.groups]
        if not self.is_free[self.working > 0].any() or any(map(self._is_fitted_exactly, members)):
            return None
        return [self._scale(own) for own in members]

    @cached_property
    def _dfs(self) -> list[float]:
        return [self._bell_mccaffrey(scale * self.working) for scale in self._scales or []]

    def variance_estimate(self, errors: Array, observed_share: float) -> VarianceEstimate:
        """V̂, R̂², and Welch's combination of each group's degrees of freedom, from the rows' residuals."""
        if self._scales is None:
            return _NO_VARIANCE
        squares = errors**2
        parts = np.array([scale @ squares for scale in self._scales])
        variance = float(parts.sum())
        if variance == 0:
            return VarianceEstimate(0.0)
        df = max(observed_share / float(np.sum((parts / variance) ** 2 / self._dfs)), 1)
        if self.cells.sample.imbalance is None:
            return VarianceEstimate(self.cells.sample.n * variance, df=df)
        return self._with_gain(errors, variance, df)

    def _is_fitted_exactly(self, members: Array) -> bool:
        """By the covariates. A row that is alone in its cell is fitted exactly without them, and borrows."""
        shares_a_cell = self.cells.intercept[members] < _ALONE_IN_ITS_CELL
        return bool(self.slopes.size and not self.is_free[members].any() and shares_a_cell.any())

    def _scale(self, members: Array) -> Array:
        """ω²/(1 − h) in one group. A row that is fitted exactly borrows the group's variance, or failing that all."""
        free = members & self.is_free
        lenders = free if free.any() else self.is_free & (self.working > 0)
        wanted = (self.omega**2 * self.working)[members & ~free].sum()
        offered = self.working @ (self.room * lenders)
        return free * self.omega**2 / np.maximum(self.room, NOTHING_LEFT) + lenders * (wanted / offered)

    def _bell_mccaffrey(self, a: Array) -> float:
        """tr(A(I − H))² / tr((A(I − H))²), with A = diag(a) and H the hat matrix."""
        if not a.any():
            return 1.0
        cell = self.cells.cell
        intercept = self.cells.intercept
        weighted = self.slopes * a[:, None]
        of_intercepts = np.sum(np.bincount(cell, a * intercept**2) ** 2)
        of_both = np.sum(sums_by(cell, weighted * intercept[:, None], cell.max() + 1) ** 2)
        of_slopes = np.sum((self.slopes.T @ weighted) ** 2)
        trace_of_square = a**2 @ (2 * self.room - 1) + (of_intercepts + 2 * of_both + of_slopes)
        return max(float((a @ self.room) ** 2 / trace_of_square), 1)

    @cached_property
    def _balanced(self) -> tuple[Array, Array]:
        """An orthonormal basis of each row's part of the imbalance u and of its balanced covariates.

        With it comes the map from the basis to their coefficients.
        """
        cells = self.cells
        assert cells.sample.imbalance is not None
        own = cells.sample.imbalance[np.arange(cells.base.units), cells.z]
        columns = cells.summed(np.hstack([own, cells.sample.balanced]))
        lengths = np.maximum(np.linalg.norm(columns, axis=0), TINY)
        basis, sizes, directions = np.linalg.svd(cells.within(columns) / lengths, full_matrices=False)
        kept = sizes > NOTHING_LEFT
        return basis[:, kept], directions[kept].T / sizes[kept] / lengths[:, None]

    @cached_property
    def _kappa(self) -> Array:
        """What each free row's variance keeps through the regressions on the covariates and on the imbalance."""
        basis, _ = self._balanced
        outside = self.slopes - basis @ (basis.T @ self.slopes)
        return (1 - self.cells.intercept**2 - np.vecdot(basis, basis) - np.vecdot(outside, outside))[self.is_free]

    def _with_gain(self, errors: Array, variance: float, df: float) -> VarianceEstimate:
        """Regress the residuals on the imbalance."""
        sample = self.cells.sample
        assert sample.imbalance is not None
        basis, solver = self._balanced
        free = self.is_free
        total = sample.n * variance
        kappa = self._kappa
        if kappa.min() <= NOTHING_LEFT:
            return VarianceEstimate(total, df=df, fallback=True)

        projection = errors @ basis
        left = (errors - basis @ projection)[free]
        r2 = float(self.omega[free] ** 2 @ (errors[free] ** 2 / self.room[free] - left**2 / kappa)) / variance
        direction = (solver @ projection)[: sample.imbalance.shape[2]]
        df_left = max(df * self._share_of_freedom, 1)
        if r2 < R2_ROUNDING or not direction.any():
            return VarianceEstimate(total, df=df_left, clipped=r2 < -R2_ROUNDING)
        return VarianceEstimate(total, min(r2, 1.0), direction, df_left)

    @cached_property
    def _share_of_freedom(self) -> float:
        """That which the regression on the imbalance leaves."""
        free = self.is_free
        scale = self.omega[free] ** 2 * self.working[free]
        return float(scale @ (self._kappa / self.room[free]) / scale.sum()) if scale.any() else 1.0

    def residuals(self, errors: Array) -> list[Residuals]:
        """Each group's, less what the design accounts for where there are rows to tell."""
        if self.cells.sample.imbalance is not None:
            basis, _ = self._balanced
            if _ROWS_PER_DIRECTION * basis.shape[1] < len(errors):
                errors = errors - basis @ (errors @ basis)
        return [self._on_outcome_scale(errors, group) for group in self.groups]

    def _on_outcome_scale(self, errors: Array, group: int) -> Residuals:
        cells = self.cells
        values = errors[cells.group == group]
        arms = np.unique(cells.z[cells.group[cells.rows.row] == group])
        weights = cells.sample.contrast[arms]
        if weights.min() < 0 < weights.max():  # each row is a contrast of its own, as a pair is
            return Residuals(values * len(values), 1.0, 0.5)
        weight = float(weights.sum())
        return Residuals(values * len(values) / weight, weight, float(weight < 0))
