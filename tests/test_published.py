"""The published results are what this code produces, and the manual says what they say."""

import json
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from study_helpers import measure

from rerand.pipeline.plan import Plan
from rerand.study.measure.claims import judge_all, read_claims
from rerand.study.measure.results import read_csv

PUBLISHED = ROOT / "results/published"
KEY = ["setting", "n", "scenario", "design", "metric", "estimator", "other"]
STUDIES = ["paper", "p-hacking", "lin-small-samples", "criteria", "samplers", "nsw"]


def plan_of(study, overrides=None):
    return Plan(ROOT, [] if study == "paper" else [ROOT / f"config/{study}.yaml"], overrides)


def folder_of(study, top="results"):
    return ROOT / top / "published" / ("" if study == "paper" else study)


@pytest.mark.parametrize(
    ("study", "setting", "n", "narrowed"),
    [
        ("paper", "nonlinear", 100, {"scenarios": ["stepwise"]}),
        ("paper", "euclidean", 100, {"scenarios": ["4"], "estimator_sets": ["plain"]}),
        ("lin-small-samples", "d10", 50, {"designs": ["complete"]}),
        ("criteria", "correlated", 300, {"designs": ["complete", "tiers_p10"]}),
        ("samplers", "samplers", 100, {"designs": ["complete", "local_search"], "estimator_sets": ["plain"]}),
    ],
)
def test_a_published_cell_recomputes(study, setting, n, narrowed):
    overrides = {
        "run": setting,
        "sample_sizes": n,
        "settings": {setting: narrowed},
        "estimator_sets": {"plain": ["difference"]},
    }
    fresh = measure(plan_of(study, overrides)).fillna({"other": ""})
    published = read_csv(folder_of(study) / "metrics.csv")
    fresh = fresh[~fresh["metric"].isin({"bias", "rmse", "length"} - set(published["metric"]))]  # older runs lack these
    both = fresh.merge(published, on=KEY, suffixes=("", "_published"))
    assert len(both) == len(fresh) > 10
    # The network is float32, and its rounding varies with the processor.
    rounded = both["estimator"].isin(["dr_neural", "overall"]) | (both["other"] == "dr_neural")
    for column in ("value", "mc_se", "theory"):
        for rows, tolerance in ((both[~rounded], {"rtol": 1e-6, "atol": 1e-12}), (both[rounded], {"atol": 2e-3})):
            np.testing.assert_allclose(rows[column].astype(float), rows[f"{column}_published"], **tolerance)


@pytest.mark.parametrize("study", STUDIES)
def test_published_studies_have_the_shipped_config_and_all_their_figures(study):
    plan = plan_of(study)
    assert json.loads((folder_of(study) / "study.json").read_text()) == {"format": 1} | json.loads(
        plan.record_spec(None)
    )
    assert {path.stem for path in folder_of(study, "figures").glob("*.png")} == plan.figures.keys()
    assert len(read_csv(folder_of(study) / "jobs.csv")) == len(plan.jobs)


def test_the_published_linear_setting_sits_on_its_theory_lines():
    metrics = read_csv(PUBLISHED / "metrics.csv").query("setting == 'linear' and estimator == 'difference'")
    for chosen, count in (
        ("metric == 'precision' and scenario != 'stepwise'", 40),
        ("other == 'lin' and scenario == '1'", 10),
    ):
        cells = metrics.query(chosen)
        assert len(cells) == count
        assert (abs(cells["value"] - cells["theory"]) < 3.3 * cells["mc_se"]).all()  # 5%, shared among 50 cells


def test_the_manual_carries_the_published_verdicts():
    published = read_csv(PUBLISHED / "claims.csv")
    judged = judge_all(
        read_claims(ROOT / "workflow/claims.yaml"), read_csv(PUBLISHED / "metrics.csv"), Plan(ROOT).figures
    )
    pd.testing.assert_frame_equal(judged, published, check_dtype=False)
    table = re.findall(
        r"^\| (\w+) \| \[\d+\]\(.*?/([\w-]+)\.png\) \| (.*) \| \**([a-z ]+)\** \|$",
        (ROOT / "docs/replication.md").read_text(),
        re.MULTILINE,
    )
    assert table == list(published[["id", "figure", "claim", "verdict"]].itertuples(index=False, name=None))
    counts = Counter(published["verdict"])
    summary = "{} reproduced, {} partly, {} not reproduced and {} inconclusive".format(
        *(counts[v] for v in ("reproduced", "partly", "not reproduced", "inconclusive"))
    )
    for page in ("README.md", "docs/replication.md"):
        assert summary in " ".join((ROOT / page).read_text().split())


def test_the_gallery_shows_every_figure_and_the_published_files_stay_small():
    assert (
        set(re.findall(r"published/([\w-]+)\.png", (ROOT / "docs/figures.md").read_text())) == Plan(ROOT).figures.keys()
    )
    assert sum(path.stat().st_size for path in ROOT.glob("*/published/*") if path.is_file()) < 15e6
