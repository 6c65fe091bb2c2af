"""A criterion with its thresholds, laid out for the samplers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerand._types import Array
from rerand.design.base import Base
from rerand.design.imbalance import Block, Imbalance, as_table, indicators

ROUNDING = 1e-7  # by which a recorded assignment may pass a bound, once its covariates have been saved and read
TIE = 1e-9  # relative; two scores this close differ by the order of a sum alone
_NO_IMBALANCE = 1e-14  # of a block's mean; a threshold of 0 must accept what is balanced but for rounding


def with_slack(block: Block, threshold: float) -> float:
    """Discrete covariates put many assignments exactly on a threshold, and rounding must not split them."""
    return threshold * (1 + TIE) + _NO_IMBALANCE * float(np.sum(block.lengths**2))


@dataclass(frozen=True)
class Rule:
    """With s = offset + weights′·indicators(z), an assignment's score is the largest of the blocks' sums of s².

    The weights are scaled by the thresholds, so z is acceptable when its score is at most 1.
    """

    base: Base
    weights: Array  # indicator × column
    offset: Array
    ends: Array  # one past each block's last column

    @classmethod
    def of(cls, imbalance: Imbalance, blocks: Sequence[Block], thresholds: Sequence[float]) -> "Rule":
        factors = [np.zeros((imbalance.rank, 0))]
        for block, threshold in zip(blocks, thresholds, strict=True):
            factors.append(block.factor / np.sqrt(with_slack(block, threshold)))
        ends = np.cumsum([len(block.lengths) for block in blocks], dtype=np.int64)
        factor = np.hstack(factors)
        return cls(imbalance.base, imbalance.weights @ factor, imbalance.offset @ factor, ends)

    @property
    def n(self) -> int:
        return self.base.units

    def table(self) -> Array:
        return as_table(self.weights, self.offset, self.n)

    def score(self, z: Array) -> Array:
        """The score of an assignment of the units, or of each row of a matrix of them."""
        return score_of_sums(indicators(z, len(self.base.arms)) @ self.weights + self.offset, self.ends)


def score_of_sums(sums: Array, ends: Array) -> Array:
    if not len(ends):
        return np.zeros(sums.shape[:-1])
    return np.add.reduceat(sums**2, [0, *ends[:-1]], axis=-1).max(axis=-1)
