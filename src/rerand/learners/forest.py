"""scikit-learn's default `RandomForestRegressor`, compiled.

Each tree is grown to purity on a bootstrap sample, with every feature tried at every node. As in
scikit-learn, features are float32, values within 1e-7 count as equal, and a threshold lies halfway
between two neighbours. A cut's gain is s²/(w·(W − w)), where s is the weighted sum of the
node-centred outcomes on its left, w the weight there, and W the node's weight. Of features tied
for the best gain one is taken uniformly at random, and within a feature the lowest cut.

Features are sorted once per forest. A large node scans its rows in each feature's order and hands
those orders to its children. A small node compares all pairs of its rows, many features at once.
"""

import math
from typing import NamedTuple

import numpy as np

from rerand._compiled import random, simd
from rerand._compiled.jit import inline, kernel
from rerand._compiled.simd import if_greater, load, splat, store
from rerand._types import Array

_LANES = simd.FLOAT64_LANES
_SMALL_NODE = 32
_EQUAL_VALUES = np.float32(1e-7)
_EQUAL_GAINS = 1e-9  # relative to the node's variance
_PURE = float(np.finfo(np.float64).eps)
_NO_CUT = -np.inf
_index = np.uint64  # unsigned indices skip the check for negative ones


class Tree(NamedTuple):
    """Node i sends x[feature] <= threshold to node left[i], the rest to left[i] + 1. Leaves loop."""

    feature: Array
    threshold: Array
    left: Array
    value: Array


class _Features(NamedTuple):
    values: Array  # feature × row
    order: Array  # feature × position
    ranks: Array  # row × feature (padded); equal values share a rank
    has_ties: Array
    small_node: int


class _Work(NamedTuple):
    rows: Array  # side × feature × position: in-bag rows by node. Children take the side their parent leaves free
    weight: Array
    centred: Array  # weight × (outcome − node mean)
    goes_left: Array
    tied: Array  # features
    inverse: Array  # 1/(w·(W − w)) by w
    best: Array  # gain by feature
    packed: Array  # row of a small node
    gains: Array  # row of a small node × feature
    spans: Array  # node × (side, start, end) in `rows`


def fit_predict(x: Array, y: Array, x_new: Array, seed: int, n_estimators: int = 100) -> Array:
    state = random.start(seed)
    return grow(x, y, x_new, _bootstrap(n_estimators, len(x), state), state)[0]


def grow(x: Array, y: Array, x_new: Array, counts: Array, state: Array) -> tuple[Array, Tree]:
    """Grow a tree for each row of bootstrap `counts`. Returns the mean prediction and the last tree."""
    values = np.ascontiguousarray(x.T, dtype=np.float32)
    order = np.argsort(values, axis=1).astype(np.uint32)
    x_new = np.ascontiguousarray(x_new, dtype=np.float32)
    predictions, tree = _grow_forest(values, order, np.array(y, dtype=np.float64), x_new, counts, state)
    return predictions, Tree(*tree)


@kernel
def _bootstrap(trees: int, rows: int, state: Array) -> Array:
    counts = np.zeros((trees, rows), dtype=np.uint32)
    for tree in range(trees):
        for _ in range(rows):
            counts[tree, random.below(state, rows)] += 1
    return counts


@inline
def _rank(values: Array, order: Array, ranks: Array, has_ties: Array) -> bool:
    """Fill `ranks` and `has_ties`. False if some a equals b and b equals c, but a not c."""
    transitive = True
    for feature in range(len(values)):
        rank = 0.0
        first = previous = values[feature, order[feature, 0]]
        for row in order[feature, 1:]:
            value = values[feature, row]
            if value > previous + _EQUAL_VALUES:
                rank, first = rank + 1, value
            else:
                has_ties[feature] = True
                transitive &= value <= first + _EQUAL_VALUES
            ranks[row, feature], previous = rank, value
    return transitive


