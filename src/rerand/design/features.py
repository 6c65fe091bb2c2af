"""What some criteria balance in place of the covariates, and the scale on which units are near each other.

A feature's keyword-only parameters are options of its criterion.
"""

from collections.abc import Callable, Sequence

import numpy as np

import rerand._checks as check
from rerand._columns import COUNT_ROUNDING, centre
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.base import Base

_LEVELS_APART = 2.0  # as the halves of an even split are in standard deviations; a rare level counts for no more
Features = tuple[Array, list[str]]  # columns, and the covariate that each comes from
_USUAL_COMPONENTS = 20
_MOST_LANDMARKS = 1000
_ROWS_AT_ONCE = 2000
_NEGLIGIBLE = 1e-6  # of the largest eigenvalue
_TIED = 1e-6  # relative; the eigenvectors of values this close differ between processors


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


def with_squares(x: Array, sources: Sequence[str], base: Base) -> Features:
    """The covariates, and the squares of those that have more than two values."""
    curved = [j for j, column in enumerate(x.T) if len(np.unique(column)) > 2]
    return np.hstack([x, centre(x)[:, curved] ** 2]), [*sources, *(sources[j] for j in curved)]


def kernel_components(
    x: Array, sources: Sequence[str], base: Base, *, components: int | None = None, bandwidth: float = 1.0
) -> Features:
    """The top principal components of the Gaussian kernel, whose width is `bandwidth` median distances.

    Each has its own length, so the Euclidean distance between the arms' means is their maximum mean discrepancy,
    but for the components that are left out. With many people, the components are those of a fixed sample of them.
    """
    from scipy.spatial.distance import cdist, pdist

    if components is None:
        # The analysis estimates how each component bears on the outcome, which takes units in every arm.
        free_in_smallest_arm = (base.units - len(base.counts)) * base.p.mean(axis=0).min()
        components = min(max(int(free_in_smallest_arm / 2 + COUNT_ROUNDING), 1), _USUAL_COMPONENTS)
    components = check.integer("components", components, 1, _MOST_LANDMARKS)
    bandwidth = check.number("bandwidth", bandwidth, 0.01, 100)
    points = coordinates(x, sources)
    landmarks = points[_landmark_rows(points)]
    distances = pdist(landmarks)
    if not distances.any():
        return np.empty((len(x), 0)), []
    width = bandwidth * np.median(distances[distances > 0])

    def similarity(rows: Array) -> Array:
        return np.exp(-cdist(rows, landmarks, "sqeuclidean") / width**2)

    projection = _projection(similarity(landmarks), components)
    chunks = np.array_split(points, -(-len(points) // _ROWS_AT_ONCE))
    features = np.vstack([similarity(rows) @ projection for rows in chunks])
    return features, [f"kernel component {j + 1}" for j in range(features.shape[1])]


def _landmark_rows(points: Array) -> Array:
    """A fixed sample. If all of it is alike, the first row that differs joins it."""
    # Raw PCG64 output is the same in every numpy release.
    luck = np.random.PCG64(stream_seed("landmarks")).random_raw(len(points))
    rows = np.sort(np.argsort(luck, kind="stable")[:_MOST_LANDMARKS])
    differs = (points != points[rows[0]]).any(axis=1)
    return rows if differs[rows].any() else np.append(rows, differs.argmax())


def _projection(kernel: Array, components: int) -> Array:
    """From a row's similarities with the landmarks to its components, up to a constant in each."""
    centred = kernel - kernel.mean(axis=0)
    values, vectors = np.linalg.eigh(centred - centred.mean(axis=1, keepdims=True))
    values = values[::-1]
    vectors = vectors[:, ::-1]
    last = values[min(components, len(values)) - 1]
    kept = values >= max(last * (1 - _TIED), values[0] * _NEGLIGIBLE)
    return vectors[:, kept] / np.sqrt(values[kept])


FEATURES: dict[str, Callable[..., Features]] = {"squares": with_squares, "kernel": kernel_components}
