"""The mean of the arms with positive weights, over that of the arms with negative ones.

The ratio is ρ exactly when multiplying the control's outcomes by ρ leaves no effect.
"""

import math

import numpy as np

from rerand._types import Array
from rerand.design.arms import Arms
from rerand.experiment.analysis.scales.base import Scale


class Ratio(Scale):
    name = "ratio"
    heading = "Ratio"
    title = "Ratios to the control mean"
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
    no_effect = 0.0
