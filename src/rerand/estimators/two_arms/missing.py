"""Outcomes missing at random: each observed residual is weighted by 1/P(observed | X, Z)."""

from typing import NamedTuple

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.two_arms.lin import hc2, within_reach
from rerand.estimators.two_arms.residuals import from_least_squares
from rerand.estimators.two_arms.variance import corrected_spread
from rerand.learners.linear import Span


class _Arm(NamedTuple):
    mean: float
    residuals: Array
    variance: float
    df: float


def difference(sample: Sample, x: Array) -> Effect:
    """The difference in the observed means."""
    return lin(sample, x[:, :0])


def lin(sample: Sample, x: Array) -> Effect:
    """The weighted doubly robust form with Lin's outcome model, fitted to each arm's observed units."""
    assert sample.response is not None
    observed = sample.observed_arms
    spans = [Span(x[units]) for units in observed]
    target = within_reach(x.mean(axis=0), spans, x, observed)
    arms = [
        _arm(sample.y[arm], sample.response[arm], span, target) for arm, span in zip(sample.arms, spans, strict=True)
    ]
    means, residuals, variances, dfs = zip(*arms, strict=True)
    return Effect(
        estimate=float(means[1] - means[0]),
        spread=lambda _: corrected_spread(sample, residuals, variances, dfs),
        residuals=lambda: from_least_squares(sample, x),
    )


def _arm(outcomes: Array, response: Array, span: Span, target: Array) -> _Arm:
    """The mean is linear in y, so HC2 applies whichever of the two models is right."""
    seen = response > 0
    y = outcomes[seen]
    weights = response[seen] / len(outcomes)
    weights = weights - weights.mean() - span.basis @ (weights @ span.basis)
    weights += 1 / len(y) + span.basis @ ((target - span.mean) @ span.solver)
    errors = y - y.mean() - span.basis @ ((y - y.mean()) @ span.basis)
    residuals = np.zeros(len(outcomes))
    residuals[seen] = response[seen] * errors
    return _Arm(weights @ y, residuals - residuals.mean(), *hc2(span, weights, errors))
