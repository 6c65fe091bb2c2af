"""Outcomes missing at random: each observed residual is weighted by 1/P(observed | X, Z)."""

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.two_arms.lin import hc2, within_reach
from rerand.estimators.two_arms.variance import corrected_spread
from rerand.learners.linear import Span

LEAST_RESPONSE = 0.05


def response_weights(sample: Sample, x: Array) -> Array:
    """R/P̂(R = 1 | X) from a logistic regression in each arm, on standardized covariates.

    A unit ridge penalty keeps the fit finite when a covariate separates the missing from the rest.
    """
    from sklearn.linear_model import LogisticRegression

    weights = np.empty(sample.n)
    for arm in sample.arms:
        observed = ~np.isnan(sample.y[arm])
        chance = observed.mean()
        if x.shape[1] and not observed.all():
            model = LogisticRegression(solver="newton-cholesky").fit(x[arm], observed)
            chance = np.maximum(model.predict_proba(x[arm])[:, 1], LEAST_RESPONSE)
        weights[arm] = observed / chance
    return weights


def weighted_regression(sample: Sample, x: Array) -> Effect:
    """The weighted doubly robust form with Lin's outcome model, fitted to each arm's observed units.

    Without covariates this is the difference in the observed means.
    """
    assert sample.response is not None
    means, residuals, variances, dfs = [], [], [], []
    observed = [arm[sample.response[arm] > 0] for arm in sample.arms]
    spans = [Span(x[units]) for units in observed]
    target = within_reach(x.mean(axis=0), spans, x, observed)
    for arm, units, span in zip(sample.arms, observed, spans, strict=True):
        seen, y, response = sample.response[arm] > 0, sample.y[units], sample.response[units]
        # The estimate is linear in y, so HC2 applies whichever of the two models is right.
        weights = response / len(arm)
        weights = weights - weights.mean() - span.basis @ (weights @ span.basis)
        weights += 1 / len(y) + span.basis @ ((target - span.mean) @ span.solver)
        means.append(weights @ y)
        error = y - y.mean() - span.basis @ ((y - y.mean()) @ span.basis)
        variance, df = hc2(span, weights, error)
        residual = np.zeros(len(arm))
        residual[seen] = response * error
        residuals.append(residual - residual.mean())
        variances.append(variance)
        dfs.append(df)

    def spread(mode: str) -> Spread:
        return corrected_spread(sample, residuals, variances, dfs)

    return Effect(float(means[1] - means[0]), spread)
