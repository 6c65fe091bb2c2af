"""What a design's balance is worth to an estimate from only some of its units.

Let S be the covariance of those units' part of the imbalance u. If the estimate's slopes on that part are b, they
explain b′Sb of its variance. But the design holds down only u itself, which explains |Sb|².
"""

from dataclasses import dataclass, replace

import numpy as np

from rerand._columns import centre_within
from rerand._types import Array
from rerand.design.base import Base
from rerand.estimators.paths import path_of
from rerand.estimators.sample import Spread
from rerand.inference.design_law import DesignLaw, with_table


@dataclass(frozen=True)
class PartLaw:
    """`law` is for the part's estimators, and `narrowed` corrects what they make of it."""

    law: DesignLaw
    covariance: Array

    @classmethod
    def of(cls, law: DesignLaw, whole: Base, part: Base, units: Array, arms: Array) -> "PartLaw":
        """The part has these `units` and `arms` of the whole."""
        if not law.balanced.size:
            return cls(replace(law, balanced=np.empty((part.units, 0)), imbalance=None), np.zeros((0, 0)))
        table = with_table(law, whole).imbalance
        assert table is not None
        # Within the whole's strata, since the part may pool them.
        table = part.centred(centre_within(whole.stratum, table)[units][:, arms])
        root = part.root(table)
        if not path_of(part).takes_a_table:
            return cls(replace(law, balanced=table[:, 1] - table[:, 0], imbalance=None), root.T @ root)
        return cls(replace(law, balanced=law.balanced[units], imbalance=table), root.T @ root)

    def narrowed(self, spread: Spread) -> Spread:
        if spread.direction is None or not spread.r2:
            return spread
        direction = self.covariance @ spread.direction
        if not direction.any():
            return replace(spread, r2=0.0, direction=None)
        share = min(float(direction @ direction / (direction @ spread.direction)), 1.0)
        return replace(spread, r2=spread.r2 * share, direction=direction)
