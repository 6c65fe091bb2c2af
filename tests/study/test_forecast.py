"""The forecast against closed forms, against its own slow twin, and against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from study_helpers import plan_with, study_of

import rerand
from rerand.estimators import paths
from rerand.inference.planning import lin_inflation
from rerand.study import simulation
from rerand.study.pilots import PilotedDesign, Pilots

CELL = ["setting", "n", "scenario", "design", "metric", "estimator", "other"]
GAUSSIAN = {"kind": "gaussian", "covariates": 6, "correlation": 0.3, "noise": 0.7, "effect": 1}
STRUCTURES = {
    "unequal arms, uneven effects": ({"effect_slopes": {"x1": 2}, "effect_noise": 1}, {"treated_share": 0.35}),
    "strata": ({"strata": 3, "stratum_share": 0.3}, {}),
    "clusters": ({"cluster_size": 3, "cluster_size_cv": 0.4, "icc": 0.3}, {}),
    "three arms": ({}, {"arms": 3}),
}


def forecast_of(members, setting=(), **keys):
    own = {"own": {"dgp": "linear", **dict(setting)}}
    table = rerand.forecast(settings=own, estimator_sets={"main": members}, cores=1, progress=False, **keys)
    return table.query("metric == 'precision'").set_index(["scenario", "estimator"])


def piloted(structure, batch=2):
    dgp, setting = STRUCTURES[structure]
    plan = plan_with(150, 10, ["lin"], {"dgp": "own"} | setting, dgps={"own": GAUSSIAN | dgp}, variance="corrected")
    job = plan.jobs["linear", 150, "mahalanobis"]
    population = job.population.generate(0)
    return PilotedDesign(job, Pilots(job, population, job.base(population), 1, None), (0, 1, 2), 2, batch)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_lins_weights_give_its_estimate(structure):
    pilots = piloted(structure).pilots
    sample = pilots.observe(pilots.assignment(0), (-1.0, 1.0, 0.0)[: pilots.job.arm_count])
    weighted = paths.lin_weights(sample, pilots.population.x) @ sample.base.people.totals(sample.y)
    assert weighted == pytest.approx(paths.estimate("lin", sample, pilots.population.x).estimate)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_columns_variance_by_the_distribution_is_that_over_the_designs_own_assignments(structure):
    design = piloted(structure, batch=4000)
    base = design.base
    columns = base.people.totals(design.pilots.population.x - design.pilots.population.x.mean(axis=0))
    table = (np.array([-1, 1, 0])[: len(base.arms)] / base.p)[:, :, None] * columns[:, None]
    roots = base.root(table)
    z = base.people.to_units(np.array([design._assign(0, number).z for number in range(design.batch)]))
    contrasts = table[np.arange(base.units), z].sum(axis=1)
    sampled = design._scores(0) @ roots
    np.testing.assert_allclose(sampled.T @ sampled, np.cov(contrasts.T), atol=1e-12)
    by_theory = np.diag(design._covariance(roots, roots, 0))
    np.testing.assert_allclose(by_theory, contrasts.var(axis=0), rtol=4 * (2 / design.batch) ** 0.5)


def test_with_a_right_linear_model_it_follows_the_first_two_rules():
    """Without its correction for fitted noise, it gives about 1.03 for least squares."""
    n, d, folds = 100, 10, 2
    runs = [
        forecast_of(["lin", "dr_linear"], {"scenarios": ["1", "2"]}, sample_sizes=n, populations=12, seed=seed)
        for seed in range(6)
    ]
    forecasts = pd.concat(run["forecast"] for run in runs).groupby(level=[0, 1])
    for scenario, k in (("1", 10), ("2", 6)):
        threshold = stats.chi2.ppf(0.01, k)
        v = stats.chi2.cdf(threshold, k + 2) / 0.01
        noise = d / (2 * (n / 2 * (folds - 1) / folds - d - 2))
        rules = {
            "lin": lin_inflation((50, 50), d, k, threshold) / lin_inflation((50, 50), d),
            "dr_linear": 1 - (1 - v) * k / d * (folds - 1) / folds * noise / (1 + noise),
        }
        for estimator, rule in rules.items():
            error = np.sqrt(np.mean([run["forecast_se"][scenario, estimator] ** 2 for run in runs]) / len(runs))
            assert error < 0.008
            assert forecasts.mean()[scenario, estimator] == pytest.approx(rule, abs=3.5 * error)


def pairs_on_x1(x, n_treated, rng):
    z = np.zeros(len(x))
    z[rng.permuted(np.argsort(x[:, 0]).reshape(-1, 2), axis=1)[:, 0]] = 1
    return z


OTHERS = {
    "estimators": {
        "ridge": {"method": "doubly_robust", "learner": "sklearn.linear_model.Ridge", "parameters": {"alpha": 100}},
        "calibrated": {"method": "doubly_robust", "learner": "sklearn.ensemble.RandomForestRegressor",
                       "parameters": {"n_estimators": 5}, "calibrate": "predictions"},
    },
    "designs": {"own": {"function": pairs_on_x1}},
}  # fmt: skip
AGAINST_SIMULATION = [
    *((name, ["difference", "lin", "dr_forest"], "mahalanobis") for name in STRUCTURES),
    (None, ["difference", "lin", "dr_forest"], "own"),
    (None, ["ridge", "calibrated"], "mahalanobis"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("structure", "members", "design"), AGAINST_SIMULATION)
def test_it_agrees_with_simulation(structure, members, design):
    dgp, setting = STRUCTURES.get(structure, ({}, {}))
    setting = {"dgp": "own", "designs": ["complete", design]} | setting
    study = study_of(setting, members, dgps={"own": GAUSSIAN | dgp}, sample_sizes=150, draws=1500, **OTHERS)
    rows = study.metrics.query("metric in ['precision', 'coherence']")
    errors = np.hypot(rows["mc_se"], rows["forecast_se"])
    is_rough = (structure == "three arms") & (rows["estimator"] == "lin") & (rows["other"] == "dr_forest")
    miss = rows["value"] - rows["forecast"]
    assert (-miss < 3.3 * errors).all()
    assert (miss < 3.3 * errors + 0.1 * rows["value"] * is_rough).all()  # the lean that `docs/gain.md` states
    assert (1 - rows["forecast"] > 3.3 * errors).any()  # so a forecast of no gain would fail


def test_it_makes_no_draw_and_changes_no_other_number(monkeypatch):
    keys = {"sample_sizes": 40, "draws": 30, "estimator_sets": {"main": ["difference", "lin", "dr_forest"]}}
    keys |= {"settings": {"own": {"dgp": "linear", "vary": {"acceptance": [0.01, 0.1]}}}, "progress": False}
    study, without = rerand.run_study(**keys), rerand.run_study(**keys, forecast=False)
    columns = ["forecast", "forecast_se"]
    pd.testing.assert_frame_equal(study.draws, without.draws)
    pd.testing.assert_frame_equal(study.metrics.drop(columns=columns), without.metrics.drop(columns=columns))
    assert without.metrics[columns].isna().all(axis=None)
    monkeypatch.delattr(simulation.Simulation, "rows")
    table = rerand.forecast(**keys)
    gains = study.metrics.query("metric in ['precision', 'coherence']")[[*CELL, *columns, "acceptance"]]
    pd.testing.assert_frame_equal(table.drop(columns="caveat"), gains.reset_index(drop=True))
    assert table["forecast"].notna().all()


class Broken(Ridge):
    def fit(self, x, y):
        raise ValueError("no fit")


@pytest.mark.parametrize(
    ("estimator", "keys", "reason"),
    [
        ({"function": lambda y, z, x, rng: y[z == 1].mean()}, {}, "is a function"),
        ({"method": "smallest_p"}, {}, "smallest p-value"),
        ({"method": "doubly_robust", "learner": Broken}, {}, "pilots failed"),
        ({"method": "lin"}, {"sample_sizes": 24}, "no finite"),
        ({"method": "lin"}, {"dgps": {"linear": {"noise": 0}}}, "no finite"),
    ],
)
def test_where_there_is_none_it_is_blank_and_says_why_and_the_others_stand(estimator, keys, reason):
    table = forecast_of(["difference", "own"], estimators={"own": estimator}, **{"sample_sizes": 40} | keys).loc["1"]
    assert table["forecast"].isna().to_dict() == {"difference": False, "own": True}
    assert reason in table["caveat"]["own"]


@pytest.mark.parametrize("arms", [2, 3])
def test_lins_coherence_with_a_learner_is_rough_with_several_arms(arms):
    keys = {"settings": {"own": {"dgp": "linear", "arms": arms, "scenarios": "1"}}, "sample_sizes": 120, "draws": 20}
    table = rerand.forecast(
        estimator_sets={"main": ["difference", "lin", "dr_forest"]}, cores=1, progress=False, **keys
    )
    rough = table[table["caveat"].str.contains("several arms")]
    expected = [("lin", "dr_forest"), ("overall", "main")] if arms == 3 else []
    assert list(zip(rough["estimator"], rough["other"], strict=True)) == expected


def test_there_is_none_for_another_estimand_and_a_rough_one_for_selection():
    scenarios = {"median": {"quantile": 0.5}}
    table = forecast_of(["lin"], {"scenarios": ["1", "median"]}, scenarios=scenarios, sample_sizes=60)
    assert table["caveat"].tolist() == ["", "None: it is only for the average effect on everyone."]
    assert "Rough" in forecast_of(["lin"], {"scenarios": "stepwise"}, sample_sizes=60)["caveat"].item()
