"""Points in sets of one size, with a small sum of squared distances within the sets.

Pairs are found by Edmonds' algorithm. No fast method is optimal for larger sets, which are improved by exchanges.
"""

import numpy as np
import rustworkx
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from rerand._streams import stream_seed
from rerand._types import Array

_MOST_AT_ONCE = 2000  # points; more are first cut into blocks, since the time grows faster than their number
_ALL_PAIRS_UP_TO = 100  # points; among more, each may pair only with its nearest neighbours
_NEIGHBOURS = 16
_EXCHANGES_PER_MEMBER = 10
_JITTER = 1e-6  # breaks ties, which rounding or the library's version would otherwise break
_WEIGHT_SCALE = 1e15  # the library takes whole numbers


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
