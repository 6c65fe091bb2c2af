"""Lin's regression on a learner's out-of-fold predictions, in the toolkit and in a study."""

import calibration_coverage
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from command_helpers import rerand_command
from helpers import assert_share, randomize, two_arm_sample
from sklearn.dummy import DummyRegressor
from sklearn.neighbors import KNeighborsRegressor
from study_helpers import plan_with, rerandomized_draws

import rerand
from rerand.estimators import paths
from rerand.estimators.cross_fitting import Folds
from rerand.learners.registry import from_regressor

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
BOTH = pytest.mark.parametrize("calibrate", ["predictions", "covariates"])
N = 90
X = np.random.default_rng(0).normal(size=(N, 2))
X = (X - X.mean(axis=0)) / X.std(axis=0)  # as the toolkit gives them to a learner
Z = randomize(N, 40)
Y = 10 + X[:, 0] ** 2 + X[:, 1] + Z * (1 + X[:, 0]) + np.random.default_rng(1).normal(size=N)
FOLD = np.arange(N) % 2
LEARNER = KNeighborsRegressor(weights="distance")


def regressors_by_hand(calibrate):
    kept = X if calibrate == "covariates" else X[:, :0]
    linear = np.column_stack([np.ones(N), kept])
    predictions = np.empty((N, 2))
    for fold in (0, 1):
        held_out = fold == FOLD
        for arm in (0, 1):
            training = ~held_out & (arm == Z)
            predicted = LEARNER.fit(X[training], Y[training]).predict(X)
            linear_part = sm.OLS(predicted[~training], linear[~training]).fit().predict(linear)
            predictions[held_out, arm] = (predicted - linear_part)[held_out]
    return np.hstack([predictions, kept])


def lin_by_statsmodels(x):
    x = x - x.mean(axis=0)
    fit = sm.OLS(Y, np.column_stack([Z, np.ones(N), x, Z[:, None] * x])).fit(cov_type="HC2")
    return fit.params[0], fit.bse[0]


@pytest.fixture
def known_folds(monkeypatch):
    monkeypatch.setattr(paths, "random_folds", lambda sample, count, rng: Folds(sample, FOLD))


