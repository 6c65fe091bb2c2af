"""Estimators against statsmodels, DoubleML, scikit-learn, enumeration and the appendix's formulas."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import all_assignments, assert_mean, linear_data, mahalanobis, randomize, two_arm_sample
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import PredefinedSplit

from rerand.design.base import Base
from rerand.design.scheme import Scheme
from rerand.estimators import paths, stepwise
from rerand.estimators.cross_fitting import Folds, HeldOut, cross_fit
from rerand.estimators.paths import random_folds
from rerand.estimators.two_arms.doubly_robust import doubly_robust
from rerand.estimators.two_arms.lin import Hc2, lin
from rerand.estimators.two_arms.subset_search import smallest_p
from rerand.inference.asymptotics import asymptotics_of
from rerand.learners import linear, registry


def sample_of(y, z, balanced=None):
    if balanced is not None:
        balanced = asymptotics_of(Scheme(balanced, Base.two_arms(len(z), int(z.sum())))).balanced
    return two_arm_sample(y, z, balanced)


def difference(sample):
    return paths.estimate("difference", sample, np.empty((sample.n, 0)))


def experiment(n=90, d=5, n_treated=37, seed=0):
    x, y = linear_data(n, d, seed, noise=0.5)
    z = randomize(n, n_treated, seed)
    return x, y + z * (1 + x[:, 0] ** 2), z


def statsmodels_lin(x, y, z):
    centred = x - x.mean(axis=0)
    return sm.OLS(y, np.column_stack([np.ones(len(y)), z, centred, centred * z[:, None]])).fit(cov_type="HC2")


def test_difference_is_welchs():
    _, y, z = experiment()
    effect, welch = difference(sample_of(y, z)), stats.ttest_ind(y[z == 1], y[z == 0], equal_var=False)
    for mode in ("paper", "corrected"):
        assert effect.estimate / (effect.variance_estimate(mode).variance / 90) ** 0.5 == pytest.approx(welch.statistic)
    assert effect.variance_estimate("corrected").df == pytest.approx(welch.df)


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(15, 45))
def test_lin_and_hc2_match_statsmodels(seed, d, n_treated):
    x, y, z = experiment(60, d, n_treated, seed)
    effect, reference = lin(sample_of(y, z), x), statsmodels_lin(x, y, z)
    assert effect.estimate == pytest.approx(reference.params[1], abs=1e-9)
    assert (effect.variance_estimate("corrected").variance / 60) ** 0.5 == pytest.approx(reference.bse[1])


def test_bell_mccaffrey_degrees_of_freedom_match_the_dense_formula():
    x, y = linear_data(30, 4)
    design = sm.add_constant(x - 0.3)
    weights, annihilator = np.linalg.pinv(design)[0], np.eye(30) - design @ np.linalg.pinv(design)
    eigenvalues = np.linalg.eigvalsh(annihilator @ np.diag(weights**2 / np.diag(annihilator)) @ annihilator)
    assert Hc2(linear.Span(x), weights).of(annihilator @ y)[1] == pytest.approx(
        eigenvalues.sum() ** 2 / (eigenvalues**2).sum()
    )


@pytest.mark.parametrize("repeated", [0, 2])
@pytest.mark.parametrize("d", [12, 30])
def test_an_exact_fit_has_the_pseudo_inverses_slopes(d, repeated):
    x, y = linear_data(12, d)
    x[1 : 1 + repeated] = x[0]
    span = linear.Span(x)
    assert span.rank == 11 - repeated
    np.testing.assert_allclose(span.slopes(y), np.linalg.pinv(x - x.mean(axis=0), 1e-10) @ y, atol=1e-9)


def test_lin_with_more_covariates_than_units_is_sklearns_minimum_norm_fit():
    x, y, z = experiment(40, 25, 20)
    treated, control = (LinearRegression().fit(x[z == arm], y[z == arm]).predict(x).mean() for arm in (1, 0))
    effect = lin(sample_of(y, z), x)
    assert effect.estimate == pytest.approx(treated - control)
    assert (effect.variance_estimate("paper").variance, effect.variance_estimate("corrected").variance) == (0, np.inf)


def appendix_terms(residuals, z, x):
    """n/n_z-weighted variances, their projections on x, and s²_{τ|X}."""
    total = explained = 0
    covariances = []
    for arm in (0, 1):
        joint = np.cov(residuals[z == arm], x[z == arm].T)
        covariances.append(joint[0, 1:])
        total += joint[0, 0] / np.mean(z == arm)
        explained += joint[0, 1:] @ np.linalg.solve(joint[1:, 1:], joint[0, 1:]) / np.mean(z == arm)
    gap = covariances[1] - covariances[0]
    return total, explained, gap @ np.linalg.solve(np.cov(x.T), gap)


def test_paper_mode_follows_the_appendix():
    x, y, z = experiment(300, 6, 120)
    balanced, adjusted = x[:, :4], x[:, 3:]
    sample = sample_of(y, z, balanced)
    total, explained, heterogeneity = appendix_terms(y, z, balanced)
    estimated = difference(sample).variance_estimate("paper")
    assert (estimated.variance, estimated.r2) == pytest.approx(
        (total - heterogeneity, (explained - heterogeneity) / (total - heterogeneity))
    )
    total, explained, heterogeneity = appendix_terms(statsmodels_lin(adjusted, y, z).resid, z, balanced)
    estimated = lin(sample, adjusted).variance_estimate("paper")
    assert (estimated.variance, estimated.r2) == pytest.approx((total, (explained - heterogeneity) / total))

    labels, mu, share = np.arange(300) % 7 % 3, np.array([x[:, 5], 2 * x[:, 4]]), 0.4
    eta = z / share * (y - mu[1]) + mu[1] - (1 - z) / (1 - share) * (y - mu[0]) - mu[0]
    eif = eta - eta.mean()
    variance = np.mean([np.mean(eif[labels == k] ** 2) for k in range(3)])
    terms = ((z - share) / (share * (1 - share)) * eif)[:, None] * (balanced - balanced.mean(axis=0))
    c = np.mean([terms[labels == k].mean(axis=0) for k in range(3)], axis=0)
    estimated = doubly_robust(sample, HeldOut(mu, Folds(sample, labels))).variance_estimate("paper")
    assert (estimated.variance, estimated.r2) == pytest.approx(
        (variance, c @ np.linalg.solve(np.cov(balanced.T) / (share * (1 - share)), c) / variance)
    )


def test_paper_variance_of_the_difference_falls_back_when_it_would_be_negative():
    z = np.arange(20) % 2
    x = np.random.default_rng(0).normal(size=(20, 2)) * np.where(z, 10, 1e-3)[:, None]
    y = x[:, 0] * z
    total, _, heterogeneity = appendix_terms(y, z, x)
    estimated = difference(sample_of(y, z, x)).variance_estimate("paper")
    assert total < heterogeneity
    assert estimated.fallback
    assert estimated.variance == pytest.approx(total)


def test_corrected_r2_is_adjusted_r2_and_zero_when_balanced_covariates_are_adjusted_for():
    x, y, z = experiment()
    sample = sample_of(y, z, x[:, :3])
    arms = [(y[z == arm], x[z == arm, :3]) for arm in (0, 1)]
    unexplained = sum(sm.OLS(v, sm.add_constant(c)).fit().mse_resid / len(v) for v, c in arms)
    assert difference(sample).variance_estimate("corrected").r2 == pytest.approx(
        1 - unexplained / sum(v.var(ddof=1) / len(v) for v, _ in arms)
    )
    assert lin(sample, x).variance_estimate("corrected").r2 == 0


@pytest.mark.parametrize("mode", ["paper", "corrected"])
@pytest.mark.parametrize("adjusted", [[0, 1, 2], [0, 1, 2, 3, 4], [0, 1, 3], [1]])
def test_skipping_the_regression_on_the_balanced_covariates_changes_nothing(mode, adjusted, monkeypatch):
    x, y = linear_data(60, 5, 0, noise=0.5)
    sample = sample_of(y, np.arange(60) % 2, x[:, :3])
    quick = lin(sample, x[:, adjusted]).variance_estimate(mode)
    monkeypatch.setattr("rerand.estimators.two_arms.lin._adjusts_for_the_balanced", lambda *_: False)
    full = lin(sample, x[:, adjusted]).variance_estimate(mode)
    assert (quick.variance, quick.r2, quick.df) == pytest.approx((full.variance, full.r2, full.df))
    assert (quick.direction is None) == (adjusted[:3] == [0, 1, 2])


@pytest.mark.parametrize("count", [2, 5])
def test_doubly_robust_matches_doubleml_on_the_same_folds(count):
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.dummy import DummyClassifier

    x, y, z = experiment(100, 4, 40)
    sample = sample_of(y, z)
    folds = random_folds(sample, count, np.random.default_rng(1))
    effect = doubly_robust(sample, cross_fit(sample, x, registry.from_regressor(Ridge(3.0)), folds, 0))
    reference = DoubleMLIRM(
        DoubleMLData.from_arrays(x, y, z), Ridge(3.0), DummyClassifier(strategy="prior"), draw_sample_splitting=False
    )
    reference.set_sample_splitting([(np.setdiff1d(range(100), test), test) for test in folds.held_out])
    reference.fit()
    assert effect.estimate == pytest.approx(reference.coef[0])
    assert (effect.variance_estimate("paper").variance / 100) ** 0.5 == pytest.approx(reference.se[0])


def test_corrected_doubly_robust_variance_ignores_a_constant_miss():
    x, y, z = experiment(100, 4, 40)
    sample = sample_of(y, z)
    folds = random_folds(sample, 2, np.random.default_rng(1))
    predictions = cross_fit(sample, x, linear.fit_predict, folds, 0).predictions
    plain, shifted = (doubly_robust(sample, HeldOut(predictions + shift, folds)) for shift in (0, 50))
    assert shifted.estimate == pytest.approx(plain.estimate)
    assert shifted.variance_estimate("corrected").variance == pytest.approx(
        plain.variance_estimate("corrected").variance
    )
    assert shifted.variance_estimate("paper").variance > 100 * plain.variance_estimate("paper").variance


def test_unbiasedness_by_enumeration():
    x, y0 = linear_data(8, 2)
    y1, assignments = y0 + np.exp(x[:, 0]), all_assignments(8, 4)
    estimates = np.array([difference(sample_of(np.where(z, y1, y0), z)).estimate for z in assignments])
    accepted = mahalanobis(x, assignments) < 1
    assert 0 < accepted.mean() < 1
    assert (estimates.mean(), estimates[accepted].mean()) == pytest.approx([np.mean(y1 - y0)] * 2)
    cross_fitted = []
    for z in assignments:
        sample = sample_of(np.where(z, y1, y0), z)
        for chosen in itertools.product(*(itertools.combinations(arm, 2) for arm in sample.arms)):
            folds = Folds(sample, np.isin(range(8), chosen).astype(int))
            cross_fitted.append(doubly_robust(sample, cross_fit(sample, x, linear.fit_predict, folds, 0)).estimate)
    assert np.mean(cross_fitted) == pytest.approx(np.mean(y1 - y0))


def test_corrected_doubly_robust_variance_is_calibrated():
    x, y0 = linear_data(100, 10)
    gaps = []
    for seed in range(3000):
        z = randomize(100, 50, seed)
        sample = sample_of(y0 + z, z)
        folds = random_folds(sample, 2, np.random.default_rng(seed))
        effect = doubly_robust(sample, cross_fit(sample, x[:, :3], linear.fit_predict, folds, 0))
        gaps.append((effect.estimate - 1) ** 2 - effect.variance_estimate("corrected").variance / 100)
    assert_mean(gaps, 0)


class WithTreatment(RegressorMixin, BaseEstimator):
    """Least squares that always holds z. It looks z up from any covariate, so that z is no candidate."""

    def __init__(self, lookup=None):
        self.lookup = lookup

    def _with_z(self, x):
        return np.column_stack([x, [self.lookup(value) for value in x[:, 0]]])

    def fit(self, x, y):
        self.model_ = LinearRegression().fit(self._with_z(x), y)
        return self

    def predict(self, x):
        return self.model_.predict(self._with_z(x))


@pytest.mark.parametrize(
    ("seed", "n", "d", "capped"),
    [(0, 63, 10, True), (1, 200, 10, True), (2, 80, 9, False), (3, 41, 12, False), (4, 22, 24, True)],
)
def test_stepwise_picks_what_sequential_feature_selector_picks(seed, n, d, capped):
    rng = np.random.default_rng(seed + 100)
    x, z = linear_data(n, d, seed)[0] + 100, randomize(n, n // 2, seed)
    y = (x.sum(axis=1) if capped else x[:, :2] @ [2, 1]) + 5 * z + rng.normal(size=n)
    fold, arm_of = (
        stepwise.random_folds(n, 5, rng),
        {value: arm for row, arm in zip(x, z, strict=True) for value in row},
    )
    chosen = stepwise.select(x, y, z, fold, d // 2 if capped else d - 1)
    stop = {"n_features_to_select": len(chosen)} if capped else {"n_features_to_select": "auto", "tol": 1e-10}
    selector = SequentialFeatureSelector(
        WithTreatment(lambda value: arm_of[value]), scoring="neg_mean_squared_error", cv=PredefinedSplit(fold), **stop
    )
    assert sorted(chosen) == selector.fit(x, y).get_support(indices=True).tolist()
    assert len(chosen) <= d // 2 if capped else len(chosen) < d - 1


def test_stepwise_skips_constant_and_repeated_columns():
    x, y = linear_data(60, 2)
    x = np.column_stack([np.full(60, 0.1), x, x[:, 0]])
    assert sorted(stepwise.select(x, y, randomize(60, 30), np.arange(60) % 5, 4)) == [1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_subset_search_matches_fitting_every_subset_in_statsmodels(seed):
    x, y = linear_data(40, 5, seed, noise=1)
    z, results = randomize(40, 18, seed), []
    for size in range(6):
        for subset in itertools.combinations(range(5), size):
            fit = statsmodels_lin(x[:, list(subset)], y, z)
            results.append((stats.t.sf(abs(fit.tvalues[1]), fit.df_resid), fit.params[1], fit.bse[1], fit.df_resid))
    effect = smallest_p(sample_of(y, z), x)
    estimated = effect.variance_estimate("corrected")
    assert (effect.estimate, (estimated.variance / 40) ** 0.5, estimated.df) == pytest.approx(min(results)[1:])
