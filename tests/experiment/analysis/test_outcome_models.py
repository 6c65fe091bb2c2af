"""Adjustment that does not turn on names or luck, and users' own learners."""

import numpy as np
import pandas as pd
import pytest
from helpers import linear_data, randomize
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import ExtraTreeRegressor

import rerand
from rerand import RerandError

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")
X, Y = linear_data(80, 2, noise=0.5)
Z = randomize(80, 40)
FRAME = pd.DataFrame({"age": X[:, 0], "income": X[:, 1], "site": list("pqrs" * 20)})


def estimate(y, **keywords):
    return rerand.estimate(y, Z, interval="limit", **{"adjust": FRAME} | keywords)


@pytest.mark.parametrize(
    "keywords",
    [{"method": "lin"}, {"method": "dr_linear"}, {"method": "dr_forest"}, {"stepwise": True}, {"interval": "auto"}],
    ids=str,
)
@pytest.mark.parametrize("gaps", [0, 6])
def test_renaming_levels_changes_nothing_when_one_is_absent_from_an_arm(keywords, gaps):
    site = FRAME["site"].mask(np.isin(range(80), np.flatnonzero(Z)[-4:]), "t")
    y = (Y + site.map({"p": 0, "q": 3, "r": 1, "s": -2, "t": 5})).mask(np.arange(80) < gaps)
    fits = [
        rerand.estimate(y, Z, adjust=FRAME.assign(site=site.replace(names)), **{"interval": "limit"} | keywords)
        for names in ({}, {"t": "a"}, {"p": "z"})
    ]
    for fit, absent in zip(fits, "tat", strict=True):
        assert (fit.estimate, fit.p_value) == pytest.approx((fits[0].estimate, fits[0].p_value))
        assert any(note.startswith("Constant in an arm") and f": site = {absent}." in note for note in fit.notes)


def test_repeated_cross_fitting_steadies_the_estimate_and_one_split_says_that_it_matters():
    once, often = ([estimate(Y, method="dr_forest", repeats=r, rng=seed) for seed in range(12)] for r in (1, 25))
    assert np.std([fit.estimate for fit in often]) < 0.5 * np.std([fit.estimate for fit in once])
    noted = [np.mean(["split into folds matters" in " ".join(fit.notes) for fit in fits]) for fits in (once, often)]
    assert noted[0] > 0.7
    assert noted[1] == 0
    with pytest.raises(RerandError, match="repeats is for cross-fitting"):
        estimate(Y, repeats=5)


def test_a_poisson_model_gets_its_counts():
    counts = np.random.default_rng(0).poisson(np.exp(1 + X[:, 0]))
    fit = estimate(counts, adjust=FRAME[["age"]], learner=PoissonRegressor(alpha=0.01))
    assert fit.std_error < 0.7 * estimate(counts, method="difference").std_error
    assert "outcome as it is" in " ".join(fit.notes)
    with pytest.raises(RerandError, match=r"the learner failed \(ValueError"):
        estimate(Y, learner=PoissonRegressor())


@pytest.mark.parametrize(
    ("picked", "same"),
    [
        ([("passthrough", ["age"])], FRAME[["age"]]),
        ([(OneHotEncoder(drop="first", sparse_output=False), ["site"])], FRAME[["site"]]),
        ([("passthrough", ["site=q"])], FRAME[["site"]] == "q"),
    ],
)
def test_a_pipeline_picks_columns_by_name(picked, same):
    learner = make_pipeline(make_column_transformer(*picked), LinearRegression())
    expected = estimate(Y, adjust=same, method="dr_linear")
    assert estimate(Y, learner=learner).estimate == pytest.approx(expected.estimate)


def test_a_classifier_serves_a_binary_outcome():
    fit = estimate(Y > 0, learner=LogisticRegression())
    assert fit.std_error < 0.8 * estimate(Y > 0, method="difference").std_error
    assert estimate(Z * (Y > 0), learner=LogisticRegression()).control_mean == 0
    with pytest.raises(RerandError, match="y must be 0 or 1"):
        estimate(Y, learner=LogisticRegression())


def test_a_shuffled_splitter_is_seeded_and_left_as_it_was():
    learner = LassoCV(cv=KFold(3, shuffle=True), alphas=[0.01, 0.05, 0.1, 0.3])
    assert estimate(Y, learner=learner, rng=1) == estimate(Y, learner=learner, rng=1)
    assert learner.cv.random_state is None


@pytest.mark.parametrize("trouble", ["gaps in one arm", "aliased in one arm"])
def test_renaming_levels_changes_nothing_whatever_leaves_a_slope_open(trouble):
    frame = FRAME.assign(site=FRAME["site"].mask(np.isin(range(80), np.flatnonzero(Z)[:3])))
    if trouble == "aliased in one arm":
        frame = FRAME.assign(team=np.where(Z & (FRAME["site"] == "p"), "u", np.where(Z, "v", list("uvw" * 27)[:80])))
    y = Y + (FRAME["site"] == "s") * 4
    fits = [estimate(y, adjust=frame.replace(names)) for names in ({}, {"s": "a"}, {"u": "z"})]
    assert [fit.estimate for fit in fits] == pytest.approx([fits[0].estimate] * 3)


def test_the_candidates_of_a_search_are_seeded():
    learner = GridSearchCV(make_pipeline(LinearRegression()), {"linearregression": [ExtraTreeRegressor()]}, cv=2)
    assert estimate(Y, learner=learner) == estimate(Y, learner=learner)
