"""Folds, and each person's predictions from the folds that they are not in."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rerand._columns import TINY, ordered_basis, unit_columns, whitened
from rerand._types import Array, Learner
from rerand.estimators.sample import Sample

_CONSTANT = 1e-12  # of a model's largest prediction, which is what centring leaves of a constant
_LINEAR = 1e-6  # of their range, which is what least squares leaves of a linear model in single precision


class Folds:
    """A split of one sample, with what every learner and set of covariates shares.

    `split` has each assignment unit's fold, or 0 if its whole stratum went to one.
    """

    def __init__(self, sample: Sample, labels: Array, split: Array | None = None) -> None:
        self.count = int(labels.max()) + 1
        self.labels = labels
        self.split = split
        self.held_out = [np.flatnonzero(labels == k) for k in range(self.count)]
        observed = sample.observed_arms
        self.training = [[units[labels[units] != k] for units in observed] for k in range(self.count)]
        self.unit_weights = 1 / (self.count * np.bincount(labels)[labels])  # for a mean of fold means
        self.cells = len(sample.arms) * labels + sample.z  # fold and arm
        self.cell_sizes = np.bincount(self.cells)

    def predicting_everyone(self, k: int) -> "Folds":
        """For `cross_fit` alone, which then has fold k's models predict every person."""
        one = copy.copy(self)
        one.held_out = [np.arange(len(self.cells))]
        one.training = [self.training[k]]
        return one


def within_strata(sample: Sample, count: int, rng: np.random.Generator) -> Folds:
    """Split the assignment units of each stratum's arms evenly, as `Base.folds` describes."""
    people = sample.base.people
    is_blank = ~people.any_by_unit(~np.isnan(sample.y))
    fold, is_split = sample.base.folds(people.to_units(sample.z), count, rng, is_blank)
    labels = np.unique(fold, return_inverse=True)[1]
    return Folds(sample, people.from_units(labels), fold * is_split)


def within_arms(sample: Sample, count: int, rng: np.random.Generator) -> Folds:
    """Split each arm evenly, and its observed outcomes evenly too."""
    labels = np.empty(sample.n, dtype=np.intp)
    for arm in sample.arms:
        units = rng.permutation(arm)
        units = units[np.isnan(sample.y[units]).argsort(kind="stable")]
        labels[units] = np.arange(len(arm)) % count
    return Folds(sample, labels)


class HeldOut(NamedTuple):
    """`predictions` has a row for each arm, and a column for each person."""

    predictions: Array
    folds: Folds

    def of_own_arm(self, sample: Sample) -> Array:
        return self.predictions[sample.z, np.arange(sample.n)]


def cross_fit(sample: Sample, x: Array, learner: Learner, folds: Folds, seed: int) -> HeldOut:
    """Each arm's model is trained on that arm's people in the other folds. An arm outside the contrast predicts 0."""
    predictions = np.zeros((len(sample.arms), sample.n))
    for k, held_out in enumerate(folds.held_out):
        x_new = x.take(held_out, axis=0)
        for arm in np.flatnonzero(sample.contrast).tolist():
            train = folds.training[k][arm]
            y = sample.y[train]
            own_seed = (seed + len(sample.arms) * k + arm) % 2**64
            predictions[arm][held_out] = learner(x.take(train, axis=0), y, x_new, own_seed) if x.shape[1] else y.mean()
    if not math.isfinite(predictions.sum()):
        raise FloatingPointError("the learner predicted NaN or infinity")
    return HeldOut(predictions, folds)


def own_arm_residuals(sample: Sample, held_out: HeldOut) -> Array:
    return centred_in_cells(sample, held_out.folds, sample.y - held_out.of_own_arm(sample))


def centred_in_cells(sample: Sample, folds: Folds, residuals: Array) -> Array:
    """With mean 0 in each arm of each fold, weighted as the estimate is."""
    weights = sample.base.people.weighted(~np.isnan(sample.y) / sample.base.probability_of(sample.z))
    sums = np.bincount(folds.cells, weights * np.nan_to_num(residuals))
    means = sums / np.maximum(np.bincount(folds.cells, weights), TINY)
    return residuals - means[folds.cells]


def prediction_columns(
    sample: Sample, x: Array, cross_fit: Callable[[Folds, int], HeldOut], folds: Folds, seed: int
) -> Array:
    """A standardized column for each arm that is compared, but none that is empty or that repeats another.

    They are covariates for Lin's estimator, which is Cohen and Fogarty's calibration.
    A fold's model has fitted the noise of the other folds. Its level and its slopes on the covariates therefore stand
    against the fold's own residuals, which a regression on everyone would take for signal.
    So each model first loses its own level, and its slopes on whatever covariates the regression has anyway.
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
