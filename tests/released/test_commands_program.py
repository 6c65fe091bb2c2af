"""A script written against the released commands: every flag, and the keys of their JSON. Only add to it."""

from pathlib import Path

import pandas as pd
import pytest
from command_helpers import rerand_command
from released.designs import covariates, table

import rerand

READING = "--encoding cp1251 --decimal ,"
ESTIMATE_KEYS = {
    "estimate", "std_error", "ci_low", "ci_high", "p_value", "design_std_error", "r2", "method", "variance", "alpha",
    "n", "n_treated", "adjusted_for", "notes",
}  # fmt: skip
TEST_KEYS = {"p_value", "statistic", "draws", "exact", "ci_low", "ci_high", "method", "notes"}


@pytest.fixture(autouse=True)
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units = table(48, gaps=0).round(2).assign(key=[f"Ж{i}" for i in range(48)], grade=[1, 2, 3] * 16)
    units["y"] = (units["age"] / 10 + covariates(49)[:48, 0]).round(2)
    units.to_csv("units.csv", sep=";", decimal=",", encoding="cp1251", index=False)
    return units


def test_design_audit_and_analyze():
    rerand_command(
        "design units.csv --covariates age,income,grade --out assigned.xlsx --id key --treated 20 --seed 4 "
        "--criterion pca --acceptance 0.2 --threshold monte_carlo --sampler rejection --option components=3 "
        f"--option standardize=true --categorical grade --treatment arm --plot balance.svg --force {READING}"
    )
    assigned = pd.read_excel("assigned.xlsx")
    assert "".join(map(str, assigned["arm"])) == "010001000011110000000001011011010011101001110001"
    assert Path("balance.svg").exists()

    labelled = assigned.assign(arm=assigned["arm"].map({0: "placebo", 1: "drug"}))
    labelled.to_excel("labelled.xlsx", sheet_name="wave", index=False)
    labelled.to_csv("labelled.csv", sep=";", decimal=",", encoding="cp1251", index=False)
    for source in ("labelled.xlsx --sheet wave", f"labelled.csv {READING}"):
        rerand_command(f"audit {source} --design assigned.design.json --treated-label drug")

    labelled.rename(columns={"arm": "group"})[["key", "group", "y"]].rename(columns={"key": "who"}).to_excel("y.xlsx")
    printed = rerand_command(
        "analyze y.xlsx --outcome y --treatment group --design assigned.design.json --method dr_linear "
        "--adjust age,income,grade --stepwise --variance paper --alpha 0.1 --folds 3 --seed 2 --test-draws 200 "
        "--studentize --invert --importance --treated-label drug --id who --units labelled.csv --categorical grade "
        f"--json --sheet Sheet1 {READING}"
    ).json
    assert printed.keys() >= ESTIMATE_KEYS
    assert printed["randomization_test"].keys() >= TEST_KEYS
    assert (printed["estimate"], printed["std_error"]) == pytest.approx((0.018463974, 0.082606926))
    assert printed["randomization_test"]["p_value"] == pytest.approx(0.46511628)


def test_design_from_a_sheet(units):
    units.to_excel("units.xlsx", sheet_name="wave", index=False)
    rerand_command("design units.xlsx --sheet wave --covariates age,site --out assigned.parquet --seed 4")
    assert (
        "".join(map(str, pd.read_parquet("assigned.parquet")["treatment"]))
        == "111100100111111110001000101100000111001100010010"
    )


def test_power():
    plan = (
        "power --effect 0.3 --sd 1 --n-covariates 3 --r2 0.4 --acceptance 0.05 --sd-treated 1.5 --sd-effect 0.8 "
        "--treated-share 0.4 --alpha 0.1 --json"
    )
    sizes = rerand_command(f"{plan} --power 0.9").json
    assert sizes.keys() == {"complete", "mahalanobis"}
    assert sizes["complete"].keys() >= {"n", "n_treated", "n_control", "unrounded"}
    powers = rerand_command(f"{plan} --n {sizes['mahalanobis']['n']}").json
    assert powers["mahalanobis"]["power"] == pytest.approx(0.9, abs=0.01)


def test_version():
    assert rerand_command("--version").out.strip() == rerand.__version__
