"""What an experiment's residuals say against the limit law: skew, heavy tails, or an outcome with two values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rerand._notes import Caution
from rerand.estimators.sample import Residuals
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.solving import Solution
from rerand.inference import padding
from rerand.inference.padding import Pad

_VERY_SKEWED = 1.0
_UNEQUAL = 1.5  # the ratio of the arms' sizes
_NOISIER = 2.0  # the ratio of their variances
_NEARLY_NORMAL = 0.1  # Lyapunov's ratio


@dataclass(frozen=True)
class Diagnosis:
    """`events_padding` is for an outcome with two values, and `tail_paddings` for each end, if it is skewed."""

    is_constant: bool
    has_independent_events: bool
    is_nearly_normal: bool
    events_padding: list[Pad]
    tail_paddings: dict[int, list[Pad]]
    notes: list[str]


def diagnose(solution: Solution) -> Diagnosis:
    data = solution.data
    of_events = events_padding(data)
    # Two more people cannot stand for a cluster that was missed, so a clustered 0/1 outcome may be padded twice.
    has_independent_events = bool(of_events) and data.base.groups is None

    groups = _residuals_by_size(solution)
    varies = bool(solution.point.spread.variance)
    skewness, tails = padding.third_moments(np.concatenate([group.values for group in groups])) if varies else (0, 0)
    is_skewed = varies and not has_independent_events and (skewness > padding.SKEWED or _is_lopsided(groups))
    # The outcome counts as well as the residuals, since a fit hides an outlier that it passes through.
    is_nearly_normal = max(tails, _tails_of_outcome(data)) / math.sqrt(len(groups[0].values)) <= _NEARLY_NORMAL

    notes: list[str] = []
    if is_skewed and not is_nearly_normal and (_are_unequal(groups) or skewness > _VERY_SKEWED):
        notes.append(
            Caution(
                "The residuals are skewed, or larger in the smaller arm. If a few units hold much of the effect, a "
                "95% interval may cover 90% of the time or less."
            )
        )
    return Diagnosis(
        is_constant=bool(np.nanmin(data.y) == np.nanmax(data.y)),
        has_independent_events=has_independent_events,
        is_nearly_normal=is_nearly_normal,
        events_padding=of_events,
        tail_paddings={way: padding.missing_tails(groups, way) for way in (-1, 1)} if is_skewed else {},
        notes=notes,
    )


def events_padding(data: Comparison) -> list[Pad]:
    """For an outcome with two values, each arm gets one more unit with each."""
    values = padding.two_values(data.y[~np.isnan(data.y)])
    if values is None:
        return []
    if data.exposure is not None and np.nanmin(data.y) == np.nanmax(data.y):  # the rate that one event would add
        event = 1 / data.exposure[np.concatenate(data.observed_arms)].mean()
        values = (1 - event, 1.0) if np.nanmax(data.y) else (0.0, event)
    pads = []
    for weight, people in zip(data.weights[data.compared_arms], data.observed_arms, strict=True):
        own = data.base.people.weighted(np.ones(data.n))[people]
        residuals = tuple(value - np.average(data.y[people], weights=own) for value in values)
        size = round(own.sum() ** 2 / (own @ own))  # Kish's, with weights
        pads.append(Pad(size, residuals, weight, is_control=bool(weight < 0)))
    return pads


def _residuals_by_size(solution: Solution) -> list[Residuals]:
    """The smallest group first. The control's are multiplied as in the scale's residual, such as by a ratio."""
    factor = solution.control_factor(solution.value)
    groups = sorted(solution.point.fit.effect.residuals(), key=lambda group: len(group.values))
    return [replace(group, values=group.values * (1 + group.control_share * (factor - 1))) for group in groups]


def _are_unequal(groups: list[Residuals]) -> bool:
    return len(groups[-1].values) >= _UNEQUAL * len(groups[0].values)


def _is_lopsided(groups: list[Residuals]) -> bool:
    """Uneven effects show as a noisier arm, and a small arm is the likelier to have missed its tail."""
    return _are_unequal(groups) and groups[0].values.var() > _NOISIER * groups[-1].values.var()


def _tails_of_outcome(data: Comparison) -> float:
    centred = [data.y[people] - data.y[people].mean() for people in data.observed_arms]
    return padding.third_moments(np.concatenate(centred))[1]
