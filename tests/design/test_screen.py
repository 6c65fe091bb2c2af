"""The screen drops nearly every candidate that is unacceptable, and none that is not."""

import numba
import numpy as np
import pytest

from rerand.design import screen
from rerand.design.rule import score_of_sums


@numba.njit
def kept_by(own, offset, words, cutoff):
    scratch = screen.scratch_for(len(words))
    return scratch.kept[: screen.sift(own, offset, words, cutoff, scratch)]


def as_words(bits):
    """From candidate × arm × unit."""
    padded = np.pad(bits, [(0, 0), (0, 0), (0, -bits.shape[2] % 64)])
    return np.packbits(padded, axis=2, bitorder="little").reshape(len(bits), -1).view(np.uint64)


def weights_of(kind, shape, rng):
    weights = rng.normal(size=shape)
    if kind == "outliers":
        weights[:, 5] *= 1e4
    elif kind == "scales":
        weights *= np.logspace(-9, 0, shape[2])
    elif kind == "zeros":
        weights[:, :, ::2] = 0
    elif kind == "one sign":
        weights = np.abs(weights)
    return weights


# The last two have too many words to keep every panel's tables, and to keep any.
SHAPES = [(1, 7, [1]), (1, 100, [10]), (2, 333, [3, 16, 17, 40]), (1, 9000, [20]), (3, 6000, [2, 5])]


@pytest.mark.parametrize("kind", ["normal", "outliers", "scales", "zeros", "one sign"])
@pytest.mark.parametrize(("masks", "n", "ends"), SHAPES)
def test_a_candidate_on_the_cutoff_is_kept_even_if_it_collects_the_rounding_errors(masks, n, ends, kind):
    rng, ends = np.random.default_rng(n), np.array(ends)
    weights = weights_of(kind, (masks, n, ends[-1]), rng)
    own = screen.screen_of(weights, ends)
    errors = weights - np.rint(weights / own.step) * own.step
    worst = [errors[..., -1] > 0, errors[..., -1] < 0, weights[..., 0] > 0, weights[..., 0] < 0]
    for bits in [*worst, np.ones((masks, n), bool), *(rng.random((5, masks, n)) < 0.5)]:
        sums = np.tensordot(bits, weights)
        for offset in (np.zeros_like(sums), -sums):  # the second leaves only the rounding
            assert kept_by(own, offset, as_words(bits[None]), score_of_sums(sums + offset, ends)).tolist() == [0]


@pytest.mark.parametrize(("masks", "n", "ends"), SHAPES)
def test_what_is_kept_is_close_to_the_cutoff(masks, n, ends):
    rng, ends = np.random.default_rng(n), np.array(ends)
    weights = rng.normal(size=(masks, n, ends[-1]))
    offset = -weights.sum(axis=(0, 1)) / 2
    bits = rng.random((200, masks, n)) < 0.5
    scores = score_of_sums(np.tensordot(bits, weights) + offset, ends)
    cutoff = np.quantile(scores, 0.2)
    kept = kept_by(screen.screen_of(weights, ends), offset, as_words(bits), cutoff)
    assert set(np.flatnonzero(scores <= cutoff)) <= set(kept)
    assert scores[kept].max() < 1.15 * cutoff
    assert (np.diff(kept.astype(int)) > 0).all()
