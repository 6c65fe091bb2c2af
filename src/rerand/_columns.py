"""Centring, scaling and spanning the columns of a matrix."""

import math

import numpy as np

from rerand._types import Array

RANK_TOLERANCE = 1e-9  # of the longest direction; one that is shorter has lost too many digits to count
CONSTANT_TOLERANCE = 1e-14  # a standard deviation this far below the mean is rounding
COVARIATE_ROUNDING = 1e-9  # of its standard deviation; less is what centring leaves of a covariate of the groups
TINY = 1e-300  # stands in for a divisor of 0, where the numerator is 0 too
COUNT_ROUNDING = 1e-9  # added before a count is rounded down, since 100 × 0.29 comes out just below 29
_ADDS_NOTHING = 1e-6  # of a column's length, far enough above rounding that every processor agrees
_LEAST_VARIANCE = 1e-4  # of standardized columns, in any direction, for their cross products to keep digits enough


def centre(x: Array) -> Array:
    """Centred columns, with those that vary by rounding alone set to exactly zero."""
    mean = x[0] + (x - x[0]).mean(axis=0)  # exact for a constant column, however long
    centred = x - mean
    constant = np.einsum("ij,ij->j", centred, centred) <= len(x) * (CONSTANT_TOLERANCE * mean) ** 2
    centred[:, constant] = 0
    return centred


def sums_by(group: Array, values: Array, count: int) -> Array:
    """The sum of the rows in each of `count` groups."""
    sums = np.zeros((count, *values.shape[1:]))
    width = math.prod(values.shape[1:])
    places = np.asarray(group, dtype=np.intp)[:, None] * width + np.arange(width)
    np.add.at(sums.reshape(-1), places.ravel(), np.ravel(values).astype(float, copy=False))  # fast only when flat
    return sums


def centre_within(group: Array, values: Array, weights: Array | None = None) -> Array:
    """Each row less the mean of its group."""
    group = np.unique(group, return_inverse=True)[1]
    sizes = np.bincount(group, weights).reshape(-1, *[1] * (values.ndim - 1))
    weighted = values if weights is None else (values.T * weights).T
    return values - (sums_by(group, weighted, len(sizes)) / sizes)[group]


def unit_columns(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1)


def principal_axes(matrix: Array) -> tuple[Array, Array]:
    """The left singular vectors and the singular values, without the null ones."""
    if not matrix.size:
        return np.zeros((len(matrix), 0)), np.zeros(0)
    axes, lengths, _ = np.linalg.svd(matrix, full_matrices=False)
    kept = lengths > RANK_TOLERANCE * lengths[0]
    return axes[:, kept], lengths[kept]


def column_space(matrix: Array) -> Array:
    """An orthonormal basis, whatever the columns' scales."""
    return principal_axes(unit_columns(matrix))[0]


def beyond_rounding(centred: Array, people: int) -> Array:
    """An orthonormal basis of what centring within groups has left of whitened covariates of so many people."""
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    return axes[:, lengths > COVARIATE_ROUNDING * np.sqrt(people)]


def whitened(x: Array) -> Array:
    """Columns with mean 0 and covariance I that span the same as these."""
    scaled = unit_columns(centre(x))
    variances, axes = np.linalg.eigh(scaled.T @ scaled)
    is_well_conditioned = variances.size and variances[0] > _LEAST_VARIANCE
    basis = scaled @ (axes / np.sqrt(variances)) if is_well_conditioned else principal_axes(scaled)[0]
    return basis * np.sqrt(len(x))


def ordered_basis(matrix: Array) -> tuple[Array, list[int]]:
    """Gram–Schmidt on columns of length at most 1: an orthonormal basis, and the columns that added to it.

    Unlike singular vectors, it does not turn on rounding when several directions are equally long.
    """
    basis = np.empty((len(matrix), 0))
    kept = []
    for j, column in enumerate(matrix.T):
        for _ in range(2):  # the second pass removes the rounding of the first
            column = column - basis @ (column @ basis)
        if np.linalg.norm(column) > _ADDS_NOTHING:
            basis = np.column_stack([basis, column / np.linalg.norm(column)])
            kept.append(j)
    return basis, kept
