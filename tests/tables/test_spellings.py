"""No two labels are merged or kept apart without a word."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_helpers import rerand_command

import rerand
from rerand.tables import spellings
from rerand.tables.reading import read_table
from rerand.tables.writing import write_table

FILES = Path(__file__).with_name("files")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table_of(text):
    Path("in.csv").write_text(text, "utf-8")
    return read_table(Path("in.csv"), ["id"])


@pytest.mark.parametrize("role", ["clusters", "strata"])
def test_villages_1_and_01_are_named(role):
    command = f"design {FILES}/village_spellings.csv --id id --criterion complete --{role} village --out a.csv"
    assert "count as different: '1' and '01'." in rerand_command(command).err


@pytest.mark.parametrize(
    "pair", [("v1", "v01"), ("1.1", "1.10"), ("Bogotá", "Bogota"), ("St Ann", "StAnn"), ("a-1", "a_1"), ("x", "X")]
)
def test_labels_that_look_alike_are_named(pair):
    assert f"{pair[0]!r} and {pair[1]!r}" in spellings.split_notes("site", [*pair, "other"])[0]


def test_plainly_different_labels_get_no_note():
    assert spellings.split_notes("site", ["1", "10", "100", "1.01", "1.1", "1-11", "11-1", "-1", "a", "b"]) == []


@pytest.mark.parametrize("other", ["Upper\tTown", "Upper\nTown", "Upper  Town"])
def test_an_inner_tab_or_line_break_is_a_space_and_a_note_says_so(other):
    villages = ["Upper Town", other, *np.repeat(list("abcde"), 2)]
    pd.DataFrame({"id": range(12), "village": villages}).to_csv("in.csv", index=False)
    printed = rerand_command("design in.csv --id id --criterion complete --clusters village --out a.csv")
    with pytest.warns(rerand.RerandWarning):
        design = rerand.Design(np.empty((12, 0)), clusters=villages, criterion="complete")
    finding = f"count as one: 'Upper Town' and {other!r}."
    assert "12 in 6 clusters" in printed.out
    assert finding in printed.err
    assert design.to_frame().to_numpy().sum() == 6
    assert design.notes[0].endswith(finding)


def test_crossed_strata_that_spell_the_same_stay_two():
    X = pd.DataFrame({"region": np.repeat(["a/b", "a"], 10), "site": np.repeat(["c", "b/c"], 10)})
    design = rerand.Design(X, strata=["region", "site"], criterion="complete")
    design.save("a.design.json", seed=1)
    assert rerand.Design.load("a.design.json", X).to_frame().to_numpy().tolist() == [[5, 5], [5, 5]]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta"])
@pytest.mark.parametrize("groups", ["--clusters village", ""])
def test_dotted_villages_stay_text(suffix, groups):
    rerand_command(f"design {FILES}/dotted_villages.csv --id id --criterion complete {groups} --out a.{suffix}")
    written = read_table(Path(f"a.{suffix}"), ["id"])
    given = pd.read_csv(FILES / "dotted_villages.csv", dtype={"village": str})
    assert list(written.columns[1]) == given["village"].tolist()
    assert list(written.columns[2]) == given["x"].tolist()
    assert "the seed redraws" in rerand_command(f"audit a.{suffix}").out


def test_categories_that_differ_in_spacing_are_one_with_a_note():
    table = table_of("id,town\n1,Upper Town\n2,Upper\tTown\n3,Port\n")
    assert table.covariates(["town"])["town"].tolist() == ["upper town", "upper town", "port"]
    assert "count as one: 'Upper\\tTown' and 'Upper Town'." in table.notes[-1]


def test_na_among_country_codes_gets_a_note():
    table = table_of("id,country\n1,NA\n2,ZA\n3,NG\n")
    assert table.covariates(["country"])["country"].isna().tolist() == [True, False, False]
    assert "'NA' counts as missing" in table.notes[-1]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("a\x1ab", r"the control character '\\x1a'"), ("a" * 40_000, "more than 32,767 characters")],
    ids=["control", "long"],
)
def test_text_that_a_workbook_cannot_hold_is_refused(cell, cause):
    with pytest.raises(rerand.RerandError, match=f"a cell of 'remark' has {cause}"):
        write_table(table_of(f"id,remark\n1,{cell}\n"), {}, Path("out.xlsx"))


def test_an_arm_that_the_tables_encoding_lacks_is_refused_and_nothing_is_written():
    Path("in.csv").write_bytes("id,town\n1,Besançon\n2,b\n3,c\n4,d\n".encode("cp1252"))
    printed = rerand_command("design in.csv --id id --criterion complete --arms control,Δ --out a.csv", 2)
    assert "the table is in cp1252, which has no 'Δ'" in printed.err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
