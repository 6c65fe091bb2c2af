"""Types that every layer shares."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Learner = Callable[[Array, Array, Array, int], Array]  # (x, y, x_new, seed) → predictions
Progress = Callable[[int], object]  # called with the number of items just finished


def no_progress(count: int) -> None:
    """The `Progress` that reports nothing."""
