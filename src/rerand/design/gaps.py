"""What to balance when a covariate is missing for a few units.

Balancing the indicator of k units holds the treated among them close to k·π. With unequal arms and k·π
below 1, that can mean none of them, ever. So can a gap filled with the mean, if the other covariates make
that value an outlier. Both show as leverage: an indicator of k units takes 1/k of what each had left.
"""

from dataclasses import replace

import numpy as np

from rerand._columns import centre, column_space, unit_columns
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.encoding import Encoded

_SWEEPS = 3
_RIDGE = 1e-4  # on columns of length 1
_SAME_LEVERAGE = 1e-9  # an indicator can take exactly the limit, and rounding must not decide that case
_LEAST_OBSERVED = 2  # units expected in the smaller arm, for a mostly missing covariate to be balanced


def safe_to_balance(encoded: Encoded, base: Base) -> Encoded | None:
    """Other columns to balance, or None if the encoded ones single out no unit for its gaps."""
    n = len(encoded.matrix)
    smaller_share = float(base.p.min())
    gaps = {source: encoded.gaps(source) for source in encoded.sources}
    # With equal arms every unit's chance is the same, and with as many columns as units every leverage is 1.
    if base.has_equal_arms or not any(gap.any() for gap in gaps.values()) or len(encoded.columns) >= n - 1:
        return None
    if base.cluster is not None:  # a person's leverage says little about a cluster's
        return None

    scarce = [s for s, gap in gaps.items() if gap.mean() > 0.5 and np.sum(~gap) * smaller_share < _LEAST_OBSERVED]
    indicators = [j for j in range(len(encoded.columns)) if encoded.is_indicator(j)]
    kept = [j for j, source in enumerate(encoded.sources) if j not in indicators and source not in scarce]
    if not kept:
        return None
    matrix = _filled(encoded, kept, gaps)
    without_indicators = _leverage(matrix[:, kept])
    if not _singles_out(without_indicators, _leverage(encoded.matrix), smaller_share):
        return None

    for j in indicators:
        if not _singles_out(without_indicators, _leverage(matrix[:, [*kept, j]]), smaller_share):
            kept = sorted([*kept, j])
    return replace(
        encoded,
        matrix=matrix[:, kept],
        columns=[encoded.columns[j] for j in kept],
        sources=[encoded.sources[j] for j in kept],
    )


def _leverage(x: Array) -> Array:
    return 1 / len(x) + np.sum(column_space(centre(x)) ** 2, axis=1)


def _singles_out(before: Array, after: Array, smaller_share: float) -> bool:
    return bool(np.any(after - before > smaller_share * (1 - before) + _SAME_LEVERAGE))


def _filled(encoded: Encoded, columns: list[int], gaps: dict[str, Array]) -> Array:
    """The matrix with each gap in these columns predicted from the other covariates, where it has least leverage."""
    matrix = encoded.matrix.copy()
    for j in columns * _SWEEPS:
        gap = gaps[encoded.sources[j]]
        if not gap.any():
            continue
        others = unit_columns(centre(matrix[:, [k for k in columns if encoded.sources[k] != encoded.sources[j]]]))
        others -= others[~gap].mean(axis=0)
        known = others[~gap]
        values = matrix[~gap, j]
        slopes = np.linalg.solve(known.T @ known + _RIDGE * np.eye(known.shape[1]), known.T @ values)
        matrix[gap, j] = values.mean() + others[gap] @ slopes
    return matrix
