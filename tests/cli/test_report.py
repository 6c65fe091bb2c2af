"""What a trial's authors must be able to sign: counts by arm, their own labels, and methods that are true."""

import hashlib
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from command_helpers import rerand_command, text_of
from sklearn.linear_model import LogisticRegression

from rerand.experiment.writeup.flow import intraclass_correlation

SITES = "analyze sites.csv --outcome y"


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    for name in ("sites", "factorial", "tiny_site"):
        shutil.copy(Path(__file__).with_name("faults") / f"{name}.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


def report_of(line):
    printed = rerand_command(f"{line} --report r.html")
    return text_of("r.html"), printed


def test_counts_are_plain_labels_are_the_users_and_no_note_is_routine():
    text, printed = report_of(f"{SITES} --strata site --adjust length --baseline site,smoker")
    assert "site A, n (%) 20 (40.0) 30 (60.0) 0.00" in text
    assert "smoker No, n (%) 38 (76.0) 28 (56.0)" in text
    assert "8/50 (16.0%) 11/50 (22.0%)" in text
    assert "We adjusted for length." in text
    assert "8/50 (16.0%)" in printed.out
    assert "within 2 strata" in printed.out
    assert "cluster" not in printed.out + text
    assert not printed.err
    assert "Notes" not in text


def test_arms_subgroups_and_levels_keep_their_own_words():
    table = pd.read_csv("sites.csv")
    table["arm"] = table["treatment"].map({0: "Placebo", 1: "Drug X"})
    table["ward"] = np.where((table.index < 3) & (table["treatment"] == 1), "ICU", np.where(table.index % 2, "A", "B"))
    table.assign(y=table["y"].mask(table.index == 9)).to_csv("t.csv", index=False)
    line = "analyze t.csv --outcome y --treatment arm --treated-label 'drug x' --adjust ward --by smoker"
    text, printed = report_of(line)
    for words in ("Drug X - Placebo", "smoker = Yes", "smoker: Yes - No", "ward = ICU", "0 Placebo"):
        assert words in text
        assert words in printed.out + printed.err
    assert "treated" not in text.partition("To reproduce")[0]
    rows = rerand_command(f"{line} --json").json["results"]
    assert [(row["contrast"], row["subgroup"]) for row in rows] == [
        ("treated - control", s) for s in ("0", "1", "1 - 0")
    ]


def test_an_interaction_says_what_it_is_and_has_no_control_mean():
    text, _ = report_of("analyze factorial.csv --outcome y --factors a,b")
    assert "a:b 1.00 0.25" in text
    assert "half the difference in differences" in text
    assert "y -0.16 (1.13), n = 20 -0.16 (1.13), n = 20 -0.16 (1.13), n = 20 1.84 (1.13), n = 20" in text
    alone = rerand_command("analyze factorial.csv --outcome y --factors a,b --contrast a:b")
    assert "Control" not in alone.out
    assert "half the difference in differences" in alone.err


def test_a_row_without_an_estimate_is_marked_in_every_output():
    line = "analyze tiny_site.csv --outcome y --strata site --by site --holm"
    text, printed = report_of(f"{line} --out r.tex --plot r.png")
    for shown in (text, printed.out, Path("r.tex").read_text()):
        assert "estimated" in shown
        assert "row 102" in shown
    assert "site = C 0/2 (0.0%) 0/1 (0.0%) not estimated [1]" in text
    rerand_command(f"{line} --out r.csv")
    rerand_command(f"{line} --out r.csv")  # which knows the file for its own
    assert pd.read_csv("r.csv")["failure"].notna().tolist() == [False, False, True, False]


def test_ratios_are_compared_by_their_ratio_and_json_keeps_their_difference():
    text, printed = report_of(f"{SITES} --by smoker --scale ratio")
    first, second, both = rerand_command(f"{SITES} --by smoker --scale ratio --json").json["results"]
    assert both["estimate"] == pytest.approx(second["estimate"] - first["estimate"])
    assert both["ratio_of_ratios"] == pytest.approx(second["estimate"] / first["estimate"])
    assert f"(ratio of ratios) {both['ratio_of_ratios']:.2f}" in text
    assert f"{both['estimate']:.2f}" not in printed.out


def test_several_columns_of_subgroups_each_get_their_block_and_the_report_leads_with_everyone():
    both = rerand_command(f"{SITES} --by smoker,site --json").json["results"]
    alone = [row for by in ("smoker", "site") for row in rerand_command(f"{SITES} --by {by} --json").json["results"]]
    assert both == alone == rerand_command(f"{SITES} --by smoker --by site --json").json["results"]
    text, _ = report_of(f"{SITES} --by smoker,site")
    assert text.index("8/50 (16.0%)") < text.index("smoker = No") < text.index("site = A")
    pd.read_csv("sites.csv").rename(columns={"site": "site, town"}).to_csv("t.csv", index=False)
    assert rerand_command("analyze t.csv --outcome y --by 'site, town' --json").json["results"][0]["by"] == "site, town"
    assert "twice" in rerand_command(f"{SITES} --by site,Site", 2).err


def test_event_names_the_level_that_counts():
    table = pd.read_csv("sites.csv")
    table.assign(died=table["y"].map({0: "0_no", 1: "1_yes"}), never="0_no", code=table["y"] + 1).to_csv("t.csv")
    expected = rerand_command(f"{SITES} --scale ratio --json").json
    assert "--event" in rerand_command("analyze t.csv --outcome died", 2).err
    for outcome, event in (("died", "1_YES"), ("code", "2")):
        found = rerand_command(f"analyze t.csv --outcome {outcome} --event {event} --scale ratio --json").json
        assert all(found[key] == expected[key] for key in ("estimate", "ci_low", "p_value", "treated_events"))
    text, _ = report_of("analyze t.csv --outcome died,never,y --event 1_yes")
    assert "died = 1_yes treated - control 8/50 (16.0%)" in text
    assert "never = 1_yes treated - control 0/50 (0.0%)" in text
    assert "'died' has 0_no, 1_yes" in rerand_command("analyze t.csv --outcome died --event yes", 2).err
    assert "both levels" in rerand_command("analyze t.csv --outcome died --event 0_no,1_yes", 2).err


def test_an_event_may_be_a_value_label_or_its_code():
    table = pd.read_csv("sites.csv")[["treatment", "y"]]
    table.assign(y=2 - table["y"]).to_stata("t.dta", value_labels={"y": {1: "dead", 2: "alive"}}, write_index=False)
    for event in ("dead", "1"):
        assert rerand_command(f"analyze t.dta --outcome y --event {event} --json").json["treated_events"] == 8


def test_the_effect_of_assignment_stands_beside_that_on_compliers():
    table = pd.read_csv("sites.csv")
    table.assign(took=table["treatment"] * (table.index % 4 > 0)).to_csv("t.csv", index=False)
    plain = rerand_command(f"{SITES} --json").json
    line = "analyze t.csv --outcome y --received took"
    found = rerand_command(f"{line} --json").json
    assert [found[f"itt_{key}"] for key in ("estimate", "ci_low", "ci_high")] == [
        plain[key] for key in ("estimate", "ci_low", "ci_high")
    ]
    text, printed = report_of(line)
    assert "Effect of assignment" in text
    assert re.search(r"Effect of assignment +-0\.060", printed.out)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--null 0.02 --alternative less", "non-inferiority: an effect below the margin of 0.02"),
        ("--null 0.8 --alternative greater --scale ratio", "non-inferiority: an effect above the margin of 0.8"),
        ("--null 0.02 --alternative greater", "superiority: an effect above the margin of 0.02"),
    ],
)
def test_a_margin_is_named_as_one(flags, words):
    text, printed = report_of(f"{SITES} {flags}")
    assert words in printed.out
    assert words in text.partition("Methods")[2]


