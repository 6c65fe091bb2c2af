"""The cross-fitted doubly robust estimator, with the known propensity π = n₁/n."""

import numpy as np

from rerand._types import Array
from rerand.estimators.cross_fitting import Folds, HeldOut, centred_in_cells, own_arm_residuals
from rerand.estimators.sample import Effect, Residuals, Sample, VarianceEstimate
from rerand.estimators.two_arms.variance import by_arm, clipped, corrected_variance


def doubly_robust(sample: Sample, held_out: HeldOut) -> Effect:
    """The mean of η̂₁ − η̂₀, where η̂_z = 1(Z = z)/P(Z = z) · (Y − μ̂_z) + μ̂_z."""
    predictions, folds = held_out
    fitted_effect = predictions[1] - predictions[0]
    residual = sample.y - np.where(sample.z, predictions[1], predictions[0])
    if sample.response is not None:
        residual = np.where(sample.response > 0, sample.response * residual, 0)
    terms = fitted_effect + sample.signed_weights * residual
    estimate = float(terms.sum()) / sample.n

    def variance_estimate(mode: str) -> VarianceEstimate:
        if mode == "paper":
            return _influence_variance(sample, terms - estimate, folds)
        return _corrected_variance(sample, residual, fitted_effect, folds)

    def residuals() -> list[Residuals]:
        everyones = held_out_residuals(sample, held_out)
        return by_arm(sample, (everyones[units] for units in sample.observed_arms))

    return Effect(estimate, variance_estimate, residuals, has_paper_variance=True)


def held_out_residuals(sample: Sample, held_out: HeldOut) -> Array:
    """From each arm's own model or from their blend, as in the corrected variance."""
    blend = (1 - sample.share) * held_out.predictions[1] + sample.share * held_out.predictions[0]
    options = [own_arm_residuals(sample, held_out), centred_in_cells(sample, held_out.folds, sample.y - blend)]
    return min(options, key=lambda residuals: np.nansum((sample.signed_weights * residuals) ** 2))


def _corrected_variance(sample: Sample, residual: Array, fitted_effect: Array, folds: Folds) -> VarianceEstimate:
    """τ̂ is a difference in means of Y − blend, where blend = (1 − π)·μ̂₁ + π·μ̂₀.

    Residuals from the blend overstate its variance by the spread of the true effects. Those from each arm's own model
    overstate it by the error in the fitted effects. Both are valid, so the smaller serves.
    That spread is just what sampling the units adds, so for their population's effect only the blend is right.
    """
    from_blend = residual + (sample.z - (1 - sample.share)) * fitted_effect
    dfs = [len(arm) - folds.count for arm in sample.arms]
    bounds = []
    for values in (from_blend,) if sample.is_sampled else (residual, from_blend):
        # With fixed cell sizes, the mean residual of each fold of each arm cancels in τ̂.
        centred = values - (np.bincount(folds.cells, values) / folds.cell_sizes)[folds.cells]
        errors = [centred[arm] for arm in sample.arms]
        variances = [float(e.dot(e)) / df / len(e) for e, df in zip(errors, dfs, strict=True)]
        bounds.append((errors, variances))
    errors, variances = min(bounds, key=lambda bound: sum(bound[1]))
    return corrected_variance(sample, errors, variances, dfs)


def _influence_variance(sample: Sample, influence: Array, folds: Folds) -> VarianceEstimate:
    """The appendix's formula: V̂ is the mean squared influence and R̂² = Ĉ′(nΣ)⁻¹Ĉ/V̂, fold by fold."""
    weighted = influence * folds.unit_weights
    variance = float(weighted.dot(influence))
    if not sample.rerandomized or variance == 0:
        return VarianceEstimate(variance)
    covariance = (sample.signed_weights * weighted).dot(sample.balanced)
    r2 = sample.share * (1 - sample.share) * float(covariance.dot(covariance)) / variance
    return clipped(variance, r2, covariance)
