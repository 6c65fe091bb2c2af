"""A design, a metric, a learner and a balance criterion of one's own. `designs.yaml` runs them."""

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin


def paired(x, n_treated, rng):
    """Treat one of each pair of neighbours on the first covariate."""
    pairs = np.argsort(x[:, 0]).reshape(-1, 2)
    return np.isin(np.arange(len(x)), rng.permuted(pairs, axis=1)[:, 0])


def wrong_sign(draws):
    return np.mean(draws["estimate"] * draws["effect"] < 0)


class Nearest(RegressorMixin, BaseEstimator):
    """A learner is any scikit-learn regressor."""

    def fit(self, x, y):
        self.x_, self.y_ = x, y
        return self

    def predict(self, x):
        return self.y_[((x[:, None] - self.x_) ** 2).sum(axis=2).argmin(axis=1)]


def first_counts_tenfold(sigma):
    """A criterion Δ′AΔ: from the covariance of Δ, return A."""
    return np.diag([10, 1, 1] / np.diag(sigma))
