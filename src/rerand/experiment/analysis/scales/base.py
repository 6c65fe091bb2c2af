"""An effect θ on some scale is given by a residual r(θ), whose contrast between the arms is 0 at the truth.

Every estimator, interval and test then serves it unchanged: `solving.py` applies them to r(θ) in place of the outcome.
"""

import math
from abc import ABC, abstractmethod

from rerand._types import Array
from rerand.design.arms import Arms


class Scale(ABC):
    name: str  # as `scale` takes it
    heading: str  # of a column of estimates
    title: str  # of a figure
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
