"""Turns a scikit-learn regressor's import path and parameters into a learner."""

import functools
import importlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rerand._columns import CONSTANT_TOLERANCE
from rerand._errors import RerandError
from rerand._imports import import_object
from rerand._types import Array, Learner

LINEAR = "sklearn.linear_model.LinearRegression"
FOREST = "sklearn.ensemble.RandomForestRegressor"
NETWORK = "sklearn.neural_network.MLPRegressor"
MOST_HIDDEN_UNITS = 100  # of the compiled network, which is scikit-learn's default
# The module of each compiled twin, and the parameters that it honours.
_COMPILED: dict[str, tuple[str, dict[str, type]]] = {
    LINEAR: ("linear", {}),
    FOREST: ("forest", {"n_estimators": int}),
    NETWORK: (
        "network",
        {"max_iter": int, "n_iter_no_change": int, "alpha": float, "learning_rate_init": float, "tol": float},
    ),
}
# Each gives the columns' origins and units.
SCALINGS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "min_max": lambda x: (x.min(axis=0), np.ptp(x, axis=0)),
    "standard": lambda x: (x.mean(axis=0), x.std(axis=0)),
}


def compiled_module(path: str, parameters: Mapping[str, Any]) -> str | None:
    """The name of the module that runs exactly this learner, if there is one."""
    module, honoured = _COMPILED.get(path, (None, {}))
    usable = all(type(value) is honoured.get(name) for name, value in parameters.items())
    usable = usable and all(0 < value < np.inf for value in parameters.values())
    return module if usable else None


def make_learner(
    path: str, parameters: Mapping[str, Any], engine: str = "compiled", hidden_units: int | None = None
) -> Learner:
    """`hidden_units` is the size of a network's one hidden layer."""
    module = compiled_module(path, parameters) if engine == "compiled" else None
    if module:
        layer = {"hidden_units": hidden_units} if hidden_units else {}
        twin = importlib.import_module(f"rerand.learners.{module}")
        return functools.partial(twin.fit_predict, **parameters, **layer)
    if hidden_units:
        parameters = {**parameters, "hidden_layer_sizes": (hidden_units,)}
    regressor_class = import_object(path)
    try:
        regressor = regressor_class(**parameters)
        if hasattr(regressor, "_parameter_constraints"):
            regressor._validate_params()
    except (TypeError, ValueError) as error:
        raise RerandError(f"{path} refuses its parameters: {error}") from error
    return _for_events(from_classifier(regressor)) if is_classifier(regressor) else from_regressor(regressor)


def from_regressor(regressor: Any) -> Learner:
    if is_classifier(regressor):
        raise RerandError(f"{regressor!r} is a classifier; the learner must be a regressor.")

    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        return np.ravel(_fitted(regressor, x, y, seed).predict(x_new))

    return fit_predict


def from_classifier(classifier: Any) -> Learner:
    """For a 0/1 outcome: predicts the chance of a 1."""

    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        model = _fitted(classifier, x, y, seed)
        return model.predict_proba(x_new)[:, 1] if hasattr(model, "predict_proba") else model.predict(x_new)

    return fit_predict


def _for_events(learner: Learner) -> Learner:
    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        if not np.isin(y, (0, 1)).all():
            raise RerandError("the learner is a classifier, so the outcome must be 0 or 1; use a regressor.")
        return unless_constant(learner)(x, y, x_new, seed)

    return fit_predict


def unless_constant(learner: Learner) -> Learner:
    """A classifier refuses a single class, and a Poisson model nothing but zeros."""

    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        return np.full(len(x_new), y[0]) if y.min() == y.max() else learner(x, y, x_new, seed)

    return fit_predict


def is_classifier(learner: Any) -> bool:
    """Refuses what is no scikit-learn estimator at all."""
    from sklearn import base

    if isinstance(learner, type) or not all(hasattr(learner, name) for name in ("fit", "predict", "get_params")):
        raise RerandError(f"{learner!r} is not a scikit-learn regressor with fit, predict and get_params.")
    return hasattr(learner, "__sklearn_tags__") and base.is_classifier(learner)


def _fitted(learner: Any, x: Array, y: Array, seed: int) -> Any:
    """A fresh copy, with every `random_state` that the user left open seeded."""
    from sklearn.base import clone
    from sklearn.exceptions import ConvergenceWarning

    model = clone(learner)
    _seed(model, seed % 2**32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the paper's network stops early by design
        model.fit(x, y)
    return model


def _seed(part: Any, seed: int) -> None:
    """Splitters and the candidates in a search's grid are no parameters of a learner, but they draw too."""
    if isinstance(part, dict | list | tuple):
        for item in part.values() if isinstance(part, dict) else part:
            _seed(item, seed)
    elif hasattr(part, "get_params") and not isinstance(part, type):
        for name, value in part.get_params(deep=False).items():
            if name.endswith("random_state") and value is None:
                part.set_params(**{name: seed})
            else:
                _seed(value, seed)
    elif hasattr(part, "split") and getattr(part, "random_state", 0) is None:
        part.random_state = seed


def scaled(learner: Learner, scaling: str) -> Learner:
    """As `MinMaxScaler` or `StandardScaler` would in a pipeline: the scale comes from the training rows alone."""

    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        origin, unit = SCALINGS[scaling](x)
        is_constant = unit <= CONSTANT_TOLERANCE * np.abs(origin)
        unit = np.where(is_constant, 1.0, unit)
        return learner((x - origin) / unit, y, (x_new - origin) / unit, seed)

    return fit_predict
