"""The asymptotic distribution that belongs to a design, and to a part of its units."""

from dataclasses import dataclass, replace

import numpy as np

from rerand._columns import centre_within, column_space, ordered_basis, unit_columns
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.imbalance import table_of
from rerand.design.samplers import Best
from rerand.design.scheme import Scheme
from rerand.estimators.paths import path_of
from rerand.estimators.sample import VarianceEstimate
from rerand.inference.distributions import (
    LEAST_THRESHOLD,
    AsymptoticDistribution,
    SampledDistribution,
    best_of_distribution,
    truncated_distribution,
)

_SAMPLE_SIZE = 20_000
LEAST_SAMPLE = 1000
_MOST_NORMALS = 100_000_000


@dataclass(frozen=True)
class Asymptotics:
    """`balanced` holds the directions that the design constrains, with mean 0 and covariance I.

    In any but the simplest design, `imbalance` is the table of those directions, and `balanced` holds the
    units' covariates that they involve. Where no distribution is `known`, that of complete randomization stands in.
    """

    distribution: AsymptoticDistribution
    balanced: Array
    known: bool = True
    imbalance: Array | None = None


def complete_asymptotics(n: int, known: bool = True) -> Asymptotics:
    return Asymptotics(AsymptoticDistribution(), np.empty((n, 0)), known)


def with_table(asymptotics: Asymptotics, base: Base) -> Asymptotics:
    """The simplest design has the balanced directions but not their table, which the general estimators need."""
    if asymptotics.imbalance is not None or not asymptotics.balanced.size:
        return asymptotics
    table = table_of(base, asymptotics.balanced)
    return replace(asymptotics, imbalance=table / np.linalg.norm(base.root(table), axis=0))


def asymptotics_of(scheme: Scheme) -> Asymptotics:
    if not scheme.blocks or scheme.sampler.picks == "unknown":
        return complete_asymptotics(scheme.n, known=not scheme.blocks)
    first = scheme.blocks[0]
    candidates = scheme.sampler.candidates if isinstance(scheme.sampler, Best) else None
    axes = first.axes if len(scheme.blocks) == 1 else _shared_axes(scheme)
    balanced, table = scheme.imbalance.along(axes)
    if len(scheme.blocks) == 1 and first.spherical:
        d = axes.shape[1]
        threshold = scheme.thresholds[0] / first.lengths[0] ** 2
        distribution = best_of_distribution(d, candidates) if candidates else truncated_distribution(d, threshold)
        return Asymptotics(distribution, balanced, imbalance=table)
    factors = [
        axes.T @ block.factor / np.sqrt(max(threshold, LEAST_THRESHOLD * np.sum(block.lengths**2)))
        for block, threshold in zip(scheme.blocks, scheme.thresholds, strict=True)
    ]
    rng = np.random.default_rng(0)  # a fixed sample makes the distribution a function of the design alone
    if candidates:
        imbalances = _best_normals(factors, candidates, rng)
    else:
        overlap = sum(len(block.lengths) for block in scheme.blocks) / axes.shape[1] if first.tied else 1
        imbalances = accepted_normals(factors, rng, overlap)
    if len(imbalances) < LEAST_SAMPLE:
        return complete_asymptotics(scheme.n, known=False)
    return Asymptotics(SampledDistribution(imbalances), balanced, imbalance=table)


def _shared_axes(scheme: Scheme) -> Array:
    """The span of all blocks, in a basis that follows the covariates, so that every processor finds the same."""
    span = column_space(np.hstack([block.axes for block in scheme.blocks]))
    return span @ ordered_basis(span.T @ unit_columns(scheme.imbalance.loadings))[0]


def _forms(u: Array, factors: list[Array]) -> Array:
    return np.stack([np.sum((u @ factor) ** 2, axis=-1) for factor in factors], axis=-1)


def accepted_normals(factors: list[Array], rng: np.random.Generator, overlap: float = 1) -> Array:
    """Exact draws of u ~ N(0, I) given that every form Q = |F′u|² is at most 1.

    Proposals come from the normal distribution tilted by exp(−Σ t·Q), and are kept with probability
    exp(Σ t·(Q − 1)). Any t ≥ 0 is exact; one that centres Q on 1 is fast however rare the event.
    Forms that cover each direction `overlap` times share that tilt between them.
    """
    size = len(factors[0])
    tilts = np.array([_tilt(np.sum(factor**2, axis=0)) for factor in factors]) / overlap
    precision = np.eye(size) + sum(2 * t * factor @ factor.T for t, factor in zip(tilts, factors, strict=True))
    root = np.linalg.inv(np.linalg.cholesky(precision))
    kept = []
    count = 0
    for _ in range(max(_MOST_NORMALS // (_SAMPLE_SIZE * size), 1)):
        u = rng.standard_normal((_SAMPLE_SIZE, size)) @ root
        forms = _forms(u, factors)
        kept.append(u[(forms.max(axis=1) <= 1) & (rng.exponential(size=len(u)) >= (1 - forms) @ tilts)])
        count += len(kept[-1])
        if count >= _SAMPLE_SIZE:
            break
    return np.concatenate(kept)[:_SAMPLE_SIZE]


def _tilt(eigenvalues: Array) -> float:
    from scipy.optimize import brentq  # slow to import, and most jobs never need it

    if eigenvalues.sum() <= 1:
        return 0.0
    return float(brentq(lambda t: np.sum(eigenvalues / (1 + 2 * t * eigenvalues)) - 1, 0, len(eigenvalues)))


def _best_normals(factors: list[Array], candidates: int, rng: np.random.Generator) -> Array:
    size = len(factors[0])
    best = np.empty((min(_MOST_NORMALS // (candidates * size), _SAMPLE_SIZE), size))
    for row in best:
        u = rng.standard_normal((candidates, size))
        row[:] = u[_forms(u, factors).max(axis=1).argmin()]
    return best


@dataclass(frozen=True)
class PartAsymptotics:
    """`asymptotics` is for the part's estimators, and `narrowed` corrects what they make of it.

    Let S be the covariance of those units' part of the imbalance u. If the estimate's slopes on that part are b, they
    explain b′Sb of its variance. But the design holds down only u itself, which explains |Sb|².
    """

    asymptotics: Asymptotics
    covariance: Array

    @classmethod
    def of(cls, asymptotics: Asymptotics, whole: Base, part: Base, units: Array, arms: Array) -> "PartAsymptotics":
        """The part has these `units` and `arms` of the whole."""
        if not asymptotics.balanced.size:
            return cls(replace(asymptotics, balanced=np.empty((part.units, 0)), imbalance=None), np.zeros((0, 0)))
        table = with_table(asymptotics, whole).imbalance
        assert table is not None
        # Within the whole's strata, since the part may pool them.
        table = part.centred(centre_within(whole.stratum, table)[units][:, arms])
        root = part.root(table)
        if not path_of(part).takes_a_table:
            return cls(replace(asymptotics, balanced=table[:, 1] - table[:, 0], imbalance=None), root.T @ root)
        return cls(replace(asymptotics, balanced=asymptotics.balanced[units], imbalance=table), root.T @ root)

    def narrowed(self, estimated: VarianceEstimate) -> VarianceEstimate:
        if estimated.direction is None or not estimated.r2:
            return estimated
        direction = self.covariance @ estimated.direction
        if not direction.any():
            return replace(estimated, r2=0.0, direction=None)
        share = min(float(direction @ direction / (direction @ estimated.direction)), 1.0)
        return replace(estimated, r2=estimated.r2 * share, direction=direction)
