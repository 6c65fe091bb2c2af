"""Scales a learner's inputs, as scikit-learn's `MinMaxScaler` and `StandardScaler` would in a pipeline.

The scale comes from the training rows alone, so held-out rows may fall outside [0, 1].
"""

from collections.abc import Callable

import numpy as np

from rerand._columns import CONSTANT_TOLERANCE
from rerand._types import Array, Learner

# Each gives the columns' origins and units.
SCALINGS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "min_max": lambda x: (x.min(axis=0), np.ptp(x, axis=0)),
    "standard": lambda x: (x.mean(axis=0), x.std(axis=0)),
}


def scaled(learner: Learner, scaling: str) -> Learner:
    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        origin, unit = SCALINGS[scaling](x)
        is_constant = unit <= CONSTANT_TOLERANCE * np.abs(origin)
        unit = np.where(is_constant, 1.0, unit)
        return learner((x - origin) / unit, y, (x_new - origin) / unit, seed)

    return fit_predict