@inline
def _centre(work: _Work, y: Array, members: Array) -> tuple[int, float, float]:
    """A node's weight, mean and variance."""
    weight, summed, squared = 0, 0.0, 0.0
    for row in members:
        weight += work.weight[row]
        summed += work.weight[row] * y[row]
    mean = summed / weight
    for row in members:
        work.centred[row] = work.weight[row] * (y[row] - mean)
        squared += work.centred[row] * (y[row] - mean)
    return weight, mean, squared / weight


@inline
def _scan(work: _Work, rows: Array, values: Array, enough: float) -> tuple[float, int]:
    """The best gain along one sorted feature, or the first that is `enough` and the row it follows."""
    best, summed, weight = _NO_CUT, 0.0, _index(0)
    for position in range(len(rows) - 1):
        row = rows[position]
        summed += work.centred[row]
        weight += work.weight[row]
        distinct = values[rows[position + 1]] > values[row] + _EQUAL_VALUES
        gain = summed * summed * work.inverse[weight] if distinct else _NO_CUT
        if gain >= enough:
            return gain, row
        best = max(best, gain)
    return best, rows[0]


@inline
def _scan_two(work: _Work, rows_a: Array, rows_b: Array) -> tuple[float, float]:
    """The best gains of two features without ties; their additions overlap in the processor."""
    best_a = best_b = sum_a = sum_b = 0.0
    weight_a = weight_b = _index(0)
    for position in range(len(rows_a) - 1):
        a, b = rows_a[position], rows_b[position]
        sum_a, weight_a = sum_a + work.centred[a], weight_a + work.weight[a]
        sum_b, weight_b = sum_b + work.centred[b], weight_b + work.weight[b]
        gain_a, gain_b = sum_a * sum_a * work.inverse[weight_a], sum_b * sum_b * work.inverse[weight_b]
        best_a = gain_a if gain_a > best_a else best_a
        best_b = gain_b if gain_b > best_b else best_b
    return best_a, best_b


@inline
def _gains_of_large(data: _Features, work: _Work, rows: Array, start: int, end: int, weight: int) -> None:
    for left in range(1, weight):
        work.inverse[left] = 1.0 / (float(left) * float(weight - left))
    for a in range(0, len(data.values), 2):
        b = min(a + 1, len(data.values) - 1)
        if data.has_ties[a] or data.has_ties[b]:
            for feature in range(a, b + 1):
                work.best[feature] = _scan(work, rows[feature, start:end], data.values[feature], np.inf)[0]
        else:
            work.best[a], work.best[b] = _scan_two(work, rows[a, start:end], rows[b, start:end])


@inline
def _gains_of_small(data: _Features, work: _Work, members: Array, weight: int, variance: float) -> None:
    """The gain of cutting just after each member: three members and a vector of features at a time.

    One float carries both sums: the weight as its whole part, and the outcome, scaled so that no sum
    passes ¼, as its fraction. That costs about 1e-11 of the variance in rounding.
    """
    stride, last = data.ranks.shape[1], len(members) - 1
    scale = 4 * weight * math.sqrt(variance)
    for position, row in enumerate(members):
        work.packed[position] = work.weight[row] + work.centred[row] * (1 / scale)
    zero, whole, no_cut, rounder = splat(0.0), splat(float(weight)), splat(_NO_CUT), splat(2.0**52)
    for block in range(0, stride, _LANES):
        best = no_cut
        for first in range(0, len(members), 3):
            cut_a = load(data.ranks, members[first] * stride + block)
            cut_b = load(data.ranks, members[min(first + 1, last)] * stride + block)
            cut_c = load(data.ranks, members[min(first + 2, last)] * stride + block)
            a = b = c = zero
            for position in range(len(members)):
                rank, value = (
                    load(data.ranks, members[position] * stride + block),
                    splat(work.packed[position]),
                )
                a = if_greater(rank, cut_a, a + value, a)
                b = if_greater(rank, cut_b, b + value, b)
                c = if_greater(rank, cut_c, c + value, c)
            for i, packed in enumerate((a, b, c)):
                right = (packed + rounder) - rounder
                summed = (packed - right) * splat(scale)
                gain = if_greater(right, zero, summed * summed / (right * (whole - right)), no_cut)
                store(work.gains, (first + i) * stride + block, gain)
                best = if_greater(gain, best, gain, best)
        store(work.best, block, best)


