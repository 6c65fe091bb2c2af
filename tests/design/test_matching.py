"""Matched sets and the kernel's components, against slow and third-party references."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.decomposition import KernelPCA

from rerand.design import features, matching
from rerand.design.base import Base
from rerand.design.features import coordinates


def within(points, codes):
    """The sum of squared distances between members of a set."""
    return sum(pdist(points[codes == code], "sqeuclidean").sum() for code in np.unique(codes))


def least_within(points, size):
    """By trying every partition."""
    if not len(points):
        return 0.0
    return min(
        pdist(points[[0, *others]], "sqeuclidean").sum() + least_within(np.delete(points, [0, *others], axis=0), size)
        for others in itertools.combinations(range(1, len(points)), size - 1)
    )


@pytest.mark.parametrize("seed", range(6))
def test_pairs_are_the_best_of_all_pairings(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(10, 3)) if seed % 2 else rng.integers(0, 3, (10, 1)).astype(float)
    assert within(points, matching.nearest_sets(points, 2)) == pytest.approx(least_within(points, 2))


def test_triples_are_near_the_best():
    """A random partition is about twice the best."""
    samples = np.random.default_rng(0).normal(size=(10, 9, 2))
    found = sum(within(points, matching.nearest_sets(points, 3)) for points in samples)
    assert found < 1.05 * sum(least_within(points, 3) for points in samples)


def test_neighbours_and_blocks_lose_little(monkeypatch):
    points = np.random.default_rng(0).normal(size=(300, 4))

    def cost(**limits):
        for name, value in limits.items():
            monkeypatch.setattr(matching, name, value)
        codes = matching.nearest_sets(points, 2)
        assert set(np.bincount(codes)) == {2}
        return within(points, codes)

    usual, exact, in_blocks = cost(), cost(_ALL_PAIRS_UP_TO=300), cost(_MOST_AT_ONCE=150)
    assert exact <= usual < 1.01 * exact < in_blocks < 1.2 * exact


@pytest.mark.parametrize("size", [2, 3, 5])
def test_far_groups_of_awkward_sizes_are_mixed_as_little_as_can_be(size):
    """No point's neighbours are in another group."""
    rng = np.random.default_rng(size)
    group = rng.permutation(np.repeat(np.arange(4), 30 * size + 1))
    codes = matching.nearest_sets(np.column_stack([100 * np.eye(4)[group], rng.normal(size=len(group))]), size)
    counts = np.bincount(codes)
    assert (len(counts), counts.min(), counts.max()) == (len(group) // size, size, size + (4 % size > 0))
    assert sum(len(set(group[codes == code])) > 1 for code in range(len(counts))) <= 4


def test_ties_do_not_turn_on_rounding():
    points = np.random.default_rng(0).integers(0, 4, (400, 4)) * 1.0
    for size in (2, 3):
        codes = matching.nearest_sets(points, size)
        np.testing.assert_array_equal(matching.nearest_sets(points * (1 + 1e-15) + 0.1, size), codes)


def test_levels_are_equally_far_apart_whichever_is_left_out_and_numbers_have_no_unit():
    level = np.array([0, 1, 2, 2, 2, 2])
    np.testing.assert_allclose(pdist(coordinates(np.eye(3)[level][:, 1:], ["g", "g"])[:3]), 2)
    x = np.column_stack([np.arange(6.0), level == 0])
    rescaled = np.column_stack([x * [1000, -3] + 5, np.ones(6)])
    np.testing.assert_allclose(pdist(coordinates(rescaled, list("abc"))), pdist(coordinates(x, list("ab"))))


@pytest.mark.parametrize("landmarks", [1000, 60])
def test_the_kernels_components_are_scikit_learns(landmarks, monkeypatch):
    monkeypatch.setattr(features, "_MOST_LANDMARKS", landmarks)
    monkeypatch.setattr(features, "_ROWS_AT_ONCE", 70)
    x = np.random.default_rng(0).normal(size=(200, 3)) * [1, 10, 100]
    ours, _ = features.kernel_components(x, list("abc"), Base.two_arms(200, 100))
    points = (x - x.mean(axis=0)) / x.std(axis=0)
    sample = points[features._landmark_rows(points)]
    assert (len(sample), ours.shape[1]) == (min(landmarks, 200), 20)
    theirs = KernelPCA(20, kernel="rbf", gamma=np.median(pdist(sample)) ** -2, eigen_solver="dense").fit(sample)
    np.testing.assert_allclose(pdist(ours), pdist(theirs.transform(points)), atol=1e-9)


def test_components_that_tie_are_all_kept():
    x = np.eye(5)[np.arange(50) % 5][:, 1:]
    assert features.kernel_components(x, ["g"] * 4, Base.two_arms(50, 25), components=2)[0].shape[1] == 4
