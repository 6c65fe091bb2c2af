"""The intervals that users would otherwise take, written plainly. The tests hold them to R's estimatr."""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Usual(NamedTuple):
    estimate: float
    std_error: float
    df: float

    @property
    def margin(self) -> float:
        return float(stats.t.ppf(0.975, self.df) * self.std_error)


def welch(y: np.ndarray, z: np.ndarray) -> Usual:
    arms = y[z == 0], y[z == 1]
    parts = np.array([own.var(ddof=1) / len(own) for own in arms])
    df = parts.sum() ** 2 / np.sum(parts**2 / [len(own) - 1 for own in arms])
    return Usual(arms[1].mean() - arms[0].mean(), parts.sum() ** 0.5, df)


def cr2(y: np.ndarray, z: np.ndarray, cluster: np.ndarray, x: np.ndarray) -> Usual:
    """Lin's regression on people, with Bell and McCaffrey's variance and degrees of freedom. `x` may be empty."""
    x = x - x.mean(axis=0)
    regressors = np.column_stack([z, np.ones(len(z)), x, z[:, None] * x])
    inverse = np.linalg.pinv(regressors)
    residuals = y - regressors @ (inverse @ y)
    corrected = []  # for each cluster, the weights of its residuals
    for label in np.unique(cluster):
        own = np.flatnonzero(cluster == label)
        values, vectors = np.linalg.eigh(np.eye(len(own)) - regressors[own] @ inverse[:, own])
        roots = np.where(values > 1e-10, np.maximum(values, 1e-10) ** -0.5, 0)
        weights = np.zeros(len(y))
        weights[own] = vectors @ (roots * (vectors.T @ inverse[0, own]))
        corrected.append(weights)
    weights = np.array(corrected)
    of_noise = weights - weights @ regressors @ inverse
    moments = of_noise @ of_noise.T
    return Usual(inverse[0] @ y, np.linalg.norm(weights @ residuals), np.trace(moments) ** 2 / np.sum(moments**2))
