"""`rerand.estimate` on two arms, with and without missing data."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, assert_share, linear_data, randomize
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression

from rerand import Design, RerandError, RerandWarning, estimate, randomization_test

METHODS = ["difference", "lin", "dr_linear", "dr_forest", "dr_neural"]
X, Y0 = linear_data(81, 3, noise=0.5)
Z = randomize(81, 40)
quiet = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")


def test_nsw_matches_estimatr():
    from causaldata import nsw_mixtape

    data = nsw_mixtape.load_pandas().data
    assert estimate(data["re78"], data["treat"]).estimate == pytest.approx(1794.3424, abs=1e-3)
    fit = estimate(
        data["re78"], data["treat"], adjust=data[["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]]
    )
    assert (fit.method, fit.estimate, fit.std_error) == (
        "lin",
        pytest.approx(1621.5831, abs=1e-3),
        pytest.approx(694.72, abs=0.005),
    )


def test_complete_randomization_gives_welchs_interval():
    fit, welch = estimate(Y0, Z, alpha=0.1, interval="limit"), stats.ttest_ind(Y0[Z == 1], Y0[Z == 0], equal_var=False)
    assert (fit.ci_low, fit.ci_high, fit.p_value) == pytest.approx((*welch.confidence_interval(0.9), welch.pvalue))


@quiet
@pytest.mark.parametrize("method", METHODS)
def test_results_do_not_depend_on_units_of_measurement(method):
    design, scaled = Design(X), X * [1e-12, 1, 1e12] + [0, 1e5, 0]
    z = design.draw(rng=0)
    np.testing.assert_array_equal(Design(scaled).draw(rng=0), z)
    plain, wild = estimate(Y0, z, design, method=method), estimate(1e6 * Y0 + 1e8, z, Design(scaled), method=method)
    assert (wild.estimate, wild.ci_high) == pytest.approx((1e6 * plain.estimate, 1e6 * plain.ci_high), rel=1e-4)


def test_any_sklearn_learner_and_stepwise():
    own = estimate(Y0, Z, adjust=X, learner=LinearRegression())
    assert own.estimate == pytest.approx(estimate(Y0, Z, adjust=X, method="dr_linear").estimate)
    with pytest.warns(RerandWarning, match="ignores that the covariates were selected"):
        selected = estimate(X[:, 2] + 0.01 * Y0, Z, adjust=X, stepwise=True)
    assert selected.adjusted_for == ("2",)
    assert selected.estimate == pytest.approx(estimate(X[:, 2] + 0.01 * Y0, Z, adjust=X[:, 2]).estimate)


@pytest.mark.parametrize("sampler", ["pair_switching", "local_search"])
def test_designs_without_a_distribution_get_the_conservative_interval(sampler):
    design = Design(X, sampler=sampler)
    z = design.draw(rng=0)
    with pytest.warns(RerandWarning, match="No distribution is known"):
        assert estimate(Y0, z, design, interval="limit").ci_high == estimate(Y0, z, interval="limit").ci_high


def test_messy_covariates_are_encoded_with_notes():
    site = np.array(["a", "b", "c"])[np.arange(81) % 3]
    frame = pd.DataFrame(
        {"x": X[:, 0], "site": site, "same": 7.1, "twice": 2 * X[:, 0], "gappy": np.where(X[:, 2] > 1, np.nan, X[:, 1])}
    )
    with pytest.warns(RerandWarning) as caught:
        fit = estimate(Y0, Z, adjust=frame)
    assert [str(w.message) for w in caught] == list(fit.notes)
    assert all(text in " ".join(fit.notes) for text in ("constant: same", "covariates: twice", "'gappy' has"))
    by_hand = np.column_stack([X[:, 0], site == "a", site == "c", frame["gappy"].fillna(0), frame["gappy"].isna()])
    expected = estimate(Y0, Z, adjust=by_hand)
    assert (fit.estimate, fit.std_error) == pytest.approx((expected.estimate, expected.std_error))


@pytest.mark.parametrize("count", [1, 3])
def test_a_rare_level_in_one_arm(count):
    x = np.column_stack([X, np.isin(range(81), np.flatnonzero(Z)[:count])])
    with pytest.warns(RerandWarning, match="Constant in an arm"):
        fit = estimate(Y0, Z, adjust=x)
    centred = X - LinearRegression().fit(x[:, -1:], X).predict([[0]])
    one_slope = LinearRegression().fit(np.column_stack([Z, x, Z[:, None] * centred]), Y0)
    assert fit.estimate == pytest.approx(one_slope.coef_[0])  # among those without the level, whom both arms have
    assert fit.std_error == pytest.approx(estimate(Y0, Z, adjust=X).std_error, rel=0.1)


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("method", ["lin", "dr_linear"])
def test_outcomes_missing_at_random_are_unbiased_and_covered(method):
    x, y0 = linear_data(400, 2, noise=0.5)
    design, rng = Design(x), np.random.default_rng(0)
    fits, naive = [], []
    for z in design.draw(250, rng=0):
        y = np.where(rng.random(400) < expit(1.2 + z * x[:, 0]), y0 + z, np.nan)
        fits.append(estimate(y, z, design, method=method, interval="limit"))
        naive.append(np.nanmean(y[z == 1]) - np.nanmean(y[z == 0]))
    assert np.mean(naive) > 1.3
    assert_mean([fit.estimate for fit in fits], 1)
    assert_share([fit.ci_low < 1 < fit.ci_high for fit in fits], 0.95)
    assert "outcomes are missing" in fits[0].notes[0]


@quiet
def test_missing_outcomes_follow_the_papers_formula():
    from sklearn.linear_model import LogisticRegression

    y, x, means = np.where(np.arange(81) % 5 == 0, np.nan, Y0), (X - X.mean(axis=0)) / X.std(axis=0), []
    for arm in (Z == 0, Z == 1):
        seen = arm & ~np.isnan(y)
        mu = LinearRegression().fit(x[seen], y[seen]).predict(x)
        chance = LogisticRegression(tol=1e-8).fit(x[arm], seen[arm]).predict_proba(x)[:, 1]
        means.append(np.mean(np.where(seen, (y - mu) / arm.mean() / chance, 0) + mu))
    assert estimate(y, Z, adjust=X).estimate == pytest.approx(means[1] - means[0], abs=1e-5)
    assert estimate(y, Z, variance="paper").variance == "corrected"
    seen = ~np.isnan(y)
    assert estimate(y, Z, interval="limit").ci_high == pytest.approx(
        estimate(y[seen], Z[seen], interval="limit").ci_high
    )


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: estimate(Y0[:-1], Z), "y has 80 units"),
        (lambda: estimate(Y0, Z + 1), "0 or 1"),
        (lambda: estimate(np.where(Z, np.inf, 0), Z), "finite"),
        (lambda: estimate(Y0, Z * 0), "treated arm has 0"),
        (lambda: estimate(Y0, Z, X), "adjust=X"),
        (lambda: estimate(Y0, Z, method="lin"), "needs covariates"),
        (lambda: estimate(Y0, Z, method="linn"), "Did you mean 'lin'"),
        (lambda: estimate(Y0, Z, Design(X)), "fails the balance criterion"),
        (lambda: estimate(Y0, Z, Design(X, 30)), "treats 40 units, not 30"),
        (lambda: estimate(Y0, Z, adjust=linear_data(81, 45)[0], method="lin"), "fit an arm's outcomes exactly"),
        (lambda: estimate(pd.Series(Y0)[::-1], pd.Series(Z)), "different orders"),
        (lambda: Design(pd.DataFrame({"age": [*range(20), "old"]})), "row 20 holds 'old'"),
        (lambda: Design(pd.DataFrame({"name": [f"u{i}" for i in range(30)]})), "30 different labels"),
        (lambda: Design(np.zeros((10, 1001))), "past the limits"),
        (lambda: randomization_test(Y0, Z, draws=0), "draws"),
    ],
)
def test_bad_input_names_its_cause(call, reason):
    with pytest.raises(RerandError, match=reason):
        call()


@quiet
def test_rounding_error_is_not_an_effect():
    assert estimate(np.full(60, 0.3), np.arange(60) < 23).p_value == 1
    assert estimate(X @ [0.1, 0.2, 0.3], Z, adjust=X).p_value == 1
    assert estimate(0.3 + Z, Z).estimate == pytest.approx(1)
