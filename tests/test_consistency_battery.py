"""Two things that no invariance shows, for every estimand and method.

An estimate is consistent when the strata or the covariates explain who is missing. And an analysis that assumes less
is never surer than one that assumes more.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from awkward_estimands import question_of
from awkward_experiments import LINEAR, cases, experiment_of
from hypothesis import given, settings
from scipy.special import expit

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning", "error::RuntimeWarning")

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
LAYOUTS = ("people", "clusters", "three arms", "weights", "subgroups", "pairs", "small strata")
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
    table["stratum"] = {"pairs": unit // 2, "small strata": unit // 6}.get(layout, is_high)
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
    """The difference in means knows only the strata. Halves of pairs that a subgroup pools have lost theirs."""
    return method != "difference" or blanks == "stratum"


def in_turn():
    """Every estimand with every method, while the layouts and the blanks take turns."""
    for turn, (estimand, method) in enumerate(itertools.product(ESTIMANDS, METHODS)):
        layout = LAYOUTS[(turn + turn // len(METHODS)) % len(LAYOUTS)]
        yield estimand, method, layout, "stratum" if method == "difference" else BLANKS[turn // 2 % len(BLANKS)]


@pytest.mark.parametrize(("estimand", "method", "layout", "blanks"), in_turn())
def test_no_effect_is_found_when_strata_or_covariates_explain_the_blanks(estimand, method, layout, blanks):
    assert_consistent(estimand, method, layout, blanks, n=12_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimand", "method", "layout", "blanks"), itertools.product(ESTIMANDS, METHODS, LAYOUTS, BLANKS)
)
def test_nor_in_any_mixture_of_features(estimand, method, layout, blanks):
    if can_explain(method, layout, blanks):
        assert_consistent(estimand, method, layout, blanks, n=24_000)
