"""The best split of a tree's node, as scikit-learn finds it.

Features are float32, and values within 1e-7 count as equal. A cut's gain is s²/(w·(W − w)), where s is
the weighted sum of the node-centred outcomes on one side, w the weight there, and W the node's weight.
A large node scans its rows in each feature's order. A small one compares all pairs of its rows, many
features at once.

Small nodes tie on many features, which all make the same two groups but put either one on the left.
scikit-learn's rounding scores those two arrangements differently, and it takes a random feature from
the higher. So does this kernel: an even pick among all tied features has measurably less held-out error
at 25 rows, and would be another estimator. Within a feature the lowest tied cut wins.
"""

import math
from typing import NamedTuple

import numpy as np

from rerand._compiled import random, simd
from rerand._compiled.jit import inline, unsigned
from rerand._compiled.simd import add_if_greater, gather, if_greater, load, splat, store
from rerand._types import Array

LANES = simd.FLOAT64_LANES
SMALL_NODE = 32 if simd.BITS == 512 else 8  # comparing all pairs pays for longer with wider vectors
_PAIR_TRIES = 4
_EQUAL_VALUES = np.float32(1e-7)
_EQUAL_GAINS = 1e-9  # relative to the node's variance
NO_CUT = -np.inf


class Features(NamedTuple):
    values: Array  # feature × row
    order: Array  # feature × position
    ranks: Array  # row × feature (padded); equal values share a rank
    has_ties: Array
    small_node: int


class Work(NamedTuple):
    rows: Array  # side × feature × position: in-bag rows by node. A right child takes the side its parent left free
    weight: Array
    centred: Array  # weight × (outcome − node mean)
    goes_left: Array
    tied: Array  # features
    best: Array  # gain by feature
    packed: Array  # row of a small node
    gains: Array  # row of a small node × feature
    spans: Array  # node × (side, start, end) in `rows`


@inline
def rank_rows(values: Array, order: Array, ranks: Array, has_ties: Array) -> bool:
    """Fill `ranks` and `has_ties`. False if some a equals b and b equals c, but a not c."""
    transitive = True
    for feature in range(len(values)):
        rank = 0.0
        first = previous = values[feature, order[feature, 0]]
        for row in order[feature, 1:]:
            value = values[feature, row]
            if value > previous + _EQUAL_VALUES:
                rank = rank + 1
                first = value
            else:
                has_ties[feature] = True
                transitive &= value <= first + _EQUAL_VALUES
            ranks[row, feature] = rank
            previous = value
    return transitive


@inline
def centre(work: Work, y: Array, members: Array) -> tuple[float, float, float]:
    """A node's weight, mean and variance."""
    weight = 0.0
    summed = 0.0
    squared = 0.0
    for row in members:
        weight += work.weight[row]
        summed += work.weight[row] * y[row]
    mean = summed / weight
    for row in members:
        work.centred[row] = work.weight[row] * (y[row] - mean)
        squared += work.centred[row] * (y[row] - mean)
    return weight, mean, squared / weight


@inline
def _scan(work: Work, rows: Array, values: Array, whole: float, enough: float) -> tuple[float, int]:
    """The best gain along one sorted feature, or the first that is `enough` and the row it follows."""
    best = NO_CUT
    summed = 0.0
    weight = 0.0
    for position in range(len(rows) - 1):
        row = rows[position]
        summed += work.centred[row]
        weight += work.weight[row]
        distinct = values[rows[position + 1]] > values[row] + _EQUAL_VALUES
        gain = summed * summed / (weight * (whole - weight)) if distinct else NO_CUT
        if gain >= enough:
            return gain, row
        best = max(best, gain)
    return best, rows[0]


@inline
def _gains_of_large(data: Features, work: Work, rows: Array, start: int, end: int, whole: float) -> None:
    """A vector of features at a time, as if they had no ties. Those that have are then scanned alone."""
    features = len(data.values)
    stride = rows.shape[1]
    for block in range(0, features, LANES):
        if data.has_ties[block : block + LANES].all():
            continue
        best = summed = weight = splat(0.0)
        for place in range(block * stride + start, block * stride + end - 1):
            summed += gather(work.centred, rows, place, stride)
            weight += gather(work.weight, rows, place, stride)
            gain = summed * summed / (weight * (splat(whole) - weight))
            best = if_greater(gain, best, gain, best)
        store(work.best, block, best)
    for feature in range(features, len(work.best)):
        work.best[feature] = NO_CUT
    for feature in range(features):
        if data.has_ties[feature]:
            work.best[feature] = _scan(work, rows[feature, start:end], data.values[feature], whole, np.inf)[0]


