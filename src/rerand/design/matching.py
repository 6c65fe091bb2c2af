"""Matched sets of assignment units, which a design then treats as its strata."""

from collections.abc import Sequence

import numpy as np

from rerand._columns import COVARIATE_ROUNDING, centre, centre_within, sums_by
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.distances import coordinates
from rerand.design.imbalance import SIZE
from rerand.design.nearest_sets import nearest_sets
from rerand.design.observations import Observations

_LARGEST_SET = 20  # unless there are more arms
_SHARES_ROUNDED_BY = 0.0051  # each, as in 0.33
_EXACT = 1e-9


def set_pattern(wanted: Array, units: int) -> Array:
    """How many of a set go to each arm, in the smallest set that gives the counts or shares `wanted`.

    Counts must come out right to within a unit. Shares come out exactly if they can, and otherwise as typed.
    """
    shares = wanted / wanted.sum()
    for slack in (1 / units - _EXACT if wanted.sum() == units else _EXACT, _SHARES_ROUNDED_BY):
        for size in range(len(shares), max(_LARGEST_SET, len(shares)) + 1):
            pattern = np.rint(size * shares).astype(np.int64)
            if pattern.sum() == size and pattern.all() and np.abs(pattern / size - shares).max() < slack:
                return pattern
    raise RerandError(
        f"no matched set of up to {_LARGEST_SET} splits into shares of {listing(f'{share:.3g}' for share in shares)}. "
        "Give the arms shares such as 1/3 and 2/3, or do not match (--no-match)."
    )


def points_of(x: Array, sources: Sequence[str], people: Observations) -> Array:
    """What the units are matched on. For clusters, that is their people's means and their sizes."""
    if people.cluster is not None:
        sizes = np.bincount(people.cluster)
        # A mean of equal numbers can differ from them in the last bit, unless it is taken about one of them.
        first = people.to_units(x.T).T
        means = first + sums_by(people.cluster, x - first[people.cluster], people.units) / sizes[:, None]
        x = np.column_stack([means, sizes])
        sources = [*sources, SIZE]
    return coordinates(x, sources)


def matched_sets(points: Array, stratum: Array, size: int) -> Array:
    """Each unit's set, by codes in order of first appearance. A set lies within one stratum."""
    if not points.shape[1]:
        points = np.zeros((len(points), 1))
    codes = np.empty(len(points), dtype=np.intp)
    count = 0
    for units in np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum))[:-1]):
        codes[units] = count + nearest_sets(points[units], size)
        count = codes[units].max() + 1
    first_members = np.unique(codes, return_index=True)[1]
    return np.argsort(np.argsort(first_members))[codes]


def leaves_imbalance(x: Array, base: Base) -> bool:
    """Whether the arms can still differ in any covariate, or in their numbers of people."""
    totals = base.covariates(x)
    within = np.linalg.norm(centre_within(base.stratum, totals), axis=0)
    scale = np.append(np.linalg.norm(centre(x), axis=0) / len(x), np.linalg.norm(base.sizes))
    return bool((within > COVARIATE_ROUNDING * scale).any())
