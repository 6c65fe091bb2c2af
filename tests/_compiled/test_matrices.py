"""The vector code for small matrices, against numpy and against itself."""

import numba
import numpy as np
import pytest

from rerand._compiled import matrices, simd

LANES = simd.FLOAT32_LANES
dense_product = matrices.matrix_product(LANES, accumulate=True)


@numba.njit
def add_masked(out, masks, scales, b):
    matrices.add_masked_product(out, masks, scales, b)


@numba.njit
def add_dense(out, a, b):
    dense_product(out, a, a.shape[1], 1, b, len(a), len(b))


@pytest.mark.parametrize("vectors", [*range(1, 15), 27])
def test_a_masked_product_is_the_dense_one_to_the_last_bit(vectors):
    rng = np.random.default_rng(vectors)
    start, b, scales = (
        rng.standard_normal(shape, np.float32) for shape in ((5, vectors * LANES), (48, vectors * LANES), 48)
    )
    chosen = rng.random((5, 48)) < np.linspace(0, 1, 5)[:, None]
    out = start.copy()
    add_masked(out, chosen @ 2 ** np.arange(48), scales, b)
    np.testing.assert_allclose(out, start + (chosen * scales) @ b, atol=1e-4)
    dense = start[:, -LANES:].copy()
    add_dense(dense, chosen * scales, b[:, -LANES:].copy())
    np.testing.assert_array_equal(out[:, -LANES:], dense)
