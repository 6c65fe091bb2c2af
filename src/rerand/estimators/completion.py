"""Missing outcomes in any design: each becomes its prediction, and the observed residuals are weighted up.

That is the doubly robust form m + R·(y − m)/P(observed), with m least squares on the covariates within each
stratum's arm. The estimators then treat the result as complete.
"""

from typing import NamedTuple

import numpy as np

from rerand._columns import COVARIATE_ROUNDING, centre_within, column_space, sums_by
from rerand._types import Array
from rerand.design.base import Rows
from rerand.estimators.response import ResponseCounts
from rerand.estimators.sample import Sample
from rerand.learners.linear import Span

_ROWS_PER_SLOPE = 2  # for an arm to get its own slopes


class PseudoOutcomes(NamedTuple):
    """`for_variance` gives the residuals back their degrees of freedom, of which `observed_share` are left."""

    for_estimate: Array
    for_variance: Array
    observed_share: float
    rows: Rows


class _ArmFit(NamedTuple):
    """One arm's predictions, its weighted residuals, and the number of its own slopes."""

    fitted: Array
    residuals: Array
    slopes: int


def pseudo_outcomes(sample: Sample, y: Array, x: Array | None = None, own_slopes: bool = True) -> PseudoOutcomes:
    """Every stratum must have outcomes enough, as in `RetainedStrata`. Arms outside the contrast get 0."""
    base = sample.base
    if sample.response is None:
        y = np.where(sample.is_compared, y, 0.0)
        return PseudoOutcomes(y, y, 1.0, base.rows)

    x = np.empty((sample.n, 0)) if x is None else x
    shared_fit = x @ common_slopes(sample, y, x, sample.is_compared & ~np.isnan(y))
    response_counts = ResponseCounts.of(base, sample.z, y, sample.contrast)
    for_estimate = np.zeros(sample.n)
    for_variance = np.zeros(sample.n)
    shares = []
    for arm in np.flatnonzero(sample.contrast):
        people = sample.arms[arm]
        fit = _fit_in_arm(sample, people, y - shared_fit, x if own_slopes else x[:, :0])
        # Slopes that are fitted to people use up few of the clusters' degrees of freedom.
        slopes = fit.slopes if base.cluster is None else 0
        inflation, share = _lost_freedom(response_counts.assigned[:, arm], response_counts.observed[:, arm], slopes)
        predicted = shared_fit[people] + fit.fitted
        for_estimate[people] = predicted + fit.residuals
        for_variance[people] = predicted + inflation[base.stratum_of_people[people]] * fit.residuals
        shares.append(share)
    return PseudoOutcomes(for_estimate, for_variance, min(shares), response_counts.rows)


def common_slopes(sample: Sample, y: Array, x: Array, used: Array) -> Array:
    """Within strata, and the same in every arm. They serve where an arm has too few outcomes for its own."""
    stratum = sample.base.stratum_of_people[used]
    arms = column_space(centre_within(stratum, 1.0 * (sample.z[used, None] == np.flatnonzero(sample.contrast))))
    columns = centre_within(stratum, np.column_stack([y, x])[used])
    columns -= arms @ (arms.T @ columns)
    return _span(columns[:, 1:]).slopes(columns[:, 0])


def _fit_in_arm(sample: Sample, people: Array, y: Array, x: Array) -> _ArmFit:
    """Least squares on the observed ones of these people, with an intercept for each stratum."""
    stratum = sample.base.stratum_of_people[people]
    strata = stratum.max() + 1
    seen = ~np.isnan(y[people])
    if seen.sum() - strata < _ROWS_PER_SLOPE * x.shape[1]:
        x = x[:, :0]
    columns = np.column_stack([y[people], x[people]])
    means = (sums_by(stratum[seen], columns[seen], strata) / np.bincount(stratum[seen])[:, None])[stratum]
    y = y[people] - means[:, 0]
    x = x[people] - means[:, 1:]
    span = _span(x[seen])
    fitted = x @ span.slopes(y[seen])
    weights = _residual_weights(sample, people, x, seen, span)
    return _ArmFit(means[:, 0] + fitted, np.where(seen, weights * (y - fitted), 0), span.rank)


def _residual_weights(sample: Sample, people: Array, x: Array, seen: Array, span: Span) -> Array:
    """The response weights, moved until they reproduce the arm's strata and covariates.

    That makes the estimate free of the fit's own error.
    """
    assert sample.response is not None
    base = sample.base
    stratum = base.stratum_of_people[people]
    by_design = base.people.weighted(1 / base.probability_of(sample.z))[people]
    carried = by_design * sample.response[people]
    carried *= (np.bincount(stratum, by_design) / np.bincount(stratum, carried))[stratum]
    carried[seen] += span.basis @ (((by_design - carried) @ x) @ span.solver)
    return carried / by_design


def _lost_freedom(assigned: Array, observed: Array, slopes: int) -> tuple[Array, float]:
    """The factor for one arm's residuals in each stratum, and the share of its degrees of freedom that is left."""
    for_intercepts = _inflation(assigned, observed, 1)
    for_slopes = _inflation(np.sum(assigned - 1), np.sum(observed - 1), slopes)
    share = max(observed.sum() - 1 - slopes, 0) / max(assigned.sum() - 1 - slopes, 1)
    return for_intercepts * for_slopes, share


def _inflation(assigned: Array | np.integer, observed: Array | np.integer, used: int) -> Array:
    """A variance from `observed` units loses more by fitting `used` coefficients than one from all would."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.where(observed > used, (1 - used / assigned) / (1 - used / observed), 1.0))


def _span(x: Array) -> Span:
    """Of standardized covariates that were centred within groups, which leaves only rounding of some."""
    return Span(np.where(np.abs(x).max(axis=0) < COVARIATE_ROUNDING, 0.0, x))
