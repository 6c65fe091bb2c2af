"""Balance criteria. Each turns the covariates into one or more quadratic conditions.

A criterion's keyword-only parameters are its options, in Python, in YAML and on the command line.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv

import rerand._checks as check
from rerand._columns import column_space, principal_axes, unit_columns
from rerand._errors import RerandError, unknown
from rerand._types import Array
from rerand.design.imbalance import Block, Imbalance


def complete(imbalance: Imbalance) -> list[Block]:
    """Complete randomization: every assignment is acceptable."""
    return []


def mahalanobis(imbalance: Imbalance) -> list[Block]:
    """Δ′Σ⁻¹Δ."""
    return [_sphere(np.eye(imbalance.rank))]


def euclidean(imbalance: Imbalance, *, standardize: bool = False) -> list[Block]:
    """Δ′Δ."""
    return [Block(*principal_axes(_loadings(imbalance, standardize)))]


def ridge(imbalance: Imbalance, *, penalty: float | None = None, standardize: bool = False) -> list[Block]:
    """Δ′(Σ + λI)⁻¹Δ. The penalty λ defaults to the mean eigenvalue of Σ."""
    axes, lengths = principal_axes(_loadings(imbalance, standardize))
    shift = np.sum(lengths**2) / imbalance.d if penalty is None else check.number("penalty", penalty, 0)
    return [Block(axes, lengths / np.sqrt(lengths**2 + shift))]


def pca(imbalance: Imbalance, *, components: int | None = None, standardize: bool = False) -> list[Block]:
    """Mahalanobis on the top principal components; by default, enough for 95% of the variance."""
    axes, lengths = principal_axes(_loadings(imbalance, standardize))
    if components is None:
        components = int(np.searchsorted(np.cumsum(lengths**2), 0.95 * np.sum(lengths**2))) + 1
    return [_sphere(axes[:, : check.integer("components", components, 1, len(lengths))])]


def tiers(
    imbalance: Imbalance, *, tiers: Sequence[Sequence[Any]], tier_acceptance: Sequence[float] | None = None
) -> list[Block]:
    """Mahalanobis within each tier, residualized on the earlier ones. Unlisted covariates come last."""
    groups = _tier_columns(imbalance.sources, tiers)
    rates: list[float | None] = [None] * len(groups)
    if tier_acceptance is not None:
        if np.shape(tier_acceptance) != (len(groups),):
            raise RerandError(f"tier_acceptance needs one rate for each of the {len(groups)} tiers.")
        rates = [check.probability("tier_acceptance", rate) for rate in tier_acceptance]
    earlier = np.zeros((imbalance.rank, 0))
    blocks = []
    for number, (columns, rate) in enumerate(zip(groups, rates, strict=True), start=1):
        tier = unit_columns(imbalance.loadings[:, columns])
        residual = tier - earlier @ (earlier.T @ tier)
        axes = column_space(residual[:, np.linalg.norm(residual, axis=0) > 1e-7])
        if not axes.size:
            raise RerandError(f"tier {number} adds nothing to the tiers before it; remove it.")
        earlier = np.hstack([earlier, axes])
        blocks.append(_sphere(axes, acceptance=rate))
    return blocks


def quadratic(imbalance: Imbalance, *, matrix: Any) -> list[Block]:
    """Δ′AΔ for a positive semi-definite A, or for a function that makes A from Σ."""
    if callable(matrix):
        matrix = matrix(imbalance.loadings.T @ imbalance.loadings)
    return _form(imbalance, _root("matrix", matrix, imbalance), "matrix")


def bayesian(imbalance: Imbalance, *, prior_mean: Any, prior_covariance: Any = None) -> list[Block]:
    """Δ′E[ββ′]Δ under a prior on the outcome's slopes β."""
    factor = _numbers("prior_mean", prior_mean, (imbalance.d,), imbalance)[:, None]
    if prior_covariance is not None:
        factor = np.hstack([factor, _root("prior_covariance", prior_covariance, imbalance)])
    return _form(imbalance, factor, "the prior")


