"""Two things that no invariance shows, for every estimand and method.

An estimate is consistent when the strata or the covariates explain who is missing. And an analysis that assumes less
is never surer than one that assumes more.
"""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from awkward_experiments import LINEAR, cases, experiment_of
from helpers import first_draws_only, without_randomization_tests
from hypothesis import assume, given, reject, settings
from scipy.special import expit

import rerand

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rerand.RerandWarning", "error::RuntimeWarning")]

ESTIMANDS = {
    "mean": {},
    "ratio of means": {"scale": "ratio"},
    "compliers": {"received": "took"},
    "ratio metric": {"per": "visits"},
    "lift of a ratio metric": {"per": "visits", "scale": "lift"},
    "median": {"quantile": 0.5},
    "lower quartile": {"quantile": 0.25},
    "bounds": {"bounds": "lee"},
}
METHODS = ("difference", *LINEAR, "dr_linear", "dr_forest")
LAYOUTS = ("people", "clusters", "three arms", "weights", "subgroups", "pairs")
BLANKS = ("stratum", "covariate", "both", "a step", "a step in one stratum")
MOST_ERRORS = 4.5  # standard errors; of a thousand consistent estimates, all are within this 99% of the time


def large_table(layout, blanks, n):
    """There is no effect. Only the treated lose outcomes.

    The outcome is curved in the covariate, which differs between the strata. So neither can stand in for the other.
    """
    rng = np.random.default_rng([LAYOUTS.index(layout), BLANKS.index(blanks)])
    unit = np.arange(n) // (4 if layout == "clusters" else 1)
    is_high = unit // 6 % 2
    z = unit % (3 if layout == "three arms" else 2)
    x = rng.normal(size=n) + 1.5 * is_high
    visits = np.exp(1.5 * is_high + 0.4 * x)
    y = visits * (8 - 3 * is_high - 0.5 * x) + rng.normal(size=n)
    chance = {
        "stratum": expit(4 * is_high - 3),
        "covariate": expit(x - 1.5),
        "both": expit(2 * is_high + 0.7 * x - 2.5),
        "a step": 0.6 * (x > 0.9),
        "a step in one stratum": 0.6 * is_high * (x < 1.3),
    }[blanks]
    is_lost = (z == 1) & (rng.random(n) < chance)
    table = pd.DataFrame({"y": np.where(is_lost, np.nan, y), "treatment": z, "x": x, "visits": visits, "unit": unit})
    table["stratum"] = unit // 2 if layout == "pairs" else is_high
    table["took"] = (z == 1) & (rng.random(n) < 0.5 + 0.4 * is_high)
    return table.assign(weight=rng.uniform(0.5, 2, n) * (1 + is_high), group=rng.integers(2, size=n))


def assert_consistent(estimand, method, layout, blanks, n):
    options = {
        "clusters": {"clusters": "unit"},
        "three arms": {"contrasts": "1", "control": 0},
        "weights": {"weights": "weight"},
        "subgroups": {"by": "group"},
    }.get(layout, {})
    options |= ESTIMANDS[estimand] | {"method": method, "adjust": None if method == "difference" else "x"}
    strata = None if (blanks, layout) == ("covariate", "people") else "stratum"
    found = rerand.analyze(large_table(layout, blanks, n), "y", strata=strata, interval="limit", **options)
    for row in found.itertuples():
        low, high = (row.bound_low, row.bound_high) if estimand == "bounds" else (row.estimate, row.estimate)
        assert low - MOST_ERRORS * row.std_error <= row.effect <= high + MOST_ERRORS * row.std_error


def can_explain(method, layout, blanks):
    """The difference in means knows only the strata. A learner predicts the lost pairs from their covariates alone."""
    if method == "difference":
        return blanks == "stratum"
    return layout != "pairs" or blanks in ("covariate", "a step") or (blanks, method in LINEAR) == ("stratum", True)


