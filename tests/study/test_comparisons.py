"""A baseline estimator, other estimands, classifiers and further numbers."""

import numpy as np
import pandas as pd
import pytest
from study_helpers import study_of

from rerand import RerandError
from rerand.study import monte_carlo as mc


def events(n, rng):
    x = rng.normal(size=(n, 2))
    chance = rng.random(n)
    risk = 1 / (1 + np.exp(0.5 - 1.5 * x[:, 0]))
    return x, chance < 0.6 * risk, chance < risk


def risk_ratio(y, z, x, rng):
    ratio = y[z == 1].mean() / y[z == 0].mean()
    spread = np.sqrt(sum(1 / y[z == arm].sum() - 1 / np.sum(z == arm) for arm in (0, 1)))
    return {"estimate": ratio, "ci_low": ratio * np.exp(-1.96 * spread), "ci_high": ratio * np.exp(1.96 * spread)}


EVENTS = {"own": {"kind": "function", "function": events, "covariates": 2}}
RATIO = {"ratio": {"function": risk_ratio, "estimand": lambda y0, y1: y1.mean() / y0.mean()}}


def metric(study, name, design="complete"):
    return study.metrics.query("metric == @name and design == @design").set_index("estimator")


def test_the_relative_error_is_the_ratio_on_shared_draws_with_the_jackknifes_paired_error():
    def noisy(y, z, x, rng):
        return y[z == 1].mean() - y[z == 0].mean() + rng.normal(0, 0.8) if rng.random() > 0.02 else np.nan

    setting = {"designs": "complete", "baseline_estimator": "difference"}
    study = study_of(setting, ["difference", "noisy"], estimators={"noisy": {"function": noisy}}, draws=1500)
    errors = study.draws.assign(error=study.draws["estimate"] - 1)
    squares = errors.pivot(index="draw", columns="estimator", values="error").dropna() ** 2
    without_one = (squares.sum() - squares).eval("noisy / difference")
    found = metric(study, "relative_mse").loc["noisy"]
    assert found["value"] == pytest.approx(squares["noisy"].sum() / squares["difference"].sum())
    assert found["mc_se"] == pytest.approx((len(squares) - 1) ** 0.5 * without_one.std(ddof=0), rel=0.01)
    assert found["draws"] == len(squares) < 1500
    unpaired = mc.ratio(*(mc.mean(squares[[name]].to_numpy().T) for name in ("noisy", "difference")))
    assert (found["value"] - 1) / unpaired.mc_se < 1.96 < 3 < (found["value"] - 1) / found["mc_se"]
    assert "clearly below all others" in " ".join(study.answer.split())
    assert "own-relative_mse" in study.figures


def test_a_copy_of_the_baseline_never_wins_clearly_by_failing_and_its_table_says_that_it_failed():
    def fussy(y, z, x, rng):
        estimate = y[z == 1].mean() - y[z == 0].mean()
        return estimate if abs(estimate - 1) < 2 else np.nan

    setting = {"designs": "complete", "baseline_estimator": "difference"}
    keys = {"estimators": {"fussy": {"function": fussy}}, "max_failure_share": 0.7, "draws": 200}
    study = study_of(setting, ["difference", "fussy"], **keys)
    assert "too close to rank" in " ".join(study.answer.split())
    assert study.table(metric="rmse").iloc[:, 0].str.endswith("‡").tolist() == [False, True]


def test_a_users_metric_keeps_the_name_relative_mse():
    study = study_of({"designs": "complete"}, metrics={"relative_mse": {"function": lambda draws: 7}})
    assert metric(study, "relative_mse")["value"].tolist() == [7, 7]


def test_an_estimator_is_scored_against_its_own_estimand_and_never_ranked_against_another():
    setting = {"dgp": "own", "baseline_estimator": "difference"}
    study = study_of(
        setting, ["difference", "lin", "ratio"], dgps=EVENTS, estimators=RATIO, sample_sizes=300, draws=400
    )
    draws = study.draws.query("estimator == 'ratio' and design == 'complete'")
    (truth,) = draws["effect"].unique()
    assert 1.3 < truth < 2.5  # about 1/0.6, where the difference is about 0.17
    assert metric(study, "coverage").loc["ratio", "value"] > 0.93
    assert metric(study, "power").loc["ratio", "value"] == pytest.approx(np.mean(draws["ci_low"] > 1))
    assert np.mean(draws["ci_low"] > 1) < np.mean(draws["ci_low"] > 0)
    compared = study.metrics.query("metric in ['coherence', 'relative_mse']")
    assert {*compared["estimator"], *compared["other"]} == {"difference", "lin", ""} | {"overall", "main"}
    assert "among the estimators of the usual effect, Lin" in " ".join(study.answer.split())
    texts = " ".join(text.get_text() for text in study.plot(metric="rmse").texts)
    assert "not ranked" in texts


@pytest.mark.parametrize(
    ("estimators", "more", "words"),
    [
        ({"ratio": {"method": "lin", "estimand": max}}, {}, "goes with a `function`"),
        ({"ratio": {"function": risk_ratio, "estimand": lambda y0, y1: y1 / 2}}, {}, "returns a finite number"),
        ({"ratio": {"function": risk_ratio, "estimand": lambda y: 0}}, {}, r"An estimand takes \(y0, y1\)"),
        (RATIO, {"scenarios": {"1": {"quantile": 0.5}}}, "without a `quantile`"),
    ],
)
def test_a_wrong_estimand_is_refused(estimators, more, words):
    with pytest.raises(RerandError, match=words):
        study_of({"dgp": "own"}, ["ratio"], dgps=EVENTS, estimators=estimators, **more)


LOGISTIC = {"logistic": {"method": "doubly_robust", "learner": "sklearn.linear_model.LogisticRegression"}}


def test_a_classifier_adjusts_a_binary_outcome_by_its_probabilities():
    setting = {"dgp": "own", "designs": "complete", "baseline_estimator": "difference"}
    study = study_of(setting, ["difference", "logistic"], dgps=EVENTS, estimators=LOGISTIC, sample_sizes=300, draws=100)
    found = metric(study, "relative_mse").loc["logistic"]
    assert found["value"] + 2 * found["mc_se"] < 1
    with pytest.raises(RerandError, match="the outcome must be 0 or 1"):
        study_of(members=["logistic"], estimators=LOGISTIC)


@pytest.mark.parametrize("cores", [1, 2])
def test_further_numbers_become_columns_for_a_metric_even_if_few_draws_have_them(cores):
    def counting(y, z, x, rng):
        return {"estimate": y[z == 1].mean(), "first": z[0]} | ({"rare": 5} if z[:6].all() else {})

    metrics = {"first": {"function": lambda draws: draws["first"].mean()}}
    keys = {"estimators": {"own": {"function": counting}}, "metrics": metrics, "draws": 450, "cores": cores}
    study = study_of({"designs": "complete"}, ["difference", "own"], **keys)
    own = study.draws.query("estimator == 'own'")
    assert metric(study, "first").loc["own", "value"] == pytest.approx(own["first"].mean())
    assert 0 < own["rare"].count() < 20
    assert pd.isna(study.draws.query("estimator == 'difference'")[["first", "rare"]]).all(axis=None)


@pytest.mark.parametrize("key", ["se", "std_err", "stderr", "lower", "ci_lo", "effect", "n", 3])
def test_a_misspelt_or_taken_key_is_no_further_number(key):
    with pytest.raises(RerandError, match=f"the key {key!r}"):
        study_of(members=["own"], estimators={"own": {"function": lambda y, z, x, rng: {"estimate": 0, key: 1}}})
