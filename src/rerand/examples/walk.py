"""The Gram–Schmidt walk (Harshaw, Sävje, Spielman and Zhang, 2024), as a design that is a function."""

import numpy as np

_SETTLED = 1 - 1e-9  # a position this near to ±1 has reached it
_RANK = 50  # of the kernel's approximation, which keeps each step cheap


def gram_schmidt_walk(
    x: np.ndarray, n_treated: int, rng: np.random.Generator, robustness: float = 0.1, kernel: bool = False
) -> np.ndarray:
    """Each unit starts at its mean position between −1 (control) and 1, and all walk until each is at an end.

    A step moves one unit, the pivot, and moves the others so as to undo the imbalance that it makes. With a
    `robustness` of 1 they are independent coin flips. The number treated is `n_treated` only on average.
    """
    features = _features(x, kernel)
    penalty = robustness / (1 - robustness) if robustness < 1 else np.inf
    position = np.full(len(x), 2 * n_treated / len(x) - 1)
    # The first unit of this order that is still walking is the pivot.
    walking = rng.permutation(len(x))
    gram = features.T @ features
    while len(walking):
        direction = _direction(features[walking], gram, penalty)
        position[walking] += _step(position[walking], direction, rng) * direction
        has_settled = np.abs(position[walking]) > _SETTLED
        gram -= features[walking[has_settled]].T @ features[walking[has_settled]]
        walking = walking[~has_settled]
    return (position > 0).astype(int)


def _features(x: np.ndarray, kernel: bool) -> np.ndarray:
    """An intercept, and the standardized covariates or the kernel's components. The longest row has length 1."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    features = _kernel_components(x) if kernel else np.column_stack([np.ones(len(x)), x])
    return features / np.linalg.norm(features, axis=1).max()


def _kernel_components(x: np.ndarray) -> np.ndarray:
    """The Gaussian kernel at the median distance, by a Cholesky factor that pivots on what is least explained."""
    from scipy.spatial.distance import pdist

    distances = pdist(x)
    width = np.median(distances[distances > 0]) if distances.any() else 1.0
    factor = np.zeros((len(x), 0))
    unexplained = np.ones(len(x))
    while factor.shape[1] < _RANK and unexplained.max() > 1e-6:
        row = unexplained.round(9).argmax()
        similarity = np.exp(-np.sum((x - x[row]) ** 2, axis=1) / width**2)
        column = (similarity - factor @ factor[row]) / np.sqrt(unexplained[row])
        factor = np.column_stack([factor, column])
        unexplained -= column**2
    return factor


def _direction(features: np.ndarray, gram: np.ndarray, penalty: float) -> np.ndarray:
    """The first unit moves by 1. The others' moves u minimize |imbalance|² + penalty·|u|², a ridge regression."""
    pivot, others = features[0], features[1:]
    if np.isinf(penalty):
        return np.append(1.0, np.zeros(len(others)))
    ridge = gram - np.outer(pivot, pivot) + penalty * np.eye(len(pivot))
    return np.append(1.0, -others @ np.linalg.solve(ridge, pivot))


def _step(position: np.ndarray, direction: np.ndarray, rng: np.random.Generator) -> float:
    """As far forward or back as takes some unit to an end, with the chances that make its mean 0."""
    forward = 1 / np.max(np.abs(direction) / (1 - position * np.sign(direction)))
    back = 1 / np.max(np.abs(direction) / (1 + position * np.sign(direction)))
    return forward if rng.random() < back / (forward + back) else -back
