"""The one regression behind every estimate in a design with several arms, strata, clusters or whole plots.

An estimate is a sum of terms, one for each assignment unit. The terms are summed into the design's rows, and
regressed on its cells B and, for Lin's estimator, on each arm's weighted covariates G. With residuals e and
leverages h, the variance is V̂ = Σ ω²e²/(1 − h), where ω = 1 − G̃(G̃′G̃)⁺g removes the imbalance g that G shows.
"""

from functools import cached_property

import numpy as np

from rerand._columns import sums_by
from rerand._types import Array
from rerand.design.base import Rows
from rerand.estimators.sample import Residuals, Sample, Spread

_NOTHING_LEFT = 1e-8  # of 1 − leverage, or of a column's length


def fitted_arms(rows: Rows, contrast: Array) -> Array:
    """The arms that get slopes. One outside the contrast matters only where it shares a row with one inside."""
    return np.flatnonzero(contrast) if len(rows.weight) == len(rows.row) else np.arange(len(contrast))


class Regression:
    """`covariates` has the units' totals, their sizes among them. `split` refines the cells, as folds do."""

    def __init__(self, sample: Sample, rows: Rows, covariates: Array | None = None, split: Array | None = None) -> None:
        base, self.base, self.rows = sample.base, sample.base, rows
        self.sample, self.z, units = sample, base.of_units(sample.z), np.arange(base.units)
        self.p = base.p[units, self.z]
        cell = rows.cell[units, self.z]
        self.cell = np.unique(
            self._of_rows(cell if split is None else cell * (split.max() + 1) + split), return_inverse=True
        )[1]
        self.group = self._of_rows(rows.group[units, self.z])
        self.intercept = rows.weight / np.sqrt(np.bincount(self.cell, rows.weight**2))[self.cell]
        self.slopes, self.omega = np.empty((len(self.cell), 0)), np.ones(len(self.cell))
        if covariates is not None:
            arms = fitted_arms(rows, sample.contrast)
            g = self._summed(np.hstack([covariates * ((self.z == arm) / self.p)[:, None] for arm in arms]))
            self.slopes, solver = self._span(g)
            self.omega -= self.slopes @ ((g.sum(axis=0) - np.tile(covariates.sum(axis=0), len(arms))) @ solver)
        self.room = 1 - self.intercept**2 - np.vecdot(self.slopes, self.slopes)
        self.is_free = self.room > _NOTHING_LEFT
        # What the rows' variances would be in proportion to, were every unit's mean outcome as noisy.
        self.working = self._summed((sample.contrast[self.z] * base.sizes / self.p) ** 2)

    def _of_rows(self, values: Array) -> Array:
        of_rows = np.empty(len(self.rows.weight), dtype=values.dtype)
        of_rows[self.rows.row] = values
        return of_rows

    def _summed(self, values: Array) -> Array:
        return sums_by(self.rows.row, values, len(self.rows.weight))

    def _within_cells(self, columns: Array) -> Array:
        intercept = self.intercept[:, None]
        return columns - intercept * sums_by(self.cell, intercept * columns, self.cell.max() + 1)[self.cell]

    def _span(self, columns: Array) -> tuple[Array, Array]:
        """An orthonormal basis of what these add to the cells, and the map from it to their coefficients."""
        lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        basis, sizes, directions = np.linalg.svd(self._within_cells(columns) / lengths, full_matrices=False)
        kept = sizes > _NOTHING_LEFT
        return basis[:, kept], directions[kept].T / sizes[kept] / lengths[:, None]

    def estimate(self, terms: Array) -> float:
        return float(self.omega @ self._summed(terms))

    def _errors(self, terms: Array) -> Array:
        within = self._within_cells(self._summed(terms)[:, None])[:, 0]
        return within - self.slopes @ (within @ self.slopes)

    def spread(self, terms: Array, observed_share: float = 1.0) -> Spread:
        """V̂, R̂², and Welch's combination of each group's degrees of freedom."""
        errors, parts, dfs = self._errors(terms), [], []
        if not self.is_free[self.working > 0].any():
            return Spread(np.inf, fallback=True)
        for group in np.unique(self.group[self.working > 0]):
            members = self.group == group
            if self.slopes.size and not self.is_free[members].any() and (self.intercept[members] < 0.99).any():
                return Spread(np.inf, fallback=True)  # the covariates have fitted an arm exactly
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

    def _scale(self, members: Array) -> Array:
        """ω²/(1 − h) in one group. A row that is fitted exactly borrows the group's variance, or failing that all."""
        free = members & self.is_free
        lenders = free if free.any() else self.is_free & (self.working > 0)
        borrowed = (self.omega**2 * self.working)[members & ~free].sum() / (self.working @ (self.room * lenders))
        return free * self.omega**2 / np.maximum(self.room, _NOTHING_LEFT) + lenders * borrowed

    def _bell_mccaffrey(self, a: Array) -> float:
        """tr(A(I − H))² / tr((A(I − H))²), with A = diag(a) and H the hat matrix."""
        weighted = self.slopes * a[:, None]
        cross = sums_by(self.cell, weighted * self.intercept[:, None], self.cell.max() + 1)
        inner = np.sum(np.bincount(self.cell, a * self.intercept**2) ** 2) + 2 * np.sum(cross**2)
        inner += np.sum((self.slopes.T @ weighted) ** 2)
        return max(float((a @ self.room) ** 2 / (a**2 @ (2 * self.room - 1) + inner)), 1)

    @cached_property
    def _balanced(self) -> tuple[Array, Array]:
        """The span of each row's part of the imbalance u, and of its balanced covariates."""
        assert self.sample.imbalance is not None
        own = self.sample.imbalance[np.arange(self.base.units), self.z]
        return self._span(self._summed(np.hstack([own, self.sample.balanced])))

    def _with_gain(self, errors: Array, variance: float, df: float) -> Spread:
        """Regress the residuals on the imbalance. κ is what each row's variance keeps through both regressions."""
        assert self.sample.imbalance is not None
        basis, solver = self._balanced
        outside = self.slopes - basis @ (basis.T @ self.slopes)
        kappa = 1 - self.intercept**2 - np.vecdot(basis, basis) - np.vecdot(outside, outside)
        free, total = self.is_free, self.sample.n * variance
        if kappa[free].min() <= _NOTHING_LEFT:
            return Spread(total, df=df, fallback=True)
        projection = errors @ basis
        omega2, left = self.omega[free] ** 2, (errors - basis @ projection)[free]
        r2 = float(omega2 @ (errors[free] ** 2 / self.room[free] - left**2 / kappa[free])) / variance
        direction = (solver @ projection)[: self.sample.imbalance.shape[2]]
        scale = omega2 * self.working[free]
        df = max(df * float(scale @ (kappa[free] / self.room[free]) / scale.sum()), 1)
        if r2 < 1e-9 or not direction.any():
            return Spread(total, df=df, clipped=r2 < -1e-9)
        return Spread(total, min(r2, 1.0), direction, df)

    def residuals(self, terms: Array) -> list[Residuals]:
        """Each group's, on the outcome's scale, less what the design accounts for where there are rows to tell."""
        errors = self._errors(terms)
        if self.sample.imbalance is not None and 4 * self._balanced[0].shape[1] < len(errors):
            errors = errors - self._balanced[0] @ (errors @ self._balanced[0])
        found, contrast = [], self.sample.contrast
        for group in np.unique(self.group[self.working > 0]):
            own = contrast[np.unique(self.z[self.group[self.rows.row] == group])]
            is_mixed = own.min() < 0 < own.max()
            weight = 1.0 if is_mixed else float(own.sum())
            values = errors[self.group == group]
            found.append(Residuals(values * len(values) / weight, weight, 0.5 if is_mixed else float(weight < 0)))
        return found
