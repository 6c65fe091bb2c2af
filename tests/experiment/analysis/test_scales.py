"""Each scale, and the seam that they share."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from awkward_experiments import cases, experiment_of
from helpers import all_assignments, linear_data
from hypothesis import assume, given, settings
from scipy import stats

import rerand
from rerand import RerandError, estimate
from rerand.experiment.analysis.scales import SCALES, Difference
from rerand.experiment.analysis.solving import ScaleResiduals

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
X, Y = linear_data(90, 2, noise=1)
DATA = pd.DataFrame({"age": X[:, 0], "income": X[:, 1], "y": Y + 10, "hours": np.exp(Y / 2)})


def test_the_ratios_limit_interval_is_fiellers():
    z = np.arange(90) % 3 == 0
    fit = estimate(DATA["y"], z, scale="ratio", interval="limit")
    treated, control = DATA["y"][z], DATA["y"][~z]
    assert fit.estimate == pytest.approx(treated.mean() / control.mean())
    for end in (fit.ci_low, fit.ci_high):
        assert stats.ttest_ind(treated, end * control, equal_var=False).pvalue == pytest.approx(0.05)
    lift = estimate(DATA["y"], z, scale="lift", interval="limit")
    assert (lift.ci_low, lift.p_value) == pytest.approx(
        (fit.ci_low - 1, estimate(DATA["y"], z, interval="limit").p_value)
    )


def test_over_all_assignments_a_constant_ratio_is_covered():
    y0, covered = np.exp(linear_data(10, 1)[1] / 2), []
    for z in all_assignments(10, 4):
        fit = estimate(y0 * 1.5**z, z, scale="ratio", interval="randomization", alpha=0.1)
        covered.append(fit.ci_low <= 1.5 <= fit.ci_high)
    assert 0.9 <= np.mean(covered) < 0.95


def test_a_risk_ratio_with_few_or_no_events():
    z, y = np.arange(60) % 2, np.zeros(60)
    y[[1, 3, 5, 7]] = 1
    with pytest.raises(RerandError, match="control mean above 0"):
        estimate(y, z, scale="ratio")
    y[0] = 1
    fit = estimate(y, z, scale="ratio")
    assert (fit.estimate, fit.ci_high) == (pytest.approx(4), np.inf)
    assert 0 <= fit.ci_low < 1
    prevented = estimate(y * (1 - z) + (np.arange(60) % 6 == 2), z, scale="ratio")
    assert prevented.estimate == pytest.approx(0) == prevented.ci_low
    assert 0.1 < prevented.ci_high < 1


@pytest.mark.parametrize("interval", ["limit", "randomization"])
def test_a_constant_outcome_has_no_significant_ratio(interval):
    unit = np.arange(48)
    assert estimate(np.full(48, 3.3), unit % 2, strata=unit // 12, scale="ratio", interval=interval).p_value == 1


@pytest.mark.parametrize("estimand", SCALES.values(), ids=SCALES)
def test_a_residual_keeps_the_rules_that_the_solver_rests_on(estimand):
    y = np.arange(1.0, 7.0)
    z = np.arange(6) % 3
    contrast = np.array([-1, 0.5, 0.5])
    columns = [1.0 * (z > 0)] * len(estimand.columns)
    at = [estimand.residual(estimand.no_effect + step, contrast, z, y, *columns) for step in range(3)]
    assert at[0] == pytest.approx(y), "at no effect, the residual must be the outcome"
    assert at[2] - at[1] == pytest.approx(at[1] - at[0]), "the residual must be linear in θ"
    assert contrast[z] @ (at[1] - at[0]) < 0, "θ must rise with the treated outcomes"


class SearchedDifference(Difference):
    name = "searched"
    is_shift = False


@settings(max_examples=15)
@given(cases(method=["difference", "lin_individual", "dr_linear"], interval=["limit"], size=[24], degenerate=[]))
def test_the_closed_form_of_a_difference_is_what_inverting_its_residual_gives(case):
    experiment = experiment_of(case)
    try:
        closed = experiment.estimate()
    except rerand.RerandError:
        assume(False)
    with mock.patch.dict(SCALES, searched=SearchedDifference()):
        searched = experiment.estimate(scale="searched")
    for field in ("estimate", "design_std_error", "ci_low", "ci_high", "p_value"):
        assert getattr(searched, field) == pytest.approx(getattr(closed, field), rel=1e-5, abs=1e-6)


def always_refitted(self, repeat, outcome, steps, made):
    return self._fitted(repeat, made())


@settings(max_examples=20)
@given(cases(method=["default", "difference", "lin", "lin_individual", "dr_linear"], interval=["limit"], size=[24]))
@pytest.mark.slow
def test_two_fits_give_what_a_fit_for_every_theta_would(case):
    experiment = experiment_of(case)
    experiment = replace(experiment, y=experiment.y + 40)
    rng, n = np.random.default_rng(case.seed), len(experiment.z)
    took = (experiment.weights[experiment.z] > 0) & (rng.random(n) < 0.7)
    options = [{"scale": "lift"}, {"received": took}, {"received": took, "weights": rng.lognormal(size=n)}]
    try:
        fast = [experiment.estimate(**own) for own in options]
    except rerand.RerandError:
        assume(False)
    with mock.patch.object(ScaleResiduals, "_effect", always_refitted):
        slow = [experiment.estimate(**own) for own in options]
    for field in ("estimate", "design_std_error", "ci_low", "ci_high", "p_value"):
        assert [getattr(fit, field) for fit in fast] == pytest.approx([getattr(fit, field) for fit in slow], rel=1e-5)
    assert fast[2].first_stage_std_error == pytest.approx(slow[2].first_stage_std_error, rel=1e-5)
    dose = replace(experiment, y=np.where(np.isnan(experiment.y), np.nan, took)).estimate()
    assert (fast[1].first_stage, fast[1].first_stage_p_value) == pytest.approx((dose.estimate, dose.p_value), rel=1e-4)
