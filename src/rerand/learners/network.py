"""scikit-learn's default `MLPRegressor`, compiled, in float32.

One hidden layer of up to 100 rectified units, Glorot-uniform starting weights, squared loss with an L2
penalty, and Adam on shuffled batches. Training ends after `max_iter` epochs, or once the epoch's
loss has failed to beat the best by `tol` more than `n_iter_no_change` times running.

The weights are one matrix with a column per hidden unit (padded with zeros): a row per input, then
the hidden biases, then the output weights, then a row that starts with the output bias.
A unit whose weights are all 0 has no gradient, so a smaller layer only needs more of that padding.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rerand._compiled import matrices, random, simd
from rerand._compiled.jit import inline, kernel
from rerand._compiled.simd import if_greater, load, multiply_add, splat, store, total
from rerand._types import Array
from rerand.learners.registry import MOST_HIDDEN_UNITS

HIDDEN = MOST_HIDDEN_UNITS
_LANES = simd.FLOAT32_LANES
WIDTH = simd.round_up(HIDDEN, _LANES)
_CHUNK = 48  # rows whose activations stay in the first-level cache; `_forward` needs a multiple of four
_FLOAT_BITS = 24  # a float32 counts exactly up to 2²⁴, so two hold a bit for each row of a chunk
_WIDE = 4 * _LANES  # with more inputs than this, it pays to skip the units that are not active
_BATCH = 200
_BETA_1 = 0.9
_BETA_2 = 0.999
_EPSILON = 1e-8
_multiply = matrices.matrix_product(WIDTH, accumulate=False)
_multiply_and_add = matrices.matrix_product(WIDTH, accumulate=True)
_f32 = np.float32


class _Work(NamedTuple):
    gradient: Array  # shaped like the weights, with a spare row
    hidden: Array  # row of a chunk × unit
    errors: Array  # by row of a chunk
    by_unit: Array  # unit × input: the transpose of G, for wide inputs
    counters: Array  # 2 × unit
    active: Array  # by unit, a bit for each row of a chunk


def fit_predict(
    x: Array,
    y: Array,
    x_new: Array,
    seed: int,
    max_iter: int = 200,
    alpha: float = 1e-4,
    learning_rate_init: float = 1e-3,
    tol: float = 1e-4,
    n_iter_no_change: int = 10,
    hidden_units: int = HIDDEN,
) -> Array:
    state = random.start(seed)
    weights = draw_start(x.shape[1], hidden_units, state)
    x = np.ascontiguousarray(x)
    x_new = np.ascontiguousarray(x_new)
    return train(weights, state, x, y, x_new, max_iter, alpha, learning_rate_init, tol, n_iter_no_change)[0]


@kernel
def draw_start(features: int, units: int, state: Array) -> Array:
    weights = simd.aligned_zeros(features + 3, WIDTH)
    for row in range(len(weights)):
        bound = math.sqrt(6 / (units + (features if row <= features else 1)))
        random.fill_symmetric(state, weights[row, : units if row < len(weights) - 1 else 1], bound)
    return weights


@inline
def draw_order(state: Array, order: Array) -> None:
    """One epoch's order of the rows."""
    for row in range(len(order)):
        order[row] = row
    random.shuffle(state, order)


@inline
def _forward(weights: Array, x: Array, hidden: Array, out: Array) -> None:
    """The hidden units' inputs and the predictions, for a chunk. Four rows' sums overlap in the processor."""
    inputs = len(weights) - 2
    _multiply(hidden, x, x.shape[1], 1, weights, len(x), inputs)
    for first in range(0, len(x), 4):
        a = b = c = d = splat(_f32(0))
        for unit in range(0, WIDTH, _LANES):
            outgoing = load(weights, inputs * WIDTH + unit)
            offset = first * WIDTH + unit
            a = multiply_add(_rectified(hidden, offset), outgoing, a)
            b = multiply_add(_rectified(hidden, offset + WIDTH), outgoing, b)
            c = multiply_add(_rectified(hidden, offset + 2 * WIDTH), outgoing, c)
            d = multiply_add(_rectified(hidden, offset + 3 * WIDTH), outgoing, d)
        for row, sums in enumerate((a, b, c, d)):
            out[np.uint64(first + row)] = total(sums) + weights[inputs + 1, 0]


