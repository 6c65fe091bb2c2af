"""What happens to files between design and analysis."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command

CLEAN = pytest.approx(2.0614, abs=5e-5)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("round-trip"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def analyze(table, flags="", design="assigned", status=0):
    line = f"analyze {table} --outcome y --design {design}.design.json --method lin --interval limit --json {flags}"
    return rerand_command(line, status)


def clean():
    return pd.read_csv("clean.csv", dtype={"id": str})


@pytest.mark.parametrize(
    ("table", "flags", "note"),
    [
        ("clean.csv", "", ""),
        ("ids_without_zeros.csv", "", "'1' is '0001'"),
        ("two_decimals.csv", "", ""),
        ("one_stranger.csv", "--drop-unknown-ids", "never took part: 0099"),
        ("corrected_age.csv", "--units assigned.csv --adjust age,loginc,site", "age changed between"),
        ("corrected_age.csv", "--adjust-from design", "1 unit(s): 0006"),
    ],
)
def test_these_give_the_clean_result(table, flags, note):
    printed = analyze(table, flags)
    assert printed.json["estimate"] == CLEAN
    assert note in printed.err


def test_these_name_the_cause_and_the_cure():
    assert "0099 never took part. Correct the ids, or leave such rows out" in analyze("one_stranger.csv", status=2).err
    assert "--adjust-from outcomes" in analyze("corrected_age.csv", status=2).err
    clean().assign(id=np.arange(40) + 1.23e15).to_csv("mangled.csv", index=False)
    assert "no id in mangled.csv is the design's" in analyze("mangled.csv", status=2).err
    Path("assigned.csv").rename("elsewhere.csv")
    error = analyze("two_decimals.csv", status=2).err
    assert "loginc changed, by a correction, or saving with fewer digits" in error
    assert "--units" in error


@pytest.mark.parametrize("digits", ["%.0f", "%.3g", "%.7g"])
def test_any_rounding_is_told_from_a_correction(digits):
    clean().assign(loginc=lambda table: table["loginc"].map(digits.__mod__)).to_csv("rounded.csv", index=False)
    assert analyze("rounded.csv").json["estimate"] == CLEAN


@pytest.mark.parametrize("adjust", ["", "--adjust age,loginc,site"])
def test_a_corrected_covariate_is_used_on_request(adjust):
    printed = analyze("corrected_age.csv", f"--adjust-from outcomes {adjust}")
    assert printed.json["estimate"] == pytest.approx(2.2336, abs=5e-5)


def test_codes_blanks_and_absent_rows_are_the_same_missing_outcomes():
    clean().assign(y=lambda table: table["y"].mask(table["id"].isin(["0004", "0008"]))).to_csv("blank.csv", index=False)
    expected = analyze("blank.csv").json
    assert (expected["outcome"], expected["treated_missing"], expected["control_missing"]) == ("y", 0, 2)
    assert "give --missing -99" in analyze("minus_99.csv").err
    assert analyze("minus_99.csv", "--missing -88,-99").json["estimate"] == expected["estimate"]
    absent = analyze("dropouts_absent.csv", "--units assigned.csv")
    assert absent.json["estimate"] == expected["estimate"]
    assert "0 treated, 2 control (0004, 0008)" in absent.err


def test_ids_that_could_be_two_units_are_not_matched():
    clean().replace({"id": {"0001": "1", "0002": "01"}}).to_csv("unclear.csv", index=False)
    assert "1, 01 never took part" in analyze("unclear.csv", status=2).err


def test_without_ids_in_the_design_rows_are_paired_only_when_something_verifies_it():
    assert analyze("no_id_outcomes.csv", "--units no_id.csv --id id", "no_id").json["estimate"] == CLEAN
    assert "nothing shows that the rows" in analyze("no_id_outcomes.csv", "--units no_id.csv", "no_id", 2).err
    for columns in (["y", "treatment"], ["y", "age", "loginc", "site"]):
        clean()[columns].to_csv("in_order.csv", index=False)
        assert analyze("in_order.csv", design="no_id").json["estimate"] == CLEAN
        clean()[columns].sort_values("y").to_csv("sorted.csv", index=False)
        analyze("sorted.csv", design="no_id", status=2)


def test_covariates_that_many_units_share_verify_no_order():
    clean().drop(columns="treatment").sort_values("site").to_csv("units.csv", index=False)
    rerand_command("design units.csv --covariates site --out sites.csv --seed 1")
    pd.read_csv("units.csv").sort_values(["site", "y"]).to_csv("sorted.csv", index=False)
    assert "nothing shows that the rows" in analyze("sorted.csv", design="sites", status=2).err


def test_a_design_with_a_gap_or_a_code_gets_format_2_and_passes_its_audit():
    units = clean().drop(columns="treatment")
    units.assign(age=units["age"].mask(units.index == 3, -99)).to_csv("units.csv", index=False)
    design = "design units.csv --id id --covariates age,loginc --treated 10 --seed 1"
    warned = rerand_command(f"{design} --out as_number.csv").err
    assert "give --missing -99" in warned
    assert "chance of treatment is extreme for id 0004" in warned
    assert "the analysis does not" in analyze("as_number.csv", "--missing -99", "as_number").err
    assert "age missing" in analyze("as_number.csv", "--missing -99", "as_number").json["adjusted_for"]

    assert "extreme" not in rerand_command(f"{design} --out coded.csv --missing -99").err
    assert json.loads(Path("coded.design.json").read_text())["format"] == 2
    assert "the seed redraws" in rerand_command("audit coded.csv").out


def test_lists_add_up_and_a_repeated_single_value_is_refused():
    assert analyze("clean.csv", "--adjust age --adjust loginc").json["adjusted_for"] == ["age", "loginc"]
    assert "--alpha takes one value" in analyze("clean.csv", "--alpha 0.1 --alpha 0.2", status=2).err
    printed = rerand_command("design clean.csv --covariates age --covariates loginc --out two.csv --treatment arm").out
    assert "age" in printed
    assert "loginc" in printed


def test_an_outcome_may_have_the_name_of_its_baseline():
    clean().drop(columns="loginc").rename(columns={"y": "loginc"}).to_csv("again.csv", index=False)
    line = "analyze again.csv --outcome loginc --design assigned.design.json --method lin --json"
    assert rerand_command(line).json["estimate"] == CLEAN


def test_another_sheet_or_rounded_covariates_verify_no_order():
    with pd.ExcelWriter("two.xlsx") as book:
        clean()[["id", "age", "loginc", "site"]].to_excel(book, sheet_name="baseline", index=False)
        clean()[["id", "y"]].sort_values("y").to_excel(book, sheet_name="endline", index=False)
    assert "nothing shows that the rows" in analyze("two.xlsx", design="no_id", status=2).err
    assert analyze("two.xlsx", "--id id", "no_id").json["estimate"] == CLEAN

    units = clean().drop(columns="treatment").sort_values("loginc")
    units.to_csv("units.csv", index=False)
    rerand_command("design units.csv --covariates loginc --out own.csv --seed 1")
    units.round({"loginc": 0}).sort_values(["loginc", "id"]).to_csv("rounded.csv", index=False)
    assert "nothing shows that the rows" in analyze("rounded.csv", design="own", status=2).err


def test_absent_units_keep_the_covariates_that_the_assigned_table_has():
    table = clean().assign(before=lambda table: table["y"].round(-1), group=["p", "q"] * 20)
    table.drop(columns="y").to_csv("units.csv", index=False)
    table[5:].to_csv("absent.csv", index=False)
    table.assign(y=table["y"][5:]).to_csv("blank.csv", index=False)
    absent, blank = (analyze(name, "--units units.csv --adjust before,group") for name in ("absent.csv", "blank.csv"))
    assert absent.json["estimate"] == blank.json["estimate"]
