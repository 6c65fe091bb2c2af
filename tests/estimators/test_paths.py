"""Each fast path against the plain estimator, on the awkward experiments of the battery."""

from dataclasses import replace

import numpy as np
import pytest
from awkward_experiments import cases, experiment_of
from hypothesis import assume, given

from rerand.design.base import Base
from rerand.estimators import contrast
from rerand.estimators.batch import ContrastBatch
from rerand.estimators.individual import individual
from rerand.estimators.methods import Estimator
from rerand.estimators.two_arms.batch import LinBatch
from rerand.estimators.two_arms.lin import lin
from rerand.estimators.two_arms.missing import response_weights
from rerand.experiment.analysis.fitting import Model, ModelOptions
from rerand.experiment.design.checked_assignment import trial_of
from rerand.learners.linear import Span

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning", "error::RuntimeWarning")
SIMPLE = {"assigned": ["people"], "strata": ["none"], "arms": ["two", "two, unequal"], "design": ["unknown"]}
LEAST_SQUARES = {"method": ["difference", "lin"]}


def sample_and_covariates(case):
    experiment = experiment_of(case)
    given = experiment.arguments()
    trial = trial_of(given["z"], given.get("design"), given.get("strata"), given.get("clusters"), given.get("control"))
    model = Model(experiment.y, trial, given["contrast"], ModelOptions(case.method, experiment.x, None, 2, False))
    sample, x = model.unadjusted_sample(), model.adjustment.x
    if sample.response is not None:
        sample.response = response_weights(sample, x)
    return sample, x


def moments(effect, sample):
    variance = effect.spread("corrected").variance / sample.n
    assume(np.isfinite(variance))
    return effect.estimate, variance


def has_rare_columns(case):
    return bool(case.degenerate) or case.blank_covariates


def furthest_prediction(sample, x):
    """The largest leverage in an arm's fit, which passes 1 for a missing person who is reached by extrapolation."""
    spans = [Span(x[arm[~np.isnan(sample.y[arm])]]) for arm in sample.arms]
    reaches = [(x[arm] - span.mean) @ span.solver for arm, span in zip(sample.arms, spans, strict=True)]
    return max(np.sum(reach**2, axis=1).max() for reach in reaches)


def in_general_form(sample):
    """Each person is a cluster of one."""
    base = sample.base
    return replace(sample, design=Base(base.arms, base.stratum, base.counts, np.arange(sample.n)))


@given(cases(**SIMPLE, **LEAST_SQUARES, missing_outcomes=[False]))
def test_the_two_arm_path_is_the_general_one(case):
    sample, x = sample_and_covariates(case)
    fast = moments(Estimator(case.method)(sample, x, None, 0), sample)
    assert moments(Estimator(case.method)(in_general_form(sample), x, None, 0), sample) == pytest.approx(fast)
    if case.method == "lin":
        estimate, variance = moments(individual(sample, x, own_slopes=True), sample)
        assert estimate == pytest.approx(fast[0])
        # A unit that is fitted exactly borrows its variance from the others, there in proportion to their weights.
        assert variance == pytest.approx(fast[1]) or has_rare_columns(case)


@given(cases(**SIMPLE, **LEAST_SQUARES, missing_outcomes=[True], size=[42]))
def test_with_gaps_the_two_paths_agree_to_first_order(case):
    """They cannot to the last digit. One adds to the response weights what they lack, and the other scales them.

    Nor can they to first order where one person decides a slope, or a missing one lies far outside the others.
    """
    sample, x = sample_and_covariates(case)
    assume("outlier" not in case.degenerate and furthest_prediction(sample, x) <= 2)
    estimate, variance = moments(Estimator(case.method)(sample, x, None, 0), sample)
    general = moments((contrast.lin(sample, x) if x.size else contrast.hajek(sample)), sample)
    slack = 1e-9 if case.method == "difference" else 0.5 if has_rare_columns(case) else 0.15
    assert general[0] == pytest.approx(estimate, abs=slack * variance**0.5)
    assert general[1] == pytest.approx(variance, rel=slack)


@given(cases(**LEAST_SQUARES, missing_outcomes=[False]))
def test_the_compiled_batch_is_the_plain_estimator(case):
    """With gaps it is another statistic on purpose: one that no assignment enters, so that its test stays exact."""
    sample, x = sample_and_covariates(case)
    plain = moments(contrast.lin(sample, x) if x.size else contrast.hajek(sample), sample)
    batch = ContrastBatch(sample.base, sample.contrast, x, np.column_stack([sample.y, sample.y]))
    estimates, covariances = batch(sample.base.people.to_units(sample.z)[None])
    assert estimates[0, 0] == pytest.approx(plain[0], abs=1e-3 * plain[1] ** 0.5)
    # An outlier is all but fitted exactly, and the two draw that line at different leverages.
    assert covariances[0, 0, 0] == pytest.approx(plain[1], rel=1e-3) or "outlier" in case.degenerate


@given(cases(**SIMPLE, **LEAST_SQUARES, missing_outcomes=[False]))
def test_the_two_arm_batch_is_the_plain_estimator_where_no_slope_is_open(case):
    """An open slope is the other arm's in the estimator, and in the batch that of one fit to everyone."""
    sample, x = sample_and_covariates(case)
    assume(all(Span(x[arm]).rank == x.shape[1] for arm in sample.arms))
    plain = moments(lin(sample, x), sample)
    estimates, covariances = LinBatch(x, np.column_stack([sample.y, sample.y]))(sample.z[None])
    assert (estimates[0, 0], covariances[0, 0, 0]) == pytest.approx(plain, rel=1e-3)
