"""What an experiment's residuals say about the limit law: skew, heavy tails, or an outcome with two values."""

import math
from collections.abc import Iterator

import numpy as np

from rerand._types import Array
from rerand.experiment.model import Fit, Model
from rerand.experiment.point import Point
from rerand.inference import padding
from rerand.learners.linear import Span

_SKEWED = 0.5
_VERY_SKEWED = 1.0
_UNEQUAL = 1.5  # the ratio of the arms' sizes
_NOISIER = 2.0  # the ratio of their variances
_NEARLY_NORMAL = 0.1  # Lyapunov's ratio


def cross_fitted_residuals(fit: Fit) -> Array:
    """From each arm's own model or from their blend, as in the corrected variance, centred by fold and arm."""
    assert fit.folds is not None
    assert fit.predictions is not None
    sample, cells, (control, treated) = fit.sample, fit.folds.cells, fit.predictions
    seen, options = ~np.isnan(sample.y), []
    for fitted in (np.where(sample.z, treated, control), (1 - sample.share) * treated + sample.share * control):
        residuals = sample.y - fitted
        options.append(residuals - (np.bincount(cells[seen], residuals[seen]) / np.bincount(cells[seen]))[cells])
    return min(options, key=lambda residuals: np.nansum((sample.contrast * residuals) ** 2))


class Shape:
    """`extremes` holds each arm's two added residuals, if the interval is to be padded."""

    def __init__(self, model: Model, point: Point) -> None:
        outcomes = [model.y[units] for units in model.observed_arms]
        self.sizes = [len(arm) for arm in outcomes]
        self._centred = np.concatenate([arm - arm.mean() for arm in outcomes])
        by_arm = sorted(_residuals(model, point.fit), key=len)
        residuals = np.concatenate(by_arm)
        self._is_unequal = len(by_arm[1]) >= _UNEQUAL * len(by_arm[0])
        # Uneven effects show as a noisier arm, and a small arm is the likelier to have missed its tail.
        self._is_lopsided = self._is_unequal and by_arm[0].var() > _NOISIER * by_arm[1].var()
        self._skewness, self._tails = padding.third_moments(residuals) if point.spread.variance else (0.0, 0.0)
        self._values = padding.two_values(np.concatenate(outcomes))
        self.is_constant = all(arm.min() == arm.max() == outcomes[0][0] for arm in outcomes)
        self.extremes: list[tuple[float, float]] = []
        if self._values:
            self.extremes = [(self._values[0] - arm.mean(), self._values[1] - arm.mean()) for arm in outcomes]
        elif point.spread.variance and (self._skewness > _SKEWED or self._is_lopsided):
            self.extremes = [(residuals.min(), residuals.max())] * 2

    @property
    def is_nearly_normal(self) -> bool:
        """The outcome counts as well as the residuals, since a fit hides an outlier that it passes through."""
        tails = max(self._tails, padding.third_moments(self._centred)[1])
        return tails / math.sqrt(min(self.sizes)) <= _NEARLY_NORMAL

    def notes(self) -> Iterator[str]:
        if self._values or not self.extremes or self.is_nearly_normal:
            return
        if self._is_unequal or self._skewness > _VERY_SKEWED:
            yield (
                "The residuals are skewed, or larger in the smaller arm. If a few units hold much of the effect, a "
                "95% interval may cover 90% of the time or less."
            )


def _residuals(model: Model, fit: Fit) -> Iterator[Array]:
    """By arm: what neither the analysis nor, for the difference in means, the design accounts for."""
    if model.outcome_model:
        residuals = cross_fitted_residuals(fit)
        yield from (residuals[units] for units in model.observed_arms)
        return
    x, sample = fit.used.x, fit.sample
    by_design = not x.shape[1] and 0 < 2 * sample.balanced.shape[1] < min(map(len, model.observed_arms))
    for arm, units in enumerate(model.observed_arms):
        y = model.y[units] - model.y[units].mean()
        if by_design and model.seen.all():
            basis = sample.balanced_spans[arm].basis
        else:
            basis = Span((sample.balanced if by_design else x).take(units, axis=0)).basis
        yield y - basis @ (y @ basis)
