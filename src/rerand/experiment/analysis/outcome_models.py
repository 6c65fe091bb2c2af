"""The outcome models of the doubly robust estimators, and the form in which each sees a user's data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand._types import Array, Learner
from rerand.estimators.cross_fitting import Folds, HeldOut, cross_fit
from rerand.estimators.sample import Sample
from rerand.experiment.analysis.covariates import Covariates
from rerand.learners import registry

BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "dr_linear": (registry.LINEAR, {}),
    "dr_forest": (registry.FOREST, {"n_estimators": 15}),
    "dr_neural": (registry.NETWORK, {"max_iter": 100}),
}
_DECIMALS = 9  # of a standardized outcome; a forest's ties turn on the last bit, which a change of units would disturb


def estimator_of(method: str) -> str:
    """The registry's name for one of the toolkit's methods."""
    return "doubly_robust" if method in BUILT_IN else method


@dataclass(frozen=True)
class _Form:
    covariates: str
    standard_outcome: bool


# Standardized data make most learners indifferent to units. But a Poisson model needs its counts, and a
# pipeline that picks columns needs their names, and scikit-learn cannot be asked: it can only be tried.
_STANDARD = _Form("standardized", True)
_AS_GIVEN = (_Form("standardized", False), _Form("as given", False), _Form("encoded, by name", False))


class OutcomeModel:
    """A learner, which keeps to the first form of the data that it accepts."""

    def __init__(self, learner: Learner, forms: tuple[_Form, ...]) -> None:
        self._learner = learner
        self._forms = forms
        self._usual = forms[0]

    @classmethod
    def built_in(cls, method: str) -> "OutcomeModel":
        return cls(registry.make_learner(*BUILT_IN[method]), (_STANDARD,))

    @classmethod
    def own(cls, estimator: Any, y: Array) -> "OutcomeModel":
        if not registry.is_classifier(estimator):
            return cls(registry.from_regressor(estimator), (_STANDARD, *_AS_GIVEN))
        if not np.isin(y[~np.isnan(y)], (0, 1)).all():
            raise RerandError(f"{estimator!r} is a classifier, so y must be 0 or 1; use a regressor.")
        return cls(registry.from_classifier(estimator), _AS_GIVEN)

    def predict(self, sample: Sample, covariates: Covariates, folds: Folds, seed: int) -> HeldOut:
        errors = []
        for form in self._forms:
            try:
                with np.errstate(invalid="ignore", divide="ignore"):
                    held_out = self._predict(form, sample, covariates, folds, seed)
            except MemoryError:
                raise
            except Exception as error:  # a user's learner may raise anything
                errors.append(error)
            else:
                self._forms = (form,)
                return held_out
        reasons = dict.fromkeys(f"{type(error).__name__}: {' '.join(str(error).split())[:200]}" for error in errors)
        raise RerandError(f"the learner failed ({'; '.join(reasons)}).") from errors[-1]

    def notes(self) -> Iterator[str]:
        form = self._forms[0]
        if form != self._usual:
            yield (
                "The learner refused standardized data, so it was given the outcome as it is, and the "
                f"covariates {form.covariates}."
            )

    def _predict(self, form: _Form, sample: Sample, covariates: Covariates, folds: Folds, seed: int) -> HeldOut:
        learner = (
            _on_standard_scale(self._learner) if form.standard_outcome else registry.unless_constant(self._learner)
        )
        if form.covariates == "standardized" or not covariates.columns:
            return cross_fit(sample, covariates.x, learner, folds, seed)
        table = covariates.as_given() if form.covariates == "as given" else covariates.by_name()
        return cross_fit(sample, np.arange(sample.n)[:, None], _on_rows_of(table, learner), folds, seed)


def _on_standard_scale(learner: Learner) -> Learner:
    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        level = y.mean()
        scale = y.std() or 1.0
        return level + scale * learner(x, np.round((y - level) / scale, _DECIMALS), x_new, seed)

    return fit_predict


def _on_rows_of(table: pd.DataFrame, learner: Learner) -> Learner:
    def fit_predict(rows: Array, y: Array, new_rows: Array, seed: int) -> Array:
        return learner(table.iloc[rows[:, 0]], y, table.iloc[new_rows[:, 0]], seed)

    return fit_predict