def every_mixture():
    return [case for case in itertools.product(ESTIMANDS, METHODS, LAYOUTS, BLANKS) if can_explain(*case[1:])]


@pytest.mark.parametrize(("estimand", "method", "layout", "blanks"), every_mixture())
def test_no_effect_is_found_when_strata_or_covariates_explain_the_blanks(estimand, method, layout, blanks):
    assert_consistent(estimand, method, layout, blanks, n=24_000)


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_nor_by_a_network(estimand):
    assert_consistent(estimand, "dr_neural", "people", "both", n=12_000)


@pytest.mark.parametrize(("blanks", "is_in_danger"), [("covariate", True), ("nothing", False)])
def test_strata_too_small_to_weight_in_get_a_caution_if_the_covariates_explain_the_blanks(blanks, is_in_danger):
    table = large_table("people", "covariate", 1200).assign(stratum=np.arange(1200) // 6)
    if blanks == "nothing":
        table["y"] = table["visits"].where(np.random.default_rng(0).random(1200) < 0.8)
    notes = rerand.analyze(table, "y", strata="stratum", adjust="x", interval="limit").attrs["notes"]
    assert any("too small to weight" in note for note in notes) == is_in_danger


@pytest.mark.parametrize("events", [None, 0.05, 0.0])
@first_draws_only
@settings(max_examples=settings().max_examples // 8)
@given(cases(size=[42, 24], method=["default", "difference", "dr_linear"], interval=["auto", "limit"]))
def test_bounds_are_never_surer_than_taking_outcomes_to_be_missing_at_random(events, case):
    """Few are lost, so that the bounds are close together."""
    experiment = experiment_of(case)
    rng = np.random.default_rng(case.seed)
    y = experiment.y if events is None else rng.random(len(experiment.y)) < events
    pair = np.eye(len(experiment.names))[1] - np.eye(len(experiment.names))[0]
    experiment = replace(experiment, y=np.where(rng.random(len(y)) < 0.03, np.nan, y), weights=pair)
    assume(np.isnan(experiment.y).any())
    try:
        at_random = experiment.estimate()
    except rerand.RerandError:  # there is nothing to compare with
        reject()
    bounded = experiment.estimate(bounds="lee")
    assert bounded.ci_low <= at_random.ci_low <= at_random.ci_high <= bounded.ci_high
    assert bounded.p_value >= at_random.p_value


@pytest.mark.parametrize("outcome", ["skewed", "rare events"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_a_gap_from_an_unknown_effect_is_no_surer_than_one_from_a_known_effect(outcome, alternative):
    """The other subgroup's effect is all but known to be 0. A randomization test could only lengthen the interval."""
    rng = np.random.default_rng(0)
    z = np.arange(3000) % 50 == 0
    y = rng.lognormal(size=3000) if outcome == "skewed" else 1.0 * (rng.random(3000) < 0.01)
    table = pd.DataFrame({"y": np.r_[1e-9 * rng.normal(size=3000), y], "treatment": np.r_[z, z]})
    table["group"] = np.arange(6000) // 3000
    with without_randomization_tests:
        _, own, gap = rerand.analyze(table, "y", by="group", alternative=alternative).itertuples()
    assert gap.ci_low <= own.ci_low + 1e-6
    assert gap.ci_high >= own.ci_high - 1e-6


@pytest.mark.parametrize("events", [0, 8])
@pytest.mark.parametrize("days", [1, 0.01, 365])
def test_a_rate_whose_exposure_may_change_is_no_surer_than_the_risk(events, days):
    z = np.arange(188) < 47
    y = np.arange(188) >= 188 - events
    risk, rate = rerand.estimate(y, z), rerand.estimate(y, z, per=np.full(188, days))
    assert days * rate.ci_low <= risk.ci_low + 1e-9
    assert days * rate.ci_high >= risk.ci_high - 1e-9
    assert days * (rate.ci_high - rate.ci_low) < 2 * (risk.ci_high - risk.ci_low)
