"""Each fast path against the plain estimator, on the awkward experiments of the battery."""

from dataclasses import replace

import numpy as np
import pytest
from awkward_experiments import cases, experiment_of
from hypothesis import assume, given

from rerand.design.base import Base, Observations
from rerand.estimators import paths
from rerand.estimators.individual import own_slopes
from rerand.estimators.response import response_weights
from rerand.estimators.sample import LinearModel
from rerand.experiment.analysis.choosing import analysis_of
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.trial import trial_of
from rerand.learners.linear import Span

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning", "error::RuntimeWarning")
SIMPLE = {"assigned": ["people"], "strata": ["none"], "arms": ["two", "two, unequal"], "design": ["unknown"]}
LEAST_SQUARES = {"method": ["difference", "lin"]}


def sample_and_covariates(case):
    experiment = experiment_of(case)
    given = experiment.arguments()
    trial = trial_of(
        given["z"], given.get("design"), given.get("strata"), given.get("clusters"), given.get("control"), []
    )
    options = Options(method=case.method, adjust=experiment.x)
    analysis = analysis_of(Comparison.checked(experiment.y, trial, given["contrast"], options.adjust), options)
    sample = analysis.data.unadjusted_sample()
    x = analysis.covariates.x
    if sample.response is not None:
        sample.response = response_weights(sample, x)
    return sample, x


def moments(effect, sample):
    variance = effect.variance_estimate("corrected").variance / sample.n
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
    if base.cluster is not None or len(base.arms) > 2:
        return sample
    return replace(sample, base=Base(base.arms, base.stratum, base.counts, Observations(sample.n, np.arange(sample.n))))


def by_batch(path, sample, x):
    batch = paths.batch(path, LinearModel(sample.base, sample.contrast, x), np.column_stack([sample.y, sample.y]))
    estimates, covariances = batch(sample.base.people.to_units(sample.z)[None])
    return estimates[0, 0], covariances[0, 0, 0]


@given(cases(**SIMPLE, **LEAST_SQUARES, missing_outcomes=[False]))
def test_the_two_arm_path_is_the_general_one(case):
    sample, x = sample_and_covariates(case)
    fast = moments(paths.estimate(case.method, sample, x), sample)
    assert moments(paths.estimate(case.method, in_general_form(sample), x), sample) == pytest.approx(fast)
    if case.method == "lin":
        estimate, variance = moments(own_slopes(sample, x), sample)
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
    estimate, variance = moments(paths.estimate(case.method, sample, x), sample)
    general = moments(paths.estimate(case.method, in_general_form(sample), x), sample)
    slack = 1e-9 if case.method == "difference" else 0.5 if has_rare_columns(case) else 0.15
    assert general[0] == pytest.approx(estimate, abs=slack * variance**0.5)
    assert general[1] == pytest.approx(variance, rel=slack)


@given(cases(**LEAST_SQUARES, missing_outcomes=[False]))
def test_the_compiled_batch_is_the_plain_estimator(case):
    """With gaps it is another statistic on purpose: one that no assignment enters, so that its test stays exact."""
    sample, x = sample_and_covariates(case)
    plain = moments(paths.estimate(case.method, in_general_form(sample), x), sample)
    estimate, variance = by_batch(paths.GENERAL, sample, x)
    assert estimate == pytest.approx(plain[0], abs=1e-3 * plain[1] ** 0.5)
    # An outlier is all but fitted exactly, and the two draw that line at different leverages.
    assert variance == pytest.approx(plain[1], rel=1e-3) or "outlier" in case.degenerate


@given(cases(**SIMPLE, **LEAST_SQUARES, missing_outcomes=[False]))
def test_the_two_arm_batch_is_the_plain_estimator_where_no_slope_is_open(case):
    """An open slope is the other arm's in the estimator, and in the batch that of one fit to everyone."""
    sample, x = sample_and_covariates(case)
    assume(all(Span(x[arm]).rank == x.shape[1] for arm in sample.arms))
    plain = moments(paths.estimate("lin", sample, x), sample)
    assert by_batch(paths.TWO_ARMS, sample, x) == pytest.approx(plain, rel=1e-3)
