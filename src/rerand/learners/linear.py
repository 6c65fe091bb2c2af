"""Least squares with an intercept; the minimum-norm solution where there are several."""

import numpy as np
from scipy.linalg import helmert, lapack

from rerand._columns import CONSTANT_TOLERANCE, RANK_TOLERANCE
from rerand._compiled.jit import kernel
from rerand._types import Array

_LEAST_PIVOT = 1e-8  # share of a column's variance; below it the normal equations lose too many digits


@kernel
def _centred(x: Array) -> tuple[Array, Array]:
    """The means, and the centred columns, of which the constant ones are exactly zero."""
    rows, columns = x.shape
    first = x[0].copy()
    mean = np.zeros(columns)
    squares = np.zeros(columns)
    centred = np.empty((rows, columns))
    for row in x:
        for j in range(columns):
            mean[j] += row[j] - first[j]
    mean = first + mean / rows
    for i in range(rows):
        row = x[i]
        centred_row = centred[i]
        for j in range(columns):
            centred_row[j] = row[j] - mean[j]
        for j in range(columns):
            squares[j] += centred_row[j] * centred_row[j]
    for j in range(columns):
        if squares[j] <= rows * (CONSTANT_TOLERANCE * mean[j]) ** 2:
            centred[:, j] = 0
    return mean, centred


def _moments(x: Array) -> tuple[Array, Array, Array]:
    """The means, the centred columns, and the smaller Gram matrix. NumPy computes only half of that."""
    mean, centred = _centred(np.ascontiguousarray(x))
    return mean, centred, centred.T @ centred if x.shape[1] < len(x) else centred @ centred.T


@kernel
def _well_conditioned(factor: Array, gram: Array) -> bool:
    for j in range(len(gram)):  # noqa: SIM110 (numba has no generators in all())
        if not factor[j, j] ** 2 >= _LEAST_PIVOT * gram[j, j]:
            return False
    return True


def _cholesky(gram: Array) -> Array | None:
    """The upper factor, or None if the matrix is close to singular."""
    factor, failed = lapack.dpotrf(gram.T)
    return factor if not failed and _well_conditioned(factor.T, gram) else None


def _exact_fit(centred: Array) -> tuple[Array, Array] | None:
    """A basis and solver where the columns surely span every contrast of the rows. QR then does for the slower SVD."""
    contrasts = helmert(len(centred)).T
    directions, triangle = np.linalg.qr(centred.T @ contrasts)
    inverse, failed = lapack.dtrtri(triangle)
    is_full = not failed and RANK_TOLERANCE * np.linalg.norm(triangle) * np.linalg.norm(inverse) < 1
    return (contrasts, directions @ inverse.T) if is_full else None


class Span:
    """The centred columns of x: `basis` is orthonormal, and the slopes of y are solver @ basis′y."""

    def __init__(self, x: Array) -> None:
        self.mean, centred, gram = _moments(x)
        factor = _cholesky(gram) if 0 < x.shape[1] < len(x) else None
        if factor is not None:
            self.solver = lapack.dtrtri(factor)[0]
            self.basis = centred @ self.solver
        elif 1 < len(x) <= x.shape[1] and (exact := _exact_fit(centred)):
            self.basis, self.solver = exact
        else:
            left, lengths, right = np.linalg.svd(centred, full_matrices=False)
            kept = lengths > RANK_TOLERANCE * lengths.max(initial=0)
            kept[len(x) - 1 :] = False
            self.solver = right[kept].T / lengths[kept]
            self.basis = left[:, kept]
        self.rank = self.basis.shape[1]

    def slopes(self, y: Array) -> Array:
        return self.solver @ (y @ self.basis)

    def leverage(self) -> Array:
        return 1 / len(self.basis) + np.vecdot(self.basis, self.basis)


def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
    mean, centred, gram = _moments(x)
    level = y.sum() / len(y)
    wide = x.shape[1] >= len(x)
    # Centring leaves the wide Gram matrix singular along the vector of ones, where y − ȳ has no part.
    factor = _cholesky(gram + gram.trace() / len(x) ** 2 if wide else gram)
    if factor is None:
        slopes = Span(x).slopes(y - level)
    elif wide:
        slopes = lapack.dpotrs(factor, y - level)[0] @ centred
    else:
        slopes = lapack.dpotrs(factor, (y - level) @ centred)[0]
    return x_new @ slopes + (level - mean @ slopes)
