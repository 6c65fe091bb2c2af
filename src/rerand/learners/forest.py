"""scikit-learn's default `RandomForestRegressor`, compiled.

Each tree is grown to purity on a bootstrap sample, with every feature tried at every node and each
threshold halfway between two neighbours. Features are sorted once per forest, and a node hands those
orders on to its children.
"""

from typing import NamedTuple

import numpy as np

from rerand._compiled import random
from rerand._compiled.jit import inline, kernel, unsigned
from rerand._types import Array
from rerand.learners.forest_splits import (
    LANES,
    NO_CUT,
    SMALL_NODE,
    Features,
    Work,
    best_cut,
    centre,
    rank_rows,
)

_PURE = float(np.finfo(np.float64).eps)
_TREES_AT_ONCE = 100  # bounds the memory of their bootstrap samples
_ROWS_AT_ONCE = 16  # that walk down a tree together
_SKIP = np.array([0.0, np.inf])  # added to a value, it takes it out of a minimum without a branch


class Tree(NamedTuple):
    """Node i sends x[feature] <= threshold to node left[i], the rest to left[i] + 1. Leaves loop."""

    feature: Array
    threshold: Array
    left: Array
    value: Array


def fit_predict(x: Array, y: Array, x_new: Array, seed: int, n_estimators: int = 100) -> Array:
    # The stream holds every tree's bootstrap sample, and then the trees' choices among tied features.
    sampling = random.start(seed)
    choosing = random.start(seed, skip=n_estimators * len(x))
    data = _prepared(x, y, x_new)
    sums = np.zeros(len(x_new))
    for first in range(0, n_estimators, _TREES_AT_ONCE):
        counts = _bootstrap(min(_TREES_AT_ONCE, n_estimators - first), len(x), sampling)
        _grow_forest(*data, counts, choosing, sums)
    return sums / n_estimators


def grow(x: Array, y: Array, x_new: Array, counts: Array, state: Array) -> tuple[Array, Tree]:
    """Grow a tree for each row of bootstrap `counts`. Returns the mean prediction and the last tree."""
    sums = np.zeros(len(x_new))
    tree = _grow_forest(*_prepared(x, y, x_new), counts, state, sums)
    return sums / len(counts), Tree(*tree)


def _prepared(x: Array, y: Array, x_new: Array) -> tuple[Array, Array, Array, Array]:
    values = np.ascontiguousarray(x.T, dtype=np.float32)
    return values, sorted_rows(values), np.array(y, dtype=np.float64), np.ascontiguousarray(x_new, dtype=np.float32)


def sorted_rows(values: Array) -> Array:
    """A stable argsort of each feature. The order of ties decides rounding, so it must not vary by processor.

    With many features, sorting keys that end in the row's number takes half the time of numpy's stable sort.
    """
    keys = _sort_keys(values.view(np.int32))
    keys.sort()
    return keys.astype(np.uint32)


@kernel
def _sort_keys(bits: Array) -> Array:
    """Integers in the order of the float32 values that have these bits, with −0 equal to 0."""
    keys = np.empty(bits.shape, dtype=np.int64)
    for feature in range(len(bits)):
        for row in range(bits.shape[1]):
            size = bits[feature, row] & 0x7FFFFFFF
            keys[feature, row] = (-size if bits[feature, row] < 0 else size) << 32 | row
    return keys


@kernel
def _bootstrap(trees: int, rows: int, state: Array) -> Array:
    counts = np.zeros((trees, rows), dtype=np.uint32)
    for tree in range(trees):
        for _ in range(rows):
            counts[tree, random.below(state, rows)] += 1
    return counts


@inline
def _partition(goes_left: Array, rows: Array, right: Array) -> None:
    """Move the left rows to the front, and copy the others to `right`, in order and without branches.

    Every row is written to both, so the place after the last right one is spoilt.
    Four are read before any is written, or each read would wait to learn where the last write went.
    """
    lefts = rights = unsigned(0)
    for first in range(0, len(rows) - 3, 4):
        at = unsigned(first)
        four = rows[at], rows[at + unsigned(1)], rows[at + unsigned(2)], rows[at + unsigned(3)]
        flags = goes_left[four[0]], goes_left[four[1]], goes_left[four[2]], goes_left[four[3]]
        for i in range(4):
            rows[lefts] = four[i]
            right[rights] = four[i]
            lefts += flags[i]
            rights += unsigned(1) - flags[i]
    for row in rows[len(rows) & -4 :]:
        is_left = goes_left[row]
        rows[lefts] = row
        right[rights] = row
        lefts += is_left
        rights += unsigned(1) - is_left


