"""scikit-learn's default `MLPRegressor`, compiled, in float32.

One hidden layer of 100 rectified units, Glorot-uniform starting weights, squared loss with an L2
penalty, and Adam on shuffled batches. Training ends after `max_iter` epochs, or once the epoch's
loss has failed to beat the best by `tol` more than `n_iter_no_change` times running.

The weights are one matrix with a column per hidden unit (padded with zeros): a row per input, then
the hidden biases, then the output weights, then a row that starts with the output bias.
"""

import math

import numpy as np

from rerand._compiled import random, simd
from rerand._compiled.jit import inline, kernel
from rerand._compiled.simd import if_greater, load, multiply_add, splat, store, total
from rerand._types import Array

HIDDEN = 100
_LANES = simd.FLOAT32_LANES
WIDTH = simd.round_up(HIDDEN, _LANES)
_CHUNK = 48  # rows whose activations stay in the first-level cache
_BATCH = 200
_BETA_1, _BETA_2, _EPSILON = 0.9, 0.999, 1e-8
_multiply = simd.matrix_product(WIDTH, accumulate=False)
_multiply_and_add = simd.matrix_product(WIDTH, accumulate=True)
_f32 = np.float32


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
) -> Array:
    weights, orders = draw_start(len(x), x.shape[1], max_iter, random.start(seed))
    x, x_new = np.ascontiguousarray(x), np.ascontiguousarray(x_new)
    return train(weights, orders, x, y, x_new, max_iter, alpha, learning_rate_init, tol, n_iter_no_change)[0]


@kernel
def draw_start(rows: int, features: int, epochs: int, state: Array) -> tuple[Array, Array]:
    """Starting weights, and each epoch's order of the rows. With one batch, order has no effect."""
    weights = simd.aligned_zeros(features + 3, WIDTH)
    for row in range(len(weights)):
        bound = math.sqrt(6 / (HIDDEN + (features if row <= features else 1)))
        random.fill_symmetric(state, weights[row, : HIDDEN if row < len(weights) - 1 else 1], bound)
    orders = np.empty((epochs if rows > _BATCH else 0, rows), dtype=np.int32)
    for order in orders:
        for row in range(rows):
            order[row] = row
        random.shuffle(state, order)
    return weights, orders


@inline
def _output(weights: Array, hidden: Array, row: int) -> float:
    """The prediction from one row of hidden inputs."""
    zero = value = splat(_f32(0))
    for unit in range(0, WIDTH, _LANES):
        signal = load(hidden, row * WIDTH + unit)
        outgoing = load(weights, (len(weights) - 2) * WIDTH + unit)
        value = multiply_add(if_greater(signal, zero, signal, zero), outgoing, value)
    return total(value) + weights[len(weights) - 1, 0]


@inline
def _gradient(weights: Array, x: Array, y: Array, hidden: Array, errors: Array, gradient: Array) -> float:
    """Add G = x′(error where the unit is active) and the summed error to `gradient`.

    Returns the summed squared error.
    """
    inputs = x.shape[1]
    zero = splat(_f32(0))
    squared = summed = 0.0
    for first in range(0, len(x), _CHUNK):
        rows = min(_CHUNK, len(x) - first)
        _multiply(hidden, x[first:], inputs, 1, weights, rows, inputs)
        for row in range(rows):
            errors[row] = _output(weights, hidden, row) - y[first + row]
        for row in range(rows):
            squared += errors[row] * errors[row]
            summed += errors[row]
            error = splat(errors[row])
            for unit in range(0, WIDTH, _LANES):
                offset = row * WIDTH + unit
                store(hidden, offset, if_greater(load(hidden, offset), zero, error, zero))
        _multiply_and_add(gradient, x[first:], 1, inputs, hidden, inputs, rows)
    gradient[inputs + 1, 0] = summed
    return squared


