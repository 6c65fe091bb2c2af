"""The coordinates in which every criterion is written.

Δ is the difference in covariate means and Σ its covariance under complete randomization. The
standardized imbalance u = Σ^-½Δ has identity covariance, and the Mahalanobis distance is |u|².
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerand._columns import centre, column_space
from rerand._types import Array


class Imbalance:
    """u = weights′z and Δ = loadings′u for an assignment z, so that Σ = loadings′loadings.

    `sources` names, for each column, the user's covariate that it encodes.
    """

    def __init__(self, x: Array, n_treated: int, sources: Sequence[str]) -> None:
        self.n, self.d = x.shape
        self.sources = list(sources)
        self.discrete = any(len(np.unique(column)) <= self.n / 2 for column in x.T)
        arms = n_treated * (self.n - n_treated) / self.n
        centred = centre(x)
        self.basis = column_space(centred)
        self.rank = self.basis.shape[1]
        self.weights = self.basis * np.sqrt((self.n - 1) / arms)
        self.loadings = self.basis.T @ centred / np.sqrt((self.n - 1) * arms)


@dataclass(frozen=True)
class Block:
    """One condition, Σⱼ (lengthⱼ · axisⱼ′u)² ≤ threshold, on orthonormal axes.

    A criterion may fix the block's `threshold` or its `acceptance`; otherwise the design does.
    """

    axes: Array
    lengths: Array
    threshold: float | None = None
    acceptance: float | None = None

    @property
    def factor(self) -> Array:
        return self.axes * self.lengths

    @property
    def spherical(self) -> bool:
        """Whether the form is a multiple of a χ² variable in large samples."""
        return bool(np.allclose(self.lengths, self.lengths[0], rtol=1e-8, atol=0))
