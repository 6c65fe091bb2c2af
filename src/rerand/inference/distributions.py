"""The large-sample distribution of a standardized estimator, √(1 − R²)·ε + √R²·L.

ε is standard normal. L is the standardized imbalance along the estimator's direction, given the
design. It is held as equally spaced atoms, so that the distribution's tail is one weighted sum.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri, ndtr, ndtri

from rerand._types import Array

_ATOMS = 1000
_SAMPLED_BINS = 60
_WIDEST = 8.5  # a standard normal has no mass beyond this
_ROOM_FOR_THE_LARGEST = 1 + 1e-9  # so that the largest value falls inside the last bin
LEAST_THRESHOLD = 1e-12  # stands in for one of 0, where a distribution's atoms would have no width
_CONVERGED = 1e-6  # a relative step of Newton's method; the error after it is about its square
_MOST_STEPS = 100
Quantile = Callable[[float, Array | None], float]  # of R² and the direction


class AsymptoticDistribution:
    """The distribution of complete randomization, where L is standard normal too."""

    def atoms(self, direction: Array | None) -> tuple[Array, Array]:
        values = _midpoints(_WIDEST)
        return values, _normalised(np.exp(-(values**2) / 2))

    def variance_factor(self, direction: Array | None = None) -> float:
        """Var(L): v_{d,a} for the Mahalanobis distance."""
        return 1.0

    def covariance(self, directions: int) -> Array:
        """That of the standardized imbalance."""
        return self.variance_factor() * np.eye(directions)

    def quantile(self, tail: float, r2: float, direction: Array | None = None) -> float:
        """The value exceeded with probability `tail`, which is below one half."""
        if r2 == 0 or type(self) is AsymptoticDistribution:
            return float(-ndtri(tail))
        return float(_solve(*self.atoms(direction), np.array([r2]), tail)[0])

    def tail(self, value: float, r2: float, direction: Array | None = None) -> float:
        """The probability of exceeding `value`."""
        values, masses = self.atoms(direction)
        return float(ndtr((r2**0.5 * values - value) / _normal_scale(values, r2)) @ masses)

    def quantile_function(self, tail: float) -> Quantile:
        """`quantile` at one level, for many calls."""
        return lambda r2, direction: self.quantile(tail, r2, direction)


class SphericalDistribution(AsymptoticDistribution):
    """L is the same in every direction, and its density is known."""

    def __init__(self, values: Array, density: Array) -> None:
        self._atoms = values, _normalised(density)
        self._tables: dict[float, Array] = {}  # of quantiles, by tail

    def atoms(self, direction: Array | None) -> tuple[Array, Array]:
        return self._atoms

    def variance_factor(self, direction: Array | None = None) -> float:
        values, masses = self._atoms
        return float(masses @ values**2)

    def quantile_function(self, tail: float) -> Quantile:
        # Close knots where R² nears 1, since the quantile turns sharply there if L is narrow.
        unexplained = np.unique(np.concatenate([np.linspace(0, 1, 200), np.geomspace(1e-4, 0.2, 100)]))
        if tail not in self._tables:
            self._tables[tail] = np.append(_solve(*self._atoms, 1 - unexplained**2, tail)[:-1], -ndtri(tail))
        table = self._tables[tail]
        return lambda r2, _: float(np.interp((1 - r2) ** 0.5, unexplained, table))


class SampledDistribution(AsymptoticDistribution):
    """L = b′u for a unit direction b, from a sample of standardized imbalances u (rows)."""

    def __init__(self, imbalances: Array) -> None:
        self._imbalances = np.asfortranarray(imbalances)

    def _along(self, direction: Array | None) -> Array:
        assert direction is not None
        return self._imbalances @ (direction / np.linalg.norm(direction))

    def atoms(self, direction: Array | None) -> tuple[Array, Array]:
        sizes = np.abs(self._along(direction))
        width = sizes.max() / _SAMPLED_BINS * _ROOM_FOR_THE_LARGEST
        counts = np.bincount((sizes / width).astype(np.intp), minlength=_SAMPLED_BINS)
        return _midpoints(width * _SAMPLED_BINS, 2 * _SAMPLED_BINS), _normalised(np.concatenate([counts[::-1], counts]))

    def variance_factor(self, direction: Array | None = None) -> float:
        return float(np.mean(self._along(direction) ** 2))

    def covariance(self, directions: int) -> Array:
        return self._imbalances.T @ self._imbalances / len(self._imbalances)


@lru_cache(maxsize=64)  # a study asks for the same distribution, and its table of quantiles, for every population
def truncated_distribution(d: int, threshold: float) -> SphericalDistribution:
    """L_{d,a}, the first of d standard normals given that their squares sum to at most a.

    Its density is proportional to φ(l)·P(χ²_{d−1} ≤ a − l²).
    """
    threshold = max(threshold, LEAST_THRESHOLD)
    values = _midpoints(min(threshold**0.5, _WIDEST))
    room = chdtr(d - 1, threshold - values**2) if d > 1 else np.ones(_ATOMS)
    if not room.any():  # underflow, where the leading term is exact
        room = (1 - values**2 / threshold) ** ((d - 1) / 2)
    return SphericalDistribution(values, np.exp(-(values**2) / 2) * room)


def best_of_distribution(d: int, candidates: int) -> SphericalDistribution:
    """L for the least of T Mahalanobis distances: ∝ φ(l)·E[P(χ²_d > l² + χ²_{d−1})^(T−1)]."""
    radius = float(chdtri(d, np.exp(-25 / candidates))) ** 0.5  # the best lies beyond with probability e⁻²⁵
    values = _midpoints(min(radius, _WIDEST))
    rest = np.zeros(1)
    masses = np.ones(1)
    if d > 1:
        edges = np.linspace(0, radius, 401)
        rest = ((edges[1:] + edges[:-1]) / 2) ** 2
        masses = np.diff(chdtr(d - 1, edges**2))
    wins = chdtrc(d, values[:, None] ** 2 + rest) ** (candidates - 1) @ masses
    return SphericalDistribution(values, np.exp(-(values**2) / 2) * wins)


def _midpoints(limit: float, count: int = _ATOMS) -> Array:
    return (np.arange(count) + 0.5 - count / 2) * (2 * limit / count)


def _normalised(density: Array) -> Array:
    return density / density.sum()


def _normal_scale(values: Array, r2: Array | float) -> Array:
    """√(1 − R²), but never too small to smooth over the gaps between atoms."""
    return np.maximum(np.sqrt(1 - r2), (values[1] - values[0]) / 2)


def _solve(values: Array, masses: Array, r2: Array, tail: float) -> Array:
    """The upper quantile at each R², by Newton's method on the log tail, kept inside a bracket."""
    centres = np.sqrt(r2)[:, None] * values
    scale = _normal_scale(values, r2)
    normal = -ndtri(tail)
    low = np.zeros(len(r2))
    high = centres[:, -1] + normal * scale
    guess = np.minimum(normal * np.sqrt(1 - r2 + r2 * (masses @ values**2)), high)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            gaps = (centres - guess[:, None]) / scale[:, None]
            above = ndtr(gaps) @ masses
            density = np.exp(-(gaps**2) / 2) @ masses / (scale * np.sqrt(2 * np.pi))
            step = np.log(above / tail) * above / density
            if (np.abs(step) <= _CONVERGED * guess).all():
                return guess + step
            low = np.where(above > tail, guess, low)
            high = np.where(above > tail, high, guess)
            guess = np.where((guess + step >= low) & (guess + step <= high), guess + step, (low + high) / 2)
    return guess
