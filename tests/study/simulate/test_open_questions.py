"""Matched designs, other estimands and interference in a study."""

import re

import numpy as np
import pandas as pd
import pytest
from study_helpers import answer_of, measure, plan_with, rerandomized_draws

import rerand
from rerand import RerandError
from rerand.examples import walk
from rerand.study.populations import members
from rerand.study.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

RING = {"kind": "function", "function": "rerand.examples.populations.on_a_ring", "covariates": 4}
RING |= {"returns": ["clusters", "outcomes"], "parameters": {"spillover": 2}}
MINE = """
import numpy as np

def median_gap(y, z, x, rng, quantile):
    return np.diff([np.quantile(y[z == arm], quantile, method="inverted_cdf") for arm in (0, 1)])[0]

def mean_gap(y, z, x, rng):
    return y[z == 1].mean() - y[z == 0].mean()

def spilling(n, rng, fault):
    x = rng.normal(size=(n, 1))
    faults = {"noisy": lambda z: rng.normal(size=n), "short": lambda z: z[1:], "raises": lambda z: 1 / 0, "none": 1}
    return x, x[:, 0], x[:, 0], faults[fault]
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "open_questions.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)


def plan_for(n=120, draws=3, members=("difference", "lin"), setting=(), **overrides):
    return plan_with(n, draws, list(members), setting, **{"variance": "corrected"} | overrides)


def first_draw(plan):
    job = list(plan.jobs.values())[-1]
    units = job.population.generate(0)
    simulation = Simulation(job, units, 0)
    return units, simulation.assignments_of(0)["1"], pd.DataFrame(simulation.rows(range(1))).set_index("estimator")


@pytest.mark.parametrize(
    ("design", "scenario"),
    [
        ({"match": True}, {}),
        ({"match": True, "criterion": "complete"}, {"quantile": 0.4}),
        ({"criterion": "kernel"}, {}),
        ({"criterion": "mahalanobis"}, {"quantile": 0.4}),
        ({"criterion": "mahalanobis"}, {"subgroup": "x1 > 0"}),
        ({"criterion": "squares"}, {"subgroup": "x1 > 0", "quantile": 0.5}),
    ],
)
@pytest.mark.parametrize(("groups", "arms"), [({}, 2), ({"strata": 2, "cluster_size": 3}, 3)])
def test_a_draw_is_what_the_toolkit_gives(design, scenario, groups, arms):
    setting = {"designs": ["complete", "own"], "arms": arms}
    dgps = {"linear": {"covariates": 3, **groups}}
    plan = plan_for(450, setting=setting, designs={"own": design}, scenarios={"1": scenario}, dgps=dgps)
    units, z, rows = first_draw(plan)
    designed = rerand.Design(units.x, arms=arms, strata=units.stratum, clusters=units.cluster, **design)
    data = pd.DataFrame({"y": units.observed(z), "treatment": z, "above": units.x[:, 0] > 0})
    asked = {"quantile": scenario.get("quantile"), "by": "above" if "subgroup" in scenario else None}
    for method in ("difference", "lin"):
        table = rerand.analyze(
            data, "y", design=designed, contrasts=[designed.arms[1]], method=method, interval="limit", **asked
        )
        theirs = table[table["subgroup"] == "True"] if asked["by"] else table
        columns = ["estimate", "ci_low", "ci_high"]
        # A study reads the large-sample quantile from a table.
        assert list(rows.loc[method, columns]) == pytest.approx(list(theirs[columns].iloc[0]), abs=5e-3)


def test_matching_is_measured_against_a_design_without_strata_and_sits_on_its_theory():
    designs = {"pairs": {"match": True, "criterion": "complete"}, "both": {"match": True}, "k": {"criterion": "kernel"}}
    setting = {"designs": ["complete", *designs]}
    dgps = {"linear": {"covariates": 4, "response": "piecewise", "noise": 0.5}}
    ratios = measure(plan_for(200, 800, ["difference"], setting, designs=designs, dgps=dgps)).query(
        "metric == 'precision'"
    )
    assert list(ratios["design"]) == list(designs)
    assert (ratios["theory"] < 0.6).all()
    assert (abs(ratios["value"] - ratios["theory"]) < 3 * ratios["mc_se"]).all()


@pytest.mark.parametrize(("share", "n"), [(0.1, 60), (0.3, 50), (0.5, 61)])
def test_a_matched_design_treats_as_many_as_its_baseline(share, n):
    plan = plan_for(n, setting={"treated_share": share}, designs={"mahalanobis": {"match": True}})
    assert first_draw(plan)[1].sum() == int(share * n)


def test_each_scenario_is_measured_against_its_own_truth(mine):
    scenarios = {"upper": {"quantile": 0.8}, "part": {"subgroup": "x2 <= -0.25"}}
    estimators = {"median_gap": {"function": "open_questions.median_gap"}}
    estimators |= {"mean_gap": {"function": "open_questions.mean_gap"}}
    dgps = {"linear": {"effect_slopes": {"x2": 3}}}
    for name, own in (("upper", "median_gap"), ("part", "mean_gap")):
        overrides = {"scenarios": scenarios, "estimators": estimators, "dgps": dgps}
        plan = plan_for(200, 4, ["difference", "dr_forest", own], {"scenarios": [name]}, **overrides)
        units = next(iter(plan.jobs.values())).population.generate(0)
        truth = {"upper": np.sort(units.y1)[159] - np.sort(units.y0)[159]}
        truth["part"] = (units.y1 - units.y0)[units.x[:, 1] <= -0.25].mean()
        draws = rerandomized_draws(plan)
        assert abs(truth[name] - 1) > 1
        assert draws["failure"].isna().all()
        np.testing.assert_allclose(draws["effect"], truth[name])
        estimates = draws.pivot(index="draw", columns="estimator", values="estimate")
        np.testing.assert_allclose(estimates[own], estimates["difference"])
    with pytest.raises(RerandError, match="Give it an argument `quantile`"):
        plan_for(members=["mean_gap"], estimators=estimators, scenarios={"1": {"quantile": 0.5}})


@pytest.mark.parametrize("words", ["site = North", "site = East", "age >= 3", "age < 3"])
@pytest.mark.parametrize("covariates", [["site", "age"], ["twin", "site", "age"], ["twin", "age", "site"]])
def test_a_tables_subgroup_leaves_out_the_blanks(words, covariates, tmp_path):
    """`twin` is blank where the subgroup's covariate is, so that one has no flag of its own."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": rng.choice(["East", "North", "West", None], 200), "y": np.arange(200.0)})
    table["age"] = rng.choice([1, 2, 3, 4, np.nan], 200)
    table["twin"] = np.where(table[words.split()[0]].isna(), np.nan, rng.normal(size=200))
    table.to_csv(tmp_path / "t.csv", index=False)
    dgp = {"kind": "table", "path": str(tmp_path / "t.csv"), "covariates": covariates, "outcome": "y", "effect": 0}
    plan = plan_for(200, setting={"dgp": "own"}, dgps={"own": dgp}, scenarios={"1": {"subgroup": words}})
    job = next(iter(plan.jobs.values()))
    units = job.population.generate(0)
    name, relation, value = words.split()
    expected = table[table[name] == value] if relation == "=" else table.query(words)
    assert sorted(units.y0[members(units.x, job.scenarios["1"].subgroup)]) == list(expected["y"])


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"scenarios": {"1": {"subgroup": "x1"}}}, "a subgroup reads like"),
        ({"scenarios": {"1": {"subgroup": "x1 != 0"}}}, "a subgroup reads like"),
        ({"scenarios": {"1": {"subgroup": "age > 1"}}}, "covariate 'age'"),
        ({"scenarios": {"1": {"subgroup": "x1 = north"}}}, "holds numbers"),
        ({"scenarios": {"1": {"subgroup": "x1 > 50"}}}, "nobody in the subgroup"),
        ({"scenarios": {"1": {"quantile": 0.5, "stepwise": True}}}, "stepwise selection is not supported"),
        (
            {"scenarios": {"1": {"quantile": 0.5}}, "setting": {"scenarios": ["1", "stepwise"]}},
            "need the same `quantile`",
        ),
        ({"scenarios": {"1": {"quantile": 0.5}}, "variance": "paper"}, "add `variance: corrected`"),
        ({"designs": {"mahalanobis": {"match": True}}, "variance": "paper"}, "with matched sets"),
        ({"designs": {"mahalanobis": {"ignore_clusters": True}}}, "no clusters to ignore"),
        ({"designs": {"own": {"function": "a.b", "match": True}}}, "no key 'match'"),
    ],
)
def test_refusals(overrides, words):
    with pytest.raises(RerandError, match=words):
        plan_for(**overrides)


