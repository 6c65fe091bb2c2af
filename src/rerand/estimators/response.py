"""Outcomes that are missing at random: the strata that can still compare the arms, and the responders' weights."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, logit

from rerand._columns import TINY, centre, centre_within, column_space, sums_by, whitened
from rerand._types import Array
from rerand.design.base import Base, Rows, tally
from rerand.estimators.sample import Sample, VarianceEstimate

EVERYONE = slice(None)
LEAST_RESPONSE = 0.05  # so that nobody stands for more than 20 people
_EXPLAINS = 0.001  # the p-value below which strata, or covariates, are taken to explain who is missing
_MOST_TERMS = 4  # groupings that may join the model of response
_LEAST_IN_A_GROUP = 50  # people
_LEAST_GROUPS = 4
_MOST_GROUPS = 40
_MOST_CROSSED = 10  # covariates
_NEWTON_STEPS = 50
_CONVERGED = 1e-10  # of a step in the logarithm of any weight


@dataclass(frozen=True)
class ResponseCounts:
    """How many units were `assigned` to each stratum (rows) and arm, and how many of them are `observed`."""

    base: Base
    assigned: Array
    observed: Array

    @classmethod
    def of(cls, base: Base, z: Array, y: Array, contrast: Array) -> "ResponseCounts":
        """An arm outside the `contrast` counts as complete, so that its gaps decide nothing."""
        has_outcome = base.people.any_by_unit(~np.isnan(y) | (contrast[z] == 0))
        stratum = base.people.to_units(base.stratum_of_people)
        arm = base.people.to_units(z)
        return cls(base, tally(stratum, arm, len(base.arms)), tally(stratum, arm, len(base.arms), has_outcome))

    @cached_property
    def _is_small(self) -> Array:
        return self.base.comparable(self.observed.min(axis=1) == 1)

    @property
    def set_aside(self) -> Array:
        """The strata that have too few outcomes to compare the arms."""
        lacks_an_arm = self.observed.min(axis=1) == 0
        if len(self.observed) == 1:
            return lacks_an_arm
        # One outcome that stands for several units shows no variance, unless like strata can be compared.
        has_a_lone_outcome = ((self.observed == 1) & (self.assigned > 1)).any(axis=1)
        return lacks_an_arm | (has_a_lone_outcome & ~self._is_small)

    @property
    def rows(self) -> Rows:
        return self.base.rows if len(self.observed) == 1 else self.base.rows_with(self._is_small)


@dataclass(frozen=True)
class RetainedStrata:
    """`sample` has the `people` and `units` of the strata that are not set aside, who are this `share` of all."""

    sample: Sample
    people: Array | slice
    units: Array | slice
    share: float

    def for_everyone(self, estimated: VarianceEstimate) -> VarianceEstimate:
        """The design balanced everyone together, and so a part of them only in proportion to its size."""
        if self.share == 1:
            return estimated
        return replace(estimated, variance=estimated.variance / self.share, r2=estimated.r2 * self.share)


def retained_strata(whole: Sample) -> RetainedStrata:
    base = whole.base
    kept = None if whole.response is None else ~ResponseCounts.of(base, whole.z, whole.y, whole.contrast).set_aside
    if kept is None or kept.all():
        return RetainedStrata(whole, EVERYONE, EVERYONE, 1.0)
    assert whole.response is not None
    people = kept[base.stratum_of_people]
    units = kept[base.stratum]
    y = whole.y[people]
    if whole.set_weights is not None:
        base = base.with_people(replace(base.people, weight=base.people.weighted(whole.set_weights)))
    sample = replace(
        whole,
        y=y,
        z=whole.z[people],
        base=base.with_strata(kept),
        balanced=np.empty((len(y), 0)) if whole.imbalance is None else whole.balanced[units],
        imbalance=None if whole.imbalance is None else whole.imbalance[units],
        response=whole.response[people] if np.isnan(y).any() else None,
    )
    return RetainedStrata(sample, people, units, sample.n / whole.n)


def response_weights(sample: Sample, x: Array) -> Array:
    """R/P̂(R = 1 | X) from a logistic regression in each arm, on standardized covariates."""
    base = sample.base
    weights = np.empty(sample.n)
    for arm in sample.arms:
        observed = ~np.isnan(sample.y[arm])
        chance = observed.mean()
        if x.shape[1] and not observed.all():
            cluster = None if base.cluster is None else base.cluster[arm]
            chance = np.maximum(_chances(observed, x[arm], base.stratum_of_people[arm], cluster), LEAST_RESPONSE)
        weights[arm] = observed / chance
    return weights


def _chances(observed: Array, x: Array, stratum: Array, cluster: Array | None) -> Array:
    """The regression gains terms only where a test shows that it does not fit.

    If the strata explain who is missing, a covariate that differs between them would take the credit. So then each
    stratum's own log odds join the model, and the slopes are those within strata. Any other grouping of the people
    that it fits badly adds a term too. A quantile needs that most, since no linear outcome model could make up for it.
    """
    columns = x
    chances = _logistic(observed, columns)
    has_strata = 0 < stratum.max() < len(observed) / 2  # a pair's one member says nothing of its pair
    if has_strata and _p_value_of_fit(observed, chances, stratum, cluster) <= _EXPLAINS:
        columns = np.column_stack([_log_odds(observed, stratum), centre_within(stratum, x)])
        chances = _logistic(observed, columns)
    groupings = _groupings(x, stratum)
    for _ in range(_MOST_TERMS if groupings else 0):
        p_values = [_p_value_of_fit(observed, chances, group, cluster) for group in groupings]
        if min(p_values) * len(p_values) > _EXPLAINS:
            break
        group = groupings[int(np.argmin(p_values))]
        columns = np.column_stack([columns, _log_odds(observed, group), _log_odds(chances, group)])
        chances = _logistic(observed, columns)
    return chances


def _groupings(x: Array, stratum: Array) -> list[Array]:
    """By a covariate's quantiles, for curves and steps. By two covariates' or the strata, for interactions."""
    most = min(len(x) // _LEAST_IN_A_GROUP, _MOST_GROUPS)
    if most < _LEAST_GROUPS:
        return []

    def binned(column: Array, bins: int) -> Array:
        values, code = np.unique(column, return_inverse=True)
        cuts = np.quantile(column, np.arange(1, bins) / bins)
        return (code if len(values) <= bins else np.searchsorted(cuts, column)).astype(np.int16)

    groupings = [binned(column, most) for column in x.T]
    if x.shape[1] <= _MOST_CROSSED:
        factors = [binned(column, math.isqrt(most)) for column in x.T] + [stratum] * bool(0 < stratum.max() < most)
        groupings += [one * (other.max() + 1) + other for one, other in itertools.combinations(factors, 2)]
    return groupings


def _p_value_of_fit(observed: Array, chances: Array, group: Array, cluster: Array | None) -> float:
    """Pearson's test that each group has as many outcomes as these chances predict. A cluster may be lost as one."""
    residuals = observed - chances
    variances = np.bincount(group, chances * (1 - chances))
    if cluster is not None:
        _, first, cell = np.unique(cluster * len(variances) + group, return_index=True, return_inverse=True)
        variances = np.maximum(variances, np.bincount(group[first], np.bincount(cell, residuals) ** 2))
    score = np.sum(np.bincount(group, residuals) ** 2 / np.maximum(variances, TINY))
    return float(chdtrc(max(np.count_nonzero(variances) - 1, 1), score))


