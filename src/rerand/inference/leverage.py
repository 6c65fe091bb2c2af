"""A weighted mean passes close to its heaviest units, so their residuals understate their errors.

The estimators allow for that as if all people counted alike. These are the corrections where they do not.
"""

import numpy as np

from rerand._columns import TINY
from rerand._types import Array
from rerand.estimators.sample import Sample

_LEAST_ROOM = 1e-6  # 1 − leverage, for a unit that has all of its arm's weight


def for_unequal_weights(sample: Sample, weights: Array) -> tuple[float, float]:
    """The factor for V̂, and the degrees of freedom. With h a unit's share of its arm, e² becomes e²/(1 − h)."""
    base = sample.base
    is_seen = sample.is_compared & ~np.isnan(sample.y)
    alike = is_seen / base.chance_of(sample.z)
    own = base.people.weighted(alike)
    usual, corrected, dfs = np.zeros((3, len(sample.arms)))
    for arm in np.flatnonzero(sample.contrast):
        people = np.flatnonzero(is_seen & (sample.z == arm))
        group = np.unique(base.group_of_people[people], return_inverse=True)[1]
        residuals = sample.y[people] - np.average(sample.y[people], weights=own[people])
        squares = (sample.contrast[arm] * np.bincount(group, own[people] * residuals) / own[people].sum()) ** 2
        shares = _shares(group, (alike * weights)[people])
        usual[arm] = np.sum(squares / np.maximum(1 - _shares(group, alike[people]), _LEAST_ROOM))
        corrected[arm] = np.sum(squares / np.maximum(1 - shares, _LEAST_ROOM))
        dfs[arm] = np.sum(shares**2) ** 2 / np.sum(shares**4) - 1
    if not usual.any():
        return 1.0, np.inf
    df = 1 / np.sum((corrected / corrected.sum()) ** 2 / np.maximum(dfs, 1))
    return float(corrected.sum() / usual.sum()), float(df)


def _shares(group: Array, weights: Array) -> Array:
    totals = np.bincount(group, weights)
    return totals / max(totals.sum(), TINY)