@inline
def _rectified(hidden: Array, offset: int) -> Any:
    zero = splat(_f32(0))
    signal = load(hidden, offset)
    return if_greater(signal, zero, signal, zero)


@inline
def _add_every_unit(work: _Work, x: Array, inputs: int) -> None:
    zero = splat(_f32(0))
    for row in range(len(x)):
        error = splat(work.errors[row])
        for unit in range(0, WIDTH, _LANES):
            offset = row * WIDTH + unit
            store(work.hidden, offset, if_greater(load(work.hidden, offset), zero, error, zero))
    _multiply_and_add(work.gradient, x, 1, x.shape[1], work.hidden, inputs, len(x))


@inline
def _add_active_units(work: _Work, x: Array) -> None:
    """The same sums, transposed, in half the time: for each row, about half the units add only zeros."""
    zero = splat(_f32(0))
    one = splat(_f32(1))
    for half in range(2):
        first = half * _FLOAT_BITS
        for unit in range(0, WIDTH, _LANES):
            bits = zero
            bit = one
            for row in range(first, min(first + _FLOAT_BITS, len(x))):
                bits = simd.add_if_greater(load(work.hidden, row * WIDTH + unit), zero, bits, bit)
                bit = bit + bit
            store(work.counters, half * WIDTH + unit, bits)
    for unit in range(HIDDEN):
        work.active[unit] = np.int64(work.counters[0, unit]) | np.int64(work.counters[1, unit]) << _FLOAT_BITS
    matrices.add_masked_product(work.by_unit, work.active, work.errors, x)


@inline
def _move_transposed(work: _Work, inputs: int) -> None:
    for unit in range(0, HIDDEN, 4):
        for column in range(0, inputs, 4):
            matrices.transpose_four(work.gradient, work.by_unit, unit, column)
        for offset in range(unit * work.by_unit.shape[1], (unit + 4) * work.by_unit.shape[1], _LANES):
            store(work.by_unit, offset, splat(_f32(0)))


@inline
def _gradient(weights: Array, x: Array, y: Array, work: _Work) -> float:
    """Put G = x′(error where the unit is active) and the summed error in the cleared gradient.

    Returns the summed squared error.
    """
    inputs = len(weights) - 2
    errors = work.errors
    squared = summed = 0.0
    for first in range(0, len(x), _CHUNK):
        chunk = x[first : first + _CHUNK]
        _forward(weights, chunk, work.hidden, errors)
        targets = y[first:]
        for row in range(len(chunk)):
            errors[row] -= targets[row]
            squared += errors[row] * errors[row]
            summed += errors[row]
        if inputs > _WIDE:
            _add_active_units(work, chunk)
        else:
            _add_every_unit(work, chunk, inputs)
    if inputs > _WIDE:
        _move_transposed(work, inputs)
    work.gradient[inputs + 1, 0] = summed
    return squared


@inline
def _adam(weights: Array, gradient: Array, mean: Array, square: Array, rows: int, alpha: float, rate: float) -> float:
    """One Adam step for a batch of `rows`. Returns the penalised weights' sum of squares before it.

    The first layer's gradient is G times the output weights, and that of the output weights is the
    column sums of G times the first layer. Both are finished here, and `gradient` is cleared, to save
    two passes over memory.
    """
    scale = splat(_f32(1 / rows))
    step = splat(_f32(rate))
    epsilon = splat(_f32(_EPSILON))
    keep_1 = splat(_f32(_BETA_1))
    take_1 = splat(_f32(1 - _BETA_1))
    keep_2 = splat(_f32(_BETA_2))
    take_2 = splat(_f32(1 - _BETA_2))
    zero = norm = splat(_f32(0))
    outgoing = (len(weights) - 2) * WIDTH
    for row in range(len(weights)):
        is_bias = row == len(weights) - 3 or row == len(weights) - 1
        penalised = splat(_f32(0.0 if is_bias else 1.0))
        for unit in range(0, WIDTH, _LANES):
            offset = row * WIDTH + unit
            weight = load(weights, offset)
            slope = load(gradient, offset)
            store(gradient, offset, zero)
            if row < len(weights) - 2:
                store(gradient, outgoing + unit, multiply_add(slope, weight, load(gradient, outgoing + unit)))
                slope = slope * load(weights, outgoing + unit)
            shrunk = weight * penalised
            norm = multiply_add(shrunk, shrunk, norm)
            slope = multiply_add(splat(_f32(alpha)), shrunk, slope) * scale
            first = multiply_add(keep_1, load(mean, offset), take_1 * slope)
            second = multiply_add(keep_2, load(square, offset), take_2 * slope * slope)
            store(mean, offset, first)
            store(square, offset, second)
            store(weights, offset, weight - step * first / (simd.sqrt(second) + epsilon))
    return total(norm)


