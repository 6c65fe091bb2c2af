"""Least squares with an intercept; the minimum-norm solution where there are several."""

import numpy as np
from scipy.linalg import lapack

from rerand._types import Array
from rerand.design.imbalance import RANK_TOLERANCE, centre

_LEAST_PIVOT = 1e-8  # share of a column's variance; below it the normal equations lose too many digits


def _cholesky(gram: Array) -> Array | None:
    """The upper factor, or None if the matrix is close to singular."""
    factor, failed = lapack.dpotrf(gram.T)
    return None if failed or (factor.diagonal() ** 2 < _LEAST_PIVOT * gram.diagonal()).any() else factor


class Span:
    """The centred columns of x: `basis` is orthonormal, and the slopes of y are solver @ basis′y."""

    def __init__(self, x: Array) -> None:
        self.mean = x.mean(axis=0)
        centred = centre(x)
        factor = _cholesky(centred.T @ centred) if 0 < x.shape[1] < len(x) else None
        if factor is not None:
            self.solver = lapack.dtrtri(factor)[0]
            self.basis = centred @ self.solver
        else:
            left, lengths, right = np.linalg.svd(centred, full_matrices=False)
            kept = lengths > RANK_TOLERANCE * lengths.max(initial=0)
            kept[len(x) - 1 :] = False
            self.solver, self.basis = right[kept].T / lengths[kept], left[:, kept]
        self.rank = self.basis.shape[1]

    def slopes(self, y: Array) -> Array:
        return self.solver @ (y @ self.basis)

    def leverage(self) -> Array:
        return 1 / len(self.basis) + np.einsum("ij,ij->i", self.basis, self.basis)


def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
    centred, level = centre(x), y.mean()
    wide = x.shape[1] >= len(x)
    gram = centred @ centred.T if wide else centred.T @ centred
    # Centring leaves the wide Gram matrix singular along the vector of ones, where y − ȳ has no part.
    factor = _cholesky(gram + gram.trace() / len(x) ** 2 if wide else gram)
    if factor is None:
        slopes = Span(x).slopes(y - level)
    elif wide:
        slopes = lapack.dpotrs(factor, y - level)[0] @ centred
    else:
        slopes = lapack.dpotrs(factor, (y - level) @ centred)[0]
    return level + (x_new - x.mean(axis=0)) @ slopes
