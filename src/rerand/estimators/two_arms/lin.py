"""Lin's estimator: least squares within each arm, averaged over all units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rerand._columns import centre, whitened
from rerand._types import Array
from rerand.estimators.sample import Effect, Sample, VarianceEstimate
from rerand.estimators.two_arms.variance import corrected_variance, from_least_squares, paper_variance, with_sampling
from rerand.learners.linear import Span

_FITTED_EXACTLY = 1e-8  # 1 − leverage
_ROUNDING = 1e-11  # of a balanced column, whose variance is 1
_SAME_DIRECTION = 1e-7  # the angle between two that both arms leave open


def lin(sample: Sample, x: Array) -> Effect:
    """μ̂₁(x̄) − μ̂₀(x̄). Each term is a weighted sum of its arm's outcomes."""
    spans, by_arm = _spans_and_weights(sample, x)
    means = []
    residuals = []
    for arm, span, own in zip(sample.arms, spans, by_arm, strict=True):
        y = sample.y[arm]
        level = y.sum() / len(y)
        y = y - level
        means.append(level + own @ y)
        residuals.append(y - span.basis @ (y @ span.basis) if span.rank < len(y) - 1 else np.zeros(len(y)))
    effect = _effect(sample, x, list(map(Hc2, spans, by_arm)), float(means[1] - means[0]), residuals)
    return _of_the_population(effect, sample, x, spans) if sample.is_sampled else effect


def weights(sample: Sample, x: Array) -> Array:
    """What Lin's estimator multiplies each unit's total by, which is its outcome over n."""
    _, by_arm = _spans_and_weights(sample, x)
    signed = np.empty(sample.n)
    for arm, sign, own in zip(sample.arms, sample.contrast, by_arm, strict=True):
        signed[arm] = sign * own
    return sample.n * signed


def _of_the_population(effect: Effect, sample: Sample, x: Array, spans: list[Span]) -> Effect:
    control, treated = (
        span.solver @ (sample.y[arm] @ span.basis) for arm, span in zip(sample.arms, spans, strict=True)
    )
    corrected = with_sampling(sample, effect.variance_estimate("corrected"), x @ (treated - control), spans[0].rank)
    return replace(
        effect, variance_estimate=lambda mode: corrected if mode == "corrected" else effect.variance_estimate(mode)
    )


def _spans_and_weights(sample: Sample, x: Array) -> tuple[list[Span], list[Array]]:
    spans = [Span(x.take(arm, axis=0)) for arm in sample.arms]
    target = (1 - sample.share) * spans[0].mean + sample.share * spans[1].mean
    target = within_reach(target, spans, x, sample.arms)
    return spans, [1 / len(span.basis) + span.basis @ ((target - span.mean) @ span.solver) for span in spans]


def _effect(sample: Sample, x: Array, arms: list["Hc2"], estimate: float, errors: Sequence[Array]) -> Effect:
    spans = [arm.span for arm in arms]
    # Residuals are orthogonal to what was adjusted for, so R̂² is then 0 without a second regression.
    left = replace(sample, balanced=x[:, :0]) if _adjusts_for_the_balanced(sample, spans) else sample

    def variance_estimate(mode: str) -> VarianceEstimate:
        if mode == "paper":  # s²_{τ(β)|X^adj} is zero, by the normal equations
            slopes = [span.rank if sample.lin_df == "residual" else 0 for span in spans]
            return paper_variance(left, errors, subtract_heterogeneity=False, slopes=slopes)
        variances, dfs = zip(*(arm.of(own) for arm, own in zip(arms, errors, strict=True)), strict=True)
        return corrected_variance(left, errors, variances, dfs, adjusted=spans)

    residuals = partial(from_least_squares, sample, x)
    return Effect(estimate, variance_estimate, residuals, True, errors, partial(_effect, sample, x, arms))


def _adjusts_for_the_balanced(sample: Sample, spans: list[Span]) -> bool:
    """One mixture of the balanced columns, with irrational weights, lies in a span only if they all do."""
    count = sample.balanced.shape[1]
    if not count or any(not count <= span.rank < len(span.basis) - 1 for span in spans):
        return False
    mixture = sample.balanced @ np.cos(np.arange(1, count + 1))
    for arm, span in zip(sample.arms, spans, strict=True):
        own = mixture[arm] - mixture[arm].mean()
        if np.abs(own - span.basis @ (own @ span.basis)).max() > _ROUNDING:
            return False
    return True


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


class Hc2:
    """The HC2 variance Σ c²e²/(1 − h) of Σ c·y, and Bell and McCaffrey's degrees of freedom."""

    def __init__(self, span: Span, weights: Array) -> None:
        self.span = span
        self.weights = weights
        self._scale_and_df: tuple[Array, float] | None = None

    def of(self, residuals: Array) -> tuple[float, float]:
        free = len(residuals) - 1 - self.span.rank
        if not free:
            return np.inf, 0
        self._scale_and_df = self._scale_and_df or _scale_and_df(self.span, self.weights, free)
        scale, df = self._scale_and_df
        return float(scale @ residuals**2), df


def _scale_and_df(span: Span, weights: Array, free: int) -> tuple[Array, float]:
    rows = len(weights)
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
    return scale, float(min(max(df, 1), free))
