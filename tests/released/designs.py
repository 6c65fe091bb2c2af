"""The designs whose assignments are on record in `assignments.json`."""

import numpy as np
import pandas as pd

CRITERIA = {
    "complete": {},
    "mahalanobis": {},
    "euclidean": {"standardize": True},
    "ridge": {"penalty": 0.01},
    "pca": {"components": 2},
    "tiers": {"tiers": [[0]], "tier_acceptance": [0.2, 0.5]},
    "quadratic": {"matrix": [[2, 1, 0], [1, 2, 0], [0, 0, 1]]},
    "bayesian": {"prior_mean": [1, 2, 0], "prior_covariance": np.eye(3)},
    "pvalue": {"level": 0.4},
}
SAMPLERS = {
    "rejection": {},
    "mirror": {},
    "best": {"candidates": 20},
    "pair_switching": {"gamma": 5},
    "local_search": {},
    "enumeration": {},
}


def covariates(n):
    """Raw PCG64 output is the same in every numpy release."""
    return np.random.PCG64(n).random_raw((n, 3)) / 2.0**64


def table(n, gaps):
    x = covariates(n)
    income = np.exp(2 * x[:, 1])
    income[:gaps] = np.nan
    site = np.array(["north", "east", "south"])[(3 * x[:, 2]).astype(int)]
    return pd.DataFrame({"age": np.round(20 + 40 * x[:, 0]), "income": income, "site": site})


def designs():
    """By name: X, n_treated and the keywords of `Design`."""
    found = {}
    for criterion, criterion_options in CRITERIA.items():
        for sampler, sampler_options in SAMPLERS.items():
            keywords = {"criterion": criterion, "sampler": sampler, "acceptance": 0.1}
            n, n_treated = {"enumeration": (14, 6), "mirror": (70, 35)}.get(sampler, (70, 30))
            found[f"{criterion} {sampler}"] = covariates(n), n_treated, keywords | criterion_options | sampler_options
    for threshold in ("auto", "chi2", "monte_carlo", 0.5):
        found[f"threshold {threshold}"] = covariates(101), None, {"threshold": threshold}
    found["table"] = table(80, gaps=0), 20, {}
    found["table with one gap, equal arms"] = table(80, gaps=1), 40, {}
    found["table with many gaps, unequal arms"] = table(80, gaps=12), 20, {}
    return found
