"""Matched sets of assignment units, which a design then treats as its strata."""

from collections.abc import Sequence

import numpy as np

from rerand._columns import COVARIATE_ROUNDING, centre, centre_within, sums_by
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.design.allocation import QUOTA_DECIMALS
from rerand.design.base import Base
from rerand.design.distances import coordinates
from rerand.design.imbalance import SIZE
from rerand.design.nearest_sets import nearest_sets
from rerand.design.observations import Observations

_LARGEST_SET = 20  # unless there are more arms
SHARES_ROUNDED_BY = 0.0051  # each, as in 0.33


def set_pattern(shares: Array, slack: float) -> Array:
    """How many of a set go to each arm, in the smallest set whose shares are off by less than `slack`."""
    shares = shares / shares.sum()
    for size in range(len(shares), max(_LARGEST_SET, len(shares)) + 1):
        pattern = np.rint(size * shares).astype(np.int64)
        gaps = np.abs(pattern / size - shares)
        if pattern.sum() == size and pattern.all() and (gaps / slack).round(QUOTA_DECIMALS).max() < 1:
            return pattern
    raise RerandError(
        f"no matched set of up to {_LARGEST_SET} splits into shares of {listing(f'{share:.3g}' for share in shares)}. "
        "Give the arms shares such as 1/3 and 2/3, or leave out match."
    )


def matched_sets(x: Array, sources: Sequence[str], people: Observations, stratum: Array, size: int) -> Array:
    """Each unit's set, by codes in order of first appearance. A set lies within one stratum.

    Clusters are matched on their people's means, and on their sizes.
    """
    if people.cluster is not None:
        sizes = np.bincount(people.cluster)
        # A mean of equal numbers can differ from them in the last bit, unless it is taken about one of them.
        first = people.to_units(x.T).T
        means = first + sums_by(people.cluster, x - first[people.cluster], people.units) / sizes[:, None]
        x = np.column_stack([means, sizes])
        sources = [*sources, SIZE]
    points = coordinates(x, sources)
    if not points.shape[1]:
        raise RerandError(f"no covariate differs between the {people.unit_noun}s, so there is nothing to match on.")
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
