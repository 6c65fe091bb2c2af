"""Weights for outcomes that are missing at random."""

import numpy as np
from scipy.special import chdtrc, logit

from rerand._columns import TINY, centre_within, sums_by, whitened
from rerand._types import Array
from rerand.estimators.remains import Attendance
from rerand.estimators.sample import Sample

LEAST_RESPONSE = 0.05  # so that nobody stands for more than 20 people
_STRATA_MATTER = 0.001  # the p-value below which the model of response gets a term for the strata
_NEWTON_STEPS = 50
_CONVERGED = 1e-10  # of a step in the logarithm of any weight


def response_weights(sample: Sample, x: Array) -> Array:
    """R/P̂(R = 1 | X) from a logistic regression in each arm, on standardized covariates."""
    weights = np.empty(sample.n)
    for arm in sample.arms:
        observed = ~np.isnan(sample.y[arm])
        chance = observed.mean()
        if x.shape[1] and not observed.all():
            chance = np.maximum(_chances(observed, x[arm], sample.base.stratum_of_people[arm]), LEAST_RESPONSE)
        weights[arm] = observed / chance
    return weights


def _chances(observed: Array, x: Array, stratum: Array) -> Array:
    """Where the strata explain who is missing, a covariate that differs between them would take the credit.

    So then each stratum's own log odds join the model, and the slopes are those within strata.
    """
    chances = _logistic(observed, x)
    sizes = np.bincount(stratum)
    excess = np.bincount(stratum, observed - chances)
    variances = np.bincount(stratum, chances * (1 - chances))
    score = np.sum(excess**2 / np.maximum(variances, TINY))
    if len(sizes) in (1, len(observed)) or chdtrc(len(sizes) - 1, score) > _STRATA_MATTER:
        return chances
    log_odds = logit((np.bincount(stratum, observed) + 0.5) / (sizes + 1))
    return _logistic(observed, np.column_stack([log_odds[stratum], centre_within(stratum, x)]))


def _logistic(observed: Array, x: Array) -> Array:
    """A unit ridge penalty keeps the fit finite when a covariate separates the missing from the rest."""
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(solver="newton-cholesky").fit(x, observed).predict_proba(x)[:, 1]


def responder_weights(sample: Sample, x: Array, reaches_everyone: bool) -> Array:
    """Weights under which each compared arm's responders stand for the whole arm, in its strata and its mean of x.

    They are the design's weights times the response weights, raked. So a weighted mean is consistent if either the
    model of response is right, or the outcome is linear in x. A stratum that is set aside gets no weight. If the
    estimator `reaches_everyone`, the other strata are raked to its covariates too.
    """
    assert sample.response is not None
    base = sample.base
    stratum = base.stratum_of_people
    by_design = base.people.weighted(1 / base.chance_of(sample.z))
    is_kept = ~Attendance.of(base, sample.z, sample.y, sample.contrast).set_aside[stratum]
    x = whitened(x)
    weights = np.zeros(sample.n)
    for arm in np.flatnonzero(sample.contrast):
        everyone = sample.arms[arm]
        kept = everyone[is_kept[everyone]]
        weights[kept] = _raked(by_design[kept] * sample.response[kept], by_design[kept], x[kept], stratum[kept])
        if reaches_everyone and len(kept) < len(everyone):
            weights[everyone] = _raked(weights[everyone], by_design[everyone], x[everyone], np.zeros_like(everyone))
    return weights


def _raked(start: Array, wanted: Array, x: Array, group: Array) -> Array:
    """start·exp(x′λ), rescaled to each group's total of the `wanted` weights, with λ such that x has its total too.

    A unit ridge penalty keeps λ finite where the responders cannot reach that total. Newton's method finds it.
    """
    group = np.unique(group, return_inverse=True)[1]
    totals = np.bincount(group, wanted)
    ridge = wanted.mean()
    slopes = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        weights = start * np.exp(np.where(start > 0, x @ slopes, 0))
        weights *= (totals / np.bincount(group, weights))[group]
        within = x - (sums_by(group, weights[:, None] * x, len(totals)) / totals[:, None])[group]
        curvature = within.T @ (weights[:, None] * within) + ridge * np.eye(len(slopes))
        step = np.linalg.solve(curvature, (wanted - weights) @ x - ridge * slopes)
        largest = np.abs(within[start > 0] @ step).max()
        if largest < _CONVERGED:
            break
        slopes += step / max(largest, 1)  # a longer step could overshoot
    return weights
