"""Balance criteria. Each turns the covariates into one or more quadratic conditions.

A criterion's keyword-only parameters are its options, in Python, in YAML and on the command line.
Those that are in `features.FEATURES` balance other columns than the covariates.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

import rerand._checks as check
from rerand._columns import column_space, principal_axes, unit_columns
from rerand._errors import RerandError, unknown
from rerand._types import Array
from rerand.design.imbalance import Block, Imbalance

_EXPLAINED = 1e-7  # of a column's length; a tier's column that keeps less is made up of the earlier tiers
_MATRIX_ROUNDING = 1e-8  # on the correlation scale; a computed matrix is symmetric and definite only this far
_NO_WEIGHT = 1e-12  # an eigenvalue on that scale that is 0 but for rounding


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
    shift = np.sum(lengths**2) / imbalance.loadings.shape[1] if penalty is None else check.number("penalty", penalty, 0)
    return [Block(axes, lengths / np.sqrt(lengths**2 + shift))]


def pca(imbalance: Imbalance, *, components: int | None = None, standardize: bool = False) -> list[Block]:
    """Mahalanobis on the top principal components; by default, enough for 95% of the variance."""
    loadings, sizes = np.split(imbalance.by_contrast(_loadings(imbalance, standardize)), [imbalance.d], axis=2)
    # The components are the covariates', and each is balanced in every contrast.
    axes, lengths = principal_axes(loadings.reshape(-1, imbalance.d))
    if components is None:
        components = int(np.searchsorted(np.cumsum(lengths**2), 0.95 * np.sum(lengths**2))) + 1
    axes = axes[:, : check.integer("components", components, 1, len(lengths))]
    if imbalance.base.is_simple:
        return [_sphere(axes)]
    return [_sphere(column_space(np.hstack([part.reshape(imbalance.rank, -1) for part in (axes, sizes)])))]


def tiers(
    imbalance: Imbalance, *, tiers: Sequence[Sequence[Any]], tier_acceptance: Sequence[float] | None = None
) -> list[Block]:
    """Mahalanobis within each tier, residualized on the earlier ones. Unlisted covariates come last."""
    groups = _grouped("covariate", imbalance.sources, tiers)
    spans = [imbalance.by_contrast()[:, :, columns].reshape(imbalance.rank, -1) for columns in groups]
    return _in_turn(spans, tier_acceptance)


def effect_tiers(
    imbalance: Imbalance,
    *,
    tiers: Sequence[Sequence[str]] | None = None,
    tier_acceptance: Sequence[float] | None = None,
) -> list[Block]:
    """The same for tiers of factorial effects: by default the main effects, the two-way interactions, and so on."""
    arms = imbalance.base.arms
    if not arms.factors:
        raise RerandError("the effect_tiers criterion needs factors.")
    if tiers is None:
        tiers = [list(names) for _, names in itertools.groupby(arms.effects, lambda name: name.count(":"))]
    groups = _grouped("effect", list(arms.effects), tiers, lambda name: arms.effect_name(str(name)) or str(name))
    spans = [imbalance.by_contrast()[:, effects].reshape(imbalance.rank, -1) for effects in groups]
    return _in_turn(spans, tier_acceptance)


def every_pair(imbalance: Imbalance) -> list[Block]:
    """The largest Mahalanobis distance between any two arms."""
    return _largest_of(imbalance, list(itertools.combinations(range(len(imbalance.base.arms)), 2)))


def against_control(imbalance: Imbalance) -> list[Block]:
    """The largest Mahalanobis distance between the control and another arm."""
    return _largest_of(imbalance, [(0, arm) for arm in range(1, len(imbalance.base.arms))])


def quadratic(imbalance: Imbalance, *, matrix: Any) -> list[Block]:
    """Δ′AΔ, summed over the contrasts, for a positive semi-definite A or a function that makes A from Σ."""
    if callable(matrix):
        loadings = imbalance.by_contrast()[:, :, : imbalance.d].reshape(-1, imbalance.d)
        matrix = matrix(loadings.T @ loadings / imbalance.contrasts)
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
    if not imbalance.base.is_simple:
        raise RerandError("the pvalue criterion is for two arms without strata or clusters; use mahalanobis.")
    level = check.probability("level", level)
    if check.choice("test", test, ("each", "joint")) == "joint":
        tested = [np.eye(imbalance.rank)]
    else:
        tested = [column[:, None] for column in unit_columns(imbalance.loadings).T if column.any()]
    d = tested[0].shape[1]
    bound = (imbalance.n - 1) * betaincinv(d / 2, (imbalance.n - 1 - d) / 2, 1 - level)
    return [_sphere(axes, threshold=float(bound)) for axes in tested]


def kernel(imbalance: Imbalance) -> list[Block]:
    """Δ′Δ, on the kernel's components in `features.py`."""
    return euclidean(imbalance)