@inline
def _pick_feature(work: _Work, features: int, variance: float, state: Array) -> tuple[int, float]:
    """A random one of the best features (−1 if none can be cut), and the least gain that ties."""
    tops = splat(_NO_CUT)
    for block in range(0, len(work.best), _LANES):
        tops = if_greater(load(work.best, block), tops, load(work.best, block), tops)
    top = simd.largest(tops)
    if top == _NO_CUT:
        return -1, top
    enough, tied = top - _EQUAL_GAINS * variance, 0
    for feature in range(features):
        work.tied[_index(tied)] = feature
        tied += work.best[feature] >= enough
    return work.tied[random.below(state, tied)], enough


@inline
def _best_cut(
    data: _Features,
    work: _Work,
    rows: Array,
    start: int,
    end: int,
    weight: int,
    variance: float,
    state: Array,
) -> tuple[int, float]:
    """The feature to cut (−1 for none), and the largest value that goes left."""
    members, features = rows[0, start:end], len(data.values)
    if len(members) == 2:  # any feature that separates them is best
        feature = random.below(state, features)
        a, b = data.values[feature, members[0]], data.values[feature, members[1]]
        if max(a, b) > min(a, b) + _EQUAL_VALUES:
            return feature, min(a, b)
    small = len(members) <= data.small_node
    if small:
        _gains_of_small(data, work, members, weight, variance)
    else:
        _gains_of_large(data, work, rows, start, end, weight)
    feature, enough = _pick_feature(work, features, variance, state)
    if feature < 0:
        return -1, 0.0
    values = data.values[feature]
    if not small:
        return feature, values[_scan(work, rows[feature, start:end], values, enough)[1]]
    lowest, cut = np.inf, -np.inf
    for position, row in enumerate(members):
        lowest = min(lowest, data.ranks[row, feature] if work.gains[position, feature] >= enough else np.inf)
    for row in members:
        cut = max(cut, values[row] if data.ranks[row, feature] <= lowest else -np.inf)
    return feature, cut


@inline
def _partition(goes_left: Array, rows: Array, out: Array, left: np.uint64, right: np.uint64) -> None:
    """Copy rows to `out` from these two places on, keeping their order, without branches."""
    for row in rows:
        is_left = _index(goes_left[row])
        out[right + (left - right) * is_left] = row
        left += is_left
        right += _index(1) - is_left


@inline
def _split(
    data: _Features, work: _Work, side: int, start: int, end: int, feature: int, cut: float
) -> tuple[int, float]:
    """Hand a node's rows to its children. Returns where the right child starts, and the threshold.

    Small nodes use only feature 0's list, for their members.
    """
    middle, above = start, np.inf
    for row in work.rows[side, 0, start:end]:
        value = data.values[feature, row]
        work.goes_left[row] = value <= cut
        middle += value <= cut
        above = min(above, np.inf if value <= cut else value)
    orders_needed = max(middle - start, end - middle) > data.small_node
    for other in range(len(data.values) if orders_needed else 1):
        _partition(
            work.goes_left,
            work.rows[side, other, start:end],
            work.rows[1 - side, other],
            _index(start),
            _index(middle),
        )
    return middle, cut / 2 + above / 2


@inline
def _take_sample(data: _Features, work: _Work, counts: Array) -> int:
    size = 0
    for row in range(len(counts)):
        work.weight[row] = counts[row]
        size += counts[row] > 0
    for feature in range(len(data.values) if size > data.small_node else 1):
        kept, rows = _index(0), work.rows[0, feature]
        for row in data.order[feature]:
            rows[kept] = row
            kept += _index(counts[row] > 0)
    return size


