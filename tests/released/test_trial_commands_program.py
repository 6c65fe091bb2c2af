"""A script written against the released commands for arms, strata, clusters, whole plots and waves. Only add to it."""

from pathlib import Path

import pandas as pd
import pytest
import yaml
from command_helpers import rerand_command
from released.analyses import RESULT_COLUMNS
from released.designs import covariates, table
from released.trials import groups

pytestmark = pytest.mark.slow

ESTIMATE_KEYS = {*RESULT_COLUMNS, "variance", "adjusted_for", "notes"}
TEST_KEYS = {
    "p_value", "statistic", "draws", "exact", "ci_low", "ci_high", "method", "notes", "null", "p_value_is_bound",
    "alternative", "alpha",
}  # fmt: skip
DESIGN = "design units.csv --covariates age,income --id key --seed 4 --acceptance 0.1 --out assigned.csv"
ANALYZE = "analyze assigned.csv --design assigned.design.json --interval limit"
REDRAWN = "the seed redraws its assignment"


@pytest.fixture(autouse=True)
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units = table(72, gaps=0).round(2)
    noise = covariates(73)[:72]
    units["key"] = [f"u{i}" for i in range(72)]
    units["village"] = groups([2, 4] * 12)
    units["region"] = units["village"].map(lambda village: "north" if village < 12 else "south")
    units["sex"] = ["f", "m"] * 36
    units["grade"] = [1, 2, 3] * 24
    units["y"] = (units["age"] / 10 + 2 * noise[:, 0]).round(2)
    units["w"] = (units["income"] + 2 * noise[:, 1]).round(2)
    units.to_csv("units.csv", index=False)
    return units


def letters(path="assigned.csv", column="treatment"):
    """The last character of each unit's arm."""
    return "".join(pd.read_csv(path, dtype=str)[column].str[-1])


def field(name, printed):
    return [result[name] for result in printed["results"]]


@pytest.mark.parametrize(
    ("flags", "assignment"),
    [
        ("--treated 0.25", "100010000001101010010000010000010100100110010100000000000010000000011000"),
        ("--arms 3", "2ll22l1l12l2l1l111211211l2l212121ll2121121l21l1l2llll221112ll21l212l2ll2"),
        (
            "--arms usual,cash --arms training --criterion every_pair",
            "ghglghlllglllgglgggghhggllhglhlgglgghllhhhhlhhghlglhhhlgggghlhhglllhhlhh",
        ),
        (
            "--arms usual=36,cash=18,training=18 --criterion against_control",
            "lhlllllhglgghlhghllghllghlhghlhhllllllllhlhglggllllhllglgglgllhglhggghhl",
        ),
        (
            "--arms usual=1/2,cash=1/3,training=1/6",
            "lhhlhlhhllhlllllglhhlhllhlllghllhhhghghglhlhhhlllllhlllggggglghllhllghll",
        ),
        ("--strata region,sex", "010100001110110010110000111100101001110010010001100101001001110011101111"),
        (
            "--strata region --arms north:usual=0.5,north:cash=0.5,south:usual=0.75,south:cash=0.25",
            "lhhllhhhllhhlhlhllllllhllhllhllhlhhlllhhllhlhllllhlhllllhhlllllllllhhhlh",
        ),
        (
            "--clusters village --strata region",
            "000101001110011110111000010010110001001011111101010010001111010001000111",
        ),
    ],
)
def test_design_and_audit(flags, assignment):
    rerand_command(f"{DESIGN} {flags}")
    assert letters() == assignment
    assert REDRAWN in rerand_command("audit assigned.csv").out


def test_a_split_plot_gets_a_column_for_each_factor():
    rerand_command(
        f"{DESIGN} --factors price,reminder --whole-plots village --whole-plot-factors price --criterion effect_tiers"
    )
    assert letters(column="price") == "111101111000001001011111101110010001110100011101010100100101010000100001"
    assert letters(column="reminder") == "101001010101101010110001110110011010010011001101101100010100000111100110"
    printed = rerand_command(f"{ANALYZE} --outcome y --method difference --json").json
    assert field("contrast", printed) == ["price", "reminder", "price:reminder"]
    assert field("estimate", printed) == pytest.approx([0.0636111111, 0.131388889, 0.1525])


