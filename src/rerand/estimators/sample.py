"""What every estimator takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rerand._types import Array
from rerand.design.base import Base
from rerand.learners.linear import Span

MODES = ("paper", "corrected")


@dataclass
class Sample:
    """One realised experiment, with a row for each person. Lists of things are indexed by arm.

    `balanced` holds the covariates that the design balanced, with mean 0 and covariance I; it has no
    columns under complete randomization. `response` is R/P(R = 1 | X) where outcomes are missing.
    `r2_covariance` says whose covariance of them the paper's R̂² projects on: each `arm`'s, or the `sample`'s.

    Without a `design`, two arms were assigned by complete randomization. Any other design has a `contrast`,
    and `balanced` and `imbalance` as in `DesignLaw`.
    """

    y: Array
    z: Array
    balanced: Array
    response: Array | None = None
    r2_covariance: str = "arm"
    design: Base | None = None
    contrast: Array = field(default_factory=lambda: np.array([-1.0, 1.0]))
    imbalance: Array | None = None
    arms: list[Array] = field(init=False)

    def __post_init__(self) -> None:
        self.n = len(self.z)
        self.arms = [np.flatnonzero(self.z == arm) for arm in range(len(self.contrast))]
        self.share = len(self.arms[1]) / self.n  # π
        self.rerandomized = self.balanced.shape[1] > 0
        self.is_simple = self.design is None or self.design.is_simple

    @cached_property
    def base(self) -> Base:
        return self.design or Base.two_arms(self.n, len(self.arms[1]))

    @cached_property
    def signed_weights(self) -> Array:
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
class Residuals:
    """A group of residuals whose mean enters the estimate with this `weight`.

    `control_share` says how much of them comes from arms with a negative weight.
    """

    values: Array
    weight: float
    control_share: float


@dataclass(frozen=True)
class Effect:
    estimate: float
    spread: Callable[[str], Spread]  # by variance mode; computed on demand
    residuals: Callable[[], list[Residuals]] | None = None  # from the estimators of `contrast.py`
