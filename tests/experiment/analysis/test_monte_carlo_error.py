"""A verdict must not turn on the seed: tables are counted, and other tests draw more or say that they could not."""

import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from helpers import first_draws_only
from scipy import stats

from rerand import analyze, estimate, randomization_test
from rerand.experiment.analysis import randomization_interval
from rerand.experiment.analysis.randomization_interval import InvertedTest
from rerand.inference import randomization
from rerand.inference.randomization import counted_p_value, for_max_t, stepdown

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

Z = np.arange(100) % 2
NOISE = np.random.default_rng(0).normal(size=(100, 40))
NOISE -= np.where(Z[:, None], NOISE[Z == 1].mean(axis=0), NOISE[Z == 0].mean(axis=0))


def with_p_value(p_value, column=0):
    """An outcome for which Student's test gives this."""
    y = NOISE[:, column]
    return y + Z * stats.t.isf(p_value / 2, 98) * np.sqrt(y @ y / 98 / 25)


def is_doubted(notes):
    return any("Monte Carlo" in note for note in notes)


def by_listing_tables(tables, side):
    """Every combination of the strata's tables, with the difference in risk weighted by their sizes."""

    def options(table):
        (control, treated), events = table.sum(axis=1), table[:, 1].sum()
        for k in range(events + 1):
            chance = stats.hypergeom.pmf(k, control + treated, events, treated)
            yield table.sum() * (k / treated - (events - k) / control), chance

    observed = sum(own.sum() * (own[1, 1] / own[1].sum() - own[0, 1] / own[0].sum()) for own in tables)
    p_value = 0.0
    for combination in itertools.product(*map(options, tables)):
        values, chances = zip(*combination, strict=True)
        beyond = side * (sum(values) - observed) if side else abs(sum(values)) - abs(observed)
        p_value += np.prod(chances) * (beyond > -1e-9)
    return p_value


def rows_of(tables):
    cells = [cell for cell in np.ndindex(tables.shape) for _ in range(tables[cell])]
    return pd.DataFrame(cells, columns=["site", "treatment", "y"])


TABLES = np.array([[[9, 2], [4, 3]], [[5, 1], [6, 6]], [[7, 0], [5, 2]], [[4, 0], [3, 0]]])


@pytest.mark.parametrize("side", [0, 1, -1])
def test_counting_tables_is_listing_them(side):
    assert counted_p_value(TABLES, TABLES.sum(axis=(1, 2)), side) == pytest.approx(by_listing_tables(TABLES, side))


def test_rounding_the_slopes_of_many_unequal_strata_moves_little():
    tables = np.random.default_rng(0).integers(3, 12, size=(6, 2, 2))
    exact = counted_p_value(tables, tables.sum(axis=(1, 2)), 0)
    with mock.patch.object(randomization, "_MOST_TERMS", 100_000):
        rounded = counted_p_value(tables, tables.sum(axis=(1, 2)), 0)
    assert rounded != exact
    assert rounded == pytest.approx(exact, abs=0.002)


@pytest.mark.parametrize("more", [{}, {"scale": "ratio"}, {"received": "treatment"}])
def test_a_stratified_table_of_events_is_counted_on_any_scale(more):
    """The padded limit interval may give a larger p-value, which then stands."""
    with mock.patch.object(randomization_interval, "counted_p_value", wraps=counted_p_value) as counted:
        first, second = (analyze(rows_of(TABLES), "y", strata="site", rng=seed, **more) for seed in range(2))
    listed = by_listing_tables(TABLES, 0)
    assert counted_p_value(*counted.call_args.args) == pytest.approx(listed)
    assert first.equals(second)
    assert first["p_value"].item() >= listed - 1e-9


def test_blanks_and_a_third_arm_leave_fishers_test_of_the_two():
    table = np.array([[[20, 10], [12, 18]]])
    others = pd.DataFrame({"treatment": [0, 1, 1, *[2] * 20], "y": [*[np.nan] * 3, *[0, 1] * 10]})
    rows = pd.concat([rows_of(table), others], ignore_index=True)
    fit = estimate(rows["y"], rows["treatment"], contrast="1")
    assert fit.p_value == pytest.approx(stats.fisher_exact(table[0]).pvalue)


