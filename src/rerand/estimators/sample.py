"""What every estimator takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rerand._types import Array
from rerand.learners.linear import Span

MODES = ("paper", "corrected")


@dataclass
class Sample:
    """One realised experiment. Pairs of things are indexed by arm: control, then treated.

    `balanced` holds the covariates that the design balanced, with mean 0 and covariance I; it has no
    columns under complete randomization. `response` is R/P(R = 1 | X) where outcomes are missing.
    `r2_covariance` says whose covariance of them the paper's R̂² projects on: each `arm`'s, or the `sample`'s.
    """

    y: Array
    z: Array
    balanced: Array
    response: Array | None = None
    r2_covariance: str = "arm"
    arms: tuple[Array, Array] = field(init=False)

    def __post_init__(self) -> None:
        self.n = len(self.z)
        self.arms = (np.flatnonzero(self.z == 0), np.flatnonzero(self.z))
        self.share = len(self.arms[1]) / self.n  # π
        self.rerandomized = self.balanced.shape[1] > 0

    @cached_property
    def contrast(self) -> Array:
        """(Z − π)/(π(1 − π))."""
        return (self.z - self.share) / (self.share * (1 - self.share))

    @cached_property
    def balanced_by_arm(self) -> list[Array]:
        return [self.balanced.take(arm, axis=0) for arm in self.arms]

    @cached_property
    def balanced_spans(self) -> list[Span]:
        return [Span(x) for x in self.balanced_by_arm]


@dataclass(frozen=True)
class Spread:
    """√n(τ̂ − τ) is about √variance · (√(1 − r2)·ε + √r2·L), with L the imbalance along `direction`."""

    variance: float
    r2: float = 0.0
    direction: Array | None = None
    df: float = np.inf
    clipped: bool = False  # R̂² fell outside [0, 1]
    fallback: bool = False  # the recipe was undefined, and a more cautious one stood in


@dataclass(frozen=True)
class Effect:
    estimate: float
    spread: Callable[[str], Spread]  # by variance mode; computed on demand