def test_the_report_has_its_command_and_its_files_fingerprints():
    pd.read_csv("sites.csv").drop(columns="treatment").assign(id=range(100)).to_csv("units.csv", index=False)
    rerand_command("design units.csv --id id --covariates smoker --seed 1 --out a.csv")
    line = "analyze a.csv --design a.design.json --outcome y"
    text, printed = report_of(line)
    assert f"rerand {line} --report r.html" in text
    for name in ("a.csv", "a.design.json"):
        assert f"{hashlib.sha256(Path(name).read_bytes()).hexdigest()} {name}" in text
    assert not printed.err


def clustered(rng, clusters=60):
    cluster = np.repeat(np.arange(clusters), rng.integers(2, 12, clusters))
    table = pd.DataFrame({"cluster": cluster, "treatment": cluster % 2, "x": rng.normal(size=len(cluster))})
    return table.assign(y=3 * table["treatment"] + rng.normal(size=clusters)[cluster] + 2 * rng.normal(size=len(table)))


def test_the_intraclass_correlation_is_that_of_a_nested_analysis_of_variance():
    table = clustered(np.random.default_rng(0), 3000)
    y, z, cluster = table[["y", "treatment", "cluster"]].to_numpy().T
    assert intraclass_correlation(y, z.astype(int), cluster) == pytest.approx(1 / 5, abs=0.02)
    equal = clustered(np.random.default_rng(1)).groupby("cluster").head(2)
    equal.to_csv("t.csv")
    within = smf.ols("y ~ C(cluster)", equal).fit()
    between = (smf.ols("y ~ treatment", equal).fit().ssr - within.ssr) / 58
    expected = (between - within.scale) / (between + within.scale)
    assert f"correlation is {expected:.3f} for y" in report_of("analyze t.csv --outcome y --clusters cluster")[0]


