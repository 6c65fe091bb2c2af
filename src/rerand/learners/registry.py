"""Turns a scikit-learn regressor's import path and parameters into a learner."""

import functools
import importlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._imports import import_object
from rerand._types import Array

Learner = Callable[[Array, Array, Array, int], Array]  # (x, y, x_new, seed) → predictions

LINEAR = "sklearn.linear_model.LinearRegression"
FOREST = "sklearn.ensemble.RandomForestRegressor"
NETWORK = "sklearn.neural_network.MLPRegressor"

# The module of each compiled twin, and the parameters that it honours.
_COMPILED: dict[str, tuple[str, dict[str, type]]] = {
    LINEAR: ("linear", {}),
    FOREST: ("forest", {"n_estimators": int}),
    NETWORK: (
        "network",
        {"max_iter": int, "n_iter_no_change": int, "alpha": float, "learning_rate_init": float, "tol": float},
    ),
}


def compiled_module(path: str, parameters: Mapping[str, Any]) -> str | None:
    """The name of the module that runs exactly this learner, if there is one."""
    module, honoured = _COMPILED.get(path, (None, {}))
    usable = all(type(value) is honoured.get(name) for name, value in parameters.items())
    usable = usable and all(0 < value < np.inf for value in parameters.values())
    return module if usable else None


def make_learner(path: str, parameters: Mapping[str, Any], engine: str = "compiled") -> Learner:
    module = compiled_module(path, parameters) if engine == "compiled" else None
    if module:
        return functools.partial(importlib.import_module(f"rerand.learners.{module}").fit_predict, **parameters)
    regressor_class = import_object(path)
    try:
        regressor = regressor_class(**parameters)
        if hasattr(regressor, "_parameter_constraints"):
            regressor._validate_params()
    except (TypeError, ValueError) as error:
        raise RerandError(f"{path} refuses its parameters: {error}") from error
    return from_regressor(regressor)


def from_regressor(regressor: Any) -> Learner:
    """Fit a fresh copy each time, seeding every `random_state` that the user left open."""
    from sklearn.base import clone, is_classifier
    from sklearn.exceptions import ConvergenceWarning

    if isinstance(regressor, type) or not all(hasattr(regressor, name) for name in ("fit", "predict", "get_params")):
        raise RerandError(f"{regressor!r} is not a scikit-learn regressor with fit, predict and get_params.")
    if hasattr(regressor, "__sklearn_tags__") and is_classifier(regressor):
        raise RerandError(f"{regressor!r} is a classifier; the learner must be a regressor.")
    unseeded = [
        name for name, value in regressor.get_params().items() if name.endswith("random_state") and value is None
    ]

    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        model = clone(regressor).set_params(**dict.fromkeys(unseeded, seed % 2**32))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the paper's network stops early by design
            model.fit(x, y)
        return np.ravel(model.predict(x_new))

    return fit_predict
