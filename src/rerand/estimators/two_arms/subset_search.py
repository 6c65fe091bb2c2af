"""A p-hacker: Lin's estimator on whichever subset of the covariates gives the smallest p-value.

The analyst uses HC2 errors and the t distribution on n − 2(k + 1) degrees of freedom, whatever the design.
Subsets are visited depth first, so each differs from its parent by one Gram–Schmidt step.
"""

import numpy as np
from scipy.special import stdtr

from rerand._compiled.jit import inline, kernel
from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, VarianceEstimate

_COLLINEAR = 1e-12  # share of a column's sum of squares left by the columns before it
_FITTED_EXACTLY = 1e-12  # 1 − leverage, where the residual is 0 too


def smallest_p(sample: Sample, x: Array) -> Effect:
    (control, control_variance), (treated, treated_variance) = (
        _all_subsets(
            np.ascontiguousarray((x[arm] - x[arm].mean(axis=0)).T),
            x.mean(axis=0) - x[arm].mean(axis=0),
            sample.y[arm],
        )
        for arm in sample.arms
    )
    estimates = treated - control
    variances = treated_variance + control_variance
    sizes = np.bitwise_count(np.arange(len(estimates))).astype(int)
    statistics = np.abs(estimates) / np.sqrt(variances)
    leaders = [np.where(sizes == size, statistics, -1).argmax() for size in range(x.shape[1] + 1)]
    dfs = sample.n - 2.0 * (sizes + 1)
    best = leaders[stdtr(dfs[leaders], -statistics[leaders]).argmin()]
    return Effect(float(estimates[best]), lambda _: VarianceEstimate(sample.n * variances[best], df=dfs[best]))


@kernel
def _all_subsets(columns: Array, shifts: Array, y: Array) -> tuple[Array, Array]:
    """One arm's adjusted mean and its HC2 variance, for each subset (as a bit mask).

    Level k of each array belongs to the current subset's first k members. `shifts` are the columns'
    values at the whole sample's mean, and are residualized along with them.
    """
    d, m = columns.shape
    left = np.empty((d + 1, d, m))
    shift = np.empty((d + 1, d))
    residual = np.empty((d + 1, m))
    weight = np.full((d + 1, m), 1 / m)
    leverage = np.full((d + 1, m), 1 / m)
    means = np.empty(2**d)
    variances = np.empty(2**d)
    terms = np.empty(m)
    means[0] = y.sum() / m
    for i in range(m):
        residual[0, i] = y[i] - means[0]
    for j in range(d):
        shift[0, j] = shifts[j]
        for i in range(m):
            left[0, j, i] = columns[j, i]
    variances[0] = np.dot(residual[0], residual[0]) / (m - 1) / m
    masks = np.zeros(d + 1, dtype=np.int64)
    following = np.zeros(d + 1, dtype=np.int64)
    depth = 0
    while depth >= 0:
        j = following[depth]
        if j == d:
            depth -= 1
            continue
        new = left[depth, j]
        child = depth + 1
        squares = np.dot(new, new)
        inverse = 1 / squares if squares > _COLLINEAR * np.dot(columns[j], columns[j]) else 0.0
        slope = np.dot(new, residual[depth]) * inverse
        pull = shift[depth, j] * inverse
        _add_multiple(residual[child], residual[depth], -slope, new)
        _add_multiple(weight[child], weight[depth], pull, new)
        for i in range(m):
            leverage[child, i] = leverage[depth, i] + new[i] * new[i] * inverse
            terms[i] = weight[child, i] ** 2 * residual[child, i] / max(1 - leverage[child, i], _FITTED_EXACTLY)
        for later in range(j + 1, d):
            overlap = np.dot(new, left[depth, later]) * inverse
            _add_multiple(left[child, later], left[depth, later], -overlap, new)
            shift[child, later] = shift[depth, later] - overlap * shift[depth, j]
        masks[child] = masks[depth] | 1 << j
        means[masks[child]] = means[masks[depth]] + slope * shift[depth, j]
        variances[masks[child]] = np.dot(terms, residual[child])
        following[depth] = following[child] = j + 1
        depth = child
    return means, variances


@inline
def _add_multiple(out: Array, base: Array, factor: float, other: Array) -> None:
    for i in range(len(out)):
        out[i] = base[i] + factor * other[i]
