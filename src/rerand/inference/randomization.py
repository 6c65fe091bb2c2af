"""Randomization p-values, drawn or counted; intervals by inverting them; and Westfall and Young's stepdown.

The stepdown is by the least p-value (min-P) or the largest statistic (max-T).
A *family* is hypotheses that share reference assignments. Families are joined by Bonferroni's rule at each step, so
with one hypothesis in each this is Holm's method.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import bdtr, bdtrc, gammaln

from rerand._types import Array

_TIE = 1e-9  # statistics this close are equal, whatever the order of their sums
_STEPDOWN_TIE = 1e-6  # the same for statistics from a compiled batch
_DOUBLINGS = 20
_SURE = 0.001  # the chance that draws which seem to settle a verdict give the wrong one
_NEGLIGIBLE = 1e-30  # a chance
_MOST_TERMS = 2_000_000  # in a convolution
_RESOLUTIONS = (2**4 * 3**3 * 5**2 * 7 * 11 * 13, 27_720, 2520, 360, 60, 12, 4)  # each keeps simple fractions exact


def p_value(statistics: Array, scale: float, side: int = 0) -> float:
    """The share of reference statistics as far out as the observed one, which comes first: on one `side`, or either.

    Ties count, also those that rounding on the given `scale` would break. The observed assignment counts
    as one of the reference set, which makes the p-value valid for any number of draws.
    """
    sizes = side * statistics if side else np.abs(statistics)
    return float(np.mean(~(sizes < sizes[0] * (1 - _TIE * np.sign(sizes[0])) - _TIE * scale)))


def is_in_doubt(p: float, count: int, level: float) -> bool:
    """Whether other draws might put this p-value on the other side of `level`. `count` has the observed assignment."""
    as_extreme = max(round(p * count) - 1, 0)
    if p > level:
        return bool(bdtrc(as_extreme - 1, count - 1, level) > _SURE)
    return bool(bdtr(as_extreme, count - 1, level) > _SURE)


def counted_p_value(tables: Array, weights: Array, side: int) -> float:
    """Fisher's exact test in strata. The statistic is the weighted sum of their differences in risk.

    `tables` is stratum × arm × outcome, with the control first, and the event last. Given a table's margins, its
    treated events k are hypergeometric, and its difference is linear in k. So the statistic's distribution is a
    convolution. Where that has too many terms, the slopes on k are rounded, and the test is exact for those.
    """
    is_free = (tables.sum(axis=1).min(axis=1) > 0) & (tables.sum(axis=2).min(axis=1) > 0)
    if not is_free.any():
        return 1.0
    tables = tables[is_free]
    sizes = tables.sum(axis=2)
    events = tables[:, :, 1].sum(axis=1)
    slopes = weights[is_free] * (1 / sizes).sum(axis=1)
    slopes *= 4 / slopes.min()  # which is that of equal arms, if the weights are the strata's sizes
    distributions = list(map(_hypergeometric, sizes[:, 0], sizes[:, 1], events))
    for resolution in _RESOLUTIONS:
        scores = np.rint(slopes * resolution).astype(np.int64)
        if distribution := _distribution_of_sum(
            scores, distributions, _MOST_TERMS if resolution != _RESOLUTIONS[-1] else math.inf
        ):
            break
    assert distribution
    mean = scores @ (events * sizes[:, 1] / sizes.sum(axis=1))
    gaps = distribution[0] - mean
    observed = scores @ tables[:, 1, 1] - mean
    beyond = side * (gaps - observed) if side else np.abs(gaps) - abs(observed)
    return float(min(distribution[1][beyond >= -_TIE * scores.max()].sum(), 1.0))


def _hypergeometric(control: int, treated: int, events: int) -> tuple[Array, Array]:
    """The numbers of events that the treated can have, and their chances."""
    k = np.arange(max(events - control, 0), min(events, treated) + 1)
    logarithms = -sum(gammaln(cell + 1) for cell in (k, treated - k, events - k, control - events + k))
    chances = np.exp(logarithms - np.max(logarithms))
    return k, chances / chances.sum()


def _distribution_of_sum(
    scores: Array, distributions: list[tuple[Array, Array]], most_terms: float
) -> tuple[Array, Array] | None:
    """The values and chances of Σ score·k, or None if that takes over so many terms."""
    values = np.zeros(1, dtype=np.int64)
    chances: Array = np.ones(1)
    terms = 0
    for stratum in np.argsort(scores, kind="stable"):  # strata with one score add few values
        k, own = distributions[stratum]
        terms += len(values) * len(k)
        if terms > most_terms:
            return None
        values, merged = np.unique(np.add.outer(scores[stratum] * k, values).ravel(), return_inverse=True)
        chances = np.bincount(merged, np.outer(own, chances).ravel())
        values = values[chances > _NEGLIGIBLE]
        chances = chances[chances > _NEGLIGIBLE]
    return values, chances


def invert(
    p_at: Callable[[float], float], start: float, step: float, alpha: float, halvings: int, side: int = 0
) -> tuple[float, float]:
    """The ends of the run of constant effects around `start` that the test does not reject."""

    def end(direction: int) -> float:
        if direction == side:
            return direction * math.inf
        inside = start
        for doubling in range(_DOUBLINGS):
            outside = start + direction * step * 2**doubling
            if p_at(outside) <= alpha:
                break
            inside = outside
        else:
            return direction * math.inf
        for _ in range(halvings):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if p_at(middle) > alpha else (inside, middle)
        return outside

    return end(-1), end(1)


def own_p_values(sizes: Array) -> Array:
    """For each assignment, the share of all whose statistic is as large. One that has none counts as the largest."""
    sizes = np.nan_to_num(sizes, nan=np.finfo(float).max / 2, posinf=np.finfo(float).max / 2)
    smaller = np.searchsorted(np.sort(sizes), sizes - _STEPDOWN_TIE * (np.abs(sizes) + 1))
    return (len(sizes) - smaller) / len(sizes)


def for_max_t(sizes: Array, rescale: bool) -> Array:
    """What stands for `own_p_values` in max-T: the smaller, the more extreme.

    Rerandomization shrinks some outcomes' statistics more than others'. To `rescale` them undoes that, and treats all
    assignments alike, so the test stays exact. One that has no statistic must not outdo the other outcomes.
    """
    is_usable = np.isfinite(sizes)
    scale = np.sqrt(np.mean(sizes[is_usable] ** 2)) if rescale and is_usable.any() else 1.0
    values = np.where(is_usable, -sizes / (scale or 1.0), np.inf)
    values[0] += _STEPDOWN_TIE * (abs(values[0]) + 1)
    return values


def stepdown(families: Sequence[Array]) -> list[Array]:
    """Each family is hypothesis × assignment, of `own_p_values` or `for_max_t`, with the observed assignment first."""
    orders = [np.argsort(family[:, 0], kind="stable") for family in families]
    steps = [_within(family[order]) for family, order in zip(families, orders, strict=True)]
    adjusted = [np.empty(len(family)) for family in families]
    taken = [0] * len(families)
    so_far = 0.0
    while left := [k for k, family in enumerate(families) if taken[k] < len(family)]:
        best = min(left, key=lambda k: steps[k][taken[k]])
        so_far = min(max(so_far, len(left) * steps[best][taken[best]]), 1.0)
        adjusted[best][orders[best][taken[best]]] = so_far
        taken[best] += 1
    return adjusted


def _within(ordered: Array) -> Array:
    """For each hypothesis, the share of assignments whose least p-value, over it and all later ones, is as small."""
    if len(ordered) == 1:
        return ordered[:, 0]
    least_left = np.minimum.accumulate(ordered[::-1])[::-1]
    return np.mean(least_left <= ordered[:, :1], axis=1)
