"""The asymptotic variance ratios of designs with several arms, strata or clusters."""

from collections.abc import Sequence

import numpy as np

from rerand._types import Array
from rerand.design.base import Base
from rerand.design.imbalance import table_of
from rerand.inference.design_law import DesignLaw
from rerand.study.dgps.base import Population


def difference_ratio(
    populations: Sequence[Population], bases: Sequence[Base], laws: Sequence[DesignLaw], contrast: Array
) -> float:
    """1 − (1 − v)·R² for Hájek's estimator, with R² from the exact covariance of its terms and the imbalance."""
    total = removed = 0.0
    for population, base, design in zip(populations, bases, laws, strict=True):
        outcomes = population.outcomes(len(contrast))
        terms = base.root((base.totals(outcomes - outcomes.mean(axis=0)) * contrast / base.p)[:, :, None])[:, 0]
        total += float(terms @ terms)
        if not design.known:
            return np.nan
        if design.imbalance is None and not design.balanced.size:
            continue
        slopes = terms @ base.root(_imbalance_table(base, design))
        if slopes.any():
            removed += (1 - design.law.variance_factor(slopes)) * float(slopes @ slopes)
    return 1 - removed / total if total > 0 else np.nan


def _imbalance_table(base: Base, design: DesignLaw) -> Array:
    """Two arms in one stratum take the simplest design's path, whose law has the directions but not their table."""
    if design.imbalance is not None:
        return design.imbalance
    table = table_of(base, design.balanced)
    return table / np.linalg.norm(base.root(table), axis=0)