def predicted_difference(table, formula, weights=1.0):
    """Of a regression in each arm, as the methods say."""
    arms = (table.assign(w=weights)[table["treatment"] == arm].dropna() for arm in (1, 0))
    treated, control = (smf.wls(formula, arm, weights=arm["w"]).fit().predict(table).mean() for arm in arms)
    return treated - control


def test_following_the_methods_gives_the_estimate_with_unequal_strata():
    text, printed = report_of(f"{SITES} --strata site --adjust length --json")
    assert "In each arm, we regressed the outcome on the stratum and the covariates" in text
    assert "the inverse square of their probability" in text
    table = pd.read_csv("sites.csv")
    share = table.groupby(["site", "treatment"])["y"].transform("size") / 50
    assert printed.json["estimate"] == pytest.approx(predicted_difference(table, "y ~ site + length", share**-2))


def test_following_the_methods_gives_the_estimate_with_clusters():
    table = clustered(np.random.default_rng(0))
    table.to_csv("t.csv", index=False)
    text, printed = report_of("analyze t.csv --outcome y --clusters cluster --adjust x --method lin --json")
    assert "we regressed the clusters' total outcomes on their sizes and covariate totals" in text
    totals = table.assign(people=1).groupby(["cluster", "treatment"], as_index=False).sum()
    expected = predicted_difference(totals, "y ~ people + x") * len(totals) / len(table)
    assert printed.json["estimate"] == pytest.approx(expected)


def test_following_the_methods_gives_the_estimate_with_missing_outcomes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"treatment": np.arange(120) % 2, "x": rng.normal(size=120)})
    table["y"] = (np.exp(table["x"]) + rng.normal(size=120)).mask(table["x"] + rng.logistic(size=120) > 1)
    table.to_csv("t.csv", index=False)
    text, printed = report_of("analyze t.csv --outcome y --adjust x --json")
    assert "The sum of those weighted residuals, over the arm's size, was added" in text
    assert "with a ridge penalty of 1 and a floor of 0.05" in text
    table["x"] = (table["x"] - table["x"].mean()) / table["x"].std(ddof=0)
    expected = predicted_difference(table, "y ~ x")
    for arm, own in table.groupby("treatment"):
        seen = own["y"].notna()
        probability = (
            LogisticRegression(C=1, solver="newton-cholesky")
            .fit(own[["x"]], seen)
            .predict_proba(own[["x"]])[seen, 1]
            .clip(0.05)
        )
        expected += (2 * arm - 1) * np.sum(smf.ols("y ~ x", own).fit().resid / probability) / len(own)
    assert printed.json["estimate"] == pytest.approx(expected, abs=1e-6)
