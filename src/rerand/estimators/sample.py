"""What every estimator takes and returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rerand._types import Array
from rerand.design.base import Base

if TYPE_CHECKING:
    from rerand.learners.linear import Span

MODES = ("paper", "corrected")
R2_ROUNDING = 1e-9  # an R̂² this close to 0 or 1 is there but for rounding


@dataclass
class Sample:
    """One realised experiment, with a row for each person. Lists of things are indexed by arm.

    `balanced` and `imbalance` say what the design balanced, as in `Asymptotics`.
    `response` is R/P(R = 1 | X), if any outcomes are missing.
    `set_weights` make up for the matched sets that lost a member, where the covariates say which those are.
    `r2_covariance` says whose covariance the paper's R̂² projects on: each `arm`'s, or the `sample`'s.
    `lin_df` says whether the paper's formula gives Lin's residuals each `arm`'s n − 1, or their `residual` n − d − 1.
    With `is_sampled`, the units are a random sample, and the corrected variance is for their population's effect.
    """

    y: Array
    z: Array
    base: Base
    contrast: Array
    balanced: Array
    imbalance: Array | None = None
    response: Array | None = None
    r2_covariance: str = "arm"
    set_weights: Array | None = None
    is_sampled: bool = False
    lin_df: str = "arm"

    def __post_init__(self) -> None:
        self.n = len(self.z)
        self.arms = [np.flatnonzero(self.z == arm) for arm in range(len(self.contrast))]
        self.share = len(self.arms[1]) / self.n  # π
        self.rerandomized = self.balanced.shape[1] > 0

    @property
    def is_compared(self) -> Array:
        """Whether each person's arm is in the contrast."""
        return self.contrast[self.z] != 0

    @property
    def observed_arms(self) -> list[Array]:
        """The people who have an outcome."""
        return [arm[~np.isnan(self.y[arm])] for arm in self.arms]

    @cached_property
    def signed_weights(self) -> Array:
        """(Z − π)/(π(1 − π))."""
        return (self.z - self.share) / (self.share * (1 - self.share))

    @cached_property
    def balanced_by_arm(self) -> list[Array]:
        return [self.balanced.take(arm, axis=0) for arm in self.arms]

    @cached_property
    def balanced_spans(self) -> "list[Span]":
        from rerand.learners.linear import Span  # it loads the compiler, which planning a study must not wait for

        return [Span(x) for x in self.balanced_by_arm]


@dataclass(frozen=True)
class VarianceEstimate:
    """√n(τ̂ − τ) is about √variance · (√(1 − r2)·ε + √r2·L), with L the imbalance along `direction`."""

    variance: float
    r2: float = 0.0
    direction: Array | None = None
    df: float = np.inf
    clipped: bool = False  # R̂² fell outside [0, 1]
    fallback: bool = False  # the formula was undefined, and a more cautious one stood in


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
    """An estimate. Its `variance_estimate` under each variance mode, and its `residuals`, are computed on demand.

    An estimator whose fit is costly also gives its `errors`, which like the estimate are linear in the outcome.
    `with_errors` makes the effect for other values of the two, and so for any sum of outcomes that were fitted.
    """

    estimate: float
    variance_estimate: Callable[[str], VarianceEstimate]
    residuals: Callable[[], list[Residuals]] = list
    has_paper_variance: bool = False  # without it, every mode gives the corrected one
    errors: Sequence[Array] = ()
    with_errors: Callable[[float, Sequence[Array]], "Effect"] | None = None


@dataclass(frozen=True)
class LinearModel:
    """What a randomization test fits under each assignment: a contrast, by least squares on `x` in each arm.

    The covariates `pooled` are fitted once, to everyone.
    No assignment may move a person out of their `block`, by default their stratum. Block −1 is left out.
    The arms are compared at the `target` values of `x`, by default their mean.
    Without `own_slopes`, the arms share their slopes on `x`, and have none on size.
    """

    base: Base
    contrast: Array
    x: Array
    pooled: Array | None = None
    block: Array | None = None
    target: Array | None = None
    own_slopes: bool = True


class Batch(Protocol):
    """A `LinearModel` of two outcomes. The units that are `seen` have them.

    The estimate is linear in the outcome and its variance quadratic, so two give both for every combination.
    """

    seen: Array

    def __call__(self, assignments: Array) -> tuple[Array, Array]:
        """For each assignment of the units, the two estimates and their 2 × 2 covariance, or NaN if there is none."""
