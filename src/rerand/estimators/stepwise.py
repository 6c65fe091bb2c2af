"""Forward selection by cross-validated error, in a pooled linear model that always holds the treatment.

Each fold keeps two Gram matrices, of its training rows and of its held-out rows, for the columns'
residuals from the training fit. A candidate's held-out error is then a few entries, and adding a
column is a rank-one update of the first matrix and a rank-two update of the second.
"""

import numpy as np

from rerand._columns import COUNT_ROUNDING, centre
from rerand._compiled.jit import inline, kernel
from rerand._types import Array

_COLLINEAR = 1e-10  # share of a column's variance left by the columns before it
_LEAST_GAIN = 1e-12  # share of the outcome's variance


def select(x: Array, y: Array, z: Array, fold: Array, most: int) -> Array:
    """The columns of x, in the order chosen, until the error stops falling or `most` are in."""
    columns = np.column_stack([np.ones(len(y)), centre(np.column_stack([z, x, y]))])
    parts = [columns[fold == k] for k in range(fold.max() + 1)]
    held_out = np.array([part.T @ part for part in parts])
    sizes = np.array([len(part) for part in parts], dtype=np.float64)
    return _forward(held_out.sum(axis=0) - held_out, held_out, sizes, most) - 2


def most_columns(available: int, share: float = 0.5) -> int:
    return max(int(available * share + COUNT_ROUNDING), 1)


def random_folds(n: int, folds: int, rng: np.random.Generator) -> Array:
    return rng.permutation(n) % folds


@inline
def _add(train: Array, test: Array, column: int, floor: float, slopes: Array, cross: Array) -> None:
    """Residualize every column on this one, in one fold. A column with nothing left changes nothing."""
    pivot = train[column, column]
    size = len(train)
    if pivot <= floor:
        return
    for j in range(size):
        slopes[j] = train[column, j] / pivot
        cross[j] = test[column, j] - 0.5 * slopes[j] * test[column, column]
    for i in range(size):
        train_row = train[i]
        test_row = test[i]
        slope = slopes[i]
        own = cross[i]
        for j in range(size):
            train_row[j] -= slope * pivot * slopes[j]
            test_row[j] -= slope * cross[j] + own * slopes[j]


@inline
def _error(train: Array, test: Array, sizes: Array, column: int, floor: float) -> float:
    """The sum over folds of the held-out mean squared error, were this column added."""
    error = 0.0
    y = train.shape[1] - 1
    for k in range(len(sizes)):
        slope = train[k, column, y] / train[k, column, column] if train[k, column, column] > floor else 0.0
        error += (test[k, y, y] - 2 * slope * test[k, column, y] + slope**2 * test[k, column, column]) / sizes[k]
    return error


@kernel
def _forward(train: Array, test: Array, sizes: Array, most: int) -> Array:
    size = train.shape[1]
    floors = np.empty(size)
    slopes = np.empty(size)
    cross = np.empty(size)
    for j in range(size):
        floors[j] = _COLLINEAR * (train[0, j, j] + test[0, j, j])
    least_gain = _LEAST_GAIN * _error(train, test, sizes, 0, np.inf)
    chosen = np.empty(most, dtype=np.int64)
    count = 0
    for column in range(2):  # the intercept and the treatment
        for k in range(len(sizes)):
            _add(train[k], test[k], column, floors[column], slopes, cross)
    while count < most:
        best = -1
        lowest = _error(train, test, sizes, 0, np.inf)
        for column in range(2, size - 1):
            error = _error(train, test, sizes, column, floors[column])
            if error < lowest - least_gain:
                best = column
                lowest = error
        if best < 0:
            break
        for k in range(len(sizes)):
            _add(train[k], test[k], best, floors[best], slopes, cross)
        chosen[count] = best
        floors[best] = np.inf
        count += 1
    return chosen[:count]
