"""The variance of every estimate in a design with several arms, strata, clusters or whole plots.

The rows' terms are regressed on the design's cells and on any covariates. With residuals e and leverages h, the
variance is V̂ = Σ ω²e²/(1 − h), where ω is the factor by which adjustment has changed a row's weight.
"""

from functools import cached_property

import numpy as np

from rerand._columns import sums_by
from rerand._types import Array
from rerand.estimators.calibration import NOTHING_LEFT
from rerand.estimators.cells import Cells
from rerand.estimators.sample import Residuals, Spread


class Regression:
    """The rows' leverages are those of the cells, and the squared lengths of the rows of `slopes`.

    `unit_weights` are those of the units' mean outcomes in the estimate, before `omega`.
    """

    def __init__(
        self, cells: Cells, slopes: Array | None = None, omega: Array | None = None, unit_weights: Array | None = None
    ) -> None:
        self.cells, self.sample = cells, cells.sample
        self.slopes = np.empty((len(cells.cell), 0)) if slopes is None else slopes
        self.omega = np.ones(len(cells.cell)) if omega is None else omega
        self.room = 1 - cells.intercept**2 - np.vecdot(self.slopes, self.slopes)
        self.is_free = self.room > NOTHING_LEFT
        if unit_weights is None:
            unit_weights = self.sample.contrast[cells.z] * cells.base.sizes / cells.p
        # What the rows' variances would be in proportion to, were every unit's mean outcome as noisy.
        self.working = cells.summed(unit_weights**2)
        self.groups = np.unique(cells.group[self.working > 0])

    def spread(self, errors: Array, observed_share: float = 1.0) -> Spread:
        """V̂, R̂², and Welch's combination of each group's degrees of freedom, from the rows' residuals."""
        parts, dfs = [], []
        if not self.is_free[self.working > 0].any():
            return Spread(np.inf, fallback=True)
        for group in self.groups:
            members = self.cells.group == group
            if self._is_fitted_exactly(members):
                return Spread(np.inf, fallback=True)
            scale = self._scale(members)
            parts.append(scale @ errors**2)
            dfs.append(self._bell_mccaffrey(scale * self.working))
        variance = float(np.sum(parts))
        if variance == 0:
            return Spread(0.0)
        df = max(observed_share / float(np.sum((np.array(parts) / variance) ** 2 / dfs)), 1)
        if self.sample.imbalance is None:
            return Spread(self.sample.n * variance, df=df)
        return self._with_gain(errors, variance, df)

    def _is_fitted_exactly(self, members: Array) -> bool:
        """By the covariates. A row that is alone in its cell is fitted exactly without them, and borrows."""
        shares_a_cell = self.cells.intercept[members] < 0.99
        return bool(self.slopes.size and not self.is_free[members].any() and shares_a_cell.any())

    def _scale(self, members: Array) -> Array:
        """ω²/(1 − h) in one group. A row that is fitted exactly borrows the group's variance, or failing that all."""
        free = members & self.is_free
        lenders = free if free.any() else self.is_free & (self.working > 0)
        borrowed = (self.omega**2 * self.working)[members & ~free].sum() / (self.working @ (self.room * lenders))
        return free * self.omega**2 / np.maximum(self.room, NOTHING_LEFT) + lenders * borrowed

    def _bell_mccaffrey(self, a: Array) -> float:
        """tr(A(I − H))² / tr((A(I − H))²), with A = diag(a) and H the hat matrix."""
        if not a.any():
            return 1.0
        cell, intercept = self.cells.cell, self.cells.intercept
        weighted = self.slopes * a[:, None]
        cross = sums_by(cell, weighted * intercept[:, None], cell.max() + 1)
        inner = np.sum(np.bincount(cell, a * intercept**2) ** 2) + 2 * np.sum(cross**2)
        inner += np.sum((self.slopes.T @ weighted) ** 2)
        return max(float((a @ self.room) ** 2 / (a**2 @ (2 * self.room - 1) + inner)), 1)

    @cached_property
    def _balanced(self) -> tuple[Array, Array]:
        """An orthonormal basis of each row's part of the imbalance u and of its balanced covariates.

        With it comes the map from the basis to their coefficients.
        """
        assert self.sample.imbalance is not None
        own = self.sample.imbalance[np.arange(self.cells.base.units), self.cells.z]
        columns = self.cells.summed(np.hstack([own, self.sample.balanced]))
        lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        basis, sizes, directions = np.linalg.svd(self.cells.within(columns) / lengths, full_matrices=False)
        kept = sizes > NOTHING_LEFT
        return basis[:, kept], directions[kept].T / sizes[kept] / lengths[:, None]

    def _with_gain(self, errors: Array, variance: float, df: float) -> Spread:
        """Regress the residuals on the imbalance. κ is what each row's variance keeps through both regressions."""
        assert self.sample.imbalance is not None
        basis, solver = self._balanced
        outside = self.slopes - basis @ (basis.T @ self.slopes)
        kappa = 1 - self.cells.intercept**2 - np.vecdot(basis, basis) - np.vecdot(outside, outside)
        free, total = self.is_free, self.sample.n * variance
        if kappa[free].min() <= NOTHING_LEFT:
            return Spread(total, df=df, fallback=True)
        projection = errors @ basis
        omega2, left = self.omega[free] ** 2, (errors - basis @ projection)[free]
        r2 = float(omega2 @ (errors[free] ** 2 / self.room[free] - left**2 / kappa[free])) / variance
        direction = (solver @ projection)[: self.sample.imbalance.shape[2]]
        scale = omega2 * self.working[free]
        share_left = float(scale @ (kappa[free] / self.room[free]) / scale.sum()) if scale.any() else 1.0
        df_left = max(df * share_left, 1)
        if r2 < 1e-9 or not direction.any():
            return Spread(total, df=df_left, clipped=r2 < -1e-9)
        return Spread(total, min(r2, 1.0), direction, df_left)

    def residuals(self, errors: Array) -> list[Residuals]:
        """Each group's, on the outcome's scale, less what the design accounts for where there are rows to tell."""
        if self.sample.imbalance is not None and 4 * self._balanced[0].shape[1] < len(errors):
            errors = errors - self._balanced[0] @ (errors @ self._balanced[0])
        found, cells = [], self.cells
        for group in self.groups:
            own = self.sample.contrast[np.unique(cells.z[cells.group[cells.rows.row] == group])]
            is_mixed = own.min() < 0 < own.max()
            weight = 1.0 if is_mixed else float(own.sum())
            values = errors[cells.group == group]
            found.append(Residuals(values * len(values) / weight, weight, 0.5 if is_mixed else float(weight < 0)))
        return found
