"""The cross-fitted doubly robust estimator, with the known propensity π = n₁/n."""

from collections.abc import Sequence

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.variance import clipped, corrected_spread
from rerand.learners.registry import Learner


def assign_folds(sample: Sample, folds: int, rng: np.random.Generator) -> Array:
    """Split each arm evenly at random, and its observed outcomes evenly too."""
    fold = np.empty(sample.n, dtype=np.intp)
    for arm in sample.arms:
        units = rng.permutation(arm)
        units = units[np.argsort(np.isnan(sample.y[units]), kind="stable")]
        fold[units] = np.arange(len(arm)) % folds
    return fold


def cross_fit(sample: Sample, x: Array, learner: Learner, fold: Array, seed: int) -> Array:
    """μ̂₀ and μ̂₁ (rows) for every unit, each from the other folds of that arm."""
    predictions = np.empty((2, sample.n))
    observed = [arm[~np.isnan(sample.y[arm])] for arm in sample.arms]
    for k in range(fold.max() + 1):
        held_out = np.flatnonzero(fold == k)
        x_new = x[held_out]
        for arm, units in enumerate(observed):
            train = units[fold[units] != k]
            y = sample.y[train]
            own_seed = (seed + 2 * k + arm) % 2**64
            predictions[arm, held_out] = learner(x[train], y, x_new, own_seed) if x.shape[1] else y.mean()
    if not np.isfinite(predictions).all():
        raise FloatingPointError("the learner predicted NaN or infinity")
    return predictions


def doubly_robust(sample: Sample, predictions: Array, fold: Array) -> Effect:
    """The mean of η̂₁ − η̂₀, where η̂_z = 1(Z = z)/P(Z = z) · (Y − μ̂_z) + μ̂_z."""
    share = len(sample.arms[1]) / sample.n
    sign = (sample.z - share) / (share * (1 - share))
    own = np.where(sample.z, predictions[1], predictions[0])
    residual = sample.y - own
    if sample.response is not None:
        residual = np.where(sample.response > 0, sample.response * residual, 0)
    terms = predictions[1] - predictions[0] + sign * residual
    estimate = float(terms.mean())

    def spread(mode: str) -> Spread:
        if mode == "paper":
            return _influence_spread(sample, terms - estimate, sign, fold)
        # τ̂ is a difference in means of Y − blend. Residuals from the blend overstate its variance by the
        # spread of the true effects; those from each arm's own model, by the error in the fitted effects.
        blend = (1 - share) * predictions[1] + share * predictions[0]
        bounds = [_centre_cells(sample, values, fold) for values in (residual, residual + own - blend)]
        dfs = [len(arm) - fold.max() - 1 for arm in sample.arms]
        variances = [_variances_of_means(residuals, dfs) for residuals in bounds]
        sharper = int(sum(variances[1]) < sum(variances[0]))
        return corrected_spread(sample, bounds[sharper], variances[sharper], dfs)

    return Effect(estimate, spread)


def _influence_spread(sample: Sample, influence: Array, sign: Array, fold: Array) -> Spread:
    """The appendix's recipe: V̂ is the mean squared influence and R̂² = Ĉ′(nΣ)⁻¹Ĉ/V̂, fold by fold."""
    sizes = np.bincount(fold)
    weighted = influence / (len(sizes) * sizes[fold])
    variance = float(weighted @ influence)
    if not sample.rerandomized or variance == 0:
        return Spread(variance)
    covariance = (sign * weighted) @ sample.balanced
    share = len(sample.arms[1]) / sample.n
    return clipped(variance, share * (1 - share) * float(covariance @ covariance) / variance, covariance)


def _centre_cells(sample: Sample, values: Array, fold: Array) -> list[Array]:
    """Centre within each fold of each arm: with fixed cell sizes, the cells' means cancel in τ̂."""
    centred = []
    for arm in sample.arms:
        cell, e = fold[arm], values[arm]
        centred.append(e - (np.bincount(cell, e) / np.bincount(cell))[cell])
    return centred


def _variances_of_means(residuals: Sequence[Array], dfs: Sequence[int]) -> list[float]:
    return [float(e @ e) / df / len(e) for e, df in zip(residuals, dfs, strict=True)]
