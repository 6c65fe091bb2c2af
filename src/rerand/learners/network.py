"""scikit-learn's default `MLPRegressor`, compiled, in float32.

One hidden layer of 100 rectified units, Glorot-uniform starting weights, squared loss with an L2
penalty, and Adam on shuffled batches. Training ends after `max_iter` epochs, or once the epoch's
loss has failed to beat the best by `tol` more than `n_iter_no_change` times running.

The weights are one matrix with a column per hidden unit (padded with zeros): a row per input, then
the hidden biases, then the output weights, then a row that starts with the output bias.
"""

import math
from typing import NamedTuple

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


class Training(NamedTuple):
    """The parameters of `MLPRegressor` that the kernel honours, with its defaults."""

    max_iter: int = 200
    alpha: float = 1e-4
    learning_rate_init: float = 1e-3
    tol: float = 1e-4
    n_iter_no_change: int = 10


def fit_predict(x: Array, y: Array, x_new: Array, seed: int, **parameters: float) -> Array:
    training = Training(**parameters)  # type: ignore[arg-type]
    weights = simd.aligned_zeros((x.shape[1] + 3, WIDTH), _f32)
    # With one batch an epoch, the order of the rows has no effect.
    orders = np.empty((training.max_iter if len(x) > _BATCH else 0, len(x)), dtype=np.int32)
    _draw_start(weights, orders, random.start(seed))
    train(weights, x, y, orders, training)
    return predict(weights, x_new)


def train(weights: Array, x: Array, y: Array, orders: Array, training: Training) -> Array:
    """Update `weights` in place, with the rows of epoch e in `orders[e]`. Returns each epoch's loss."""
    state = simd.aligned_zeros((3 * len(weights) + _CHUNK, WIDTH), _f32)
    losses = np.empty(training.max_iter)
    epochs = _train(
        weights, _with_ones(x), y.astype(_f32), orders, state, losses,
        float(training.alpha), float(training.learning_rate_init), float(training.tol), training.n_iter_no_change,
    )  # fmt: skip
    return losses[:epochs]


def predict(weights: Array, x: Array) -> Array:
    return _predict(weights, _with_ones(x))


def _with_ones(x: Array) -> Array:
    inputs = np.ones((len(x), x.shape[1] + 1), dtype=_f32)
    inputs[:, :-1] = x
    return inputs


@kernel
def _draw_start(weights: Array, orders: Array, state: Array) -> None:
    features = len(weights) - 3
    for row in range(len(weights)):
        bound = math.sqrt(6 / (HIDDEN + (features if row <= features else 1)))
        for unit in range(HIDDEN if row < len(weights) - 1 else 1):
            weights[row, unit] = bound * (2 * random.uniform(state) - 1)
    for order in orders:
        for row in range(len(order)):
            order[row] = row
        random.shuffle(state, order)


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
    """Fill `gradient` for half the batch's summed squared error, and return that sum.

    With G = x′(error where the unit is active), the gradient of the first layer is G times the output
    weights, and that of the output weights is the column sums of G times the first layer.
    """
    inputs = x.shape[1]
    zero = splat(_f32(0))
    for offset in range(0, gradient.size, _LANES):
        store(gradient, offset, zero)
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
    for unit in range(0, WIDTH, _LANES):
        outgoing, through = load(weights, inputs * WIDTH + unit), zero
        for row in range(inputs):
            offset = row * WIDTH + unit
            through = multiply_add(load(gradient, offset), load(weights, offset), through)
            store(gradient, offset, load(gradient, offset) * outgoing)
        store(gradient, inputs * WIDTH + unit, through)
    gradient[inputs + 1, 0] = summed
    return squared


@inline
def _adam(
    weights: Array, gradient: Array, mean: Array, square: Array, rows: int, alpha: float, rate: float
) -> float:
    """One Adam step for a batch of `rows`. Returns the penalised weights' sum of squares before it."""
    scale, step, epsilon = splat(_f32(1 / rows)), splat(_f32(rate)), splat(_f32(_EPSILON))
    keep_1, take_1 = splat(_f32(_BETA_1)), splat(_f32(1 - _BETA_1))
    keep_2, take_2 = splat(_f32(_BETA_2)), splat(_f32(1 - _BETA_2))
    norm = splat(_f32(0))
    for row in range(len(weights)):
        is_bias = row == len(weights) - 3 or row == len(weights) - 1
        penalised = splat(_f32(0.0 if is_bias else 1.0))
        for unit in range(0, WIDTH, _LANES):
            offset = row * WIDTH + unit
            weight = load(weights, offset)
            shrunk = weight * penalised
            norm = multiply_add(shrunk, shrunk, norm)
            slope = multiply_add(splat(_f32(alpha)), shrunk, load(gradient, offset)) * scale
            first = multiply_add(keep_1, load(mean, offset), take_1 * slope)
            second = multiply_add(keep_2, load(square, offset), take_2 * slope * slope)
            store(mean, offset, first)
            store(square, offset, second)
            store(weights, offset, weight - step * first / (simd.sqrt(second) + epsilon))
    return total(norm)


@kernel
def _train(
    weights: Array, x: Array, y: Array, orders: Array, state: Array, losses: Array,
    alpha: float, learning_rate: float, tol: float, patience: int,
) -> int:  # fmt: skip
    size = len(weights)
    gradient, mean, square = state[:size], state[size : 2 * size], state[2 * size : 3 * size]
    hidden, errors = state[3 * size :], np.empty(_CHUNK, dtype=_f32)
    epoch_x, epoch_y = x.copy(), y.copy()
    best, stalled, decay_1, decay_2 = np.inf, 0, 1.0, 1.0
    for epoch in range(len(losses)):
        if len(orders):
            _reorder(x, y, orders[epoch], epoch_x, epoch_y)
        loss = 0.0
        for first in range(0, len(x), _BATCH):
            batch_x, batch_y = epoch_x[first : first + _BATCH], epoch_y[first : first + _BATCH]
            loss += _gradient(weights, batch_x, batch_y, hidden, errors, gradient)
            decay_1, decay_2 = decay_1 * _BETA_1, decay_2 * _BETA_2
            rate = learning_rate * math.sqrt(1 - decay_2) / (1 - decay_1)
            loss += alpha * _adam(weights, gradient, mean, square, len(batch_x), alpha, rate)
        losses[epoch] = loss / (2 * len(x))
        stalled = stalled + 1 if losses[epoch] > best - tol else 0
        best = min(best, losses[epoch])
        if stalled > patience:
            return epoch + 1
    return len(losses)


@inline
def _reorder(x: Array, y: Array, order: Array, new_x: Array, new_y: Array) -> None:
    for row in range(len(x)):
        source, target = x[order[row]], new_x[row]
        new_y[row] = y[order[row]]
        for column in range(len(source)):
            target[column] = source[column]


@kernel
def _predict(weights: Array, x: Array) -> Array:
    hidden, predictions = np.empty((_CHUNK, WIDTH), dtype=_f32), np.empty(len(x))
    for first in range(0, len(x), _CHUNK):
        rows = min(_CHUNK, len(x) - first)
        _multiply(hidden, x[first:], x.shape[1], 1, weights, rows, x.shape[1])
        for row in range(rows):
            predictions[first + row] = _output(weights, hidden, row)
    return predictions
