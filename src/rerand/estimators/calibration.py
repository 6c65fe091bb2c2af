"""Least squares seen from the weights' side, which says what to do when the data leave a slope open.

A regression estimate is a weighted sum of outcomes. Its weights are the nearest to the unadjusted ones that leave
no imbalance in the regressors. Where a covariate is constant or collinear in an arm, not every imbalance can be
removed. So the regressors come in blocks, the most important first, and a later block never undoes an earlier one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rerand._types import Array

NOTHING_LEFT = 1e-8  # of a column's length, or of 1 − leverage


class Regressors(NamedTuple):
    """A block of columns on one scale, and the imbalance that the unadjusted weights leave in each."""

    columns: Array
    imbalance: Array


class Calibration(NamedTuple):
    """An orthonormal `basis` of the regressors, and the `shift` to add to the weights."""

    basis: Array
    shift: Array


def calibrate(blocks: Iterable[Regressors], rows: int, length: float) -> Calibration:
    """`length` is that of a typical column. What a block cannot remove, it leaves as small as it can."""
    basis = np.empty((rows, 0))
    shift = np.zeros(rows)
    for columns, imbalance in blocks:
        if not columns.size:
            continue
        imbalance = imbalance + shift @ columns
        for _ in range(2):  # the second pass removes the rounding of the first
            columns = columns - basis @ (basis.T @ columns)
        axes, lengths, directions = np.linalg.svd(columns, full_matrices=False)
        kept = lengths > NOTHING_LEFT * length
        shift = shift - axes[:, kept] @ (directions[kept] @ imbalance / lengths[kept])
        basis = np.hstack([basis, axes[:, kept]])
    return Calibration(basis, shift)


def slope_patterns(contrast: Array) -> Array:
    """Orthonormal rows of weights by arm, which span the arms that are compared.

    The first is the contrast: its imbalance is what a slope that the arms share would remove. The others are for
    the arms' own departures from that slope.
    """
    compared = np.flatnonzero(contrast)
    patterns = np.zeros((len(compared), len(contrast)))
    patterns[:, compared] = np.linalg.svd(contrast[None, compared])[2]
    return patterns