@inline
def _copy_with_ones(x: Array, inputs: Array) -> None:
    """Each row is followed by the bias's 1."""
    for row in range(len(x)):
        for column in range(x.shape[1]):
            inputs[row, column] = x[row, column]
        inputs[row, x.shape[1]] = 1


@inline
def _gather(rows: Array, order: Array, inputs: Array) -> None:
    width = rows.shape[1]
    for row in range(len(order)):
        for column in range(0, width, _LANES):
            store(inputs, row * width + column, load(rows, order[row] * width + column))


@kernel
def train(
    weights: Array, state: Array, x: Array, y: Array, x_new: Array,
    epochs: int, alpha: float, learning_rate: float, tol: float, patience: int,
) -> tuple[Array, Array]:  # fmt: skip
    """Update `weights` in place, shuffling from `state`. Returns the predictions for `x_new`, and each epoch's loss."""
    size = len(weights)
    padded = -(-(len(weights) - 2) // _LANES) * _LANES
    mean = simd.aligned_zeros(size, WIDTH)
    square = simd.aligned_zeros(size, WIDTH)
    work = _Work(
        simd.aligned_zeros(size + 1, WIDTH),
        simd.aligned_zeros(_CHUNK, WIDTH),
        np.empty(_CHUNK, dtype=_f32),
        simd.aligned_zeros(HIDDEN, padded),
        simd.aligned_zeros(2, WIDTH),
        np.empty(HIDDEN, dtype=np.int64),
    )
    inputs = simd.aligned_zeros(max(len(x), len(x_new)), padded)
    _copy_with_ones(x, inputs)
    targets = y.astype(_f32)
    unshuffled = inputs[: len(x)].copy()
    order = np.arange(len(x))
    losses: list[float] = []
    best = np.inf
    decay_1 = 1.0
    decay_2 = 1.0
    stalled = 0
    while len(losses) < epochs and stalled <= patience:
        if len(x) > _BATCH:  # with one batch, order has no effect
            draw_order(state, order)
            _gather(unshuffled, order, inputs)
            for row in range(len(x)):
                targets[row] = y[order[row]]
        loss = 0.0
        for first in range(0, len(x), _BATCH):
            last = min(first + _BATCH, len(x))
            loss += _gradient(weights, inputs[first:last], targets[first:last], work)
            decay_1 = decay_1 * _BETA_1
            decay_2 = decay_2 * _BETA_2
            rate = learning_rate * math.sqrt(1 - decay_2) / (1 - decay_1)
            loss += alpha * _adam(weights, work.gradient, mean, square, last - first, alpha, rate)
        loss /= 2 * len(x)
        losses.append(loss)
        stalled = stalled + 1 if loss > best - tol else 0
        best = min(best, loss)
    _copy_with_ones(x_new, inputs)
    predictions = np.empty(len(x_new))
    _predict(weights, inputs[: len(x_new)], work, predictions)
    return predictions, np.array(losses)


@inline
def _predict(weights: Array, x: Array, work: _Work, predictions: Array) -> None:
    for first in range(0, len(x), _CHUNK):
        chunk = x[first : first + _CHUNK]
        _forward(weights, chunk, work.hidden, work.errors)
        for row in range(len(chunk)):
            predictions[first + row] = work.errors[row]
