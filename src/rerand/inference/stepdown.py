"""Westfall and Young's stepdown p-values, by the least p-value (min-P) or the largest statistic (max-T).

A *family* is hypotheses that share reference assignments. Families are joined by Bonferroni's rule at each step, so
with one hypothesis in each this is Holm's method.
"""

from collections.abc import Sequence

import numpy as np

from rerand._types import Array

_TIE = 1e-6  # statistics this close are equal


def own_p_values(sizes: Array) -> Array:
    """For each assignment, the share of all whose statistic is as large. One that has none counts as the largest."""
    sizes = np.nan_to_num(sizes, nan=np.finfo(float).max / 2, posinf=np.finfo(float).max / 2)
    smaller = np.searchsorted(np.sort(sizes), sizes - _TIE * (np.abs(sizes) + 1))
    return (len(sizes) - smaller) / len(sizes)


def for_max_t(sizes: Array, rescale: bool) -> Array:
    """What stands for `own_p_values` in max-T: the smaller, the more extreme.

    Rerandomization shrinks some outcomes' statistics more than others'. To `rescale` them undoes that, and treats all
    assignments alike, so the test stays exact. One that has no statistic must not outdo the other outcomes.
    """
    is_usable = np.isfinite(sizes)
    scale = np.sqrt(np.mean(sizes[is_usable] ** 2)) if rescale and is_usable.any() else 1.0
    values = np.where(is_usable, -sizes / (scale or 1.0), np.inf)
    values[0] += _TIE * (abs(values[0]) + 1)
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
