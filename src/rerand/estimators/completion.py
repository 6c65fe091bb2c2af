"""Missing outcomes in any design: each becomes its prediction, and the observed residuals are weighted up.

That is the doubly robust form m + R·(y − m)/P(observed), with m least squares on the covariates within each
stratum's arm. A stratum that cannot compare the arms is set aside, and the others are weighted up to stand for
it. The estimators then treat the result as complete.
"""

from typing import NamedTuple

import numpy as np

from rerand._columns import centre_within, sums_by
from rerand._types import Array
from rerand.design.base import Base, Rows
from rerand.estimators.sample import Sample
from rerand.learners.linear import Span

_ROWS_PER_SLOPE = 2  # for an arm to get its own slopes


class Completed(NamedTuple):
    """`for_variance` gives the residuals back their degrees of freedom, of which `observed_share` are left."""

    for_estimate: Array
    for_variance: Array
    observed_share: float
    rows: Rows


class Observed:
    """Which strata have outcomes enough. `counts` is stratum × arm, of the assignment units that have any."""

    def __init__(self, base: Base, z: Array, seen: Array) -> None:
        stratum, z, arms = base.of_units(base.stratum_of_people), base.of_units(z), len(base.arms)
        self.assigned, self.counts = (
            np.bincount(stratum * arms + z, weights, (stratum.max() + 1) * arms).reshape(-1, arms)
            for weights in (None, base.totals(seen) > 0)
        )
        self.set_aside, self.rows = self.counts.min(axis=1) == 0, base.rows
        if len(self.counts) > 1:
            small = base.comparable(self.counts.min(axis=1) == 1)
            # One outcome that stands for several units shows no variance, unless like strata can be compared.
            self.set_aside |= ~small & ((self.counts == 1) & (self.assigned > 1)).any(axis=1)
            self.rows = base.rows_with(small | (self.set_aside & (self.assigned.min(axis=1) == 1) & small.any()))


def completed(sample: Sample, y: Array, x: Array | None = None) -> Completed:
    base = sample.base
    if sample.response is None:
        return Completed(y, y, 1.0, base.rows)
    x = np.empty((sample.n, 0)) if x is None else x
    stratum, observed = base.stratum_of_people, Observed(base, sample.z, ~np.isnan(y))
    kept = ~observed.set_aside[stratum]
    weight = 1 / base.p[base.of_people(np.arange(base.units)), sample.z]
    common = x @ _common_slopes(sample, y, x, kept & ~np.isnan(y))
    results, shares = np.empty((2, sample.n)), []
    for arm, everyone in enumerate(sample.arms):
        people = everyone[kept[everyone]]
        group = np.unique(stratum[people], return_inverse=True)[1]
        fitted, residual, slopes = _fit((y - common)[people], x[people], group, weight[people], sample.response[people])
        # Slopes that are fitted to people use up few of the clusters' degrees of freedom.
        slopes *= base.cluster is None
        assigned, counts = observed.assigned[~observed.set_aside, arm], observed.counts[~observed.set_aside, arm]
        inflation = _inflation(assigned, counts, 1)[group]
        inflation *= _inflation(np.sum(assigned - 1), np.sum(counts - 1), slopes)
        values = np.array([fitted + residual, fitted + inflation * residual])
        level = np.average(values[0], weights=weight[people])
        results[:, everyone] = level
        results[:, people] += (values - level) * weight[everyone].sum() / weight[people].sum()
        if sample.contrast[arm]:
            shares.append(max(counts.sum() - 1 - slopes, 0) / max(observed.assigned[:, arm].sum() - 1 - slopes, 1))
    return Completed(results[0] + common, results[1] + common, min(shares), observed.rows)


def _inflation(assigned: Array, observed: Array, used: int) -> Array:
    """A variance from `observed` units loses more by fitting `used` coefficients than one from all would."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.where(observed > used, (1 - used / assigned) / (1 - used / observed), 1.0))


def _common_slopes(sample: Sample, y: Array, x: Array, used: Array) -> Array:
    """Within strata, and the same in every arm. They serve where an arm has too few outcomes for its own."""
    columns = np.column_stack([y, x, sample.z[:, None] == np.arange(1, len(sample.arms))])[used]
    columns = centre_within(sample.base.stratum_of_people[used], columns)
    return np.linalg.lstsq(columns[:, 1:], columns[:, 0], rcond=1e-9)[0][: x.shape[1]]


def _fit(y: Array, x: Array, group: Array, weight: Array, response: Array) -> tuple[Array, Array, int]:
    """One arm's predictions, its weighted residuals, and the number of its own slopes."""
    seen, count = ~np.isnan(y), group.max() + 1
    if seen.sum() - count < _ROWS_PER_SLOPE * x.shape[1]:
        x = x[:, :0]
    columns = np.column_stack([y, x])
    means = (sums_by(group[seen], columns[seen], count) / np.bincount(group[seen])[:, None])[group]
    y, x = y - means[:, 0], x - means[:, 1:]
    x[:, np.abs(x[seen]).max(axis=0) < 1e-9] = 0  # the covariates are standardized
    span = Span(x[seen])
    fitted = x @ span.slopes(y[seen])
    # Weights that reproduce the arm's groups and covariates make the estimate free of the fit's own error.
    carried = weight * response
    carried *= (np.bincount(group, weight) / np.bincount(group, carried))[group]
    carried[seen] += span.basis @ (((weight - carried) @ x) @ span.solver)
    return means[:, 0] + fitted, np.where(seen, carried / weight * (y - fitted), 0), span.rank
