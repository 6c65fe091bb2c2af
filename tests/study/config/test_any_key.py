"""`vary` takes any key that bears on the draws."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Z
from matplotlib.text import Text
from study_helpers import plan_with, study_of

import rerand
from rerand import RerandError
from rerand.study import simulation
from rerand.study.planning import Plan

MEMBERS = ["difference", "lin", "dr_linear"]
GROUPS = {"covariates": 3, "strata": 2, "cluster_size": 3, "cluster_size_cv": 0.4, "icc": 0.2}


def nested(key, value):
    *above, last = key.split(".")
    return nested(".".join(above), {last: value}) if above else {last: value}


@pytest.mark.parametrize(
    ("key", "values", "column"),
    [
        ("designs.mahalanobis.acceptance", np.array([0.5, 0.05]), "acceptance"),
        ("estimators.dr_forest.parameters.n_estimators", np.arange(2, 4), "n_estimators"),
        ("folds", range(2, 4), "folds"),
        ("alpha", (np.float64(0.05), 0.2), "alpha"),
        ("treated_share", pd.Series([0.5, 0.25]), "treated_share"),
        ("arms", [2, 3], "arms"),
        ("seed", [1, 2], "seed"),
        ("populations", [1, 2], "study.populations"),
        ("scenarios.1.quantile", [0.25, 0.5], "quantile"),
        ("dgps.linear.r2", [0.2, 0.8], "r2"),
    ],
)
@pytest.mark.parametrize("dgp", [{}, GROUPS], ids=["plain", "strata and unequal clusters"])
@pytest.mark.slow
def test_each_value_gives_the_study_that_sets_it_with_its_theory_in_a_column_of_numbers(key, values, column, dgp):
    usual = {"sample_sizes": 108 if dgp else 40, "draws": 3, "dgps": {"linear": dgp}}
    usual["members"] = ["difference", "dr_forest" if "forest" in key else "dr_linear" if key == "folds" else "lin"]
    swept = study_of({"vary": {key: values}}, **usual)
    assert swept.metrics[column].unique().tolist() == list(values)
    last = list(values)[-1]
    if key in ("treated_share", "arms"):
        alone = study_of({key: last}, **usual)
    else:
        alone = study_of(**usual | ({"dgps": {"linear": dgp | {"r2": last}}} if "r2" in key else nested(key, last)))
    for name in ("metrics", "diagnostics", "draws"):
        table = getattr(swept, name)
        rows = table[table[column] == last].drop(columns=column).rename(columns={"draw_r2": "r2"})
        pd.testing.assert_frame_equal(rows.reset_index(drop=True), getattr(alone, name), check_dtype=False)


def test_a_sweep_of_acceptance_simulates_its_baseline_once_and_so_do_equal_settings(monkeypatch):
    made = []
    rows = simulation.Simulation.rows
    monkeypatch.setattr(simulation.Simulation, "rows", lambda self, *which: made.append(self.job) or rows(self, *which))
    settings = {"own": {"dgp": "linear", "vary": {"acceptance": [0.5, 0.1, 0.01]}}, "again": {"dgp": "linear"}}
    study = study_of(settings=settings, draws=2)
    assert made[::2] == made[1::2]  # a job's first draw is made alone, to time it
    assert [(job.design_name, job.design.acceptance) for job in made[::2]] == [
        ("complete", 0.01), ("mahalanobis", 0.5), ("mahalanobis", 0.1), ("mahalanobis", 0.01),
    ]  # fmt: skip
    assert len(study.draws) == 4 * 2 * 2 * 2
    assert {key[0] for key in plan_with(40, 2, MEMBERS, settings["own"]).jobs} == {
        "linear", "linear/acceptance_0.5", "linear/acceptance_0.1", "linear/acceptance_0.01",
    }  # fmt: skip


def test_a_borrowed_theory_follows_the_acceptance():
    def theory(design):
        metrics = study_of({"designs": ["complete", design], "vary": {"acceptance": [0.5, 0.01]}}).metrics
        return metrics.query("metric == 'precision' and estimator == 'difference'")["theory"].tolist()

    loose, strict = theory("euclidean")
    assert [loose, strict] == theory("mahalanobis")
    assert loose > 2 * strict


def test_keys_that_end_alike_keep_their_whole_names_and_a_dgp_has_a_bare_key_first():
    def units(n, rng, alpha=0):
        x = rng.normal(size=(n, 2))
        return x, x[:, 0] ** 2, x[:, 0] ** 2 + alpha

    own = {"own": {"kind": "function", "function": units, "covariates": 2}}
    ridge = {"ridge": {"method": "doubly_robust", "learner": "sklearn.linear_model.Ridge"}}
    vary = {"alpha": [3], "study.alpha": [0.2], "estimators.ridge.parameters.alpha": [7], "folds": [3]}
    study = study_of({"dgp": "own", "vary": vary}, ["ridge"], dgps=own, estimators=ridge)
    assert study.metrics.iloc[0, -4:].to_dict() == {key: value for key, (value,) in vary.items()}
    assert study.draws["effect"].unique() == pytest.approx([3])
    assert set(study.metrics.query("metric == 'coverage'")["theory"]) == {0.8}


def test_an_array_reaches_a_function_as_an_array_and_text_stays_text():
    seen = []
    own = {"own": {"function": lambda y, z, x, rng, slopes, site: seen.append(slopes) or float(slopes.sum())}}
    vary = {"estimators.own.parameters": {"slopes": np.eye(2) * [1, 2], "site": ["007", "8"]}}
    study = study_of({"designs": "complete", "vary": vary}, ["own"], estimators=own)
    assert {type(slopes) for slopes in seen} == {np.ndarray}
    assert study.draws.groupby("slopes")["estimate"].mean().to_dict() == {"[1.0, 0.0]": 1, "[0.0, 2.0]": 2}
    assert study.metrics["site"].unique().tolist() == ["007", "8"]


@pytest.mark.parametrize(
    ("key", "values", "more", "why"),
    [
        ("folds", [2, 3], {}, "has a learner"),
        ("stepwise.max_share", [0.5, 1], {}, "selects covariates"),
        ("designs.complete.acceptance", [0.1, 0.2], {}, "accepts every assignment"),
        ("designs.euclidean.acceptance", [0.1, 0.2], {}, "unknown design 'euclidean'"),
        ("designs.mahalanobis.label", ["a", "b"], {}, "only bears on figures"),
        ("estimators.dr_forest.parameters.n_estimators", [1, 2], {}, "unknown estimator 'dr_forest'"),
        ("scenarios.2.adjust", ["x1", "x2"], {}, "unknown scenario '2'"),
        ("dgps.nonlinear.effect", [0, 1], {}, "DGP is 'linear'"),
        ("max_failure_share", [0, 0.1], {}, "whether a job fails"),
        ("acceptance", [0.1, 0.2], {"designs": {"mahalanobis": {"threshold": 5}}}, "given its threshold"),
        ("acceptance", [0.1, 0.2], {"designs": {"mahalanobis": {"sampler": "best", "candidates": 9}}}, "fixed number"),
    ],
)
def test_a_key_that_can_change_nothing_is_refused(key, values, more, why):
    with pytest.raises(RerandError, match=f"settings.linear.vary: {key} can change nothing.*{why}"):
        plan_with(40, 2, ["difference", "lin"], {"vary": {key: values}}, **more)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"folds": [2, 30]}, "30 folds need 60"),
        ({"alpha": [0.05, 2]}, "at alpha = 2, alpha: "),
        ({"designs.mahalanobis.aceptance": [0.1]}, "Did you mean 'acceptance'"),
        ({"estimators.dr_linear.parameters.depth": [1]}, "refuses its parameters"),
        ({"acceptance": [0.1], "designs.mahalanobis.acceptance": [0.2]}, "another key sets too"),
        ({"designs": ["complete"]}, "names no key of an entry"),
        ({"preview": [True]}, "unknown key 'preview'"),
    ],
)
def test_a_value_that_cannot_run_is_refused_before_any_job(vary, message):
    with pytest.raises(RerandError, match=message):
        plan_with(40, 2, MEMBERS, {"vary": vary})


def words(figure):
    return " | ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def test_figures_along_alpha_hold_each_point_to_its_own_level():
    study = study_of({"vary": {"alpha": np.linspace(0.1, 0.5, 3)}}, ["lin"], draws=200, sample_sizes=100)
    figure = study.plot("own-coverage")
    dashed = [line.get_xydata() for line in figure.axes[0].lines if line.get_linestyle() == "--"]
    np.testing.assert_allclose(dashed, [[[0.1, 0.9], [0.3, 0.7], [0.5, 0.5]]])
    assert "Coverage of intervals" in words(figure)
    assert "Significance level" in words(figure)
    assert "nowhere clearly different from its nominal level" in words(figure)
    assert "Coverage of 50% intervals" in words(study.plot(metric="coverage", values={"alpha": 0.5}))
    assert "alpha = 0.3 |" in words(study.plot(metric="coverage", lines="alpha"))
    assert "against a nominal 0.7" in words(study.plot(metric="zip"))


def test_a_caption_states_nothing_that_a_sweep_varies():
    vary = {"scenarios.1.adjust": ["first 2", "first 4"], "designs.mahalanobis.criterion": ["ridge", "euclidean"]}
    study = study_of({"vary": vary | {"variance": ["paper", "corrected"]}}, ["lin"], draws=3)
    shown = words(study.plot(metric="coverage", x="designs.mahalanobis.criterion"))
    assert not [word for word in ("Mahalanobis", "adjusts for", "Corrected variance", "formula") if word in shown]
    assert "adjusts for X₁–X₄" in words(study.plot(metric="coverage", values={"adjust": "first 4"}))


SUFFIXES = {0.3: "_p30", 0.1: "_p10", 0.01: "_p01", 0.001: "_p001"}


def criteria_plan(overrides=None):
    return Plan(ROOT, [ROOT / "config/criteria.yaml"], overrides or {}, pilot=False)


def as_a_sweep(acceptance):
    """The keys that give the `criteria` study five designs where it has twenty."""
    shipped = criteria_plan().config
    names = ("mahalanobis", "euclidean", "ridge", "pca", "tiers")
    designs = {f"{name}_swept": shipped.designs[f"{name}_p01"].given() for name in names}
    setting = {"designs": ["complete", *designs], "vary": {"acceptance": acceptance}}
    return {"designs": designs, "settings": dict.fromkeys(("correlated", "independent"), setting)}


def test_the_criteria_study_as_a_sweep_has_the_published_jobs_but_for_their_names():
    def jobs_of(plan):
        return {job.model_copy(update={"design_name": ""}).canonical() for job in plan.jobs.values()}

    published = jobs_of(criteria_plan())
    assert len(published) == 42
    assert jobs_of(criteria_plan(as_a_sweep(list(SUFFIXES)))) == published


@pytest.mark.parametrize("acceptance", [0.3, pytest.param(0.01, marks=pytest.mark.slow)])
def test_the_criteria_study_as_a_sweep_agrees_with_its_published_run(acceptance):
    """The designs have other names, and so other draws. The populations are the same, and so is the theory."""
    keys = as_a_sweep([acceptance]) | {"run": "independent", "progress": False, "cores": 1}
    study = rerand.run_study("criteria", **keys | ({"draws": 25} if acceptance == 0.3 else {}))
    swept = study.metrics.query("metric in ('precision', 'coverage') and design != 'complete'")
    suffix = swept["acceptance"].map(SUFFIXES)
    swept = swept.assign(design=swept["design"].str.removesuffix("_swept") + suffix)
    published = rerand.read_study(ROOT / "results/published/criteria").metrics
    both = swept.merge(published, on=["setting", "design", "metric"], suffixes=("", "_published"))
    assert len(both) == 10
    np.testing.assert_allclose(both["theory"], both["theory_published"], rtol=1e-3)
    is_ratio = both["metric"] == "precision"
    # A ratio's error is in proportion to it, and a share's is that of its true value.
    difference = np.where(
        is_ratio, np.log(both["value"] / both["value_published"]), both["value"] - both["value_published"]
    )
    ratio_error = np.hypot(both["mc_se"] / both["value"], both["mc_se_published"] / both["value_published"])
    share_error = np.sqrt(0.05 * 0.95 * (1 / both["draws"] + 1 / both["draws_published"]))
    assert np.abs(difference / np.where(is_ratio, ratio_error, share_error)).max() < Z
