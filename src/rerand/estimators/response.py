"""Weights for outcomes that are missing at random."""

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Sample

LEAST_RESPONSE = 0.05  # so that nobody stands for more than 20 people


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
