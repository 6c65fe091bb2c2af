"""Strata and clusters in a population."""

import numpy as np

from rerand._types import Array
from rerand.design.allocation import rounded


def made_up(
    n: int, strata: int | None, cluster_size: float | None, size_cv: float, rng: np.random.Generator
) -> tuple[Array | None, Array | None]:
    """Each person's stratum and cluster. Sizes are gamma, and strata have equal numbers of clusters."""
    unit = np.arange(n)
    if cluster_size:
        count = max(round(n / cluster_size), 1)
        sizes = rng.gamma(size_cv**-2, size=count) if size_cv else np.ones(count)
        unit = np.repeat(np.arange(count), rounded(n, sizes))
    return unit % strata if strata else None, unit if cluster_size else None


def resampled_clusters(cluster: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows of whole clusters, the last cut short to make n, and their new codes. Repeats come last."""
    members = np.split(np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))[:-1])
    order = np.concatenate([rng.permutation(len(members)) for _ in range(-(-n // len(cluster)))])
    chosen = [members[code] for code in order]
    return np.concatenate(chosen)[:n], np.repeat(np.arange(len(chosen)), list(map(len, chosen)))[:n]


def as_codes(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]
