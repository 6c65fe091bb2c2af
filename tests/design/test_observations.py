"""Rows that have an assignment unit and a weight, under every estimator."""

from dataclasses import replace

import numpy as np
import pytest

from rerand.design.arms import Arms
from rerand.design.base import Base, Observations
from rerand.estimators import paths
from rerand.estimators.cross_fitting import Folds, HeldOut
from rerand.estimators.registry import METHODS
from rerand.estimators.response import response_weights
from rerand.estimators.sample import LinearModel, Sample

RNG = np.random.default_rng(0)
CLUSTER = np.repeat(np.arange(48), RNG.integers(2, 7, 48))
ARM = np.arange(48) % 3
WEIGHT = RNG.integers(1, 5, len(CLUSTER))
X = RNG.normal(size=(len(CLUSTER), 2)) + 0.3 * WEIGHT[:, None]
Y = X.sum(axis=1) + ARM[CLUSTER] * WEIGHT + RNG.normal(size=len(CLUSTER))
CONTRAST = np.array([-1.0, 0.5, 0.5])
EVERY_ROW = np.arange(len(CLUSTER))
REPEATED = np.repeat(EVERY_ROW, WEIGHT)


def sample_of(rows, weight=None, y=Y):
    base = Base.of(Arms.numbered(3), (np.arange(48) >= 18).astype(int), ARM)
    base = Base(base.arms, base.stratum, base.counts, Observations(48, CLUSTER[rows], weight))
    return Sample(y[rows], ARM[CLUSTER][rows], base, CONTRAST, np.empty((len(rows), 0)))


def moments(name, rows, weight=None):
    sample = sample_of(rows, weight)
    fold = np.arange(48) // 3 % 2
    held_out = HeldOut(np.outer([1, 2, 3], X[rows, 0]), Folds(sample, fold[CLUSTER[rows]], fold))
    effect = paths.estimate(name, sample, held_out if METHODS[name].cross_fits else X[rows])
    return effect.estimate, effect.variance_estimate("corrected").variance / sample.n


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.general])
def test_a_row_with_a_whole_weight_is_so_many_rows_in_its_unit(name):
    assert moments(name, EVERY_ROW, WEIGHT) == pytest.approx(moments(name, REPEATED), rel=1e-9)
    assert moments(name, EVERY_ROW) != pytest.approx(moments(name, REPEATED), rel=0.01)


def test_the_compiled_batch_honours_weights_too():
    model = LinearModel(sample_of(EVERY_ROW, WEIGHT).base, CONTRAST, X)
    estimates, covariances = paths.batch(paths.GENERAL, model, np.column_stack([Y, Y]))(ARM[None])
    assert (estimates[0, 0], covariances[0, 0, 0]) == pytest.approx(moments("lin", REPEATED), rel=1e-6)


@pytest.mark.parametrize("name", ["lin", "lin_individual"])
def test_with_gaps_a_linear_outcome_gives_its_weighted_average_effect(name):
    y = X.sum(axis=1) + ARM[CLUSTER] * X[:, 0]
    sample = sample_of(EVERY_ROW, WEIGHT, np.where(EVERY_ROW % 7 == 3, np.nan, y))
    sample = replace(sample, response=response_weights(sample, X))
    assert paths.estimate(name, sample, X).estimate == pytest.approx(1.5 * np.average(X[:, 0], weights=WEIGHT))


def test_two_arms_with_weights_take_the_general_path():
    base = Base.two_arms(6, 3)
    weighted = Base(base.arms, base.stratum, base.counts, Observations(6, weight=np.arange(1.0, 7.0)))
    assert (paths.path_of(base), paths.path_of(weighted)) == (paths.TWO_ARMS, paths.GENERAL)


def test_leaving_out_units_keeps_each_row_with_its_unit_and_weight():
    people = Observations(3, np.array([2, 0, 1, 2]), np.array([1.0, 2.0, 3.0, 4.0]))
    left = people.in_units(np.array([True, False, True]))
    assert (left.units, left.unit.tolist(), left.weight.tolist()) == (2, [1, 0, 1], [1, 2, 4])
    assert left.totals(np.ones(3)) == pytest.approx([2 / 7, 5 / 7])
