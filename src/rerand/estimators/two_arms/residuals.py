"""Each arm's residuals, from which the default interval judges skew."""

from collections.abc import Iterable

from rerand._types import Array
from rerand.estimators.sample import Residuals, Sample
from rerand.learners.linear import Span

_UNITS_PER_DIRECTION = 2  # with fewer in an arm, taking the balanced directions out would hide the tails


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
