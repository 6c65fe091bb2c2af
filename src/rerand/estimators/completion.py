"""Missing outcomes in any design: each becomes its prediction, and the observed residuals are weighted up.

That is the doubly robust form m + R·(y − m)/P(observed), with m least squares on the covariates within each
stratum's arm. The estimators then treat the result as complete.
"""

from typing import NamedTuple

import numpy as np

from rerand._columns import centre_within, column_space, sums_by
from rerand._types import Array
from rerand.design.base import Rows
from rerand.estimators.remains import Observed
from rerand.estimators.sample import Sample
from rerand.learners.linear import Span

_ROWS_PER_SLOPE = 2  # for an arm to get its own slopes
_ROUNDING = 1e-9  # of a covariate's standard deviation


class Completed(NamedTuple):
    """`for_variance` gives the residuals back their degrees of freedom, of which `observed_share` are left."""

    for_estimate: Array
    for_variance: Array
    observed_share: float
    rows: Rows


def completed(sample: Sample, y: Array, x: Array | None = None, own_slopes: bool = True) -> Completed:
    """Every stratum must have outcomes enough, as in `Remains`. Arms outside the contrast get 0."""
    base, is_compared = sample.base, sample.contrast[sample.z] != 0
    if sample.response is None:
        y = np.where(is_compared, y, 0.0)
        return Completed(y, y, 1.0, base.rows)
    x = np.empty((sample.n, 0)) if x is None else x
    stratum, observed = base.stratum_of_people, Observed(base, sample.z, ~np.isnan(y), sample.contrast)
    weight = 1 / base.p[base.of_people(np.arange(base.units)), sample.z]
    common = x @ common_slopes(sample, y, x, is_compared & ~np.isnan(y))
    own_x = x if own_slopes else x[:, :0]
    for_estimate, for_variance, shares = np.zeros(sample.n), np.zeros(sample.n), []
    for arm in np.flatnonzero(sample.contrast):
        people = sample.arms[arm]
        group, response = stratum[people], sample.response[people]
        fitted, residual, slopes = _fit((y - common)[people], own_x[people], group, weight[people], response)
        # Slopes that are fitted to people use up few of the clusters' degrees of freedom.
        slopes *= base.cluster is None
        assigned, counts = observed.assigned[:, arm], observed.counts[:, arm]
        inflation = _inflation(assigned, counts, 1)[group]
        inflation *= _inflation(np.sum(assigned - 1), np.sum(counts - 1), slopes)
        for_estimate[people] = common[people] + fitted + residual
        for_variance[people] = common[people] + fitted + inflation * residual
        shares.append(max(counts.sum() - 1 - slopes, 0) / max(assigned.sum() - 1 - slopes, 1))
    return Completed(for_estimate, for_variance, min(shares), observed.rows)


def _inflation(assigned: Array | np.integer, observed: Array | np.integer, used: int) -> Array:
    """A variance from `observed` units loses more by fitting `used` coefficients than one from all would."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.where(observed > used, (1 - used / assigned) / (1 - used / observed), 1.0))


def common_slopes(sample: Sample, y: Array, x: Array, used: Array) -> Array:
    """Within strata, and the same in every arm. They serve where an arm has too few outcomes for its own."""
    stratum = sample.base.stratum_of_people[used]
    arms = column_space(centre_within(stratum, 1.0 * (sample.z[used, None] == np.flatnonzero(sample.contrast))))
    columns = centre_within(stratum, np.column_stack([y, x])[used])
    columns -= arms @ (arms.T @ columns)
    return _span(columns[:, 1:]).slopes(columns[:, 0])


def _span(x: Array) -> Span:
    """Of standardized covariates that were centred within groups, which leaves only rounding of some."""
    return Span(np.where(np.abs(x).max(axis=0) < _ROUNDING, 0.0, x))


def _fit(y: Array, x: Array, group: Array, weight: Array, response: Array) -> tuple[Array, Array, int]:
    """One arm's predictions, its weighted residuals, and the number of its own slopes."""
    seen, count = ~np.isnan(y), group.max() + 1
    if seen.sum() - count < _ROWS_PER_SLOPE * x.shape[1]:
        x = x[:, :0]
    columns = np.column_stack([y, x])
    means = (sums_by(group[seen], columns[seen], count) / np.bincount(group[seen])[:, None])[group]
    y, x = y - means[:, 0], x - means[:, 1:]
    span = _span(x[seen])
    fitted = x @ span.slopes(y[seen])
    # Weights that reproduce the arm's groups and covariates make the estimate free of the fit's own error.
    carried = weight * response
    carried *= (np.bincount(group, weight) / np.bincount(group, carried))[group]
    carried[seen] += span.basis @ (((weight - carried) @ x) @ span.solver)
    return means[:, 0] + fitted, np.where(seen, carried / weight * (y - fitted), 0), span.rank