@inline
def _grow_tree(data: _Features, work: _Work, tree: Tree, y: Array, counts: Array, state: Array) -> int:
    work.spans[0] = 0, 0, _take_sample(data, work, counts)
    node, nodes = 0, 1
    while node < nodes:
        side, start, end = work.spans[node, 0], work.spans[node, 1], work.spans[node, 2]
        rows = work.rows[side]
        tree.feature[node], tree.threshold[node], tree.left[node] = 0, np.inf, node
        tree.value[node] = y[rows[0, start]]
        if end - start > 1:
            weight, tree.value[node], variance = _centre(work, y, rows[0, start:end])
            if variance > _PURE:
                feature, cut = _best_cut(data, work, rows, start, end, weight, variance, state)
                if feature >= 0:
                    middle, tree.threshold[node] = _split(data, work, side, start, end, feature, cut)
                    tree.feature[node], tree.left[node] = feature, nodes
                    work.spans[nodes] = 1 - side, start, middle
                    work.spans[nodes + 1] = 1 - side, middle, end
                    nodes += 2
        node += 1
    return nodes


@inline
def _child(tree: Tree, row: Array, node: np.uint64) -> np.uint64:
    return _index(tree.left[node]) + _index(row[tree.feature[node]] > tree.threshold[node])


@inline
def _add_predictions(tree: Tree, x: Array, sums: Array) -> None:
    """Walk four rows down together, so that their memory reads overlap."""
    for first in range(0, len(x), 4):
        last = len(x) - 1
        x_a, x_b, x_c, x_d = (
            x[first],
            x[min(first + 1, last)],
            x[min(first + 2, last)],
            x[min(first + 3, last)],
        )
        a = b = c = d = _index(0)
        before = _index(1)
        while a + b + c + d != before:  # children come after their parents, so any move raises the sum
            before = a + b + c + d
            a, b, c, d = (
                _child(tree, x_a, a),
                _child(tree, x_b, b),
                _child(tree, x_c, c),
                _child(tree, x_d, d),
            )
        for i, node in enumerate((a, b, c, d)):
            sums[first + i] += tree.value[node]


@kernel
def _grow_forest(
    values: Array, order: Array, y: Array, x_new: Array, counts: Array, state: Array
) -> tuple[Array, tuple[Array, Array, Array, Array]]:
    features, rows = values.shape
    padded = -(-features // _LANES) * _LANES
    ranks, has_ties = np.zeros((rows, padded)), np.zeros(features, dtype=np.bool_)
    small_node = _SMALL_NODE if _rank(values, order, ranks, has_ties) else 0
    data = _Features(values, order, ranks, has_ties, small_node)
    work = _Work(
        np.empty((2, features, rows + 1), dtype=np.uint32),
        np.empty(rows, dtype=np.uint32),
        np.empty(rows),
        np.empty(rows, dtype=np.uint8),
        np.empty(features + 1, dtype=np.uint32),
        np.empty(rows + 1),  # a bootstrap sample weighs as much as there are rows
        np.full(padded, _NO_CUT),
        np.empty(_SMALL_NODE),
        np.empty((_SMALL_NODE + 2, padded)),
        np.empty((2 * rows, 3), dtype=np.int64),
    )
    size = 2 * rows
    tree = Tree(np.empty(size, np.uint32), np.empty(size), np.empty(size, np.uint32), np.empty(size))
    sums, nodes = np.zeros(len(x_new) + 3), 0
    for sample in range(len(counts)):
        nodes = _grow_tree(data, work, tree, y, counts[sample], state)
        _add_predictions(tree, x_new, sums)
    for row in range(len(sums)):
        sums[row] /= len(counts)
    return sums[:-3], (tree.feature[:nodes], tree.threshold[:nodes], tree.left[:nodes], tree.value[:nodes])