def test_spillover_biases_an_estimate_by_the_share_of_neighbours_that_are_assigned_apart():
    """Two units that are assigned apart share an arm a little less than half of the time, as totals are fixed."""
    designs = {"people": {"criterion": "complete", "ignore_clusters": True}}
    setting = {"dgp": "ring", "designs": ["people", "complete"], "baseline": "people"}
    plan = plan_for(200, 600, ["difference"], setting, dgps={"ring": RING}, designs=designs)
    metrics = measure(plan).set_index(["metric", "design"])
    for design, apart, units in (("people", 1, 200), ("complete", 6 / 40, 20)):
        bias = metrics.loc["bias", design]
        assert bias["value"] == pytest.approx(-2 * apart * units / (units - 1), abs=3 * bias["mc_se"])
    words = answer_of(plan, metrics.reset_index())
    assert "affect each other" in words
    assert re.search(r"Bias .* people Difference in means \S+ ± \S+ -2\.", words)
    assert np.isnan(metrics.loc[("precision", "complete"), "theory"])


@pytest.mark.parametrize(
    ("fault", "words"),
    [("noisy", "differ between calls"), ("short", "120 finite"), ("raises", "ZeroDivision"), ("none", "is a function")],
)
def test_outcomes_that_cannot_serve_are_refused(mine, fault, words):
    dgp = {"kind": "function", "function": "open_questions.spilling", "covariates": 1, "returns": "outcomes"}
    with pytest.raises(RerandError, match=words):
        first_draw(plan_for(setting={"dgp": "own"}, dgps={"own": dgp | {"parameters": {"fault": fault}}}))