@inline
def _gains_of_small(data: Features, work: Work, members: Array, weight: float, variance: float) -> None:
    """The gain of cutting just after each member: three members and a vector of features at a time.

    One float carries both sums: the weight as its whole part, and the outcome, scaled so that no sum
    passes ¼, as its fraction. That costs about 1e-11 of the variance in rounding.
    """
    stride = data.ranks.shape[1]
    last = len(members) - 1
    scale = 4 * weight * math.sqrt(variance)
    for position, row in enumerate(members):
        work.packed[position] = work.weight[row] + work.centred[row] * (1 / scale)
    zero = splat(0.0)
    whole = splat(weight)
    no_cut = splat(NO_CUT)
    rounder = splat(2.0**52)
    for block in range(0, stride, LANES):
        best = no_cut
        for first in range(0, len(members), 3):
            cut_a = load(data.ranks, members[first] * stride + block)
            cut_b = load(data.ranks, members[min(first + 1, last)] * stride + block)
            cut_c = load(data.ranks, members[min(first + 2, last)] * stride + block)
            a = b = c = zero
            for position in range(len(members)):
                rank = load(data.ranks, members[position] * stride + block)
                value = splat(work.packed[position])
                a = add_if_greater(rank, cut_a, a, value)
                b = add_if_greater(rank, cut_b, b, value)
                c = add_if_greater(rank, cut_c, c, value)
            for i, packed in enumerate((a, b, c)):
                right = (packed + rounder) - rounder
                summed = (packed - right) * splat(scale)
                gain = if_greater(right, zero, summed * summed / (right * (whole - right)), no_cut)
                store(work.gains, (first + i) * stride + block, gain)
                best = if_greater(gain, best, gain, best)
        store(work.best, block, best)


@inline
def _list_tied(work: Work, features: int, variance: float) -> tuple[int, float]:
    """Put the best features in `work.tied`. Returns how many (0 if none can be cut), and the least gain that ties."""
    tops = splat(NO_CUT)
    for block in range(0, len(work.best), LANES):
        tops = if_greater(load(work.best, block), tops, load(work.best, block), tops)
    top = simd.largest(tops)
    if top == NO_CUT:
        return 0, top
    enough = top - _EQUAL_GAINS * variance
    tied = 0
    for feature in range(features):
        work.tied[unsigned(tied)] = feature
        tied += work.best[feature] >= enough
    return tied, enough


@inline
def _cut_of(
    data: Features, work: Work, rows: Array, start: int, end: int, feature: int, whole: float, enough: float
) -> float:
    """The largest value that goes left at a feature's lowest best cut."""
    members = rows[0, start:end]
    values = data.values[feature]
    if len(members) > data.small_node:
        return values[_scan(work, rows[feature, start:end], values, whole, enough)[1]]
    lowest = np.inf
    cut = -np.inf
    for position, row in enumerate(members):
        lowest = min(lowest, data.ranks[row, feature] if work.gains[position, feature] >= enough else np.inf)
    for row in members:
        cut = max(cut, values[row] if data.ranks[row, feature] <= lowest else -np.inf)
    return cut


@inline
def _mirror_scores_higher(work: Work, y: Array, members: Array, values: Array, cut: float) -> bool:
    """Whether swapping left and right raises s_L²/w_L + s_R²/w_R as scikit-learn rounds it, with s_R = s − s_L."""
    whole = left = right = left_weight = right_weight = 0.0
    for row in members:
        weight = work.weight[row]
        is_left = 1.0 * (values[row] <= cut)
        whole += weight * y[row]
        left = left + is_left * weight * y[row]
        left_weight = left_weight + is_left * weight
        right = right + (1 - is_left) * weight * y[row]
        right_weight = right_weight + (1 - is_left) * weight
    own = left * left / left_weight + (whole - left) * (whole - left) / right_weight
    return right * right / right_weight + (whole - right) * (whole - right) / left_weight > own


@inline
def _keep_mirrored(data: Features, work: Work, members: Array, tied: int, values: Array, cut: float) -> int:
    """Narrow `work.tied` to the features that order the two groups the other way. Returns how many."""
    low = high = members[0]
    for row in members:
        low, high = (row, high) if values[row] <= cut else (low, row)
    kept = 0
    for index in range(tied):
        feature = work.tied[unsigned(kept)] = work.tied[index]
        kept += data.ranks[low, feature] > data.ranks[high, feature]
    return kept


@inline
def _cut_pair(data: Features, work: Work, y: Array, members: Array, state: Array) -> tuple[int, float]:
    """A shortcut for two rows, where any feature that separates them is best. −1 if a few tries find none."""
    a = members[0]
    b = members[1]
    for _ in range(_PAIR_TRIES):
        feature = random.below(state, len(data.values))
        values = data.values[feature]
        cut = min(values[a], values[b])
        if max(values[a], values[b]) > cut + _EQUAL_VALUES and not _mirror_scores_higher(work, y, members, values, cut):
            return feature, cut
    return -1, 0.0


@inline
def best_cut(
    data: Features,
    work: Work,
    y: Array,
    rows: Array,
    start: int,
    end: int,
    weight: float,
    variance: float,
    state: Array,
) -> tuple[int, float]:
    """The feature to cut (−1 for none), and the largest value that goes left."""
    members = rows[0, start:end]
    if len(members) == 2:
        feature, cut = _cut_pair(data, work, y, members, state)
        if feature >= 0:
            return feature, cut
    if len(members) <= data.small_node:
        _gains_of_small(data, work, members, weight, variance)
    else:
        _gains_of_large(data, work, rows, start, end, weight)
    tied, enough = _list_tied(work, len(data.values), variance)
    if not tied:
        return -1, 0.0
    feature = work.tied[random.below(state, tied)]
    cut = _cut_of(data, work, rows, start, end, feature, weight, enough)
    if tied > 1 and _mirror_scores_higher(work, y, members, data.values[feature], cut):
        mirrored = _keep_mirrored(data, work, members, tied, data.values[feature], cut)
        if mirrored:
            feature = work.tied[random.below(state, mirrored)]
            cut = _cut_of(data, work, rows, start, end, feature, weight, enough)
    return feature, cut
