"""What an experiment's residuals say about the limit law: skew, heavy tails, or an outcome with two values."""

import math
from collections.abc import Iterator

import numpy as np

from rerand._notes import Caution
from rerand._types import Array
from rerand.estimators.sample import Residuals
from rerand.experiment.analysis.fitting import Fit, Model
from rerand.experiment.analysis.point_estimate import Point
from rerand.inference import padding
from rerand.inference.padding import Pad
from rerand.learners.linear import Span

_VERY_SKEWED = 1.0
_UNEQUAL = 1.5  # the ratio of the arms' sizes
_NOISIER = 2.0  # the ratio of their variances
_NEARLY_NORMAL = 0.1  # Lyapunov's ratio


def own_arm_residuals(fit: Fit) -> Array:
    assert fit.predictions is not None
    return _centred_in_cells(fit, fit.predictions[fit.sample.z, np.arange(fit.sample.n)])


def cross_fitted_residuals(fit: Fit) -> Array:
    """From each arm's own model or, as in the corrected variance of two arms, from their blend."""
    assert fit.predictions is not None
    sample = fit.sample
    if not sample.is_simple:
        return own_arm_residuals(fit)
    blend = (1 - sample.share) * fit.predictions[1] + sample.share * fit.predictions[0]
    options = own_arm_residuals(fit), _centred_in_cells(fit, blend)
    return min(options, key=lambda residuals: np.nansum((sample.signed_weights * residuals) ** 2))


def _centred_in_cells(fit: Fit, fitted: Array) -> Array:
    """Residuals with mean 0 in each arm of each fold, weighted as the estimate is."""
    assert fit.folds is not None
    sample, cells, base = fit.sample, fit.folds.cells, fit.sample.base
    residuals, seen = sample.y - fitted, ~np.isnan(sample.y)
    weights = seen / base.p[base.of_people(np.arange(base.units)), sample.z]
    means = np.bincount(cells, weights * np.nan_to_num(residuals)) / np.maximum(np.bincount(cells, weights), 1e-300)
    return residuals - means[cells]


class Shape:
    """`events_padding` is for an outcome with two values, and `tail_paddings` for each end, if it is skewed.

    For a `ratio`, the control's residuals are multiplied by it, which puts them on the treated arm's scale.
    """

    def __init__(self, model: Model, point: Point, ratio: float) -> None:
        weights = model.contrast.weights
        outcomes = {arm: model.y[people] for arm, people in zip(model.compared_arms, model.observed_arms, strict=True)}
        everyone = np.concatenate(list(outcomes.values()))
        self._centred = np.concatenate([own - own.mean() for own in outcomes.values()])
        groups = sorted(_residuals(model, point.fit), key=lambda group: len(group.values))
        scaled = [group.values * (1 + group.control_share * (ratio - 1)) for group in groups]
        smallest, largest, residuals = scaled[0], scaled[-1], np.concatenate(scaled)
        self._size, self._is_unequal = len(smallest), len(largest) >= _UNEQUAL * len(smallest)
        # Uneven effects show as a noisier arm, and a small arm is the likelier to have missed its tail.
        is_lopsided = self._is_unequal and smallest.var() > _NOISIER * largest.var()
        self._skewness, self._tails = padding.third_moments(residuals) if point.spread.variance else (0.0, 0.0)
        self.is_constant = bool(everyone.min() == everyone.max())
        self.events_padding: list[Pad] = []
        if values := padding.two_values(everyone):
            for arm, own in outcomes.items():
                added = tuple(value - own.mean() for value in values)
                self.events_padding.append(Pad(len(own), added, weights[arm], bool(weights[arm] < 0)))
        # Two more people cannot stand for a cluster that was missed, so a clustered 0/1 outcome may be padded twice.
        self.has_independent_events = bool(values) and model.base.groups is None
        self._is_skewed = bool(point.spread.variance and (self._skewness > padding.SKEWED or is_lopsided))
        self._is_skewed &= not self.has_independent_events
        ways = (-1, 1) if self._is_skewed else ()
        self.tail_paddings = {way: padding.missing_tails(scaled, [g.weight for g in groups], way) for way in ways}

    @property
    def is_nearly_normal(self) -> bool:
        """The outcome counts as well as the residuals, since a fit hides an outlier that it passes through."""
        tails = max(self._tails, padding.third_moments(self._centred)[1])
        return tails / math.sqrt(self._size) <= _NEARLY_NORMAL

    def notes(self) -> Iterator[str]:
        if not self._is_skewed or self.is_nearly_normal:
            return
        if self._is_unequal or self._skewness > _VERY_SKEWED:
            yield Caution(
                "The residuals are skewed, or larger in the smaller arm. If a few units hold much of the effect, a "
                "95% interval may cover 90% of the time or less."
            )


def _residuals(model: Model, fit: Fit) -> list[Residuals]:
    """What neither the analysis nor, for the difference in means, the design accounts for."""
    if fit.effect.residuals:
        return fit.effect.residuals()
    by_arm = zip(_of_two_arms(model, fit), model.contrast.weights, strict=True)
    return [Residuals(values, weight, float(weight < 0)) for values, weight in by_arm]


def _of_two_arms(model: Model, fit: Fit) -> Iterator[Array]:
    if model.outcome_model:
        residuals = cross_fitted_residuals(fit)
        yield from (residuals[units] for units in model.observed_arms)
        return
    x, sample = fit.used.x, fit.sample
    by_design = not x.shape[1] and 0 < 2 * sample.balanced.shape[1] < min(map(len, model.observed_arms))
    for arm, units in enumerate(model.observed_arms):
        y = model.y[units] - model.y[units].mean()
        if by_design and not model.has_gaps:
            basis = sample.balanced_spans[arm].basis
        else:
            basis = Span((sample.balanced if by_design else x).take(units, axis=0)).basis
        yield y - basis @ (y @ basis)
