"""Analyses that could be biased, or surer than their data allow: each has the right value, or says what is wrong."""

import numpy as np
import pandas as pd
import pytest
from helpers import without_randomization_tests
from scipy import stats

from rerand import Design, RerandError, analyze, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def with_blanks(n):
    """Half of the treated in one stratum are lost. The weights restore them."""
    rng = np.random.default_rng(0)
    stratum = np.arange(n) % 2
    z = np.arange(n) // 2 % 2
    is_seen = (z * stratum == 0) | (rng.random(n) < 0.5)
    weights = is_seen / pd.Series(is_seen).groupby(2 * z + stratum).transform("mean").to_numpy()
    return rng, stratum, z, weights


@pytest.mark.parametrize("argument", ["strata", "adjust"])
def test_a_ratio_metric_weights_its_responders(argument):
    rng, heavy, z, weights = with_blanks(20_000)
    visits = np.where(heavy, 10.0, 2.0)
    revenue = visits * np.where(heavy, 2.0, 6.0) + rng.normal(size=len(z))
    fit = estimate(np.where(weights > 0, revenue, np.nan), z, per=visits, **{argument: heavy})
    control, treated = np.bincount(z, weights * revenue) / np.bincount(z, weights * visits)
    assert fit.estimate == pytest.approx(treated - control, abs=1e-4)
    assert fit.ci_low < 0 < fit.ci_high
    shown = weights if argument == "strata" else weights > 0  # the arms' own ratios are not adjusted
    assert [fit.control_mean, fit.treated_mean] == pytest.approx(
        np.bincount(z, shown * revenue) / np.bincount(z, shown * visits)
    )


@pytest.mark.parametrize("argument", ["strata", "adjust"])
@pytest.mark.parametrize("level", [0.25, 0.4])
def test_a_quantile_weights_its_responders(argument, level):
    rng, poor, z, weights = with_blanks(20_000)
    income = np.where(poor, 2.0, 6.0) * rng.lognormal(0, 0.3, len(z))
    fit = estimate(np.where(weights > 0, income, np.nan), z, quantile=level, **{argument: poor})
    control, treated = (
        np.quantile(income, level, weights=weights * (z == arm), method="inverted_cdf") for arm in (0, 1)
    )
    assert fit.estimate == pytest.approx(treated - control, abs=fit.std_error / 10)
    assert fit.ci_low < 0 < fit.ci_high


