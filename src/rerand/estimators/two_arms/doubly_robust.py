"""The cross-fitted doubly robust estimator, with the known propensity π = n₁/n."""

import math

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.two_arms.variance import clipped, corrected_spread
from rerand.learners.registry import Learner


class Folds:
    """A split of one sample, with what every learner and set of covariates shares.

    `split` has each assignment unit's fold, or 0 if its whole stratum went to one.
    """

    def __init__(self, sample: Sample, labels: Array, split: Array | None = None) -> None:
        self.count, self.split = int(labels.max()) + 1, split
        self.held_out = [np.flatnonzero(labels == k) for k in range(self.count)]
        observed = [arm[~np.isnan(sample.y[arm])] for arm in sample.arms]
        self.training = [[units[labels[units] != k] for units in observed] for k in range(self.count)]
        self.unit_weights = 1 / (self.count * np.bincount(labels)[labels])  # for a mean of fold means
        self.cells = len(sample.arms) * labels + sample.z  # fold and arm
        self.cell_sizes = np.bincount(self.cells)

    @classmethod
    def at_random(cls, sample: Sample, count: int, rng: np.random.Generator) -> "Folds":
        """Split each arm evenly, and its observed outcomes evenly too. Other designs have their own rule."""
        if not sample.is_simple:
            base = sample.base
            is_blank = base.totals(~np.isnan(sample.y)) == 0
            fold, is_split = base.folds(base.of_units(sample.z), count, rng, is_blank)
            return cls(sample, base.of_people(np.unique(fold, return_inverse=True)[1]), fold * is_split)
        labels = np.empty(sample.n, dtype=np.intp)
        for arm in sample.arms:
            units = rng.permutation(arm)
            units = units[np.isnan(sample.y[units]).argsort(kind="stable")]
            labels[units] = np.arange(len(arm)) % count
        return cls(sample, labels)


def cross_fit(sample: Sample, x: Array, learner: Learner, folds: Folds, seed: int) -> Array:
    """Each arm's prediction (rows) for every person, from the other folds of that arm. 0 outside the contrast."""
    predictions = np.zeros((len(sample.arms), sample.n))
    for k, held_out in enumerate(folds.held_out):
        x_new = x.take(held_out, axis=0)
        for arm in np.flatnonzero(sample.contrast).tolist():
            train = folds.training[k][arm]
            y, own_seed = sample.y[train], (seed + len(sample.arms) * k + arm) % 2**64
            predictions[arm][held_out] = learner(x.take(train, axis=0), y, x_new, own_seed) if x.shape[1] else y.mean()
    if not math.isfinite(predictions.sum()):
        raise FloatingPointError("the learner predicted NaN or infinity")
    return predictions


def doubly_robust(sample: Sample, predictions: Array, folds: Folds) -> Effect:
    """The mean of η̂₁ − η̂₀, where η̂_z = 1(Z = z)/P(Z = z) · (Y − μ̂_z) + μ̂_z."""
    fitted_effect = predictions[1] - predictions[0]
    residual = sample.y - np.where(sample.z, predictions[1], predictions[0])
    if sample.response is not None:
        residual = np.where(sample.response > 0, sample.response * residual, 0)
    terms = fitted_effect + sample.signed_weights * residual
    estimate = float(terms.sum()) / sample.n

    def spread(mode: str) -> Spread:
        if mode == "paper":
            return _influence_spread(sample, terms - estimate, folds)
        # τ̂ is a difference in means of Y − blend, where blend = (1 − π)·μ̂₁ + π·μ̂₀. Residuals from the blend
        # overstate its variance by the spread of the true effects; those from each arm's own model, by the
        # error in the fitted effects. Both are valid, so the smaller serves.
        from_blend = residual + (sample.z - (1 - sample.share)) * fitted_effect
        dfs = [len(arm) - folds.count for arm in sample.arms]
        bounds = []
        for values in (residual, from_blend):
            # With fixed cell sizes, the mean residual of each fold of each arm cancels in τ̂.
            centred = values - (np.bincount(folds.cells, values) / folds.cell_sizes)[folds.cells]
            by_arm = [centred[arm] for arm in sample.arms]
            bounds.append((by_arm, [float(e.dot(e)) / df / len(e) for e, df in zip(by_arm, dfs, strict=True)]))
        return corrected_spread(sample, *min(bounds, key=lambda bound: sum(bound[1])), dfs)

    return Effect(estimate, spread)


def _influence_spread(sample: Sample, influence: Array, folds: Folds) -> Spread:
    """The appendix's recipe: V̂ is the mean squared influence and R̂² = Ĉ′(nΣ)⁻¹Ĉ/V̂, fold by fold."""
    weighted = influence * folds.unit_weights
    variance = float(weighted.dot(influence))
    if not sample.rerandomized or variance == 0:
        return Spread(variance)
    covariance = (sample.signed_weights * weighted).dot(sample.balanced)
    return clipped(
        variance, sample.share * (1 - sample.share) * float(covariance.dot(covariance)) / variance, covariance
    )