@BOTH
def test_the_toolkit_and_a_study_give_what_statsmodels_does(calibrate, known_folds):
    expected = lin_by_statsmodels(regressors_by_hand(calibrate))
    fit = rerand.estimate(Y, Z, adjust=X, learner=LEARNER, calibrate=calibrate, variance="paper", interval="limit")
    assert (fit.estimate, fit.std_error) == pytest.approx(expected)
    assert (fit.calibrate, fit.variance, fit.adjusted_for) == (calibrate, "corrected", ("0", "1"))

    sample = two_arm_sample(Y, Z)
    effect = paths.Estimator("doubly_robust", from_regressor(LEARNER), calibrate)(sample, X, Folds(sample, FOLD), 0)
    assert (effect.estimate, (effect.variance_estimate("paper").variance / N) ** 0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"strata": np.arange(N) % 3},
        {"scale": "ratio"},
        {"received": Z * (X[:, 1] > -1)},
        {"weights": 1 + np.arange(N) % 4},
        {"interval": "randomization"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_with_other_options_it_is_still_lins_estimator_on_the_predictions(options, known_folds):
    fit = rerand.estimate(Y, Z, adjust=X, learner=LEARNER, calibrate="covariates", **options)
    lin = rerand.estimate(Y, Z, adjust=regressors_by_hand("covariates"), method="lin", **options)
    assert (fit.estimate, fit.ci_low, fit.ci_high) == pytest.approx((lin.estimate, lin.ci_low, lin.ci_high), rel=1e-5)


@pytest.mark.parametrize(("calibrate", "method"), [("predictions", "difference"), ("covariates", "lin")])
def test_constant_predictions_add_nothing(calibrate, method):
    fit = rerand.estimate(Y + 1e4, Z, adjust=X, learner=DummyRegressor(), calibrate=calibrate)
    plain = rerand.estimate(Y + 1e4, Z, adjust=X, method=method)
    assert (fit.estimate, fit.ci_low, fit.ci_high) == pytest.approx((plain.estimate, plain.ci_low, plain.ci_high))


@pytest.mark.parametrize("folds", [2, 10])
def test_a_linear_model_adds_nothing_to_the_covariates(folds):
    """Its folds' slopes differ only by their noise, which would otherwise explain the residuals away."""
    fit = rerand.estimate(Y, Z, adjust=X, method="dr_linear", calibrate="covariates", folds=folds, interval="limit")
    assert (fit.estimate, fit.std_error) == pytest.approx(lin_by_statsmodels(X))


def test_collinear_predictions_adjust_for_what_they_span(known_folds):
    """Four arms' models of one indicator can tell apart only its two values in the two folds."""
    z, flag = np.arange(N) // 2 % 4, 1.0 * (X[:, 0] > 0)
    options = {"contrast": [-0.5, 0.5, -0.5, 0.5], "control": 0, "interval": "limit"}
    fit = rerand.estimate(Y, z, adjust=flag, method="dr_linear", calibrate="predictions", **options)
    lin = rerand.estimate(Y, z, adjust=np.column_stack([flag, FOLD, flag * FOLD]), method="lin", **options)
    assert (fit.estimate, fit.ci_low, fit.ci_high) == pytest.approx((lin.estimate, lin.ci_low, lin.ci_high))


def test_a_randomization_test_refits_the_calibrated_estimator(known_folds):
    test = rerand.randomization_test(Y, Z, adjust=X, learner=LEARNER, calibrate="predictions", draws=19, rng=0)
    assert test.statistic == pytest.approx(lin_by_statsmodels(regressors_by_hand("predictions"))[0])
    assert test.to_frame()["calibrate"].tolist() == ["predictions"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"calibrate": "predictions"}, "'lin' has none"),
        ({"calibrate": "prediction", "method": "dr_forest"}, "unknown calibrate 'prediction'"),
        ({"calibrate": True, "method": "dr_forest"}, "unknown calibrate"),
        ({"calibrate": "covariates", "method": "dr_forest"}, "52 slopes of calibrate='covariates' fit an arm"),
    ],
)
def test_what_is_refused(options, cause):
    with pytest.raises(rerand.RerandError, match=cause):
        rerand.estimate(Y, Z, adjust=np.random.default_rng(2).normal(size=(N, 50)), **options)


def test_the_command_calibrates_and_its_report_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"y": Y, "treatment": Z, "a": X[:, 0], "b": X[:, 1]})
    table.to_csv("end.csv", index=False)
    line = "analyze end.csv --outcome y --adjust a,b --method dr_forest --calibrate covariates --report r.html --json"
    found = rerand.analyze(table, "y", adjust=["a", "b"], method="dr_forest", calibrate="covariates").iloc[0]
    printed = rerand_command(line).json
    assert (printed["estimate"], printed["calibrate"]) == (pytest.approx(found["estimate"]), found["calibrate"])
    report = (tmp_path / "r.html").read_text("utf-8")
    assert "by random forests" in report
    assert "Those predictions joined the covariates" in report
    assert "doubly robust" not in report


@pytest.mark.parametrize("estimand", [{}, {"quantile": 0.5}], ids=str)
def test_a_study_calibrates_and_stores_that_in_the_newest_format(estimand):
    own = {"method": "doubly_robust", "learner": "sklearn.dummy.DummyRegressor", "calibrate": "covariates"}
    plan = plan_with(60, 5, ["lin", "own"], estimators={"own": own}, scenarios={"1": estimand}, variance="corrected")
    draws = rerandomized_draws(plan).set_index("estimator")[["estimate", "ci_low"]]
    np.testing.assert_allclose(draws.loc["own"], draws.loc["lin"])
    assert {job.stored_format for job in plan.jobs.values()} == {4}
    with pytest.raises(rerand.RerandError, match="`calibrate` is for the method doubly_robust"):
        plan_with(60, 5, ["own"], estimators={"own": own | {"method": "plug_in"}})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["40 people, 10 covariates", "60 people, 10 folds", "60 clusters"])
def test_the_intervals_cover(name):
    by_limit, by_default = calibration_coverage.covered(name)
    for hits in (*by_limit.T, by_default):
        assert_share(hits, 0.95, or_more=True)
