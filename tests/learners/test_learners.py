"""The compiled learners are scikit-learn's."""

import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from helpers import ROOT, assert_mean, linear_data, randomize, two_arm_sample
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neural_network import MLPRegressor, _multilayer_perceptron
from sklearn.tree import DecisionTreeRegressor

from rerand import RerandError
from rerand._compiled import random
from rerand.estimators.paths import Estimator, random_folds
from rerand.learners import forest, linear, network, registry

PAPER_LEARNERS = [(registry.FOREST, {"n_estimators": 15}), (registry.NETWORK, {"max_iter": 100})]


@numba.njit
def draw_orders(state, epochs, rows):
    orders = np.empty((epochs if rows > 200 else 0, rows), dtype=np.int64)
    for order in orders:
        network.draw_order(state, order)
    return orders


def draw_start(rows, d, epochs, seed, units=100):
    """The starting weights, the state that training is given, and the orders that it will draw from it."""
    state = random.start(seed)
    return network.draw_start(d, units, state), state, draw_orders(state.copy(), epochs, rows)


def sklearn_network_from(weights, orders, x, y, monkeypatch, units=100, **parameters):
    """scikit-learn's float64 network, from the kernel's starting weights and batches."""
    d, start = x.shape[1], weights.astype(float)
    hidden = start[:d, :units].copy(), start[d, :units].copy()
    output = start[d + 1, :units, None].copy(), start[d + 2, :1].copy()
    layers = iter([hidden, output])
    monkeypatch.setattr(MLPRegressor, "_init_coef", lambda *_: next(layers))
    if len(orders):
        epochs = iter(orders)
        monkeypatch.setattr(_multilayer_perceptron, "shuffle", lambda *_, **__: next(epochs))
    return MLPRegressor(hidden_layer_sizes=(units,), random_state=0, **parameters).fit(x, y)


@pytest.mark.parametrize(
    ("rows", "d", "scale", "alpha", "tol", "stops_early"),
    [
        (25, 10, 1, 1e-4, 1e-4, False),
        (125, 6, 1, 1e-4, 1e-4, False),
        (250, 10, 1, 1e-4, 1e-4, False),
        (53, 100, 1, 1e-4, 1e-4, False),
        (230, 66, 1, 1e-4, 1e-4, False),
        (20, 215, 1, 1e-4, 1e-4, False),
        (431, 1, 1, 1e-4, 1e-4, True),
        (61, 4, 1, 5.0, 1e-4, False),
        (40, 3, 0.02, 1e-4, 1e-4, True),
        (250, 5, 0.1, 1e-4, 1e-3, True),
    ],
)
def test_network_follows_sklearn_from_the_same_start(rows, d, scale, alpha, tol, stops_early, monkeypatch):
    x, y = linear_data(rows, d, seed=rows)
    x_new, y = linear_data(70, d, seed=1)[0], y * scale
    weights, state, orders = draw_start(rows, d, 100, 7)
    reference = sklearn_network_from(weights, orders, x, y, monkeypatch, max_iter=100, alpha=alpha, tol=tol)
    predictions, losses = network.train(weights, state, x, y, x_new, 100, alpha, 1e-3, tol, 10)
    assert len(losses) == reference.n_iter_
    assert (len(losses) < 100) == stops_early
    np.testing.assert_allclose(losses, reference.loss_curve_, rtol=1e-4)
    np.testing.assert_allclose(predictions, reference.predict(x_new), atol=1e-4 * max(y.std(), 1))


@pytest.mark.parametrize(("rows", "d", "units"), [(25, 10, 10), (250, 100, 10), (40, 3, 1), (60, 6, 37)])
def test_a_smaller_network_follows_sklearn_too(rows, d, units, monkeypatch):
    x, y = linear_data(rows, d, seed=rows)
    weights, _, orders = draw_start(rows, d, 100, 7, units)
    bound = (6 / (d + units)) ** 0.5
    assert bound / 2 < np.abs(weights[: d + 1]).max() <= bound
    reference = sklearn_network_from(weights, orders, x, y, monkeypatch, units, max_iter=100)
    learner = registry.make_learner(registry.NETWORK, {"max_iter": 100}, hidden_units=units)
    np.testing.assert_allclose(learner(x, y, x, 7), reference.predict(x), atol=1e-4 * y.std())


def test_scikit_learn_gets_the_same_hidden_units():
    x, y = linear_data(30, 3)
    learner = registry.make_learner(registry.NETWORK, {"max_iter": 5}, "sklearn", hidden_units=4)
    reference = MLPRegressor(hidden_layer_sizes=(4,), max_iter=5, random_state=3).fit(x, y)
    np.testing.assert_array_equal(learner(x, y, x, 3), reference.predict(x))


