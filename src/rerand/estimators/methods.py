"""The estimators by name, as the study and the toolkit call them."""

from dataclasses import dataclass

import numpy as np

from rerand._types import Array
from rerand.estimators.sample import Effect, Sample
from rerand.estimators.two_arms.difference import difference
from rerand.estimators.two_arms.doubly_robust import Folds, cross_fit, doubly_robust
from rerand.estimators.two_arms.plug_in import plug_in
from rerand.learners.registry import Learner


@dataclass(frozen=True)
class Estimator:
    method: str
    learner: Learner | None = None

    def __call__(self, sample: Sample, x: Array, folds: Folds | None, seed: int) -> Effect:
        """`x` holds the covariates to adjust for; `folds` and `seed` serve cross-fitting."""
        if self.learner is not None:
            assert folds is not None
            predictions = cross_fit(sample, x, self.learner, folds, seed)
            return (
                plug_in(sample, predictions) if self.method == "plug_in" else cross_fitted(sample, predictions, folds)
            )
        # Imported on use, so that editing one method reruns only the studies that have it.
        if not sample.is_simple:
            from rerand.estimators import contrast

            return contrast.lin(sample, x) if self.method == "lin" else contrast.hajek(sample)
        if self.method == "smallest_p":
            from rerand.estimators.two_arms.subset_search import smallest_p

            return smallest_p(sample, x)
        if sample.response is not None:
            from rerand.estimators.two_arms.missing import weighted_regression

            return weighted_regression(sample, x if self.method == "lin" else np.empty((sample.n, 0)))
        if self.method == "lin":
            from rerand.estimators.two_arms.lin import lin

            return lin(sample, x)
        return difference(sample)


def cross_fitted(sample: Sample, predictions: Array, folds: Folds) -> Effect:
    if sample.is_simple:
        return doubly_robust(sample, predictions, folds)
    from rerand.estimators import contrast

    return contrast.doubly_robust(sample, predictions, folds)