def test_a_later_wave(units):
    units[:36].to_csv("units.csv", index=False)
    units[36:].to_csv("later.csv", index=False)
    rerand_command(f"{DESIGN} --arms usual,cash")
    rerand_command("design later.csv --after assigned.design.json --seed 5 --out second.csv")
    assert letters("second.csv") == "lllllhhlhllhhhhhhhllhlllhllhhhhhlhll"
    assert REDRAWN in rerand_command("audit second.csv").out
    units[["key", "y"]].to_csv("y.csv", index=False)
    printed = rerand_command(
        "analyze y.csv --outcome y --design second.design.json --method difference --interval limit --json"
    ).json
    assert (printed["n"], printed["estimate"], printed["ci_low"]) == pytest.approx((72, 0.258055556, -0.0279517701))


def test_codes_for_missing_values(units):
    units.loc[[3, 9], "income"] = [-99, -88]
    units.loc[[4, 20, 41], "y"] = -77
    units.to_csv("units.csv", index=False)
    rerand_command(f"{DESIGN} --treated 24 --missing -99,-88 --missing-indicators all")
    assert letters() == "011000000101001000001000000111001010010100110011010000000101110011000000"
    printed = rerand_command(f"{ANALYZE} --outcome y --missing -77 --method difference --json").json
    assert printed["treated_missing"] + printed["control_missing"] == 3
    assert (printed["estimate"], printed["std_error"]) == pytest.approx((0.283043478, 0.338049675))


def test_several_outcomes_and_contrasts():
    rerand_command(f"{DESIGN} --arms usual,cash,training --plot balance.png")
    printed = rerand_command(
        f"{ANALYZE} --outcome y,w --contrast 'training - cash' --contrast usual=-1,cash=1/2,training=1/2 --method lin "
        "--holm --null -0.5 --test-draws 99 --studentize --invert --out results.csv --plot effects.svg --json"
    ).json
    assert printed.keys() >= {"results", "notes"}
    assert printed["results"][0].keys() >= {*ESTIMATE_KEYS, "p_holm"}
    assert printed["results"][0]["randomization_test"].keys() >= TEST_KEYS
    assert field("outcome", printed) == ["y", "y", "w", "w"]
    assert field("estimate", printed) == pytest.approx([-0.1109963, -0.0309318585, -0.106660711, 0.248865379])
    assert field("p_holm", printed) == pytest.approx([0.0447112122, 0.0154487554, 0.0447112122, 9.86538009e-06])

    written = pd.read_csv("results.csv")
    assert set(written) >= {*RESULT_COLUMNS, "p_holm", "randomization_ci_low", "randomization_ci_high"}
    assert written["estimate"].tolist() == pytest.approx(field("estimate", printed))
    assert written["randomization_p_value"].tolist() == pytest.approx([0.04, 0.01, 0.06, 0.01])
    assert Path("balance.png").exists()
    assert Path("effects.svg").exists()


def test_results_in_other_formats():
    rerand_command(DESIGN)
    for name in ("results.tsv", "results.xlsx", "results.tex"):
        rerand_command(f"{ANALYZE} --outcome y --out {name}")
    assert list(pd.read_csv("results.tsv", sep="\t"))[: len(RESULT_COLUMNS)] == RESULT_COLUMNS
    assert set(pd.read_excel("results.xlsx")) >= set(RESULT_COLUMNS)
    assert r"\begin{tabular}" in Path("results.tex").read_text()


def test_only_force_replaces_another_table(units):
    rerand_command(DESIGN)
    units.to_csv("other.csv")
    rerand_command(f"{ANALYZE} --outcome y --out other.csv", status=2)
    rerand_command(f"{ANALYZE} --outcome y --out other.csv --force")
    assert pd.read_csv("other.csv")["outcome"].tolist() == ["y"]


def test_a_one_sided_test_of_a_lift():
    rerand_command(DESIGN)
    printed = rerand_command(
        f"{ANALYZE} --outcome y --method dr_linear --repeats 3 --scale lift --null -0.05 --alternative greater --json"
    ).json
    assert printed.keys() >= ESTIMATE_KEYS
    assert (printed["scale"], printed["effect"], printed["alternative"]) == ("lift", -0.05, "greater")
    assert (printed["estimate"], printed["ci_low"], printed["p_value"]) == pytest.approx(
        (0.0187278464, -0.0286584364, 0.00861493803)
    )
    assert printed["ci_high"] is None