def test_network_starts_glorot_uniform_with_fair_shuffles():
    from scipy import stats

    starts = [draw_start(201, 10, 20, seed) for seed in range(200)]
    weights, orders = np.array([w for w, _, _ in starts]), np.concatenate([o for _, _, o in starts])
    for values, fan in ((weights[:, :11, :100], 110), (weights[:, 11, :100], 101), (weights[:, 12, 0], 101)):
        bound = (6 / fan) ** 0.5
        assert stats.kstest(values.ravel(), "uniform", (-bound, 2 * bound)).pvalue > 1e-4
    assert (np.sort(orders, axis=1) == np.arange(201)).all()
    assert stats.chisquare(np.bincount(orders[:, -1])).pvalue > 1e-4


def test_a_network_takes_no_memory_for_epochs_that_it_never_reaches():
    x, y = linear_data(250, 2)
    few, countless = (network.fit_predict(x, y, x, 0, max_iter=epochs, tol=10.0) for epochs in (50, 10**15))
    np.testing.assert_array_equal(few, countless)


def test_a_forest_grown_in_batches_is_the_forest_grown_at_once():
    (x, y), state = linear_data(12, 3), random.start(5)
    at_once = forest.grow(x, y, x, forest._bootstrap(250, 12, state), state)[0]
    np.testing.assert_array_equal(forest.fit_predict(x, y, x, 5, 250), at_once)


def best_splits(x, y, w):
    """Every (feature, threshold) with the least squared error, by brute force under scikit-learn's rules."""
    found = []
    for feature, values in enumerate(x.T):
        ordered = np.sort(values)
        for low, high in itertools.pairwise(ordered):
            if high > low + np.float32(1e-7):
                sides = (values <= low, values > low)
                error = sum(w[s] @ (y[s] - np.average(y[s], weights=w[s])) ** 2 for s in sides)
                found.append((error, feature, float(low) / 2 + float(high) / 2))
    scale = w @ (y - np.average(y, weights=w)) ** 2
    return [split[1:] for split in found if split[0] <= min(found)[0] + 1e-8 * scale]


def awkward_features(kind, rows, rng):
    x = rng.normal(size=(rows, 11))
    if kind == "tied":
        x = np.round(x * [0.5, 1, 2, 4, 0, 1, 100, 1, 0, 3, 1])
    elif kind == "nearly tied":
        x[:, :3] *= 1e-6
    return x.astype(np.float32)


@pytest.mark.parametrize("kind", ["continuous", "tied", "nearly tied"])
@pytest.mark.parametrize("rows", [25, 140])
def test_every_node_makes_sklearns_split_or_one_tied_with_it(kind, rows):
    rng = np.random.default_rng(rows)
    x = awkward_features(kind, rows, rng)
    y = 1000 + (x[:, 0] > 0) + x[:, 3] + rng.normal(size=rows)
    counts = rng.multinomial(rows, np.full(rows, 1 / rows)).astype(np.uint32)
    predictions, tree = forest.grow(x, y, x, counts[None], random.start(1))
    unique, stack = 0, [(0, np.flatnonzero(counts))]
    while stack:
        node, members = stack.pop()
        w = counts[members].astype(float)
        best = best_splits(x[members], y[members], w)
        if tree.left[node] == node:
            assert not best
            np.testing.assert_allclose(predictions[members], np.average(y[members], weights=w), rtol=1e-13)
            continue
        split = (tree.feature[node], tree.threshold[node])
        assert split in best
        if len(best) == 1:
            stump = DecisionTreeRegressor(max_depth=1).fit(x[members], y[members], sample_weight=w).tree_
            assert split == (stump.feature[0], stump.threshold[0])
            unique += 1
        left = x[members, split[0]].astype(float) <= split[1]
        stack += [(tree.left[node], members[left]), (tree.left[node] + 1, members[~left])]
    assert unique >= rows // 10


def test_forest_on_one_feature_predicts_as_sklearn_from_its_bootstrap_samples():
    x, y = linear_data(300, 1, noise=1)
    x_new = np.linspace(-4, 4, 501)[:, None]
    reference = RandomForestRegressor(15, random_state=0).fit(x, y)
    counts = np.array([np.bincount(rows, minlength=300) for rows in reference.estimators_samples_], np.uint32)
    np.testing.assert_allclose(
        forest.grow(x, y, x_new, counts, random.start(0))[0], reference.predict(x_new), atol=1e-10
    )