def pvalue(imbalance: Imbalance, *, level: float = 0.2, test: str = "each") -> list[Block]:
    """Every covariate's pooled t test (`each`), or Hotelling's test (`joint`), has p ≥ level.

    Either statistic increases with the Mahalanobis distance M of the covariates that it tests, and
    M/(n − 1) is the R² of the treatment on them, so the rule is exactly a bound on M.
    """
    level = check.probability("level", level)
    if check.choice("test", test, ("each", "joint")) == "joint":
        tested = [np.eye(imbalance.rank)]
    else:
        tested = [column[:, None] for column in unit_columns(imbalance.loadings).T if column.any()]
    d = tested[0].shape[1]
    bound = (imbalance.n - 1) * betaincinv(d / 2, (imbalance.n - 1 - d) / 2, 1 - level)
    return [_sphere(axes, threshold=float(bound)) for axes in tested]


CRITERIA: dict[str, Callable[..., list[Block]]] = {
    "complete": complete,
    "mahalanobis": mahalanobis,
    "euclidean": euclidean,
    "ridge": ridge,
    "pca": pca,
    "tiers": tiers,
    "quadratic": quadratic,
    "bayesian": bayesian,
    "pvalue": pvalue,
}


def _sphere(axes: Array, threshold: float | None = None, acceptance: float | None = None) -> Block:
    return Block(axes, np.ones(axes.shape[1]), threshold, acceptance)


def _loadings(imbalance: Imbalance, standardize: bool) -> Array:
    if not isinstance(standardize, bool):
        raise RerandError(f"standardize must be true or false, not {standardize!r}.")
    return unit_columns(imbalance.loadings) if standardize else imbalance.loadings


def _form(imbalance: Imbalance, factor: Array, name: str) -> list[Block]:
    axes, lengths = principal_axes(imbalance.loadings @ factor)
    if not lengths.size:
        raise RerandError(f"{name} gives no weight to any covariate.")
    return [Block(axes, lengths)]


def _numbers(name: str, values: Any, shape: tuple[int, ...], imbalance: Imbalance) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        size = " × ".join(map(str, shape))
        columns = ", ".join(imbalance.sources)
        raise RerandError(f"{name} must hold {size} finite numbers, for the encoded columns of: {columns}.")
    return array


def _root(name: str, values: Any, imbalance: Imbalance) -> Array:
    """F with FF′ equal to a positive semi-definite matrix."""
    matrix = _numbers(name, values, (imbalance.d, imbalance.d), imbalance)
    # On the correlation scale, so that small entries are not lost beside large ones.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    scaled = matrix / np.outer(scale, scale)
    eigenvalues, vectors = np.linalg.eigh(scaled)
    if not np.allclose(scaled, scaled.T, atol=1e-8) or eigenvalues[0] < -1e-8:
        raise RerandError(f"{name} must be symmetric and positive semi-definite.")
    kept = eigenvalues > 1e-12
    return scale[:, None] * vectors[:, kept] * np.sqrt(eigenvalues[kept])


def _tier_columns(sources: list[str], tiers: Any) -> list[list[int]]:
    if not isinstance(tiers, list | tuple) or not all(isinstance(tier, list | tuple | range) for tier in tiers):
        raise RerandError("tiers must be a list of lists of covariates, such as [[age], [sex, income]].")
    listed = [str(name) for tier in tiers for name in tier]
    for name in listed:
        if name not in sources:
            raise RerandError("tiers: " + unknown("covariate", name, dict.fromkeys(sources)))
        if listed.count(name) > 1:
            raise RerandError(f"tiers: '{name}' is listed twice.")
    groups = [[i for i, source in enumerate(sources) if source in map(str, tier)] for tier in tiers]
    rest = [i for i, source in enumerate(sources) if source not in listed]
    return [*groups, rest] if rest else groups