def test_a_later_table_with_changed_covariates_and_strangers(units):
    rerand_command(DESIGN)
    later = pd.concat([units, units[:1].assign(key="stranger")])
    later["age"] += later["grade"] * 5
    later.to_csv("later.csv", index=False)
    analyze = (
        "analyze later.csv --design assigned.design.json --outcome y --adjust age --method lin --interval limit "
        "--drop-unknown-ids --json"
    )
    from_design = rerand_command(f"{analyze} --adjust-from design").json
    from_outcomes = rerand_command(f"{analyze} --adjust-from outcomes").json
    assert from_design["n"] == 72
    assert (from_design["estimate"], from_outcomes["estimate"]) == pytest.approx((0.0908837732, 0.334105968))


def test_strata_and_clusters_without_a_design():
    rerand_command(f"{DESIGN} --arms usual,cash,training --clusters village --strata region")
    Path("assigned.design.json").unlink()
    printed = rerand_command(
        "analyze assigned.csv --outcome y --control-label usual --strata region --clusters village "
        "--method difference --interval limit --json"
    ).json
    assert field("contrast", printed) == ["cash - usual", "training - usual"]
    assert field("std_error", printed) == pytest.approx([0.403529979, 0.411679215])


def test_a_factorial_without_a_design():
    rerand_command(f"{DESIGN} --factors price,reminder")
    Path("assigned.design.json").unlink()
    printed = rerand_command(
        "analyze assigned.csv --outcome y --factors price,reminder --method difference --interval limit --json"
    ).json
    assert field("estimate", printed) == pytest.approx([-0.275833333, -0.181944444, 0.369722222])


def test_power_with_arms_and_clusters():
    plan = "power --sd 1 --arms 3 --cluster-size 8 --icc 0.1 --cluster-size-cv 0.4 --alternative greater --json"
    assert rerand_command(f"{plan} --effect 0.3").json["complete"] == pytest.approx(
        {"n": 816, "n_treated": 544, "n_control": 272, "unrounded": 753.447641, "clusters": 102}
    )
    assert rerand_command(f"{plan} --n 900").json["complete"] == pytest.approx(
        {"minimum_detectable_effect": 0.28315728}
    )
    assert rerand_command(f"{plan} --n 900 --effect 0.3 --large-sample").json["complete"] == pytest.approx(
        {"power": 0.856936946}
    )


def test_power_from_a_pilot(units):
    units["arm"] = units["village"] % 2
    units["y"] += units["village"] % 3
    units.loc[5, "y"] = -99
    units.to_excel("pilot.xlsx", sheet_name="wave", index=False)
    units.rename(columns={"y": "доход"}).to_csv("pilot.csv", sep=";", decimal=",", encoding="cp1251", index=False)
    plan = (
        "power --n 300 --effect 0.5 --covariates age,grade --categorical grade --treatment arm --clusters village "
        "--missing -99 --json"
    )
    printed = rerand_command(f"{plan} --table pilot.xlsx --outcome y --sheet wave").json
    assert printed["pilot"] == pytest.approx(
        {
            "sd": 1.5011649,
            "cluster_size": 2.95833333,
            "cluster_size_cv": 0.358256263,
            "icc": 0.463571441,
            "n_covariates": 3,
            "r2": 0.540672358,
        }
    )
    assert (printed["complete"]["power"], printed["mahalanobis"]["power"]) == pytest.approx((0.48706181, 0.79264822))
    from_text = rerand_command(f"{plan} --table pilot.csv --outcome доход --encoding cp1251 --decimal ,").json
    assert from_text["pilot"] == pytest.approx(printed["pilot"])


def test_a_study_of_a_table(units):
    units.to_excel("pilot.xlsx", sheet_name="wave", index=False)
    rerand_command(
        "study --table pilot.xlsx --outcome y --covariates age,grade --effect 0.5 --n 120,150 --arms 3 --strata region "
        "--clusters village --categorical grade --missing -99 --sheet wave --encoding utf-8 --decimal . "
        "--cores 1 --dry-run"
    )
    study = yaml.safe_load(Path("pilot.yaml").read_text())
    assert study["sample_sizes"] == [120, 150]
    assert study["settings"]["own"]["arms"] == 3
    assert study["dgps"]["own"] == {
        "kind": "table", "path": "pilot.xlsx", "outcome": "y", "covariates": ["age", "grade"], "effect": 0.5,
        "strata": ["region"], "clusters": "village", "categorical": ["grade"], "missing": ["-99"], "sheet": "wave",
        "encoding": "utf-8", "decimal": ".",
    }  # fmt: skip
