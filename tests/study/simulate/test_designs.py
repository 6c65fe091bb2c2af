"""Studies with several arms, strata and clusters."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from study_helpers import measure, plan_with, rerandomized_draws

import rerand
from rerand.study import storage
from rerand.study.job_run import JobRun

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

GROUPED = {"covariates": 3, "strata": 3, "stratum_share": 0.2, "cluster_size": 4, "cluster_size_cv": 0.4, "icc": 0.3}


def grouped(n, draws, members, **more):
    options = {"dgps": {"linear": GROUPED}, "variance": "corrected", "scenarios": {"between": {"contrast": "b - a"}}}
    return plan_with(n, draws, members, {"arms": ["c", "a", "b"], "scenarios": ["1", "between"]}, **options | more)


def test_a_stored_draw_is_the_toolkits_analysis(tmp_path):
    job = list(grouped(240, 2, ["difference", "lin"], populations=2).jobs.values())[-1]
    storage.write_populations(tmp_path / "units.parquet", job.population)
    populations = storage.read_populations(tmp_path / "units.parquet", job.population)
    storage.write(tmp_path / "draws.parquet", "draws", job, JobRun(job, populations).tables())
    stored, units = storage.read(tmp_path / "draws.parquet", "draws"), populations[1]
    assert stored.metadata["format"] == 2
    z = rerand.replay(tmp_path / "draws.parquet", 1, population=1).assignments["1"]
    design = rerand.Design(units.x, arms=["c", "a", "b"], strata=units.stratum, clusters=units.cluster)
    for row in stored.table.to_pandas().query("population == 1 and draw == 1").itertuples():
        contrast = "a" if row.scenario == "1" else "b - a"
        y = np.where(z, units.y1, units.y0)
        fit = rerand.estimate(y, z, design, contrast=contrast, method=row.estimator, interval="limit")
        assert (row.ci_low, row.ci_high) == pytest.approx((fit.ci_low, fit.ci_high), abs=1e-3)
        assert row.effect == pytest.approx(float(row.scenario == "1"))


def test_precision_sits_on_its_theory_line():
    metrics = measure(grouped(1200, 400, ["difference"]))
    precision = metrics.query("metric == 'precision'")
    assert (precision["theory"] < 0.3).all()
    assert (abs(precision["value"] - precision["theory"]) < 4 * precision["mc_se"]).all()
    assert set(metrics["metric"][metrics["metric"].str.startswith("coverage")]) == {"coverage", "coverage_corrected"}


def test_a_gaussian_population_has_its_intraclass_correlation():
    dgp = {"covariates": 3, "cluster_size": 5, "icc": 0.3}
    units = (
        plan_with(20_000, 2, ["lin"], dgps={"linear": dgp}, variance="corrected")
        .jobs.popitem()[1]
        .population.generate(0)
    )
    assert rerand.from_pilot(units.y0, clusters=units.cluster)["icc"] == pytest.approx(0.3, abs=0.03)  # 4 SE


def test_a_table_is_resampled_by_whole_clusters_and_a_function_gives_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, village = np.random.default_rng(0), np.repeat(np.arange(60), np.arange(60) % 3 + 1)
    pd.DataFrame({"age": rng.normal(size=120), "v": village, "site": village % 2, "y": village}).to_csv("t.csv")
    Path("own_groups.py").write_text(
        "import numpy as np\n"
        "def make(n, rng):\n"
        "    x = rng.normal(size=(n, 1))\n"
        "    return x, x[:, 0], x[:, 0], [f'v{i // 2}' for i in range(n)]\n"
    )
    table = {
        "kind": "table",
        "path": "t.csv",
        "covariates": "age",
        "outcome": "y",
        "effect": 1,
        "strata": "site",
        "clusters": "v",
    }
    function = {"kind": "function", "function": "own_groups.make", "covariates": 1, "returns": "clusters"}
    plans = [
        plan_with(200, 3, ["lin"], {"dgp": "own"}, dgps={"own": dgp}, variance="corrected") for dgp in (table, function)
    ]
    units, made = (next(iter(plan.jobs.values())).population.generate(0) for plan in plans)
    by_cluster = pd.Series(units.y0).groupby(units.cluster).agg(["nunique", "size", "first"])[:-1]
    assert (by_cluster["nunique"] == 1).all()
    assert (by_cluster["size"] == by_cluster["first"] % 3 + 1).all()
    assert np.array_equal(units.stratum, units.y0 % 2)
    assert set(np.bincount(made.cluster)) == {2}
    assert all(rerandomized_draws(plan)["failure"].isna().all() for plan in plans)


@pytest.mark.parametrize(
    ("members", "more", "message"),
    [
        (["lin"], {"variance": "paper"}, "add `variance: corrected`"),
        (["lin"], {"scenarios": {"between": {"stepwise": True}}}, "stepwise selection is not supported"),
        (["lin"], {"scenarios": {"between": {"contrast": "d"}}}, "scenarios.between: unknown contrast 'd'"),
        (["lin"], {"designs": {"mahalanobis": {"sampler": "mirror"}}}, "mirror sampler needs two arms"),
        (["dr_forest"], {"folds": 20}, "20 folds need 40"),
    ],
)
def test_studies_that_are_refused(members, more, message):
    with pytest.raises(rerand.RerandError, match=message):
        grouped(240, 2, members, **more)
