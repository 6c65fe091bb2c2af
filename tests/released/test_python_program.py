"""A program written against the released Python API: every name, argument and field. Only add to it."""

import dataclasses

import numpy as np
import pytest
from helpers import ROOT
from released.designs import covariates
from sklearn.linear_model import Ridge

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

X = covariates(60)
Y = X @ [3, 2, 1] + covariates(61)[:60, 0]
ESTIMATE = {
    "estimate": 0.5, "std_error": 0.1, "ci_low": 0.3, "ci_high": 0.7, "p_value": 0.01, "design_std_error": 0.1,
    "r2": 0.0, "method": "lin", "variance": "corrected", "alpha": 0.05, "n": 60, "n_treated": 25, "adjusted_for": (),
    "notes": (),
}  # fmt: skip
TEST = {
    "p_value": 0.1, "statistic": 1.0, "draws": 9, "exact": False, "ci_low": None, "ci_high": None, "method": "lin",
    "notes": (),
}  # fmt: skip
PLAN = {
    "effect": 0.3, "sd": 1, "sd_treated": 1.5, "sd_effect": 0.8, "r2": 0.4, "n_covariates": 3, "acceptance": 0.05,
    "treated_share": 0.4, "alpha": 0.1,
}  # fmt: skip


@pytest.fixture(scope="module")
def design():
    return rerand.Design(X=X, n_treated=25, criterion="pca", acceptance=0.1, threshold="chi2", sampler="rejection")


@pytest.fixture(scope="module")
def z(design):
    return design.draw(rng=1)


def test_design(design, z):
    assert (design.n, design.n_treated, design.criterion, design.sampler) == (60, 25, "pca", "rejection")
    assert (design.columns, design.notes) == (("0", "1", "2"), ())
    assert design.thresholds == pytest.approx((0.5843744,))
    ticks = []
    several = design.draw(size=3, rng=np.random.default_rng(1), progress=ticks.append)
    assert (several.shape, several.dtype, ticks) == ((3, 60), np.int8, [1, 1, 1])
    np.testing.assert_array_equal(several[0], design.draw(rng=np.random.SeedSequence(1)))
    assert design.accepts(z=z)
    balance = design.balance(z=z)
    assert list(balance) == ["mean_treated", "mean_control", "standardized_difference"]
    assert (balance.index.name, list(balance.index)) == ("covariate", ["0", "1", "2"])


@pytest.mark.parametrize(
    ("keywords", "estimate", "std_error"),
    [
        ({}, 0.996373006, 0.347028345),
        ({"method": "difference", "variance": "paper", "alpha": 0.1}, 0.996373006, 0.338768788),
        ({"method": "lin"}, 1.05825728, 0.0857362178),
        ({"adjust": X[:, :2], "variance": "corrected"}, 1.02129154, 0.110811661),
        ({"method": "lin", "stepwise": True}, 1.03563905, 0.17989083),
        ({"method": "dr_linear", "folds": 3}, 1.05744913, 0.0852281947),
        ({"method": "dr_forest"}, 1.07086869, 0.17459007),
        ({"method": "dr_neural", "rng": 5}, 1.06477291, 0.0906418433),
        ({"method": "doubly_robust", "learner": Ridge()}, 1.02865593, 0.0877910195),
    ],
)
def test_estimate(design, z, keywords, estimate, std_error):
    fit = rerand.estimate(y=Y + z, z=z, design=design, **keywords)
    assert (fit.estimate, fit.std_error) == pytest.approx(
        (estimate, std_error), rel=1e-3 if "rng" in keywords else 1e-7
    )
    assert fit.ci_low < fit.estimate < fit.ci_high
    assert dataclasses.asdict(fit).keys() >= ESTIMATE.keys()


def test_randomization_test(design, z):
    ticks = []
    test = rerand.randomization_test(
        y=Y + z, z=z, design=design, draws=99, method="lin", adjust=X[:, :2], studentize=True, effect=0.9,
        interval=True, alpha=0.1, rng=3, progress=ticks.append,
    )  # fmt: skip
    assert (test.p_value, test.statistic, test.ci_low, test.ci_high) == pytest.approx(
        (0.17, 1.0945738, 0.87722497, 1.1658595)
    )
    assert (test.draws, test.exact, test.method, set(ticks)) == (99, False, "lin", {1})
    weighted = rerand.randomization_test(
        Y, z, design, draws=300, importance=True, learner=Ridge(), folds=3, stepwise=True, rng=3
    )
    assert (weighted.p_value, weighted.draws) == pytest.approx((0.86666667, 29))


def test_power_and_sample_size():
    """Their values are tested beside the formulas."""
    size = rerand.sample_size(power=0.9, **PLAN)
    assert size.n == size.n_treated + size.n_control == pytest.approx(size.unrounded, rel=0.05)
    assert rerand.power(n=size.n, **PLAN) == pytest.approx(0.9, abs=0.01)


def test_replay():
    replayed = rerand.replay(path=str(ROOT / "tests/stored/format-1/draws.parquet"), draw=1, population=0)
    assert isinstance(replayed, rerand.Replay)
    assert len(replayed.assignments["1"]) == len(replayed.x) == len(replayed.y0) == len(replayed.y1)
    assert set(replayed.rows["draw"]) == {1}


def test_results_can_be_built_from_their_released_fields():
    assert dataclasses.replace(rerand.Estimate(**ESTIMATE), estimate=0.6).estimate == 0.6
    assert rerand.RandomizationTest(**TEST).draws == 9
    assert rerand.SampleSize(10, 4, 6, 9.5).n_control == 6


def test_errors_warnings_and_the_version():
    assert issubclass(rerand.RerandError, ValueError)
    assert issubclass(rerand.RerandWarning, UserWarning)
    assert rerand.__version__[0].isdigit()
