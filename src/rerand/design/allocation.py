"""How many of each stratum's units go to each arm."""

from collections.abc import Sequence

import numpy as np

from rerand._streams import stream_seed
from rerand._types import Array

QUOTA_DECIMALS = 9  # 0.1 × 30 comes out just above 3, and equal remainders must tie


def rounded(total: int, shares: Array, least: int = 1) -> Array:
    """Whole numbers that add up to `total`, by largest remainders. Earlier arms win ties."""
    quotas = total * shares / shares.sum()
    counts = np.maximum(np.floor(quotas + 10.0**-QUOTA_DECIMALS), least).astype(np.int64)
    while counts.sum() < total:
        counts[np.argmax((quotas - counts).round(QUOTA_DECIMALS))] += 1
    while counts.sum() > total:
        counts[np.argmax(np.where(counts > least, (counts - quotas).round(QUOTA_DECIMALS), -np.inf))] -= 1
    return counts


def allocate_by_shares(sizes: Array, shares: Array, least: int = 1) -> Array:
    """Stratum × arm counts of at least 1, each near its quota. Each arm's total is its share, and at `least` so many.

    Which strata round which way is drawn once from a fixed seed, before any assignment. Estimates weight by
    the counts that result, so they need not be random.
    """
    totals = rounded(sizes.sum(), shares, max(least, len(sizes)))
    quotas = np.outer(sizes, totals) / totals.sum()
    counts = allocate_separately(sizes, totals)
    # Raw PCG64 output is the same in every numpy release.
    luck = np.random.PCG64(stream_seed("allocation")).random_raw(len(sizes))
    while (surplus := counts.sum(axis=0) - totals).any():
        over = surplus.argmax()
        under = surplus.argmin()
        excess = counts - quotas
        cost = np.where(counts[:, over] > 1, (excess[:, under] - excess[:, over]).round(QUOTA_DECIMALS), np.inf)
        cheapest = np.lexsort((luck, cost))[: min(surplus[over], -surplus[under], np.sum(cost == cost.min()))]
        counts[cheapest, over] -= 1
        counts[cheapest, under] += 1
    return counts


def allocate_separately(sizes: Array, shares: Array) -> Array:
    """Stratum × arm counts of at least 1. No stratum makes up for another's rounding, so the totals may be off."""
    by_size = {size: rounded(size, shares) for size in np.unique(sizes).tolist()}
    return np.array([by_size[size] for size in sizes.tolist()])


def allocate_in_turns(sizes: Array, shares: Array) -> Array:
    """Like `allocate_separately`, but arms that tie for a stratum's odd unit take turns at it."""
    distinct, size_code = np.unique(sizes, return_inverse=True)
    arms = range(len(shares))
    # Size × the arm that wins ties × arm.
    options = np.array([[np.roll(rounded(size, np.roll(shares, -arm)), arm) for arm in arms] for size in distinct])
    has_tie = (options != options[:, :1]).any(axis=(1, 2))[size_code]
    turn = (np.cumsum(has_tie) - 1) % len(shares)
    return options[size_code, turn]


def pool_small_strata(stratum: Array, least: int) -> tuple[Array, Sequence[int]]:
    """Strata of fewer than `least` units become one, with the smallest other if that is still too few.

    Returns the new codes, in order of first appearance, and the old codes of those that were pooled.
    """
    sizes = np.bincount(stratum)
    pooled = sizes < least
    if not pooled.any() or len(sizes) == 1:
        return stratum, []
    if sizes[pooled].sum() < least and not pooled.all():
        pooled[np.argmin(np.where(pooled, np.inf, sizes))] = True
    merged = np.where(pooled[stratum], pooled.argmax(), stratum)
    return np.unique(merged, return_inverse=True)[1], np.flatnonzero(pooled).tolist()
