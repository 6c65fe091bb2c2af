"""Each design, with and without adjustment."""

import warnings

import numpy as np
import pytest
import realised_power
from command_helpers import rerand_command
from helpers import assert_mean

import rerand
from rerand.design.thresholds import chi2_quantile
from rerand.inference.planning import lin_inflation

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
LIN = {"sd": 1, "n_covariates": 4, "r2": 0.5, "method": "lin"}


@pytest.mark.parametrize(
    "assumed",
    [
        {},
        {"criterion": "complete", "arms": 3},
        {"cluster_size": 10, "icc": 0.1, "cluster_size_cv": 0.4},
        {"n_strata": 40, "strata_r2": 0.3, "attrition": 0.1, "take_up": 0.8},
    ],
    ids=str,
)
def test_power_sample_size_and_the_detectable_effect_agree(assumed):
    assumed = assumed | LIN
    n = rerand.sample_size(0.9, effect=0.4, **assumed).n
    step = assumed.get("arms", 2) * assumed.get("cluster_size", 1)
    assert rerand.power(n, effect=0.4, **assumed) >= 0.9 > rerand.power(n - step, effect=0.4, **assumed)
    effect = rerand.minimum_detectable_effect(n, 0.9, **assumed)
    assert rerand.power(n, effect=effect, **assumed) == pytest.approx(0.9)


def test_in_large_samples_adjusting_takes_away_r2_and_the_design_adds_nothing():
    plain = rerand.sample_size(effect=0.1, sd=1).unrounded
    for criterion in ("complete", "mahalanobis"):
        assert rerand.sample_size(effect=0.1, criterion=criterion, **LIN).unrounded == pytest.approx(plain / 2)


def test_a_complete_design_without_adjustment_has_no_use_for_covariates():
    unused = rerand.power(12, effect=1, sd=1, n_covariates=20, r2=0.5, criterion="complete")
    assert unused == rerand.power(12, effect=1, sd=1)


def test_the_designs_differ_by_the_inflation_of_lins_variance():
    """With so many degrees of freedom, the test's own cost is the same under both."""
    assumed = LIN | {"n_covariates": 400, "treated_share": 0.4}
    effects = [rerand.minimum_detectable_effect(4000, criterion=own, **assumed) for own in ("mahalanobis", "complete")]
    ratio = lin_inflation((1600, 2400), 400, 400, chi2_quantile(0.01, 400)) / lin_inflation((1600, 2400), 400)
    assert 1 - (effects[0] / effects[1]) ** 2 == pytest.approx(1 - ratio, rel=0.02)


def test_a_huge_effect_still_needs_units_enough_for_the_slopes():
    assert rerand.sample_size(effect=1000, criterion="complete", **LIN).n_treated == 4 + 3


@pytest.mark.parametrize(
    ("assumed", "cause"),
    [
        ({"n_covariates": None, "r2": 0}, "give n_covariates and r2"),
        ({"r2": 1}, "r2 must be below 1"),
        ({"method": "dr_forest"}, "unknown method 'dr_forest'"),
        ({"criterion": "kernel"}, "unknown criterion 'kernel'"),
        ({"n_covariates": 18}, "40 units are too few for Lin's estimator"),
        ({"n_covariates": 9, "n_strata": 20}, "40 units are too few for Lin's estimator"),
        ({"n_covariates": 9, "attrition": 0.5}, "40 units are too few for Lin's estimator"),
    ],
)
def test_what_is_refused(assumed, cause):
    with pytest.raises(rerand.RerandError, match=cause):
        rerand.power(40, effect=1, **LIN | assumed)


def test_only_the_unadjusted_plan_is_warned_that_losses_undo_the_balance():
    with warnings.catch_warnings(action="error"):
        rerand.power(200, effect=0.4, attrition=0.3, **LIN)
    with pytest.warns(rerand.RerandWarning, match="Losses undo"):
        rerand.power(200, effect=0.4, attrition=0.3, **LIN | {"method": "difference"})


def test_the_command_gives_all_four_and_says_which_is_which():
    line = "power --effect 0.5 --n 60 --sd 1 --n-covariates 4 --r2 0.5"
    printed = rerand_command(f"{line} --json").json
    rows = {row[0]: row[1:] for row in map(str.split, rerand_command(line).out.splitlines()[1:5])}
    for design in ("complete", "mahalanobis"):
        plain, lin = (
            rerand.power(60, effect=0.5, criterion=design, **LIN | {"method": own}) for own in ("difference", "lin")
        )
        assert printed[design] == {"power": plain, "lin": {"power": lin}}
        assert (rows[design], rows[f"{design}+lin"]) == ([f"{plain:.5g}", "unadjusted"], [f"{lin:.5g}", "adjusted"])


def test_the_unadjusted_answers_stand_where_the_units_are_too_few_to_adjust():
    printed = rerand_command("power --effect 1 --n 16 --sd 1 --n-covariates 8 --r2 0.5 --json")
    assert [list(own) for own in printed.json.values()] == [["power"], ["power"]]
    assert "too few for Lin's estimator" in printed.err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["60 people, 10 covariates", "60 people, 6 strata", "40 equal clusters"])
def test_the_power_planned_for_lins_estimator_is_realised(name):
    for found in np.transpose(realised_power.four_ways(name, ways=realised_power.WAYS[2:])):
        assert_mean(found, 0.8)
