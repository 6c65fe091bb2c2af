"""A learner's out-of-fold predictions, as covariates for Lin's estimator. That is Cohen and Fogarty's calibration.

A fold's model has fitted the noise of the other folds. Its level and its slopes on the covariates therefore stand
against the fold's own residuals, which a regression on everyone would take for signal, and so understate its variance.
So each model first loses its own level, and its own slopes on whatever covariates the regression has anyway.
"""

import math
from collections.abc import Callable

import numpy as np

from rerand._columns import ordered_basis, unit_columns, whitened
from rerand._types import Array
from rerand.estimators.cross_fitting import Folds, HeldOut
from rerand.estimators.sample import Sample

_CONSTANT = 1e-12  # of a model's largest prediction, which is what centring leaves of a constant
_LINEAR = 1e-6  # of their range, which is what least squares leaves of a linear model in single precision


def prediction_columns(
    sample: Sample, x: Array, cross_fit: Callable[[Folds, int], HeldOut], folds: Folds, seed: int
) -> Array:
    """A standardized column for each arm that is compared, but none that is empty or that repeats another.

    They are to stand beside the covariates `x`. `cross_fit` takes folds and a seed.
    """
    arms = len(sample.arms)
    columns = np.zeros((sample.n, arms))
    for k, held_out in enumerate(folds.held_out):
        predictions = cross_fit(folds.predicting_everyone(k), seed + arms * k).predictions
        for arm in np.flatnonzero(sample.contrast):
            unseen = np.delete(np.arange(sample.n), folds.training[k][arm])
            left = _beyond_linear(predictions[arm, unseen], x[unseen])
            columns[held_out, arm] = left[np.searchsorted(unseen, held_out)]
    columns = unit_columns(columns - columns.mean(axis=0))
    return columns[:, ordered_basis(columns)[1]] * math.sqrt(sample.n)


def _beyond_linear(predictions: Array, x: Array) -> Array:
    """The residuals of least squares, or 0 if they are only rounding."""
    white = whitened(x)
    left = predictions - predictions.mean()
    left -= white @ (left @ white) / len(x)
    rounding = _CONSTANT * np.abs(predictions).max() + _LINEAR * np.ptp(predictions)
    return left if np.abs(left).max() > rounding else np.zeros(len(x))
