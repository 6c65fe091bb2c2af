"""Missing outcomes in any design: each becomes its prediction, and the observed residuals are weighted up.

That is the doubly robust form m + R·(y − m)/P(observed). In each arm m is least squares on the covariates, with
an intercept for each stratum. The estimators then treat the result as complete.
"""

from typing import NamedTuple

import numpy as np

from rerand._columns import sums_by
from rerand._types import Array
from rerand.estimators.sample import Sample
from rerand.learners.linear import Span


class Completed(NamedTuple):
    """`for_variance` gives the residuals back their degrees of freedom, of which `observed_share` are left."""

    for_estimate: Array
    for_variance: Array
    observed_share: float


def completed(sample: Sample, y: Array, x: Array | None = None) -> Completed:
    if sample.response is None:
        return Completed(y, y, 1.0)
    base, x = sample.base, np.empty((sample.n, 0)) if x is None else x
    unit = base.of_people(np.arange(base.units))
    for_estimate, for_variance, shares = y.copy(), y.copy(), [1.0]
    for arm, people in enumerate(sample.arms):
        seen = ~np.isnan(y[people])
        if seen.all():
            continue
        group = _groups(base.stratum_of_people[people], unit[people], seen)
        fitted, residual, rank = _fit(
            y[people], x[people], group, 1 / base.p[unit[people], arm], sample.response[people]
        )
        # Slopes that are fitted to people use up few of the clusters' degrees of freedom.
        used = group.max() + 1 + (rank if base.cluster is None else 0)
        everyone, observed = len(np.unique(unit[people])), len(np.unique(unit[people[seen]]))
        inflation = np.sqrt((1 - used / everyone) / (1 - used / observed)) if observed > used else 1.0
        for_estimate[people], for_variance[people] = fitted + residual, fitted + inflation * residual
        if sample.contrast[arm]:
            shares.append(max(observed - used, 0) / max(everyone - used, 1))
    return Completed(for_estimate, for_variance, min(shares))


def _groups(stratum: Array, unit: Array, seen: Array) -> Array:
    """The strata with outcomes from two units, and the rest as one, which joins the smallest if it has fewer."""
    first = np.flatnonzero(seen)[np.unique(unit[seen], return_index=True)[1]]
    counts = np.bincount(stratum[first], minlength=stratum.max() + 1)
    is_short, rest = counts < 2, -1
    if counts[is_short].sum() < 2 and not is_short.all():
        rest = int(np.argmin(np.where(is_short, np.inf, counts)))
    return np.unique(np.where(is_short[stratum], rest, stratum), return_inverse=True)[1]


def _fit(y: Array, x: Array, group: Array, weight: Array, response: Array) -> tuple[Array, Array, int]:
    """One arm's predictions, its weighted residuals, and the number of slopes."""
    seen, count = ~np.isnan(y), group.max() + 1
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