def _log_odds(observed: Array, group: Array) -> Array:
    """For each person, those of an outcome in their group."""
    return logit((np.bincount(group, observed) + 0.5) / (np.bincount(group) + 1))[group]


def _logistic(observed: Array, x: Array) -> Array:
    """A unit ridge penalty keeps the fit finite when a covariate separates the missing from the rest."""
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(solver="newton-cholesky").fit(x, observed).predict_proba(x)[:, 1]


def set_weights(sample: Sample, x: Array) -> Array | None:
    """For each person, the inverse of the chance that their matched set keeps every member. None if that is not needed.

    In a set with one person for each arm, response weights cancel, and the estimate would rest on the outcome model.
    The chance comes from every member's covariates, since it may be the set as a whole that is prone to a loss.
    """
    base = sample.base
    if base.groups:
        return None
    is_a_set = (base.counts[:, sample.contrast != 0] == 1).all(axis=1)
    if not is_a_set.any() or not covariates_explain_response(sample, x):
        return None
    people = np.flatnonzero(sample.is_compared & is_a_set[base.stratum])
    members = people[np.lexsort((sample.z[people], base.stratum[people]))].reshape(is_a_set.sum(), -1)
    is_complete = ~np.isnan(sample.y[members].sum(axis=1))
    if is_complete.all() or not is_complete.any():
        return None
    chances = _chances(is_complete, x[members].reshape(len(members), -1), np.zeros(len(members), dtype=int), None)
    weights = np.ones(len(is_a_set))
    weights[is_a_set] = 1 / np.maximum(chances, LEAST_RESPONSE)
    return weights[base.stratum]


def covariates_explain_response(sample: Sample, x: Array) -> bool:
    """In some arm that is compared, by a score test."""
    for arm in np.flatnonzero(sample.contrast):
        observed = ~np.isnan(sample.y[sample.arms[arm]])
        basis = column_space(centre(x[sample.arms[arm]]))
        if observed.var() and basis.size:
            score = np.sum((observed @ basis) ** 2) / observed.var()
            if chdtrc(basis.shape[1], score) <= _EXPLAINS:
                return True
    return False


def responder_weights(sample: Sample, x: Array, reaches_everyone: bool) -> Array:
    """Weights under which each compared arm's responders stand for the whole arm, in its strata and its mean of x.

    They are the design's weights times the response weights, raked. So a weighted mean is consistent if either the
    model of response is right, or the outcome is linear in x. A stratum that is set aside gets no weight. If the
    estimator `reaches_everyone`, the other strata are raked to its covariates too.
    """
    assert sample.response is not None
    base = sample.base
    stratum = base.stratum_of_people
    by_design = base.people.weighted(1 / base.probability_of(sample.z))
    is_kept = ~ResponseCounts.of(base, sample.z, sample.y, sample.contrast).set_aside[stratum]
    x = whitened(x)
    weights = np.zeros(sample.n)
    for arm in np.flatnonzero(sample.contrast):
        everyone = sample.arms[arm]
        kept = everyone[is_kept[everyone]]
        wanted = by_design[kept] * (1 if sample.set_weights is None else sample.set_weights[kept])
        weights[kept] = _raked(wanted * sample.response[kept], wanted, x[kept], stratum[kept])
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
