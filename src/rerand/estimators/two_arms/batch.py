"""Lin's estimate and its HC2 variance under many assignments in one compiled call.

Without covariates these are the difference in means and Neyman's variance.

Each arm is fitted by Gram–Schmidt. The whole sample's mean is residualized along with the columns, as one
more row that carries no weight, and what is taken from its outcome is the arm's adjusted mean.
"""

import numpy as np

from rerand._columns import centre, column_space
from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.estimators.sample import LinearModel

_RIDGE = 1e-10  # of a whitened column's sum of squares; it settles a slope that an arm's units leave open
_FITTED_EXACTLY = 1e-6  # 1 − leverage


class CompiledBatch:
    """`outcomes` is units × 2, with NaN in the rows of units whose outcome is missing.

    Of the contrast only the sign counts, since a test does not depend on its size.
    """

    def __init__(self, model: LinearModel, outcomes: Array) -> None:
        n = len(model.x)
        self.seen = np.asarray(~np.isnan(outcomes).any(axis=1))
        regressors = np.column_stack([np.ones(n), column_space(centre(model.x)) * np.sqrt(n)])[self.seen]
        # Taking out the pooled fit changes no estimate, except that an open slope becomes the pooled one.
        outcomes = np.sign(model.contrast[1]) * outcomes[self.seen]
        outcomes = outcomes - regressors @ np.linalg.lstsq(regressors, outcomes)[0]
        self._columns = np.ascontiguousarray(np.column_stack([regressors, outcomes]).T)

    def __call__(self, assignments: Array) -> tuple[Array, Array]:
        return _fit_all(self._columns, np.ascontiguousarray(assignments[:, self.seen], dtype=np.int8))


def slopes_fitted(model: LinearModel) -> int:
    """Each arm is fitted on its own."""
    return model.x.shape[1]


@kernel
def _fit_all(columns: Array, assignments: Array) -> tuple[Array, Array]:
    count, units = assignments.shape
    size = len(columns) - 2
    estimates = np.zeros((count, 2))
    covariances = np.zeros((count, 2, 2))
    work = np.empty((size + 2, units + size))
    members = np.empty(units + 1, dtype=np.uint32)
    target = np.empty(size + 2)
    weights = np.empty(units)
    leverage = np.empty(units)
    for index in range(count):
        for arm in range(2):
            rows = 0
            for unit in range(units):
                members[rows] = unit
                rows += assignments[index, unit] == arm
            _load(columns, members[:rows], work)
            _residualize(work, rows, target, weights, leverage)
            for outcome in range(2):
                estimates[index, outcome] -= (2 * arm - 1) * target[size + outcome]
            _add_hc2(work[size], work[size + 1], weights[:rows], leverage[:rows], covariances[index])
    return estimates, covariances


@inline
def _load(columns: Array, members: Array, work: Array) -> None:
    """An arm's rows, and below them the rows of the ridge."""
    rows = len(members)
    size = len(columns) - 2
    for j in range(size + 2):
        source = columns[j]
        column = work[j]
        for i in range(rows):
            column[i] = source[members[i]]
        for i in range(size):
            column[rows + i] = np.sqrt(_RIDGE * len(source)) if 0 < j == i else 0.0


@inline
def _residualize(work: Array, rows: int, target: Array, weights: Array, leverage: Array) -> None:
    """Take each regressor in turn out of the later columns. `weights` gives the adjusted mean from the outcomes."""
    size = len(work) - 2
    for j in range(size + 2):
        target[j] = j == 0
    for i in range(rows):
        weights[i] = leverage[i] = 0.0
    for j in range(size):
        column = work[j, : rows + size]
        inverse = 1 / np.dot(column, column)
        pull = target[j] * inverse
        for i in range(rows):
            weights[i] += pull * column[i]
            leverage[i] += inverse * column[i] ** 2
        for k in range(j + 1, size + 2):
            later = work[k, : rows + size]
            overlap = np.dot(column, later) * inverse
            target[k] -= overlap * target[j]
            for i in range(rows + size):
                later[i] -= overlap * column[i]


@inline
def _add_hc2(first: Array, second: Array, weights: Array, leverage: Array, covariance: Array) -> None:
    """As in `lin.Hc2`, a unit that is fitted exactly borrows its arm's variance."""
    free = borrowed = 0.0
    for i in range(len(weights)):
        free += 1 - leverage[i]
        if leverage[i] > 1 - _FITTED_EXACTLY:
            borrowed += weights[i] ** 2
            weights[i] = leverage[i] = 0.0
    borrowed = borrowed / np.rint(free) if free > 0.5 else np.nan
    of_first = of_both = of_second = 0.0 * borrowed
    for i in range(len(weights)):
        scale = weights[i] ** 2 / (1 - leverage[i]) + borrowed
        of_first += scale * first[i] ** 2
        of_both += scale * first[i] * second[i]
        of_second += scale * second[i] ** 2
    covariance[0, 0] += of_first
    covariance[0, 1] += of_both
    covariance[1, 0] += of_both
    covariance[1, 1] += of_second
