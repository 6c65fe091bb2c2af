"""The coordinates in which every criterion is written.

Δ holds the contrasts of the arms' covariate means, each unit weighted by the inverse of its chance of its arm,
and Σ is its covariance under the base randomization. The standardized imbalance u = Σ^-½Δ has identity
covariance, and the Mahalanobis distance is |u|².
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerand._columns import RANK_TOLERANCE, centre, centre_within, column_space, unit_columns
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.base import Base

SIZE = "cluster size"
MOST_TABLE_CELLS = 100_000_000
_NEGLIGIBLE = 1e-7  # of a direction's length; its variance is then at the level of rounding
_EQUAL_LENGTHS = 1e-8  # relative; lengths that went through a decomposition agree no better


class Imbalance:
    """u = offset + weights′·indicators(z), and Δ = loadings′u, so that Σ = loadings′loadings.

    Δ goes by contrast, then by column. `sources` names the user's covariate that each of the `d` columns of x
    encodes. Where the arms can differ in their numbers of people, that is one more column, named `SIZE`.
    """

    def __init__(self, x: Array, base: Base, sources: Sequence[str]) -> None:
        self.base = base
        self.n = base.units
        self.d = x.shape[1]
        self.sources = list(sources)
        self.contrasts = len(base.arms) - 1
        self.discrete = any(len(np.unique(column)) <= len(x) / 2 for column in x.T)
        if base.is_simple:
            self._from_covariates(x)
        else:
            self._from_table(x)
        self.rank = len(self.loadings)

    def _from_covariates(self, x: Array) -> None:
        arms = self.base.counts.prod() / self.n
        centred = centre(x)
        self.basis = column_space(centred)
        self.weights = self.basis * np.sqrt((self.n - 1) / arms)
        self.offset = np.zeros(self.basis.shape[1])
        self.loadings = self.basis.T @ centred / np.sqrt((self.n - 1) * arms)

    def _from_table(self, x: Array) -> None:
        base = self.base
        if self.n * len(base.arms) * self.contrasts * self.d > MOST_TABLE_CELLS:
            raise RerandError(
                f"{self.n:,} units, {len(base.arms)} arms and {self.d} covariates are past the limit: units × arms × "
                f"(arms − 1) × covariates must be at most {MOST_TABLE_CELLS:,}."
            )
        self.values = base.covariates(x)
        if base.groups and whiten(base, table_of(base, self.values[:, -1:]))[1].size:
            self.sources.append(SIZE)
        else:
            self.values = self.values[:, :-1]
        table = table_of(base, self.values)
        self.whitening, self.loadings = whiten(base, table)
        self.weights, self.offset = from_table(table @ self.whitening)

    def leverage(self) -> Array:
        """Each unit's, among the balanced covariates within strata."""
        if self.base.is_simple:
            return np.sum(self.basis**2, axis=1)
        within = centre_within(self.base.stratum, self.values)
        varies = np.linalg.norm(within, axis=0) > RANK_TOLERANCE * np.linalg.norm(self.values, axis=0)
        return np.sum(column_space(within[:, varies]) ** 2, axis=1)

    def along(self, axes: Array) -> tuple[Array, Array | None]:
        """The covariates behind these directions of u, and the directions' table, as `Asymptotics` holds them."""
        if self.base.is_simple:
            return self.basis @ axes * np.sqrt(self.n - 1), None
        table = as_table(self.weights @ axes, self.offset @ axes, self.n)
        return self._covariates_behind(axes), self.base.centred(table)

    def by_contrast(self, loadings: Array | None = None) -> Array:
        """Loadings as rank × contrast × column."""
        return (self.loadings if loadings is None else loadings).reshape(self.rank, self.contrasts, len(self.sources))

    def axes_of(self, contrasts: Array) -> Array:
        """The directions of u that these contrasts (rows) of the covariates span."""
        basis = self.base.arms.basis
        mixed = np.einsum("rfj,cf->rcj", self.by_contrast(), contrasts @ basis.T / (basis[0] @ basis[0]))
        mixed[:, np.linalg.norm(mixed, axis=0) < _NEGLIGIBLE * np.linalg.norm(self.by_contrast(), axis=(0, 1))] = 0
        return column_space(mixed.reshape(self.rank, -1))

    def _covariates_behind(self, axes: Array) -> Array:
        """For each unit, the combinations of its covariates that these directions of u involve."""
        lengths = np.linalg.norm(self.values, axis=0)
        involved = (self.whitening @ axes).reshape(self.contrasts, len(lengths), -1) * lengths[:, None]
        directions, sizes, _ = np.linalg.svd(np.hstack(list(involved)), full_matrices=False)
        return unit_columns(self.values) @ directions[:, sizes > _NEGLIGIBLE * sizes[0]]


def table_of(base: Base, values: Array) -> Array:
    """The table whose statistic is every contrast of the arms' weighted totals of these columns."""
    table = np.einsum("fq,iq,ij->iqfj", base.arms.basis, 1 / base.p, values)
    return table.reshape(*base.p.shape, len(base.arms.basis) * values.shape[1])


def whiten(base: Base, table: Array) -> tuple[Array, Array]:
    """The matrix that turns the table's statistic into u, and the loadings that turn u back."""
    root = base.root(table)
    lengths = np.linalg.norm(root, axis=0)
    varies = lengths > RANK_TOLERANCE * np.linalg.norm(table, axis=(0, 1))
    scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=varies)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(root * scale, mode="r"), full_matrices=False)
    kept = sizes > _NEGLIGIBLE
    sizes = sizes[kept, None]
    directions = directions[kept]
    return (directions / sizes * scale).T, directions * sizes * (lengths * varies)


def indicators(z: Array, arms: int) -> Array:
    """Whether each unit is in arm 1, then whether each is in arm 2, and so on."""
    return z if arms == 2 else np.concatenate([z == arm for arm in range(1, arms)], axis=-1)


def from_table(table: Array) -> tuple[Array, Array]:
    """Weights on the indicators, and an offset, that give the table's statistic."""
    weights = (table[:, 1:] - table[:, :1]).transpose(1, 0, 2)
    return weights.reshape(len(weights) * len(table), table.shape[2]), table[:, 0].sum(axis=0)


def as_table(weights: Array, offset: Array, units: int) -> Array:
    by_arm = weights.reshape(len(weights) // units, units, len(offset)).transpose(1, 0, 2)
    return np.concatenate([np.zeros((units, 1, len(offset))), by_arm], axis=1) + offset / units


@dataclass(frozen=True)
class Block:
    """One condition, Σⱼ (lengthⱼ · axisⱼ′u)² ≤ threshold, on orthonormal axes.

    A criterion may fix the block's `threshold` or its `acceptance`; otherwise the design does. Blocks that are
    `tied` have one threshold, at which they meet the design's acceptance together.
    """

    axes: Array
    lengths: Array
    threshold: float | None = None
    acceptance: float | None = None
    tied: bool = False

    @property
    def factor(self) -> Array:
        return self.axes * self.lengths

    @property
    def spherical(self) -> bool:
        """Whether the form is a multiple of a χ² variable in large samples."""
        return bool(np.allclose(self.lengths, self.lengths[0], rtol=_EQUAL_LENGTHS, atol=0))