@inline
def _split(data: Features, work: Work, side: int, start: int, end: int, feature: int, cut: float) -> tuple[int, float]:
    """Hand a node's rows to its children. Returns where the right child starts, and the threshold.

    Small nodes use only feature 0's list, for their members.
    """
    middle = start
    above = np.inf
    for row in work.rows[side, 0, start:end]:
        value = data.values[feature, row]
        work.goes_left[row] = value <= cut
        middle += value <= cut
        above = min(above, value + _SKIP[unsigned(value <= cut)])
    orders_needed = max(middle - start, end - middle) > data.small_node
    for other in range(len(data.values) if orders_needed else 1):
        right = work.rows[1 - side, other]
        neighbour = right[unsigned(end)]
        _partition(work.goes_left, work.rows[side, other, start:end], right[middle:])
        right[unsigned(end)] = neighbour
    return middle, cut / 2 + above / 2


@inline
def _take_sample(data: Features, work: Work, counts: Array) -> int:
    size = 0
    for row in range(len(counts)):
        work.weight[row] = counts[row]
        size += counts[row] > 0
    for feature in range(len(data.values) if size > data.small_node else 1):
        kept = unsigned(0)
        rows = work.rows[0, feature]
        for row in data.order[feature]:
            rows[kept] = row
            kept += unsigned(counts[row] > 0)
    return size


@inline
def _grow_tree(data: Features, work: Work, tree: Tree, y: Array, counts: Array, state: Array) -> int:
    work.spans[0] = 0, 0, _take_sample(data, work, counts)
    node = 0
    nodes = 1
    while node < nodes:
        side = work.spans[node, 0]
        start = work.spans[node, 1]
        end = work.spans[node, 2]
        rows = work.rows[side]
        tree.feature[node] = 0
        tree.threshold[node] = np.inf
        tree.left[node] = node
        tree.value[node] = y[rows[0, start]]
        if end - start > 1:
            weight, tree.value[node], variance = centre(work, y, rows[0, start:end])
            if variance > _PURE:
                feature, cut = best_cut(data, work, y, rows, start, end, weight, variance, state)
                if feature >= 0:
                    middle, tree.threshold[node] = _split(data, work, side, start, end, feature, cut)
                    tree.feature[node] = feature
                    tree.left[node] = nodes
                    work.spans[nodes] = side, start, middle
                    work.spans[nodes + 1] = 1 - side, middle, end
                    nodes += 2
        node += 1
    return nodes


@inline
def _add_predictions(tree: Tree, x: Array, at: Array, sums: Array) -> None:
    """A group of rows goes down a level at a time, so that their memory reads overlap. `at` has their nodes."""
    for first in range(0, len(x), len(at)):
        group = x[first : first + len(at)]
        for row in range(len(group)):
            at[row] = 0
        moved = unsigned(1)
        while moved:
            moved = unsigned(0)
            for row in range(len(group)):
                node = at[row]
                child = tree.left[node] + unsigned(group[row, tree.feature[node]] > tree.threshold[node])
                moved |= node ^ child
                at[row] = child
        for row in range(len(group)):
            sums[unsigned(first + row)] += tree.value[at[row]]


@kernel
def _grow_forest(
    values: Array, order: Array, y: Array, x_new: Array, counts: Array, state: Array, sums: Array
) -> tuple[Array, Array, Array, Array]:
    """Add each tree's predictions to `sums`. Returns the last tree."""
    features, rows = values.shape
    padded = -(-features // LANES) * LANES
    ranks = np.zeros((rows, padded))
    has_ties = np.zeros(features, dtype=np.bool_)
    small_node = SMALL_NODE if rank_rows(values, order, ranks, has_ties) else 0
    data = Features(values, order, ranks, has_ties, small_node)
    work = Work(
        np.zeros((2, padded, rows + 1), dtype=np.uint32),
        np.empty(rows),
        np.empty(rows),
        np.empty(rows, dtype=np.uint8),
        np.empty(features + 1, dtype=np.uint32),
        np.full(padded, NO_CUT),
        np.empty(SMALL_NODE),
        np.empty((SMALL_NODE + 2, padded)),
        np.empty((2 * rows, 3), dtype=np.int64),
    )
    size = 2 * rows
    tree = Tree(np.empty(size, np.uint32), np.empty(size), np.empty(size, np.uint32), np.empty(size))
    at = np.empty(_ROWS_AT_ONCE, dtype=np.uint64)
    nodes = 0
    for sample in range(len(counts)):
        nodes = _grow_tree(data, work, tree, y, counts[sample], state)
        _add_predictions(tree, x_new, at, sums)
    return tree.feature[:nodes], tree.threshold[:nodes], tree.left[:nodes], tree.value[:nodes]