@inline
def _adam(weights: Array, gradient: Array, mean: Array, square: Array, rows: int, alpha: float, rate: float) -> float:
    """One Adam step for a batch of `rows`. Returns the penalised weights' sum of squares before it.

    The first layer's gradient is G times the output weights, and that of the output weights is the
    column sums of G times the first layer. Both are finished here, and `gradient` is cleared, to save
    two passes over memory.
    """
    scale, step, epsilon = splat(_f32(1 / rows)), splat(_f32(rate)), splat(_f32(_EPSILON))
    keep_1, take_1 = splat(_f32(_BETA_1)), splat(_f32(1 - _BETA_1))
    keep_2, take_2 = splat(_f32(_BETA_2)), splat(_f32(1 - _BETA_2))
    zero = norm = splat(_f32(0))
    outgoing = (len(weights) - 2) * WIDTH
    for row in range(len(weights)):
        is_bias = row == len(weights) - 3 or row == len(weights) - 1
        penalised = splat(_f32(0.0 if is_bias else 1.0))
        for unit in range(0, WIDTH, _LANES):
            offset = row * WIDTH + unit
            weight, slope = load(weights, offset), load(gradient, offset)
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
def _gather(x: Array, order: Array, inputs: Array) -> None:
    """Copy rows of x into `inputs`, whose extra last column is the bias's 1."""
    for row in range(len(order)):
        source, target = x[order[row]], inputs[row]
        for column in range(len(source)):
            target[column] = source[column]
        target[len(source)] = 1


@kernel
def train(
    weights: Array, orders: Array, x: Array, y: Array, x_new: Array,
    epochs: int, alpha: float, learning_rate: float, tol: float, patience: int,
) -> tuple[Array, Array]:  # fmt: skip
    """Update `weights` in place. Returns the predictions for `x_new`, and each epoch's loss."""
    size = len(weights)
    state = simd.aligned_zeros(3 * size + _CHUNK, WIDTH)
    gradient, mean, square, hidden = (
        state[:size],
        state[size : 2 * size],
        state[2 * size : 3 * size],
        state[3 * size :],
    )
    inputs, targets = np.empty((max(len(x), len(x_new)), size - 2), dtype=_f32), np.empty(len(x), dtype=_f32)
    errors, losses, in_turn = (
        np.empty(_CHUNK, dtype=_f32),
        np.empty(epochs),
        np.arange(len(inputs)).astype(np.int32),
    )
    x32 = x.astype(_f32)
    best, decay_1, decay_2, stalled, epoch = np.inf, 1.0, 1.0, 0, 0
    while epoch < epochs and stalled <= patience:
        if len(orders) or epoch == 0:
            order = orders[epoch] if len(orders) else in_turn[: len(x)]
            _gather(x32, order, inputs)
            for row in range(len(x)):
                targets[row] = y[order[row]]
        loss = 0.0
        for first in range(0, len(x), _BATCH):
            last = min(first + _BATCH, len(x))
            loss += _gradient(weights, inputs[first:last], targets[first:last], hidden, errors, gradient)
            decay_1, decay_2 = decay_1 * _BETA_1, decay_2 * _BETA_2
            rate = learning_rate * math.sqrt(1 - decay_2) / (1 - decay_1)
            loss += alpha * _adam(weights, gradient, mean, square, last - first, alpha, rate)
        losses[epoch] = loss / (2 * len(x))
        stalled = stalled + 1 if losses[epoch] > best - tol else 0
        best = min(best, losses[epoch])
        epoch += 1
    _gather(x_new, in_turn[: len(x_new)], inputs)
    predictions = np.empty(len(x_new))
    _predict(weights, inputs, hidden, predictions)
    return predictions, losses[:epoch]


@inline
def _predict(weights: Array, inputs: Array, hidden: Array, predictions: Array) -> None:
    for first in range(0, len(predictions), _CHUNK):
        rows = min(_CHUNK, len(predictions) - first)
        _multiply(hidden, inputs[first:], inputs.shape[1], 1, weights, rows, inputs.shape[1])
        for row in range(rows):
            predictions[first + row] = _output(weights, hidden, row)
