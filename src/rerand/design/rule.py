"""A criterion with its thresholds, laid out for the samplers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerand._types import Array
from rerand.design.imbalance import Block, Imbalance


def with_slack(block: Block, threshold: float) -> float:
    """Discrete covariates put many assignments exactly on a threshold, and rounding must not split them."""
    return threshold * (1 + 1e-9) + 1e-14 * float(np.sum(block.lengths**2))


@dataclass(frozen=True)
class Rule:
    """With s = weights′z, an assignment's score is the largest of the blocks' sums of s².

    The weights are scaled by the thresholds, so z is acceptable when its score is at most 1.
    """

    weights: Array  # unit × column
    ends: Array  # one past each block's last column
    n_treated: int

    @classmethod
    def of(cls, imbalance: Imbalance, blocks: Sequence[Block], thresholds: Sequence[float], n_treated: int) -> "Rule":
        factors = [np.zeros((imbalance.rank, 0))]
        for block, threshold in zip(blocks, thresholds, strict=True):
            factors.append(block.factor / np.sqrt(with_slack(block, threshold)))
        ends = np.cumsum([len(block.lengths) for block in blocks], dtype=np.int64)
        return cls(imbalance.weights @ np.hstack(factors), ends, n_treated)

    @property
    def n(self) -> int:
        return len(self.weights)

    def score(self, z: Array) -> Array:
        """The score of an assignment, or of each row of a matrix of them."""
        if not len(self.ends):
            return np.zeros(z.shape[:-1])
        return np.add.reduceat((z @ self.weights) ** 2, [0, *self.ends[:-1]], axis=-1).max(axis=-1)
