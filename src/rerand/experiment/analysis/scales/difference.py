"""The average treatment effect: r(τ) = y − τ·dose."""

from rerand._types import Array
from rerand.experiment.analysis.scales.base import Scale


def dose_of(contrast: Array) -> Array:
    """What a constant effect of 1 adds to the outcomes of each arm."""
    return (contrast > 0) / contrast[contrast > 0].sum()


class Difference(Scale):
    name = "difference"
    heading = "Estimate"
    title = "Effects"
    no_effect = 0.0
    is_shift = True

    def residual(self, theta: float, contrast: Array, z: Array, y: Array, *columns: Array) -> Array:
        return y - theta * dose_of(contrast)[z]