@pytest.mark.parametrize(("p_value", "null"), [(0.042, 0.0), (0.058, 3.0)])
def test_more_draws_settle_a_p_value_close_to_alpha(p_value, null):
    """For a seed whose first draws give either verdict. The ends move only if they gave the wrong one."""

    def fit_by(seed):
        return estimate(with_p_value(p_value) + null * Z, Z, effect=null, interval="randomization", rng=seed)

    for rejects in (True, False):
        with first_draws_only:
            seed, first = next((seed, fit) for seed in range(100) if ((fit := fit_by(seed)).p_value <= 0.05) == rejects)
        fit = fit_by(seed)
        assert (fit.p_value <= 0.05) == (p_value <= 0.05) == (fit.ci_low > null)
        assert (fit.ci_low == first.ci_low) == (rejects == (p_value <= 0.05))


@pytest.mark.parametrize(("p_value", "draws"), [(0.5, 999), (0.005, 999), (0.05, 63_999)])
def test_only_a_p_value_that_stays_in_doubt_has_a_note(p_value, draws):
    fit = estimate(with_p_value(p_value), Z, interval="randomization")
    assert (fit.draws, is_doubted(fit.notes)) == (draws, p_value == 0.05)
    test = randomization_test(with_p_value(p_value), Z, draws=299, rng=0)
    assert (test.draws, is_doubted(test.notes)) == (299, p_value == 0.05)


def table_with(p_values):
    return pd.DataFrame({f"y{k}": with_p_value(p, k) for k, p in enumerate(p_values)}).assign(treatment=Z)


@pytest.mark.parametrize(("adjustment", "column"), [("holm", "p_holm"), ("stepdown", "p_stepdown")])
@pytest.mark.parametrize("p_value", [0.0075, 0.014])
def test_an_adjusted_p_value_is_settled_too(adjustment, column, p_value):
    """The outcomes are independent, so either method multiplies the least p-value by about five."""
    table = table_with([p_value, 0.5, 0.6, 0.7, 0.8])
    for seed in range(2):
        found = analyze(table, list(table)[:-1], interval="randomization", rng=seed, **{adjustment: True})
        assert (found[column][0] <= 0.05) == (p_value < 0.01)
        assert found[column][0] == pytest.approx(5 * p_value, rel=4 / np.sqrt(4000 * p_value))


def test_under_holm_only_the_rows_that_need_more_draws_get_them():
    table = table_with([1e-9, *np.linspace(0.2, 0.9, 39)])
    found = analyze(table, list(table)[:-1], holm=True)
    assert found["p_holm"][0] <= 0.025
    assert found["draws"].tolist() == [3999, *[999] * 39]


def test_the_draws_of_a_large_stepdown_do_not_grow_with_it():
    table = table_with([1e-9, 1e-4, *np.linspace(0.2, 0.9, 38)])
    with mock.patch.object(InvertedTest, "sizes", autospec=True, side_effect=InvertedTest.sizes) as sizes:
        found = analyze(table, list(table)[:-1], interval="limit", stepdown=True)
    assert {call.args[0].reference.draws for call in sizes.call_args_list} == {1999}
    sidak = 1 - (1 - 1e-4) ** 39
    assert found["p_stepdown"][1] == pytest.approx(sidak, abs=4 * np.sqrt(sidak / 2000))
    assert (found["p_stepdown"] <= 0.05).tolist() == [True, True, *[False] * 38]


@pytest.mark.parametrize("rescale", [False, True])
def test_max_t_is_westfall_and_youngs_algorithm(rescale):
    sizes = np.abs(np.random.default_rng(0).integers(-9, 9, size=(6, 300))) * np.arange(1.0, 7)[:, None]
    sizes[:3, 0] = 40, 16, 24
    scaled = sizes / (np.sqrt(np.mean(sizes**2, axis=1, keepdims=True)) if rescale else 1)
    order = np.argsort(-scaled[:, 0])
    steps = [np.mean(scaled[order[k:]].max(axis=0) >= scaled[order[k], 0]) for k in range(6)]
    (adjusted,) = stepdown([np.array([for_max_t(own, rescale) for own in sizes])])
    assert adjusted[order] == pytest.approx(np.maximum.accumulate(steps))
