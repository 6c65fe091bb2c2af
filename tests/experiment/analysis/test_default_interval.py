"""The default interval: its coverage, its length, and its agreement with its p-value."""

import numpy as np
import pytest
import real_coverage
from awkward_populations import CASES
from helpers import assert_share, first_draws_only, linear_data, randomize
from interval_coverage import measure
from statsmodels.stats.proportion import confint_proportions_2indep

from rerand import Design, RerandError, estimate, randomization_test
from rerand.estimators.sample import Residuals
from rerand.inference.padding import missing_tails

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
X, Y0 = linear_data(50, 3, noise=0.5)
Z = randomize(50, 20)
OUTCOMES = {"normal": Y0 + Z, "skewed": np.exp(Y0 / 2) + 2 * Z, "events": 1.0 * (Y0 + 3 * Z > 3)}


def case(kind, n):
    return next(case for case in CASES if (case.kind, case.n) == (kind, n))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "n", "method"),
    [
        ("skewed baseline", 50, "lin"),
        ("5% events, all prevented", 50, "difference"),
        ("very skewed, tripled", 100, "difference"),
    ],
)
def test_it_covers_where_the_large_sample_distribution_does_not(kind, n, method):
    results = measure(case(kind, n), {method: 15}, 20)
    assert_share(results["default_covers"], 0.95, or_more=True)
    assert results["limit_covers"].mean() < 0.89


def test_on_normal_data_it_is_hardly_longer():
    results = measure(case("normal", 50), {"difference": 5, "lin": 5}, 12)
    assert 1 <= results["default_length"].median() / results["limit_length"].median() <= 1.08


@pytest.mark.parametrize("method", ["difference", "lin", "dr_linear"])
@pytest.mark.parametrize("outcome", OUTCOMES)
@first_draws_only
def test_the_interval_excludes_zero_just_when_the_p_value_is_small(outcome, method):
    def fit(**more):
        return estimate(OUTCOMES[outcome], Z, adjust=X[:, :1], method=method, **more)

    p_value, limit = fit().p_value, fit(interval="limit")
    assert 0.001 < p_value < 1
    assert fit(alpha=p_value * 1.001).ci_low > 0
    assert fit(alpha=p_value * 0.999).ci_low <= 0
    if outcome != "events":  # there, Agresti and Caffo's interval stands in for the large-sample one
        assert fit().ci_low <= limit.ci_low < limit.ci_high <= fit().ci_high
    assert fit() == fit()


def test_the_result_names_its_interval():
    fits = {kind: estimate(Y0 + Z, Z, adjust=X, interval=kind) for kind in ("auto", "limit", "randomization")}
    assert [(fit.interval, fit.draws) for fit in fits.values()] == [
        ("combined", 999),
        ("limit", 0),
        ("randomization", 999),
    ]
    assert fits["auto"].ci_high == max(fits["limit"].ci_high, fits["randomization"].ci_high)
    with pytest.raises(RerandError, match="unknown interval"):
        estimate(Y0, Z, interval="exact")


def test_a_p_value_at_the_resolution_is_a_bound_and_a_small_alpha_gets_more_draws():
    fit = estimate(Y0 + 20 * Z, Z)
    assert (fit.p_value, fit.p_value_is_bound) == (0.001, True)
    assert not estimate(Y0, Z).p_value_is_bound
    strict = estimate(Y0 + 20 * Z, Z, alpha=0.0005)
    assert 0 < strict.ci_low < strict.ci_high < np.inf
    assert strict.p_value <= 0.0005


def test_a_tiny_experiment_has_its_exact_p_value_and_says_that_no_interval_is_finite():
    fit = estimate([7, 8, 9, 0, 1, 2], [1, 1, 1, 0, 0, 0])
    assert (fit.p_value, fit.draws, fit.ci_low, fit.ci_high) == (0.1, 20, -np.inf, np.inf)
    assert "too small for a finite 95% interval" in " ".join(fit.notes)