@pytest.mark.parametrize("rows", [2, 3, 50])
def test_tied_features_are_chosen_as_often_as_sklearn_chooses_them(rows):
    """Every feature but the constant one makes the same groups, and two of them swap left and right."""
    from scipy import stats

    rng = np.random.default_rng(0)
    x = np.arange(rows)[:, None] * np.array([0, 1, -1, 2, 3, -5, 1, 1, 1, 4.0])
    roots = []
    for seed in range(2500):
        y, counts = rng.normal(size=rows), np.ones((1, rows), np.uint32)
        theirs = DecisionTreeRegressor(max_depth=1, random_state=seed).fit(x, y).tree_.feature[0]
        roots.append((forest.grow(x, y, x, counts, random.start(seed))[1].feature[0], theirs))
    table = np.array([np.bincount(column, minlength=10) for column in np.transpose(roots)])
    assert not table[:, 0].any()
    assert stats.chi2_contingency(table[:, 1:]).pvalue > 1e-4


def test_forest_handles_constant_data_and_more_rows_than_sixteen_bits():
    assert forest.fit_predict(np.ones((40, 3)), np.full(40, 2.5), np.zeros((2, 3)), 0, 3).tolist() == [2.5, 2.5]
    x = np.random.default_rng(0).permutation(100_000)[:, None] * np.array([1.0, -1.0])
    y = np.floor(x[:, 0] / 1000)
    assert np.mean(forest.fit_predict(x, y, x, 0, 1) != y) < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(("path", "parameters"), PAPER_LEARNERS)
@pytest.mark.parametrize(("rows", "d", "repeats"), [(25, 10, 200), (25, 100, 60), (220, 6, 30)])
def test_held_out_error_agrees_with_sklearn(path, parameters, rows, d, repeats):
    engines = [registry.make_learner(path, parameters, engine) for engine in ("compiled", "sklearn")]
    gaps = []
    for seed in range(repeats):
        x, y = linear_data(rows + 300, d, seed)
        errors = [np.mean((learn(x[:rows], y[:rows], x[rows:], seed) - y[rows:]) ** 2) for learn in engines]
        gaps.append(np.log(errors[0] / errors[1]))
    assert_mean(gaps, 0)
    assert 4 * np.std(gaps) / repeats**0.5 < 0.1  # a 10% difference would have been seen


@pytest.mark.slow
@pytest.mark.parametrize(("path", "parameters"), PAPER_LEARNERS)
def test_estimator_has_the_same_mean_and_variance_under_both_engines(path, parameters):
    x, y0 = linear_data(100, 10)
    estimators = [
        Estimator("doubly_robust", registry.make_learner(path, parameters, e)) for e in ("compiled", "sklearn")
    ]
    errors = []
    for seed in range(80):
        z = randomize(100, 50, seed)
        sample = two_arm_sample(y0 + z, z)
        folds = random_folds(sample, 2, np.random.default_rng(seed))
        errors.append([estimator(sample, x, folds, 10 * seed).estimate - 1 for estimator in estimators])
    compiled, reference = np.array(errors).T
    assert_mean(compiled - reference, 0)
    assert_mean(compiled**2 - reference**2, 0)


@pytest.mark.parametrize(
    ("rows", "d", "kind"),
    [(50, 10, ""), (11, 10, ""), (10, 10, ""), (50, 100, ""), (40, 6, "collinear"), (8, 20, "repeated")],
)
def test_least_squares_is_sklearns_minimum_norm_solution(rows, d, kind):
    x, y = linear_data(rows, d)
    if kind == "collinear":
        x[:, 2], x[:, 4] = x[:, 0] - x[:, 1], 0.1
    if kind == "repeated":
        x[1] = x[0]
    x_new = linear_data(20, d, seed=1)[0]
    np.testing.assert_allclose(
        linear.fit_predict(x, y, x_new, 0), LinearRegression().fit(x, y).predict(x_new), atol=1e-7
    )


def test_parameters_that_a_kernel_lacks_go_to_sklearn():
    x, y = linear_data(40, 3)
    learn = registry.make_learner(registry.FOREST, {"n_estimators": 3, "max_depth": 2})
    expected = RandomForestRegressor(3, max_depth=2, random_state=5).fit(x, y).predict(x)
    np.testing.assert_array_equal(learn(x, y, x, 5), expected)
    with pytest.raises(RerandError, match="n_estimators"):
        registry.make_learner(registry.FOREST, {"n_estimators": 0})


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names an x86 processor")
def test_kernels_agree_with_sklearn_without_avx512(tmp_path):
    """The vector width is fixed at compile time, so the narrower build needs a process of its own."""
    environment = os.environ | {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse2",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    chosen = "follows_sklearn_from or every_node or float64_reference"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "tests/learners/test_learners.py",
        "tests/design/test_samplers.py",
        "-k",
        chosen,
    ]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:]


def test_the_forest_sorts_ties_by_row():
    values = np.random.default_rng(0).normal(size=(5, 300)).round(1).astype(np.float32)
    np.testing.assert_array_equal(forest.sorted_rows(values), np.argsort(values, axis=1, kind="stable"))
