"""Populations of each kind."""

import numpy as np
import pytest
from helpers import ROOT, assert_mean
from study_helpers import plan_with

from rerand import RerandError
from rerand.study.dgps import Gaussian, piecewise
from rerand.study.planning import Plan


@pytest.mark.parametrize(("name", "effect_size", "r2"), [("linear", 0.115, 0.96), ("nonlinear", 0.42, 0.35)])
def test_the_papers_populations_have_its_effect_sizes(name, effect_size, r2):
    population = Plan(ROOT).config.dgps[name].generate(200_000, np.random.default_rng(0))
    x, y = population.x - population.x.mean(axis=0), population.y0 - population.y0.mean()
    np.testing.assert_allclose(np.cov(x.T), 0.3 * np.eye(10) + 0.7, atol=0.015)
    assert population.effect / y.std() == pytest.approx(effect_size, abs=0.01)
    assert 1 - np.linalg.lstsq(x, y)[1][0] / (y @ y) == pytest.approx(r2, abs=0.015)
    assert piecewise(np.array([-2, 0.5, 2])) == pytest.approx([-1.6, -1.35, np.sin(2) - 1.45])


def test_conditional_means_leave_residuals_unrelated_to_the_given_covariates():
    dgp = Gaussian(
        kind="gaussian",
        covariates=5,
        correlation=0.7,
        response="piecewise",
        effect=2,
        effect_slopes={"x1": 1.5},
        effect_noise=1,
    )
    population = dgp.generate(100_000, np.random.default_rng(0))
    assert population.effect == pytest.approx(2)
    for outcome, mean in zip((population.y0, population.y1), dgp.conditional_means(population.x, [3, 4]), strict=True):
        residual = outcome - mean - np.mean(outcome - mean)
        for feature in (population.x[:, 3], population.x[:, 4] ** 2, mean - mean.mean()):
            assert_mean(residual * feature, 0)


def test_a_table_is_resampled_and_editing_it_changes_the_jobs(tmp_path):
    path = tmp_path / "pilot.csv"
    rows = [f"{i};{'ab'[i % 2]};{i},5;{2 * i}" for i in range(30)]
    path.write_text("\n".join(["Age;site;before;after", *rows, "99;a;NA;1"]))
    table = {
        "kind": "table",
        "path": str(path),
        "covariates": ["age", "site"],
        "categorical": "site",
        "outcome": "before",
    }

    def population_spec(n, **more):
        return next(iter(plan_with(n, 2, ["lin"], {"dgp": "own"}, dgps={"own": table | more}).jobs.values())).population

    spec = population_spec(30, effect=2)
    population = spec.generate(0)
    assert sorted(population.x[:, 0]) == list(range(30))
    np.testing.assert_allclose([population.y0, population.y1], population.x[:, 0] + [[0.5], [2.5]])
    assert "1 row(s) without an outcome" in " ".join(spec.dgp.notes(30))
    assert "repeat units" in spec.dgp.notes(31)[-1]
    both = population_spec(80, outcome_treated="after").generate(0)
    np.testing.assert_allclose(both.y1, 2 * both.x[:, 0])
    with pytest.raises(RerandError, match=r"dgps\.own: give the assumed `effect`"):
        population_spec(30)
    path.write_text(path.read_text().replace("0,5", "0,6"))
    assert population_spec(30, effect=2).digest() != spec.digest()


def test_a_function_dgp_is_checked(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "short_dgp.py").write_text("def make(n, rng):\n    return rng.normal(size=(n, 2)), [0] * n, [1]\n")
    dgps = {"own": {"kind": "function", "function": "short_dgp:make", "covariates": 2}}
    with pytest.raises(RerandError, match="must return x, y0, y1 with shapes"):
        plan_with(20, 2, ["lin"], {"dgp": "own"}, dgps=dgps)


@pytest.mark.parametrize("response", ["linear", "piecewise"])
def test_r2_is_the_share_of_the_variance_that_the_covariates_explain(response):
    dgp = Gaussian(kind="gaussian", covariates=3, response=response, r2=0.3)
    units = dgp.generate(200_000, np.random.default_rng(0))
    signal = (piecewise(units.x) if response == "piecewise" else units.x).sum(axis=1)
    assert signal.var() / units.y0.var() == pytest.approx(0.3, abs=0.007)  # four errors


def test_r2_and_noise_replace_each_other_and_are_never_both_given():
    def noise_of(dgps, vary=()):
        dgp = plan_with(40, 2, ["lin"], {"vary": dict(vary)}, dgps={"linear": dgps}).conditions[0].dgp
        return dgp.generate(40, np.random.default_rng(0)).y0.tolist()

    assert noise_of({"r2": 0.2}) == noise_of({}, {"r2": 0.2}) == noise_of({"r2": 0.5}, {"noise": 2})
    assert noise_of({"r2": 0.2}) == noise_of({"noise": 2}) != noise_of({})
    for dgps, vary in (({"r2": 0.2, "noise": 2}, ()), ({}, {"r2": 0.2, "noise": 2})):
        with pytest.raises(RerandError, match=r"`noise` or `r2`|sets what another key sets"):
            noise_of(dgps, vary)
