"""Outcomes missing at random: each observed residual is weighted by 1/P(observed | X, Z)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, VarianceEstimate
from rerand.estimators.two_arms.lin import Hc2, within_reach
from rerand.estimators.two_arms.variance import corrected_variance, from_least_squares
from rerand.learners.linear import Span


def difference_of_observed(sample: Sample, x: Array) -> Effect:
    return weighted_lin(sample, x[:, :0])


def weighted_lin(sample: Sample, x: Array) -> Effect:
    """The weighted doubly robust form with Lin's outcome model, fitted to each arm's observed units."""
    assert sample.response is not None
    observed = sample.observed_arms
    spans = [Span(x[units]) for units in observed]
    target = within_reach(x.mean(axis=0), spans, x, observed)
    arms = [_mean_of(sample.response[arm], span, target) for arm, span in zip(sample.arms, spans, strict=True)]
    outcomes = [sample.y[units] for units in observed]
    control, treated = (arm.weights @ y for arm, y in zip(arms, outcomes, strict=True))
    errors = [
        y - y.mean() - span.basis @ ((y - y.mean()) @ span.basis) for y, span in zip(outcomes, spans, strict=True)
    ]
    return _effect(sample, x, arms, float(treated - control), errors)


def _mean_of(response: Array, span: Span, target: Array) -> Hc2:
    """An arm's mean is linear in y, so HC2 applies whichever of the two models is right."""
    weights = response[response > 0] / len(response)
    weights = weights - weights.mean() - span.basis @ (weights @ span.basis)
    weights += 1 / len(weights) + span.basis @ ((target - span.mean) @ span.solver)
    return Hc2(span, weights)


def _effect(sample: Sample, x: Array, arms: list[Hc2], estimate: float, errors: Sequence[Array]) -> Effect:
    def variance_estimate(mode: str) -> VarianceEstimate:
        assert sample.response is not None
        residuals = [_reweighted(own, sample.response[arm]) for own, arm in zip(errors, sample.arms, strict=True)]
        variances, dfs = zip(*(arm.of(own) for arm, own in zip(arms, errors, strict=True)), strict=True)
        return corrected_variance(sample, residuals, variances, dfs)

    residuals = partial(from_least_squares, sample, x)
    return Effect(estimate, variance_estimate, residuals, False, errors, partial(_effect, sample, x, arms))


def _reweighted(errors: Array, response: Array) -> Array:
    residuals = np.zeros(len(response))
    residuals[response > 0] = response[response > 0] * errors
    return residuals - residuals.mean()
