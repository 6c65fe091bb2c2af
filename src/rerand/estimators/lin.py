"""Lin's estimator: least squares within each arm, averaged over all units."""

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.variance import corrected_spread, paper_spread
from rerand.learners.linear import Span

_FULL_LEVERAGE = 1 - 1e-8


def lin(sample: Sample, x: Array) -> Effect:
    """μ̂₁(x̄) − μ̂₀(x̄). Each term is a weighted sum of its arm's outcomes."""
    target = x.mean(axis=0)
    spans = [Span(x[arm]) for arm in sample.arms]
    means, weights, residuals = [], [], []
    for arm, span in zip(sample.arms, spans, strict=True):
        level = sample.y[arm].mean()
        y = sample.y[arm] - level
        weights.append(1 / len(y) + span.basis @ ((target - span.mean) @ span.solver))
        means.append(level + weights[-1] @ y)
        residuals.append(y - span.basis @ (y @ span.basis) if span.rank < len(y) - 1 else np.zeros(len(y)))

    def spread(mode: str) -> Spread:
        if mode == "paper":  # s²_{τ(β)|X^adj} is zero, by the normal equations
            return paper_spread(sample, residuals, subtract_heterogeneity=False)
        variances, dfs = zip(*map(hc2, spans, weights, residuals), strict=True)
        return corrected_spread(sample, residuals, variances, dfs, adjusted=spans)

    return Effect(float(means[1] - means[0]), spread)


def hc2(span: Span, weights: Array, residuals: Array) -> tuple[float, float]:
    """The HC2 variance Σ c²e²/(1 − h) of Σ c·y, and Bell and McCaffrey's degrees of freedom."""
    free = len(residuals) - 1 - span.rank
    if not free:
        return np.inf, 0
    leverage = span.leverage()
    exact = leverage > _FULL_LEVERAGE
    # A unit that is fitted exactly says nothing of its own variance, so it borrows the arm's.
    scale = np.where(exact, 0, weights**2 / np.where(exact, 1, 1 - leverage))
    scale += np.sum(weights[exact] ** 2) / free
    # With A = diag(scale) and H the hat matrix, df = tr(A(I − H))² / tr((A(I − H))²).
    scaled = span.basis * np.sqrt(scale)[:, None]
    inner = np.sum((scaled.T @ scaled) ** 2) + 2 * np.sum((scale @ span.basis) ** 2) / len(scale) + scale.mean() ** 2
    df = (scale @ (1 - leverage)) ** 2 / (scale**2 @ (1 - 2 * leverage) + inner)
    return float(scale @ residuals**2), float(min(max(df, 1), free))
