"""Matched sets of assignment units, which a design then treats as its strata.

The sets have a small sum of squared distances within them.
Pairs are found by Edmonds' algorithm. No fast method is optimal for larger sets, which are improved by exchanges.
"""

from collections.abc import Sequence

import numpy as np
import rustworkx
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from rerand._columns import COVARIATE_ROUNDING, centre, centre_within, sums_by
from rerand._errors import RerandError, listing
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.base import Base, Observations
from rerand.design.features import coordinates
from rerand.design.imbalance import SIZE

_LARGEST_SET = 20  # unless there are more arms
_SHARES_ROUNDED_BY = 0.0051  # each, as in 0.33
_EXACT = 1e-9
_MOST_AT_ONCE = 2000  # points; more are first cut into blocks, since the time grows faster than their number
_ALL_PAIRS_UP_TO = 100  # points; among more, each may pair only with its nearest neighbours
_NEIGHBOURS = 16
_EXCHANGES_PER_MEMBER = 10
_JITTER = 1e-6  # breaks ties, which rounding or the library's version would otherwise break
_WEIGHT_SCALE = 1e15  # the library takes whole numbers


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


def nearest_sets(points: Array, size: int) -> Array:
    """Each point's set, by a code from 0. Those that are left over join the nearest sets."""
    if len(points) < 2 * size:
        return np.zeros(len(points), dtype=np.intp)
    shaken = points + _JITTER * _luck("jitter", points.shape) / 2.0**64
    identical = _identical_sets(points, size)
    others = np.setdiff1d(np.arange(len(points)), identical)
    search = _pairs if size == 2 else _larger_sets
    blocks = _blocks(shaken, others, size, _MOST_AT_ONCE)
    members = np.vstack([identical, *(block[search(shaken[block], size)] for block in blocks)])
    return _with_leftovers(shaken, members)


def _luck(purpose: str, shape: tuple[int, ...]) -> Array:
    """Raw PCG64 output is the same in every numpy release."""
    return np.random.PCG64(stream_seed("matching", purpose)).random_raw(shape)


def _identical_sets(points: Array, size: int) -> Array:
    """Rows of points that are the same. A set's worth of each kind is held back, to be matched with other kinds."""
    _, kind, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(kind.ravel(), kind="stable")
    rank = np.arange(len(points)) - np.repeat(np.cumsum(counts) - counts, counts)
    return order[rank < np.repeat((counts // size - 1) * size, counts)].reshape(-1, size)


def _blocks(points: Array, rows: Array, size: int, most: int) -> list[Array]:
    """These rows, halved along their longest axis until no part has more than `most`, or than one whole set.

    Every part but the last holds whole sets.
    """
    if len(rows) <= most or len(rows) < 2 * size:
        return [rows]
    centred = points[rows] - points[rows].mean(axis=0)
    along = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
    along *= np.sign(along[0]) or 1  # a singular vector's sign differs between processors
    ordered = rows[np.argsort(along, kind="stable")]
    cut = len(rows) // size // 2 * size
    return [*_blocks(points, ordered[:cut], size, most), *_blocks(points, ordered[cut:], size, most)]


def _pairs(points: Array, size: int) -> Array:
    """Points whose neighbours are all taken are paired in a further round."""
    pairs: list[Array] = []
    left = np.arange(len(points))
    while len(left) >= size:
        pairs.append(left[_pairs_of_neighbours(points[left])])
        left = np.setdiff1d(left, pairs[-1])
    return np.vstack(pairs)


def _pairs_of_neighbours(points: Array) -> Array:
    count = len(points)
    distances = cdist(points, points, "sqeuclidean")
    np.fill_diagonal(distances, np.inf)
    neighbours = count - 1 if count <= _ALL_PAIRS_UP_TO else _NEIGHBOURS
    is_edge = np.zeros((count, count), dtype=bool)
    np.put_along_axis(is_edge, np.argpartition(distances, neighbours - 1, axis=1)[:, :neighbours], True, axis=1)
    one, other = np.nonzero(np.triu(is_edge | is_edge.T))
    lengths = distances[one, other]
    weights = 1 + np.rint(_WEIGHT_SCALE * (1 - lengths / lengths.max())).astype(np.int64)

    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(count))
    graph.add_edges_from(list(zip(one.tolist(), other.tolist(), weights.tolist(), strict=True)))
    return np.array(sorted(map(sorted, rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int))))


def _larger_sets(points: Array, size: int) -> Array:
    """In each exchange every set gives up one member, and those are dealt out again in the best way."""
    members = np.array([block[:size] for block in _blocks(points, np.arange(len(points)), size, size)])
    sets = np.arange(len(members))
    luck = _luck("exchanges", (_EXCHANGES_PER_MEMBER * size, len(members)))
    for places in (luck % np.uint64(size)).astype(np.intp):
        free = members[sets, places]
        centres_of_the_rest = (points[members].sum(axis=1) - points[free]) / (size - 1)
        members[sets, places] = free[linear_sum_assignment(cdist(centres_of_the_rest, points[free], "sqeuclidean"))[1]]
    return members


def _with_leftovers(points: Array, members: Array) -> Array:
    """No set takes a second one before every set has a first."""
    codes = np.full(len(points), -1)
    codes[members] = np.arange(len(members))[:, None]
    centres = points[members].mean(axis=1)
    while len(left := np.flatnonzero(codes < 0)):
        joining, joined = linear_sum_assignment(cdist(points[left], centres, "sqeuclidean"))
        codes[left[joining]] = joined
    return codes
