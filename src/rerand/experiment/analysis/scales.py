"""How the arms are compared: by a difference, a ratio or a lift.

An effect θ is given by a residual r(θ), whose contrast between the arms is 0 at the truth.
Every estimator, interval and test then serves it unchanged: `solving.py` applies them to r(θ) in place of the outcome.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from rerand._types import Array
from rerand.design.arms import Arms


class Scale(ABC):
    name: str  # as `scale` takes it
    heading: str  # of a column of estimates
    title: str  # of a figure
    in_words: str  # how it compares two arms' means, or risks
    no_effect: float  # the θ at which the residual is the outcome itself
    is_shift = False  # θ only adds a constant to each arm, so the variance does not depend on it
    can_pass_infinity = False  # its confidence set may be two rays, where the residual's slope could be 0
    columns: tuple[Array, ...] = ()  # what the residual needs besides the outcome, with a value for each row

    @abstractmethod
    def residual(self, theta: float, contrast: Array, z: Array, y: Array, *columns: Array) -> Array:
        """For people in the arms `z`. It must be linear in θ, and its contrast must fall as θ rises.

        It must be linear in `y` and the `columns` too, since a learner's predictions of them are also passed here.
        """

    def least(self, y: Array) -> float:
        """The lowest value that θ can have, given these outcomes."""
        return -math.inf

    def why_undefined(self, arms: Arms, contrast: Array) -> str | None:
        """For a contrast that it cannot be asked of."""
        return None

    def why_unidentified(self, slope: float) -> str:
        """For data in which the residual's contrast falls by nothing, or rises. `slope` is its fall for 1 in θ."""
        return f"these data say nothing of the {self.name}."

    def why_unbounded(self) -> str:
        """For an interval without an upper end."""
        return f"These data give the {self.name} no upper bound."


def dose_of(contrast: Array) -> Array:
    """What a constant effect of 1 adds to the outcomes of each arm."""
    return (contrast > 0) / contrast[contrast > 0].sum()


class Difference(Scale):
    """r(τ) = y − τ·dose."""

    name = "difference"
    heading = "Estimate"
    title = "Effects"
    in_words = "the difference in {}s"
    no_effect = 0.0
    is_shift = True

    def residual(self, theta: float, contrast: Array, z: Array, y: Array, *columns: Array) -> Array:
        return y - theta * dose_of(contrast)[z]


class Ratio(Scale):
    """The mean of the arms with positive weights, over that of the arms with negative ones.

    It is ρ exactly when multiplying the control's outcomes by ρ leaves no effect.
    """

    name = "ratio"
    heading = "Ratio"
    title = "Ratios to the control mean"
    in_words = "the ratio of the {}s"
    no_effect = 1.0

    def residual(self, theta: float, contrast: Array, z: Array, y: Array, *columns: Array) -> Array:
        return y * np.where(contrast < 0, theta - self._at_zero, 1.0)[z]

    @property
    def _at_zero(self) -> float:
        """θ where the treated mean is 0."""
        return self.no_effect - 1

    def least(self, y: Array) -> float:
        return self._at_zero if np.nanmin(y) >= 0 else -math.inf

    def why_undefined(self, arms: Arms, contrast: Array) -> str | None:
        if arms.is_interaction(contrast):
            return f"an interaction has no control mean, and so no {self.name}; choose another contrast."
        return None

    def why_unidentified(self, slope: float) -> str:
        return f"a {self.name} needs a control mean above 0, but it is estimated as {slope:z.3g}; use the difference."

    def why_unbounded(self) -> str:
        return f"These data cannot rule out a control mean of 0, so the {self.name} has no upper bound."


class Lift(Ratio):
    """The ratio less 1."""

    name = "lift"
    heading = "Lift"
    title = "Lift over the control mean"
    in_words = "the ratio of the {}s, less 1"
    no_effect = 0.0


SCALES: dict[str, Scale] = {scale.name: scale for scale in (Difference(), Lift(), Ratio())}
