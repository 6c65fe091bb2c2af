"""The asymptotic variance ratios of designs with several arms, strata or clusters."""

from collections.abc import Sequence

import numpy as np

from rerand._types import Array
from rerand.design.base import Base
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
        if design.imbalance is not None and (slopes := terms @ base.root(design.imbalance)).any():
            removed += (1 - design.law.variance_factor(slopes)) * float(slopes @ slopes)
    return 1 - removed / total if total > 0 else np.nan
