"""Real designs and the results table, from the command line and between it and Python."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command
from helpers import ROOT
from openpyxl import load_workbook

import rerand

pytestmark = pytest.mark.filterwarnings("ignore::rerand.RerandWarning")

DESIGN = "design units.csv --id id --covariates age,sex --seed 1"


@pytest.fixture(autouse=True)
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, unit = np.random.default_rng(0), np.arange(144)
    units = pd.DataFrame(
        {"id": [f"{i:03}" for i in unit], "age": rng.integers(18, 80, 144), "sex": rng.choice(["F", "M"], 144)}
    )
    units = units.assign(site=np.where(unit < 72, "North", "South"), village=unit // 3, y=rng.normal(size=144).round(3))
    units.to_csv("units.csv", index=False)
    return units


LAYOUTS = {
    "--arms control=24,cash=12,training=12 --strata site --clusters village": {
        "arms": {"control": 24, "cash": 12, "training": 12}, "strata": "site", "clusters": "village",
    },
    "--arms north:a=0.5,north:b=0.5,south:a=3/4,south:b=1/4 --strata site": {
        "arms": {"North": {"a": 36, "b": 36}, "South": {"a": 54, "b": 18}}, "strata": "site",
    },
    "--treated 0.25": {"n_treated": 36},
    "--arms 4 --criterion against_control": {"arms": 4, "criterion": "against_control"},
    "--factors p,r --whole-plots village --whole-plot-factors p": {
        "factors": ["p", "r"], "whole_plots": "village", "whole_plot_factors": ["p"],
    },
}  # fmt: skip


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".dta", ".parquet", ".csv.gz"])
def test_named_arms_survive_each_format(suffix):
    rerand_command(f"{DESIGN} --factors p,r --strata site --out a{suffix}")
    assert "the seed redraws" in rerand_command(f"audit a{suffix}").out
    results = rerand_command(f"analyze a{suffix} --design a.design.json --outcome y --interval limit --json").json
    assert [result["contrast"] for result in results["results"]] == ["p", "r", "p:r"]


@pytest.mark.parametrize("flags", LAYOUTS)
def test_the_commands_and_python_have_one_design(flags, units):
    rerand_command(f"{DESIGN} {flags} --out a.csv --plot a.png")
    groups = [name for key, name in LAYOUTS[flags].items() if key in ("strata", "clusters", "whole_plots")]
    design = rerand.Design(units[["age", "sex", *groups]], **LAYOUTS[flags])
    loaded, z = rerand.Design.load("a.design.json", pd.read_csv("a.csv")), design.draw(rng=1)
    assert np.array_equal(loaded.assignment, z)
    expected = rerand.analyze(units.assign(z=z), "y", "z", design, method="lin")

    design.save("b.design.json", seed=1, ids=units["id"])
    pd.read_csv("a.csv", dtype=str).sample(frac=1, random_state=0).to_csv("shuffled.csv", index=False)
    for file in ("a.design.json", "b.design.json"):
        assert "the seed redraws" in rerand_command(f"audit shuffled.csv --design {file}").out
        rerand_command(f"analyze shuffled.csv --design {file} --outcome y --method lin --out r.csv")
        pd.testing.assert_frame_equal(pd.read_csv("r.csv"), expected, check_dtype=False)


def test_a_design_saved_before_its_draw_takes_the_tables_assignment(units):
    design = rerand.Design(units.set_index("id")[["age", "sex"]], arms=3)
    design.save("a.design.json")
    with pytest.raises(rerand.RerandError, match="already exists"):
        design.save("a.design.json")
    units.assign(treatment=(z := design.draw(rng=3))).to_csv("done.csv", index=False)
    printed = rerand_command("analyze done.csv --design a.design.json --outcome y --contrast arm2 --json").json
    assert printed["ci_low"] == pytest.approx(rerand.estimate(units["y"], z, design, contrast="arm2").ci_low)
    with pytest.raises(rerand.RerandError, match="design's order"):
        rerand.Design.load("a.design.json", units[::-1])
    with pytest.raises(rerand.RerandError, match="age changed"):
        rerand.Design.load("a.design.json", units.assign(age=units["age"] + 1))


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/stored/*/**/assigned.csv")), ids=lambda path: path.parent.name)
def test_stored_design_files_load_in_python(file):
    table = pd.read_csv(file)
    design = rerand.Design.load(file.with_name("assigned.design.json"), table)
    seed = json.loads(file.with_name("assigned.design.json").read_text())["seed"]
    assert np.array_equal(design.draw(rng=seed), design.assignment)


def test_audit_finds_a_unit_moved_to_another_cluster():
    rerand_command(f"{DESIGN} --clusters village --out a.csv")
    table = pd.read_csv("a.csv", dtype=str)
    table.loc[0, "village"] = "5"
    table.to_csv("a.csv", index=False)
    assert "no longer gives the design's clusters" in rerand_command("audit a.csv", 2).err


def test_three_waves(units):
    Path("later").mkdir()
    for name, wave in zip(("w1", "w2", "w3"), (units[:60], units[60:102], units[102:]), strict=True):
        wave.drop(columns="y").to_csv(f"{name}.csv", index=False)
    rerand_command("design w1.csv --id id --covariates age,sex --arms a,b,c --clusters village --seed 1 --out a1.csv")
    rerand_command("design w2.csv --after a1.design.json --seed 2 --out later/a2.xlsx")
    printed = rerand_command("design w3.csv --after later/a2.design.json --seed 3 --out a3.csv")
    assert "42 in 14 clusters, after 102 in earlier waves" in printed.out
    assert "took part in an earlier" in rerand_command("design w2.csv --after a3.design.json --out a4.csv", 2).err
    assert "the seed redraws" in rerand_command("audit a3.csv").out
    units[:30].assign(id=range(500, 530)).to_csv("newcomers.csv", index=False)
    assert (
        "had an arm in an earlier" in rerand_command("design newcomers.csv --after a3.design.json --out a4.csv", 2).err
    )

    design, z = None, np.zeros(0, int)
    for seed, wave in enumerate((units[:60], units[60:102], units[102:]), start=1):
        after = (design, z) if design else None
        design = rerand.Design(wave[["age", "sex", "village"]], arms=["a", "b", "c"], clusters="village", after=after)
        z = np.r_[z, design.draw(rng=seed)]
    expected = rerand.estimate(units["y"], z, design, contrast="c")
    for columns in (["id", "y"], list(units)):
        units[columns][::-1].to_csv("end.csv", index=False)
        fit = rerand_command("analyze end.csv --design a3.design.json --outcome y --contrast c --json").json
        assert (fit["ci_low"], fit["ci_high"]) == pytest.approx((expected.ci_low, expected.ci_high))


def test_an_experiment_that_we_did_not_design(units):
    arm = np.array(["sugar", "low", "high"])[units["village"] % 3]
    units.assign(arm=arm).to_csv("trial.csv", index=False)
    command = "analyze trial.csv --outcome y --treatment arm --strata site --clusters village"
    assert "--control-label" in rerand_command(command, 2).err
    results = rerand_command(f"{command} --control-label Sugar --json").json["results"]
    expected = rerand.estimate(
        units["y"], arm, strata=units["site"], clusters=units["village"], contrast="low - sugar", control="sugar"
    )
    assert (results[1]["contrast"], results[1]["ci_low"]) == ("low - sugar", pytest.approx(expected.ci_low))
    pooled = rerand_command(f"{command} --contrast low=1/2,high=1/2,sugar=-1 --json").json
    assert pooled["estimate"] == pytest.approx((results[0]["estimate"] + results[1]["estimate"]) / 2)


def test_a_null_a_side_and_a_scale(units):
    units.assign(treatment=units["village"] % 2).to_csv("trial.csv", index=False)
    fit = rerand_command("analyze trial.csv --outcome age --scale lift --null -0.2 --alternative greater --json").json
    expected = rerand.estimate(units["age"], units["village"] % 2, scale="lift", effect=-0.2, alternative="greater")
    assert (fit["p_value"], fit["ci_low"], fit["ci_high"]) == (expected.p_value, pytest.approx(expected.ci_low), None)
    tested = rerand_command("analyze trial.csv --outcome y --null 2 --test-draws 19 --json").json["randomization_test"]
    assert tested["null"] == "every unit's effect is 2"


def test_users_text_stays_text_in_every_results_file(units):
    odd = ["=1+1", "50% of_$ & {x}", "007"]
    units.assign(treatment=units["village"] % 2, **dict.fromkeys(odd, units["y"])).to_csv("trial.csv", index=False)
    command = f"analyze trial.csv --outcome '{','.join(odd)}' --holm --alternative less"
    for suffix in ("csv", "xlsx", "tex", "tex"):
        assert len(rerand_command(f"{command} --out r.{suffix} --plot r.svg").out.splitlines()) == 9
    assert pd.read_csv("r.csv", dtype=str)["outcome"].tolist() == ["'=1+1", *odd[1:]]
    sheet = load_workbook("r.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(name, "s") for name in odd]
    assert r"50\% of\_\$ \& \{x\} & treated - control & $" in Path("r.tex").read_text()
    assert r"$-\infty$ to" in Path("r.tex").read_text()
    assert "already exists" in rerand_command(f"{command} --out units.csv", 2).err
    assert "is the input table" in rerand_command(f"{command} --out trial.csv --force", 2).err


def test_gzip_spss_and_sas_files_give_the_same_answer(units):
    import pyreadstat

    table = units.assign(treatment=units["village"] % 2, sex=np.where(units["sex"] == "F", 1.0, 2.0))
    table.loc[0, "y"] = -99
    table.to_csv("t.csv", index=False)
    Path("t.csv.gz").write_bytes(gzip.compress(Path("t.csv").read_bytes()))
    labels = {"sex": {1: "Woman", 2: "Man"}, "treatment": {0: "Usual care", 1: "Drug"}}
    pyreadstat.write_sav(table, "t.sav", variable_value_labels=labels, missing_ranges={"y": [-99]})
    pyreadstat.write_xport(table, "t.xpt")
    command = "analyze t.{} --outcome y --adjust age,sex --interval limit --json"
    expected = rerand_command(command.format("csv --missing -99")).json["estimate"]
    for file in ("csv.gz --missing -99", "sav", "xpt --missing -99"):
        assert rerand_command(command.format(file)).json["estimate"] == pytest.approx(expected)
    rerand_command("design t.sav --id id --covariates age,sex --treatment arm --out a.csv")
    assert "the seed redraws" in rerand_command("audit t.sav --design a.design.json").out


def test_power_from_a_pilot_and_the_detectable_effect(units):
    printed = rerand_command(
        "power --table units.csv --outcome y --covariates age,sex --clusters village --n 600 --json"
    ).json
    pilot = rerand.from_pilot(units["y"], units[["age", "sex"]], clusters=units["village"])
    assert printed["pilot"] == pytest.approx(pilot)
    found = printed["mahalanobis"]["minimum_detectable_effect"]
    assert found == pytest.approx(rerand.minimum_detectable_effect(600, **pilot))


@pytest.mark.parametrize("command", ["", "design", "audit", "analyze", "power", "study"])
def test_short_help(command):
    assert rerand_command(f"{command} -h").out == rerand_command(f"{command} --help").out


def test_a_loaded_design_knows_its_ids_and_its_assignment():
    rerand_command(f"{DESIGN} --arms control,cash,training --out a.csv")
    table = pd.read_csv("a.csv")
    design = rerand.Design.load("a.design.json", table)
    with pytest.raises(rerand.RerandError, match="codes exchanged"):
        rerand.analyze(table.assign(arm=table["treatment"].astype("category").cat.codes), "y", "arm", design)
    with pytest.raises(rerand.RerandError, match="design's order, by 'id'"):
        rerand.analyze(table[["id", "y", "treatment"]][::-1].reset_index(drop=True), "y", design=design)
    assert (
        "not the assignment that" in rerand.estimate(table["y"], design.draw(rng=9), design, contrast="cash").notes[0]
    )


def test_a_factors_own_column_is_checked():
    rerand_command(f"{DESIGN} --factors p,r --out a.csv")
    pd.read_csv("a.csv", dtype={"id": str}).eval("p = 1 - p").to_csv("a.csv", index=False)
    for command in ("audit a.csv", "analyze a.csv --design a.design.json --outcome y"):
        assert "'p' in a.csv is not the design's assignment" in rerand_command(command, 2).err


def test_doses_and_labelled_codes_are_read_back():
    rerand_command(f"{DESIGN} --arms 0.5,1.0,2.0 --out a.csv")
    assert "and treatment" in rerand_command("audit a.csv").out
    rerand_command(f"{DESIGN} --arms 1,2,3 --out b.csv")
    labels = {"treatment": {1: "Sugar", 2: "Low", 3: "High"}}
    pd.read_csv("b.csv", dtype={"id": str}).to_stata("later.dta", value_labels=labels, write_index=False)
    command = "analyze later.dta --outcome y --interval limit --json"
    fits = [rerand_command(f"{command} {more}").json for more in ("--design b.design.json", "--control-label 1")]
    by_label = rerand_command(f"{command} --control-label sugar --contrast Low").json
    assert [fit["results"][0]["estimate"] for fit in fits] == pytest.approx([by_label["estimate"]] * 2)


def test_a_later_wave_keeps_the_earlier_ones_columns_and_files(units):
    units.loc[100, "age"] = -99
    for name, wave in (("w1", units[:72]), ("w2", units[72:120]), ("w3", units[120:])):
        wave.to_csv(f"{name}.csv", index=False)
    rerand_command(
        "design w1.csv --id id --covariates age --arms control,treated --treatment arm --missing -99 --out a1.csv"
    )
    assert "'age' has 1 missing" in rerand_command("design w2.csv --after a1.design.json --out a2.csv").err
    assert set(pd.read_csv("a2.csv")["arm"]) == {"control", "treated"}
    assert "and treatment" in rerand_command("audit a2.csv").out
    assert "earlier wave" in rerand_command("design w3.csv --after a2.design.json --out a1.csv --force", 2).err


def test_results_never_replace_what_a_user_added_or_the_assigned_table(units):
    rerand_command(f"{DESIGN} --out a.csv")
    units[["id", "y"]].to_csv("end.csv", index=False)
    command = "analyze end.csv --design a.design.json --outcome y"
    rerand_command(f"{command} --out r.xlsx")
    book = load_workbook("r.xlsx")
    book.create_sheet("my notes")
    book.save("r.xlsx")
    assert "already exists" in rerand_command(f"{command} --out r.xlsx", 2).err
    assert "is the input table" in rerand_command(f"{command} --out a.csv --force", 2).err


def test_a_design_on_single_precision_covariates_can_be_audited(units):
    frame = units.set_index("id")[["y"]].astype("float32")
    rerand.Design(frame).save("a.design.json", seed=1)
    frame.to_csv("a.csv")
    assert "the seed redraws" in rerand_command("audit a.csv").out