@pytest.mark.parametrize("n", [50, 30_000])
def test_no_events_or_no_variation_give_no_zero_width_and_no_zero_p(n):
    z = randomize(n, n // 2)
    none = estimate(np.zeros(n), z)
    assert (none.p_value, none.ci_high) == (1, pytest.approx(1.96 * 2**0.5 / (n / 2 + 2), rel=0.03))
    assert estimate(np.full(n, 7.5), z).ci_high == np.inf
    split = estimate(z, z)
    assert split.p_value > 0
    assert split.ci_low < 1


def test_large_experiments_hand_over_unless_a_few_units_dominate():
    x, y = linear_data(3000, 1)
    z = randomize(3000, 1500)
    assert estimate(y, z, adjust=x) == estimate(y, z, adjust=x, interval="limit")
    assert estimate(np.exp(3 * y), z).draws > 0
    huge = estimate(np.exp(4 * linear_data(21_000, 1)[1]), randomize(21_000, 2000))
    assert (huge.draws, huge.interval) == (0, "combined")
    assert "is a large-sample one" in " ".join(huge.notes)


def test_with_missing_outcomes_a_design_makes_lin_the_default():
    design = Design(X)
    z = design.draw(rng=0)
    y = np.where(np.arange(50) % 7 == 0, np.nan, Y0)
    fit = estimate(y, z, design)
    assert (fit.method, fit.estimate) == ("lin", estimate(y, z, design, method="lin").estimate)
    assert (fit.treated_missing, fit.control_missing) == (z[::7].sum(), 8 - z[::7].sum())
    assert fit.control_mean == pytest.approx(np.nanmean(y[z == 0]))
    assert estimate(Y0, z, design).method == estimate(y, z, design, method="difference").method == "difference"
    assert "Method          lin (the default, since outcomes are missing)" in str(fit)
    for observed, method in ((12, "common_slopes"), (7, "difference")):
        assert estimate(np.where(np.arange(50) < observed, Y0, np.nan), z, design).method == method


def test_a_randomization_test_says_which_null_it_tests():
    z = randomize(50, 12)
    plain, studentized = (randomization_test(Y0, z, draws=19, studentize=flag, rng=0) for flag in (False, True))
    assert plain.null == "every unit's effect is 0"
    assert "studentize it" in plain.notes[0]
    assert "the average effect is 0" in studentized.null
    assert plain.notes[0] not in studentized.notes


def test_adding_an_effect_moves_the_interval_by_as_much_when_a_level_is_absent_from_an_arm():
    x = np.isin(range(50), np.flatnonzero(Z)[:8])
    none, large = (estimate(Y0 + effect * Z, Z, adjust=x) for effect in (0.0, 200.0))
    assert (large.ci_low - 200, large.ci_high - 200) == pytest.approx((none.ci_low, none.ci_high), abs=1e-4)


def test_assignments_that_leave_an_arm_without_outcomes_do_not_make_the_interval_infinite():
    seen = np.concatenate([np.flatnonzero(arm == Z)[:6] for arm in (0, 1)])
    fit = estimate(np.where(np.isin(range(50), seen), Y0, np.nan), Z, adjust=X[:, :2])
    assert np.isfinite(fit.ci_high - fit.ci_low)
    assert 0 < fit.draws < 999


@pytest.mark.parametrize(("n", "n_treated", "most"), [(100, 25, 1.2), (500, 100, 1.2), (5000, 1000, 1.1)])
@pytest.mark.slow
def test_on_real_skewed_outcomes_it_is_not_much_longer_than_welchs(n, n_treated, most):
    """Card bills, doctors' visits and districts' populations."""
    results = [
        real_coverage.of_people(source, n, n_treated, 1 if n > 500 else 4) for source in real_coverage.OUTCOMES[1:4]
    ]
    assert 1 <= np.mean([real_coverage.length_ratio(own) for own in results]) <= most


def test_each_arm_is_padded_only_with_the_tail_that_it_lacks():
    control, treated = np.array([-1.0, 0, 9]), np.array([-3.0, 1, 2])
    upper, lower = (missing_tails([Residuals(control, -1, 1), Residuals(treated, 1, 0)], way) for way in (1, -1))
    assert [pad.residuals for pad in upper] == [(-2,), (7,)]
    assert [pad.residuals for pad in lower] == [(0,), (0,)]


def test_rare_events_get_agresti_and_caffos_interval_unless_an_exact_test_keeps_zero():
    def of(events, sizes):
        y = np.concatenate([np.arange(size) < count for count, size in zip(events, sizes, strict=True)])
        return estimate(y, np.repeat([1, 0], sizes))

    fit, theirs = of((9, 12), (100, 400)), confint_proportions_2indep(9, 100, 12, 400, method="agresti-caffo")
    assert (fit.ci_low, fit.ci_high) == pytest.approx(theirs, abs=0.002)  # ours has Student's quantile
    assert fit.p_value < 0.05
    none_left = of((3, 0), (3, 3))
    assert (none_left.ci_low, none_left.p_value) == (0, 0.1)


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.parametrize("outcome", OUTCOMES)
@first_draws_only
def test_a_one_sided_interval_agrees_with_its_p_value(outcome, alternative):
    def fit(**more):
        return estimate(OUTCOMES[outcome], Z, alternative=alternative, **more)

    side = 1 if alternative == "greater" else -1
    end, other = (fit().ci_low, fit().ci_high)[::side]
    assert other == side * np.inf
    assert fit(effect=end - side * 1e-4).p_value <= 0.05 < fit(effect=end + side * 1e-4).p_value