def test_the_walks_direction_is_the_least_squares_one_of_its_definition():
    rng = np.random.default_rng(0)
    features, robustness = walk._features(rng.normal(size=(12, 3)), kernel=False), 0.3
    stacked = np.vstack([robustness**0.5 * np.eye(12), (1 - robustness) ** 0.5 * features.T])
    others = np.linalg.lstsq(stacked[:, 1:], -stacked[:, 0])[0]
    direction = walk._direction(features, features.T @ features, robustness / (1 - robustness))
    np.testing.assert_allclose(direction, [1, *others])


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [False, True])
def test_the_walk_gives_everyone_their_chance_and_keeps_its_bound_on_imbalance(kernel):
    """The bound on its covariance is that of Harshaw and others. With 1,000 draws, a variance is known to 5%."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 2))
    z = np.array([walk.gram_schmidt_walk(x, 8, rng, kernel=kernel) for _ in range(1000)])
    assert abs(z.mean(axis=0) - 0.4).max() < 3.3 * np.sqrt(0.24 / 1000)
    features = walk._features(x, kernel)
    bound = np.linalg.inv(0.1 * np.eye(20) + 0.9 * features @ features.T)
    assert (np.var(2 * z @ features, axis=0) < 1.15 * np.diag(features.T @ bound @ features)).all()
