"""Lin's estimator: least squares within each arm, averaged over all units."""

from collections.abc import Sequence

import numpy as np

from rerand._columns import centre, whitened
from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.two_arms.residuals import from_least_squares
from rerand.estimators.two_arms.variance import corrected_spread, paper_spread
from rerand.learners.linear import Span

_FITTED_EXACTLY = 1e-8  # 1 − leverage
_SAME_DIRECTION = 1e-7  # the angle between two that both arms leave open


def lin(sample: Sample, x: Array) -> Effect:
    """μ̂₁(x̄) − μ̂₀(x̄). Each term is a weighted sum of its arm's outcomes."""
    spans = [Span(x.take(arm, axis=0)) for arm in sample.arms]
    target = (1 - sample.share) * spans[0].mean + sample.share * spans[1].mean
    target = within_reach(target, spans, x, sample.arms)
    means = []
    weights = []
    residuals = []
    for arm, span in zip(sample.arms, spans, strict=True):
        y = sample.y[arm]
        level = y.sum() / len(y)
        y = y - level
        weights.append(1 / len(y) + span.basis @ ((target - span.mean) @ span.solver))
        means.append(level + weights[-1] @ y)
        residuals.append(y - span.basis @ (y @ span.basis) if span.rank < len(y) - 1 else np.zeros(len(y)))

    def spread(mode: str) -> Spread:
        if mode == "paper":  # s²_{τ(β)|X^adj} is zero, by the normal equations
            return paper_spread(sample, residuals, subtract_heterogeneity=False)
        variances, dfs = zip(*map(hc2, spans, weights, residuals), strict=True)
        return corrected_spread(sample, residuals, variances, dfs, adjusted=spans)

    return Effect(float(means[1] - means[0]), spread, lambda: from_least_squares(sample, x), has_paper_variance=True)


def within_reach(target: Array, spans: Sequence[Span], x: Array, arms: Sequence[Array]) -> Array:
    """The nearest point to the covariates' mean at which both arms' fits are settled, in Mahalanobis distance.

    Where a covariate is constant or collinear in one arm, comparing the arms there lends it the other arm's slope.
    An arm that is fitted exactly keeps its minimum-norm slopes, as in the paper.
    """
    if all(span.rank == x.shape[1] for span in spans) or any(span.rank == len(span.basis) - 1 for span in spans):
        return target
    white = whitened(x)
    open_directions = []
    gaps = []
    for span, units in zip(spans, arms, strict=True):
        own = centre(white[units])
        directions = np.linalg.eigh(own.T @ own)[1][:, : max(white.shape[1] - span.rank, 0)].T
        open_directions.append(directions)
        gaps.append(directions @ white[units].mean(axis=0))
    step = np.linalg.lstsq(np.vstack(open_directions), np.concatenate(gaps), rcond=_SAME_DIRECTION)[0]
    return target + (white @ step) @ centre(x) / len(x)


def hc2(span: Span, weights: Array, residuals: Array) -> tuple[float, float]:
    """The HC2 variance Σ c²e²/(1 − h) of Σ c·y, and Bell and McCaffrey's degrees of freedom."""
    rows = len(residuals)
    free = rows - 1 - span.rank
    if not free:
        return np.inf, 0
    room = 1 - span.leverage()
    scale = weights**2 / np.maximum(room, _FITTED_EXACTLY)
    if room.min() < _FITTED_EXACTLY:  # such a unit says nothing of its own variance, so it borrows the arm's
        exact = room < _FITTED_EXACTLY
        scale = np.where(exact, 0, scale) + np.sum(weights[exact] ** 2) / free
    # With A = diag(scale) and H the hat matrix, df = tr(A(I − H))² / tr((A(I − H))²).
    scaled = span.basis * np.sqrt(scale)[:, None]
    slopes_part = (scaled.T @ scaled).ravel()
    cross_part = scale @ span.basis
    inner = slopes_part @ slopes_part + 2 * (cross_part @ cross_part) / rows + (scale.sum() / rows) ** 2
    df = (scale @ room) ** 2 / (scale**2 @ (2 * room - 1) + inner)
    return float(scale @ residuals**2), float(min(max(df, 1), free))
