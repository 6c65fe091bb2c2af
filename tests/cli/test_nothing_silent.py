"""What a command must not do without a word: answer another question, replace a file, or leave a fault unplaced."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command
from scipy import stats

TRIALS = Path(__file__).parent / "faults"
DESIGNED = "--design assigned.design.json --outcome y --interval limit"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial")
    place = np.arange(60)
    units = pd.DataFrame({"id": 100 + place, "x": np.sin(place), "age": 20 + place % 17, "w": 1 + place % 3})
    units.assign(region=np.where(place < 30, "North", "South")).to_csv(folder / "units.csv", index=False)
    rerand_command(f"design {folder}/units.csv --id id --covariates x --seed 1 --out {folder}/assigned.csv")
    return folder


@pytest.fixture
def table(folder, tmp_path, monkeypatch):
    """The assigned table, with an outcome and a score from afterwards. It is in `all.csv` too."""
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv("assigned.csv").assign(y=np.cos(np.arange(60)), score=1 + np.arange(60) % 2)
    table.to_csv("all.csv", index=False)
    return table


def analyzed(name, flags):
    return rerand_command(f"analyze {TRIALS / name} --outcome y {flags} --json").json


def test_bounds_ask_for_base_weights():
    refusal = rerand_command(f"analyze {TRIALS}/panel.csv --outcome y --bounds lee --weights panel_weight", 2).err
    assert "base weights" in refusal
    fit = analyzed("panel.csv", "--bounds lee --weights base_weight")
    assert (fit["bound_low"], fit["bound_high"]) == pytest.approx((-0.136, 0.953), abs=5e-4)


def test_a_ratio_of_codes_says_so():
    assert "values 1 and 2" in analyzed("coded_1_2.csv", "--scale ratio")["notes"][0]


def test_rows_that_repeat_an_id_are_noted_until_it_is_given_as_the_clusters():
    assert "'id'" in analyzed("visits.csv", "")["notes"][0]
    clustered = analyzed("visits.csv", "--clusters id")
    assert (clustered["std_error"], clustered["notes"]) == (pytest.approx(0.345, abs=5e-4), [])


@pytest.mark.parametrize("seed", [18, 10])
def test_a_two_by_two_table_has_fishers_p_value(seed):
    rows = pd.read_csv(TRIALS / "two_by_two.csv")
    exact = stats.fisher_exact(pd.crosstab(rows["treatment"], rows["y"])).pvalue
    assert analyzed("two_by_two.csv", f"--seed {seed}")["p_value"] == pytest.approx(exact)


@pytest.mark.parametrize("flag", ["--adjust", "--by", "--weights"])
@pytest.mark.parametrize("source", ["endline.csv", "all.csv", "assigned.csv", "endline.csv --belongs-to id"])
def test_a_column_that_was_not_there_at_assignment_is_noted(table, flag, source):
    table[["id", "y", "score", "w"]].to_csv("endline.csv", index=False)
    table.to_csv(source if source == "assigned.csv" else "all.csv", index=False)
    later, earlier = (rerand_command(f"analyze {source} {DESIGNED} {flag} {name}").err for name in ("score", "w"))
    assert "'score'. If it was measured after assignment" in later
    assert "after assignment" not in earlier


def test_so_is_one_that_has_changed_since(table):
    table[["id", "y"]].assign(age=table["age"] + table["score"]).to_csv("endline.csv", index=False)
    assert "'age'. If it was measured after" in rerand_command(f"analyze endline.csv {DESIGNED} --adjust age").err


def test_responders_are_said_to_be_weighted_by_the_inverse_of_their_chance(table):
    table.assign(y=table["y"].mask(table.index < 5)).to_csv("all.csv", index=False)
    notes = rerand_command(f"analyze all.csv {DESIGNED} --report report.html").err
    assert "inverse of their chance" in notes
    assert "inverse of its probability" in Path("report.html").read_text("utf-8")


OUTPUTS = ["--plot a.pdf", "--plot a.png", "--plot a.svg", "--out a.tex", "--baseline-table a.tex", "--report a.html"]
OUTPUTS += ["--out a.csv", "--baseline-table a.csv", "--out a.xlsx", "--baseline-table a.xlsx"]


@pytest.mark.parametrize("output", OUTPUTS)
def test_an_output_replaces_only_an_earlier_one_of_its_own_option(table, output):
    flag, name = output.split()
    path = Path(name)

    def assert_is_kept():
        before = path.read_bytes()
        assert "--force" in rerand_command(f"analyze all.csv {DESIGNED} {output}", 2).err
        assert path.read_bytes() == before

    path.write_text("signed consent")
    assert_is_kept()
    for other in {"--out": ["--baseline-table"], "--baseline-table": ["--out"]}.get(flag, []):
        rerand_command(f"analyze all.csv {DESIGNED} {other} {name} --force")
        assert_is_kept()
    if name == "a.pdf":
        rerand_command(f"design units.csv --covariates x --out again.csv --plot {name} --force")
        assert_is_kept()
    rerand_command(f"analyze all.csv {DESIGNED} {output} --force")
    first = path.stat().st_ino
    rerand_command(f"analyze all.csv {DESIGNED} {output}")
    assert path.stat().st_ino != first


def test_not_even_force_replaces_the_table_of_an_earlier_wave(table):
    pd.read_csv("units.csv").eval("id = id + 100").to_csv("more.csv", index=False)
    rerand_command("design more.csv --after assigned.design.json --seed 2 --out second.csv")
    pd.DataFrame({"id": [*table["id"], *table["id"] + 100], "y": np.cos(np.arange(120))}).to_csv("y.csv", index=False)
    refusal = rerand_command("analyze y.csv --design second.design.json --outcome y --out assigned.csv --force", 2).err
    assert "input" in refusal


@pytest.mark.parametrize(
    ("column", "flag"), [("price", "--factors price,ad"), ("treatment", ""), ("matched_set", "--match")]
)
def test_a_column_that_design_replaces_is_named(table, column, flag):
    table[["id", "x"]].assign(**{column: 9.99}).to_csv("priced.csv", index=False)
    command = f"design priced.csv --id id --covariates x {flag} --seed 1 --out new.csv"
    assert "--force" in rerand_command(command, 2).err
    assert f"'{column}' of priced.csv is replaced" in rerand_command(f"{command} --force").err


@pytest.mark.parametrize("out", ["new.csv", "new.parquet"])
def test_ids_that_are_only_in_a_parquet_files_metadata_are_found(table, out):
    rerand_command(f"design {TRIALS}/indexed.parquet --id id --covariates age,b --seed 1 --out {out}")
    written = pd.read_csv(out) if out == "new.csv" else pd.read_parquet(out).reset_index()
    assert written["id"].tolist() == pd.read_parquet(TRIALS / "indexed.parquet").index.tolist()
    rerand_command(f"audit {out}")


def test_switching_the_compiler_off_gives_a_message():
    command = [sys.executable, "-c", "from rerand.cli.main import main; main()", "analyze", TRIALS / "visits.csv"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([*command, "--outcome", "y"], env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "NUMBA_DISABLE_JIT" in run.stderr


@pytest.mark.parametrize("flag", ["--by", "--adjust", "--weights", "--received", "--per"])
def test_a_column_that_no_table_has_is_sought_in_the_users(table, flag):
    table[["id", "y", "score"]].to_csv("endline.csv", index=False)
    refusal = rerand_command(f"analyze endline.csv {DESIGNED} {flag} scor", 2).err
    assert refusal.startswith("Error: endline.csv")
    assert "Did you mean 'score'" in refusal


@pytest.mark.parametrize(
    "source", ["", "--design assigned.design.json", "--design assigned.design.json --belongs-to id"]
)
@pytest.mark.parametrize(
    ("column", "cell", "flags"),
    [
        ("w", "", "--weights w"),
        ("w", -1, "--weights w"),
        ("w", -1, "--per w"),
        ("region", "", "--by region --bounds lee"),
    ],
)
def test_a_faulty_cell_is_placed_by_its_file_and_row(table, source, column, cell, flags):
    """The rows are reversed and one is absent, so that no position in the design is the row."""
    endline = table.iloc[:0:-1].drop(columns="x").astype({column: object})
    endline.iloc[7, endline.columns.get_loc(column)] = cell
    if "lee" in flags:
        endline.iloc[20, endline.columns.get_loc("y")] = np.nan
    endline.to_csv("endline.csv", index=False)
    refusal = rerand_command(f"analyze endline.csv --outcome y {source} {flags}", 2).err
    assert refusal.startswith(f"Error: endline.csv, row 9: column '{column}'")


@pytest.mark.parametrize(
    "source", ["", "--design assigned.design.json", "--design assigned.design.json --belongs-to id"]
)
def test_a_stray_subgroup_is_marked_with_its_file_and_row(table, source):
    endline = table.iloc[:0:-1].drop(columns="x")
    endline.iloc[7, endline.columns.get_loc("region")] = "North."
    endline.to_csv("endline.csv", index=False)
    rows = rerand_command(f"analyze endline.csv --outcome y {source} --by region --json").json["results"]
    (failure,) = (row["failure"] for row in rows if row["failure"])
    assert failure.startswith("endline.csv, row 9: column 'region'")


@pytest.mark.parametrize(
    ("column", "cell", "command", "status"),
    [
        ("region", "North.", "analyze t.csv --outcome y --strata region", 0),
        ("region", "North.", "analyze t.csv --outcome y --adjust region", 0),
        ("region", "North.", "design t.csv --covariates x --strata region --out new.csv --treatment new", 0),
        ("arm", "cash.", "analyze t.csv --outcome y --treatment arm --control-label control --contrast cash.", 2),
        ("village", 0, "analyze t.csv --outcome y --treatment arm --control-label control --clusters village", 2),
        (
            "region",
            "South",
            "design t.csv --covariates x --strata region --clusters village --out new.csv --treatment new",
            2,
        ),
    ],
)
def test_so_is_a_stray_label(table, column, cell, command, status):
    table = table.assign(village=table.index // 2, arm=np.where(table.index // 2 % 2, "cash", "control"))
    table.loc[7, column] = cell
    table.to_csv("t.csv", index=False)
    assert "t.csv, row 9" in rerand_command(command, status).err