CRITERIA: dict[str, Callable[..., list[Block]]] = {
    "complete": complete,
    "mahalanobis": mahalanobis,
    "euclidean": euclidean,
    "ridge": ridge,
    "pca": pca,
    "tiers": tiers,
    "effect_tiers": effect_tiers,
    "every_pair": every_pair,
    "against_control": against_control,
    "quadratic": quadratic,
    "bayesian": bayesian,
    "pvalue": pvalue,
    "squares": mahalanobis,
    "kernel": kernel,
}


def _sphere(axes: Array, threshold: float | None = None, acceptance: float | None = None) -> Block:
    return Block(axes, np.ones(axes.shape[1]), threshold, acceptance)


def _in_turn(spans: list[Array], tier_acceptance: Sequence[float] | None) -> list[Block]:
    """A sphere on what each span adds to those before it. A tier whose rate is 1 is not balanced."""
    rates: list[float | None] = [None] * len(spans)
    if tier_acceptance is not None:
        if np.shape(tier_acceptance) != (len(spans),):
            raise RerandError(f"tier_acceptance needs one rate for each of the {len(spans)} tiers.")
        rates = [1 if rate == 1 else check.probability("tier_acceptance", rate) for rate in tier_acceptance]
    earlier = np.zeros((len(spans[0]), 0))
    blocks = []
    for number, (span, rate) in enumerate(zip(spans, rates, strict=True), start=1):
        tier = unit_columns(span)
        residual = tier - earlier @ (earlier.T @ tier)
        axes = column_space(residual[:, np.linalg.norm(residual, axis=0) > _EXPLAINED])
        if not axes.size:
            raise RerandError(f"tier {number} adds nothing to the tiers before it; remove it.")
        earlier = np.hstack([earlier, axes])
        if rate != 1:
            blocks.append(_sphere(axes, acceptance=rate))
    return blocks


def _largest_of(imbalance: Imbalance, pairs: list[tuple[int, int]]) -> list[Block]:
    spheres = [_sphere(imbalance.axes_of(imbalance.base.arms.pair(*pair).weights[None])) for pair in pairs]
    return [replace(sphere, tied=len(spheres) > 1) for sphere in spheres]


def _loadings(imbalance: Imbalance, standardize: bool) -> Array:
    if not check.flag("standardize", standardize):
        return imbalance.loadings
    return unit_columns(imbalance.loadings.reshape(-1, len(imbalance.sources))).reshape(imbalance.loadings.shape)


def _form(imbalance: Imbalance, factor: Array, name: str) -> list[Block]:
    weighted = imbalance.by_contrast()[:, :, : imbalance.d].reshape(-1, imbalance.d) @ factor
    axes, lengths = principal_axes(weighted.reshape(imbalance.rank, -1))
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
        columns = ", ".join(imbalance.sources[: imbalance.d])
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
    if not np.allclose(scaled, scaled.T, atol=_MATRIX_ROUNDING) or eigenvalues[0] < -_MATRIX_ROUNDING:
        raise RerandError(f"{name} must be symmetric and positive semi-definite.")
    kept = eigenvalues > _NO_WEIGHT
    return scale[:, None] * vectors[:, kept] * np.sqrt(eigenvalues[kept])


def _grouped(kind: str, names: list[str], tiers: Any, meaning: Callable[[Any], str] = str) -> list[list[int]]:
    """For each tier, the positions of its members among `names`. Those in no tier make a last one."""
    if not isinstance(tiers, list | tuple) or not all(isinstance(tier, list | tuple | range) for tier in tiers):
        example = "[[age], [sex, income]]" if kind == "covariate" else "[[price, reminder]]"
        raise RerandError(f"tiers must be a list of lists of {kind}s, such as {example}.")
    listed = [meaning(name) for tier in tiers for name in tier]
    for name in listed:
        if name not in names:
            raise RerandError("tiers: " + unknown(kind, name, dict.fromkeys(names)))
        if listed.count(name) > 1:
            raise RerandError(f"tiers: '{name}' is listed twice.")
    groups = [[i for i, name in enumerate(names) if name in map(meaning, tier)] for tier in tiers]
    rest = [i for i, name in enumerate(names) if name not in listed]
    return [*groups, rest] if rest else groups