def test_a_median_of_an_even_number_is_the_lower_middle_value():
    fit = estimate(np.r_[np.arange(40), np.arange(40) ** 2], np.arange(80) // 40, quantile=0.5)
    assert (fit.control_mean, fit.treated_mean) == pytest.approx((19, 19**2))


def test_bounds_on_rare_events_are_no_surer_than_fishers_test():
    z = np.arange(200) < 50
    y = np.zeros(200)
    y[60:68] = 1
    y[:3] = y[191:] = np.nan
    assert estimate(y, z, bounds="lee").p_value == pytest.approx(stats.fisher_exact([[0, 47], [8, 133]]).pvalue)
    without_events = estimate(0 * y, z, bounds="lee")
    assert without_events.ci_low < -0.02
    assert without_events.ci_high > 0.05


@pytest.mark.parametrize(
    ("hidden", "others", "is_refused"), [(20, 0, True), (20, 30, True), (8, 0, True), (2, 18, False)]
)
def test_bounds_refuse_weights_that_hide_the_lost(hidden, others, is_refused):
    """Of 200 people the first 20 are lost. Some of those have a weight of 0, and so do some others."""
    place = np.arange(200)
    y = np.where(place < 20, np.nan, np.sin(place))
    weights = (place >= hidden) & (place < 200 - others)
    if is_refused:
        with pytest.raises(RerandError, match="base weights"):
            estimate(y, place % 2, bounds="lee", weights=weights)
    else:
        fit = estimate(y, place % 2, bounds="lee", weights=weights)
        assert fit.treated_missing + fit.control_missing == 18


@pytest.mark.slow
@without_randomization_tests
def test_the_gap_between_skewed_subgroups_covers():
    covers = []
    group = np.arange(400) < 50
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = rng.lognormal(size=400) * np.where(group, 3, 1)
        for _ in range(40):
            z = np.r_[rng.permutation(50) < 10, rng.permutation(350) < 70]
            gap = analyze(pd.DataFrame({"y": y, "treatment": z, "g": group}), "y", by="g", strata="g").iloc[2]
            covers.append(gap["ci_low"] <= 0 <= gap["ci_high"])
    assert np.mean(covers) > 0.95 - 2 * np.sqrt(0.95 * 0.05 / len(covers))


@pytest.mark.parametrize(
    ("covariates", "design", "interval", "is_noted"),
    [
        ("lognormal", {"match": True}, "limit", True),
        ("lognormal", {"match": True}, "auto", False),
        ("lognormal", {"match": True, "criterion": "complete"}, "limit", False),
        ("lognormal", {"n_treated": 20, "criterion": "complete"}, "limit", True),
        ("lognormal", {"criterion": "complete"}, "limit", False),
        ("uniform", {"match": True}, "limit", False),
        ("normal", {"n_treated": 20}, "limit", False),
    ],
)
def test_the_limit_interval_has_a_caution_where_a_few_units_dominate(covariates, design, interval, is_noted):
    rng = np.random.default_rng(5)
    x = getattr(rng, covariates)(size=(100, 2))
    y = x[:, 0] + 0.1 * rng.normal(size=100)
    design = Design(x, **design)
    fit = estimate(y, design.draw(rng=99), design, interval=interval)
    assert any("use the default" in note for note in fit.notes) == is_noted


@pytest.mark.parametrize(
    ("codes", "options", "is_noted"),
    [
        ((1, 2), {"scale": "ratio"}, True),
        ((1, 2), {"scale": "lift"}, True),
        ((-1, 1), {"scale": "ratio", "adjust": np.sin(np.arange(60))}, True),
        ((1, 2), {"scale": "ratio", "per": 1 + np.arange(60) % 7}, True),
        ((1, 2), {}, False),
        ((0, 5), {"scale": "ratio"}, False),
    ],
)
def test_a_ratio_of_codes_is_not_passed_off_as_one_of_risks(codes, options, is_noted):
    y = np.where(np.arange(60) % 5, codes[1], codes[0])
    fit = estimate(y, np.arange(60) % 2, interval="limit", **options)
    assert any("ratio of those codes" in note for note in fit.notes) == is_noted


PLACE = np.arange(240)


@pytest.mark.parametrize(
    ("columns", "options", "named"),
    [
        ({"patient_id": PLACE // 2}, {}, "patient_id"),
        ({"klasse": PLACE // 6}, {}, "klasse"),
        ({"id": PLACE // 2, "klasse": PLACE // 6}, {"clusters": "id"}, "klasse"),
        ({"id": np.where(PLACE < 36, PLACE // 2, PLACE)}, {}, "id"),
        ({"site": PLACE // 18, "id": PLACE % 18 // 2}, {"strata": "site"}, "id"),
        ({"id": PLACE // 6}, {"clusters": "id"}, None),
        ({"id": PLACE % 120 + PLACE // 120 * 6}, {}, None),
        ({"id": PLACE, "dose": PLACE // 6 % 2 * (1 + PLACE % 20), "cell": PLACE // 6 % 8, "age": PLACE % 7}, {}, None),
    ],
)
def test_a_column_whose_rows_share_their_arms_is_named(columns, options, named):
    table = pd.DataFrame({"y": np.sin(PLACE), "treatment": PLACE // 6 % 2, **columns})
    notes = [note for note in analyze(table, "y", interval="limit", **options).attrs["notes"] if "same arm" in note]
    assert [f"'{named}'" in note for note in notes] == [True] * bool(named)


def test_so_is_an_index():
    y = pd.Series(np.sin(PLACE), pd.Index(PLACE // 6, name="id"))
    assert "'id'" in estimate(y, PLACE // 6 % 2, interval="limit").notes[0]
