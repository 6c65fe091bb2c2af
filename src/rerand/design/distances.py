"""The scale on which units are near each other, for matching and for the kernel criterion."""

from collections.abc import Sequence

import numpy as np

from rerand._columns import centre
from rerand._types import Array

_LEVELS_APART = 2.0  # as the halves of an even split are in standard deviations; a rare level counts for no more


def coordinates(x: Array, sources: Sequence[str]) -> Array:
    """Numbers go in standard deviations, and any two levels of a category are equally far apart.

    `sources` names the covariate that each column encodes. Constant columns are left out.
    """
    centred = centre(x)
    columns_of: dict[str, list[Array]] = {}
    for source, column in zip(sources, centred.T, strict=True):
        if column.any():
            columns_of.setdefault(source, []).append(column)
    return np.column_stack([np.empty((len(x), 0)), *map(_of_covariate, columns_of.values())])


def _of_covariate(columns: list[Array]) -> Array:
    if all(map(_has_two_values, columns)):
        dummies = np.column_stack(columns) > 0
        if dummies.sum(axis=1).max() == 1:
            return _LEVELS_APART / np.sqrt(2) * np.column_stack([dummies, ~dummies.any(axis=1)])
    return np.column_stack([_LEVELS_APART * (own > 0) if _has_two_values(own) else own / own.std() for own in columns])


def _has_two_values(column: Array) -> bool:
    return bool(np.all((column == column.min()) | (column == column.max())))
