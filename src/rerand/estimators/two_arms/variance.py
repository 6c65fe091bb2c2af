"""An estimator's residuals, which are centred within each arm, and V̂ and R̂² from them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import R2_ROUNDING, Residuals, Sample, VarianceEstimate
from rerand.learners.linear import Span

_NO_FREEDOM = 0.5  # degrees of freedom, which round to none below this
_UNITS_PER_DIRECTION = 2  # with fewer in an arm, taking the balanced directions out would hide the tails


def neyman(sample: Sample, residuals: Sequence[Array], slopes: Sequence[int] = (0, 0)) -> float:
    """n/n₁·s₁² + n/n₀·s₀², where each s² loses a degree of freedom to each of its arm's `slopes`."""
    by_arm = zip(residuals, slopes, strict=True)
    return float(sum(sample.n / len(e) * (e @ e) / max(len(e) - 1 - lost, 1) for e, lost in by_arm))


def clipped(
    variance: float, r2: float, direction: Array, df: float = np.inf, fallback: bool = False
) -> VarianceEstimate:
    outside = not -R2_ROUNDING <= r2 <= 1 + R2_ROUNDING
    return VarianceEstimate(variance, min(max(r2, 0.0), 1.0), direction, df, outside, fallback)


def paper_variance(
    sample: Sample, residuals: Sequence[Array], *, subtract_heterogeneity: bool, slopes: Sequence[int] = (0, 0)
) -> VarianceEstimate:
    """The appendix's plug-in formula for the difference in means and for Lin's estimator."""
    variance = neyman(sample, residuals, slopes)
    if not sample.rerandomized or variance == 0:
        return VarianceEstimate(variance)
    projections = [e @ span.basis for e, span in zip(residuals, sample.balanced_spans, strict=True)]
    control, treated = (e @ x / (len(e) - 1) for e, x in zip(residuals, sample.balanced_by_arm, strict=True))
    if sample.r2_covariance == "sample":  # which is I
        explained = sum(sample.n / len(e) * (s @ s) for e, s in zip(residuals, (control, treated), strict=True))
    else:
        explained = sum(sample.n / len(e) * (p @ p) / (len(e) - 1) for e, p in zip(residuals, projections, strict=True))
    heterogeneity = float(np.sum((treated - control) ** 2))  # s²_{τ|X}
    fallback = subtract_heterogeneity and variance <= heterogeneity
    if not fallback:
        explained -= heterogeneity
        variance -= heterogeneity if subtract_heterogeneity else 0
    return clipped(variance, explained / variance, _direction(sample, projections), fallback=fallback)


def corrected_variance(
    sample: Sample,
    residuals: Sequence[Array],
    variances: Sequence[float],
    dfs: Sequence[float],
    adjusted: Sequence[Span] | None = None,
) -> VarianceEstimate:
    """Combine each arm's variance of its mean with an R̂² that allows for degrees of freedom.

    Regressing noise on the balanced covariates uses up as many degrees of freedom as they have
    dimensions outside the span that was `adjusted` for.
    """
    total = sum(variances)
    if total == 0 or total == np.inf:
        return VarianceEstimate(sample.n * total, fallback=total > 0)
    df = 1 / sum((variance / total) ** 2 / arm_df for variance, arm_df in zip(variances, dfs, strict=True))
    if not sample.rerandomized:
        return VarianceEstimate(sample.n * total, df=df)
    projections = []
    unexplained = 0.0
    df_left = 0.0
    noise = 0.0
    for arm, (e, span) in enumerate(zip(residuals, sample.balanced_spans, strict=True)):
        free = len(e) - 1.0
        used = float(span.rank)
        if adjusted:
            free -= adjusted[arm].rank
            overlap = (span.basis.T @ adjusted[arm].basis).ravel()
            used -= float(overlap @ overlap)
        if free - used < _NO_FREEDOM:
            return VarianceEstimate(sample.n * total, df=df, fallback=True)
        projection = e.dot(span.basis)
        squares = float(e.dot(e))
        projections.append(projection)
        df_left += free - used
        noise += used / 2
        if squares > 0:
            unexplained += variances[arm] * (1 - float(projection.dot(projection)) / squares) * free / (free - used)
    r2 = 1 - unexplained / total
    if sample.is_sampled:
        r2 -= _effects_along_balanced(sample, projections, noise * unexplained) / total
    return clipped(
        sample.n * total, r2 if abs(r2) > R2_ROUNDING else 0.0, _direction(sample, projections), min(df, df_left)
    )


def _effects_along_balanced(sample: Sample, projections: Sequence[Array], noise: float) -> float:
    """s²_{τ|X}/n. It is variance from sampling the units, which no design removes."""
    control, treated = (span.solver @ own for span, own in zip(sample.balanced_spans, projections, strict=True))
    return max(float(np.sum((treated - control) ** 2)) - noise, 0.0) / sample.n


def with_sampling(sample: Sample, estimated: VarianceEstimate, fitted_effect: Array, slopes: int) -> VarianceEstimate:
    """Adds the variance of the effects that so many slopes explain, less what their noise alone would give."""
    explained = max(fitted_effect.var(ddof=1) - slopes * estimated.variance / sample.n, 0.0)
    if not explained or estimated.variance == np.inf:
        return estimated
    share = estimated.variance / (estimated.variance + explained)
    df = 1 / (share**2 / estimated.df + (1 - share) ** 2 / (sample.n - 1))
    return replace(estimated, variance=estimated.variance + explained, r2=estimated.r2 * share, df=df)


def variance_of_means(
    sample: Sample, residuals: Sequence[Array], mode: str, *, subtract_heterogeneity: bool
) -> VarianceEstimate:
    """Either formula, for an estimate whose error is the difference in the arms' mean residuals."""
    if mode == "paper":
        return paper_variance(sample, residuals, subtract_heterogeneity=subtract_heterogeneity)
    variances = [e @ e / (len(e) - 1) / len(e) for e in residuals]
    return corrected_variance(sample, residuals, variances, [len(e) - 1 for e in residuals])


def _direction(sample: Sample, projections: Sequence[Array]) -> Array:
    """The imbalance that moves the estimate: β₁/n₁ + β₀/n₀, from each arm's slopes."""
    control, treated = (
        span.solver.dot(projection) / len(span.basis)
        for span, projection in zip(sample.balanced_spans, projections, strict=True)
    )
    return control + treated


def by_arm(sample: Sample, residuals: Iterable[Array]) -> list[Residuals]:
    weighted = zip(residuals, sample.contrast, strict=True)
    return [Residuals(values, weight, float(weight < 0)) for values, weight in weighted]


def from_least_squares(sample: Sample, x: Array) -> list[Residuals]:
    """What neither the covariates nor, without any, the design accounts for."""
    observed = sample.observed_arms
    by_design = not x.shape[1] and 0 < _UNITS_PER_DIRECTION * sample.balanced.shape[1] < min(map(len, observed))
    if by_design and sample.response is None:
        spans = sample.balanced_spans
    else:
        spans = [Span((sample.balanced if by_design else x).take(units, axis=0)) for units in observed]
    centred = [sample.y[units] - sample.y[units].mean() for units in observed]
    return by_arm(sample, (y - span.basis @ (y @ span.basis) for y, span in zip(centred, spans, strict=True)))
