"""Labels, layouts and codes that once changed a result without a word."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command_helpers import rerand_command

from rerand import RerandError
from rerand.tables import spellings
from rerand.tables.reading import Reading, read_table
from rerand.tables.stata import StataSource, write_stata
from rerand.tables.writing import write_table

FILES = Path(__file__).with_name("files")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stata(values, labels):
    pd.DataFrame({"v": values}).to_stata("in.dta", write_index=False, value_labels={"v": labels})
    return read_table(Path("in.dta"), ["v"])


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active.iter_rows() for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    book.save("in.xlsx")
    return book


@pytest.mark.parametrize(
    ("name", "outcome", "expected"), [("zero_labelled_none", "visits", -1.25), ("end_labelled_scale", "score", 2.5)]
)
def test_labelled_outcomes_give_their_estimate(name, outcome, expected):
    assert rerand_command(f"analyze {FILES / name}.dta --outcome {outcome} --json").json["estimate"] == expected


@pytest.mark.parametrize(
    "labels",
    [{0: "None"}, {1: "Yes", 2: "No"}, {0: "10", 1: "20", 2: "30", 3: "40"}, {0: "NA", 1: "a", 2: "b", 3: "c"}],
)
def test_a_stata_label_never_changes_a_number_or_merges_two(labels):
    table = stata([0, 1, 2, 3], labels)
    assert table.numbers("v").tolist() == [0, 1, 2, 3]
    assert table.covariates(["v"])["v"].nunique() == 4


def test_stata_codes_stay_apart_in_every_output():
    for suffix in ("csv", "xlsx", "dta", "parquet"):
        out = f"{suffix}.{suffix}"
        printed = rerand_command(f"design {FILES}/same_label.dta --covariates village --out {out} --seed 1").out
        assert printed.count("village=") == 2
        rerand_command(f"audit {out}")


def test_a_labelled_refusal_is_noted_and_can_be_declared():
    table = stata([1, 2, 3, 4, 5], {5: "Refused"})
    assert table.numbers("v")[4] == 5
    assert "give --missing 5" in table.notes[-1]
    for code in ("5", "refused"):
        assert np.isnan(Reading(missing=(code,)).read(Path("in.dta"), ["v"]).numbers("v")[4])


def test_stata_display_formats_survive():
    formats = {"day": "%tdCCYY-NN-DD", "month": "%tmMon_CCYY", "price": "%9.2f"}
    frame = pd.DataFrame({"day": [21916, 22343], "month": [720, 734], "price": [1.5, 2.25]})
    write_stata(StataSource(frame, display_formats=formats), {"z": [0, 1]}, Path("in.dta"))
    write_table(read_table(Path("in.dta"), ["day"]), {"w": [1, 0]}, Path("out.dta"))
    assert all(form.encode() in Path("out.dta").read_bytes() for form in formats.values())
    assert pd.read_stata("out.dta")["month"].dt.year.tolist() == [2020, 2021]


def test_a_survey_tools_headers_are_not_units():
    table = read_table(FILES / "survey_headers.csv", ["ResponseId", "Q1"])
    assert len(table.rows) == 12
    assert "skipped row(s) 2, 3" in table.notes[0]


@pytest.mark.parametrize("second", ["Respondent ID,a,b", "x,Open-Ended Response,1", "x,years,kg", "x,How old?,"])
def test_another_second_header_is_refused(second):
    Path("in.csv").write_text(f"respondent_id,age,weight\n{second}\n" + "".join(f"r{i},{i},{i}\n" for i in range(5)))
    with pytest.raises(RerandError, match=r"row 2: .* looks like a second header"):
        read_table(Path("in.csv"), ["age"])


def test_a_hidden_sheet_is_read_only_by_name():
    with pytest.raises(RerandError, match="only the hidden sheet 'old'"):
        read_table(FILES / "hidden_sheet.xlsx", ["age", "income"])
    assert read_table(FILES / "hidden_sheet.xlsx", ["age", "income"], sheet="old").matches("income")


def test_a_merged_cell_holds_for_all_its_rows_and_hidden_rows_are_noted():
    sites = read_table(FILES / "merged_cells.xlsx", ["site"]).covariates(["site"])["site"]
    assert sites.value_counts().tolist() == [12, 12, 12]
    book = workbook(["a", "b"], [1, 5], [2], [3, 6])
    book.active.merge_cells("B2:B3")
    book.active.row_dimensions[4].hidden = True
    book.save("in.xlsx")
    table = read_table(Path("in.xlsx"), ["b"])
    assert table.numbers("b").tolist() == [5, 5, 6]
    assert "hidden row(s) 4" in table.notes[0]


def test_spreadsheet_errors_are_missing_with_a_note():
    workbook(["site", "x"], ["a", 1], ["#REF!", 2], ["b", "#DIV/0!"], ["#VALUE!", 3])
    table = read_table(Path("in.xlsx"), ["site"])
    assert table.covariates(["site", "x"]).isna().sum().tolist() == [2, 1]
    assert "2 spreadsheet error(s) (#REF!, #VALUE!) count as missing" in table.notes[0]


def test_text_from_a_workbook_survives_csv_and_is_never_a_formula():
    ids = ["=1+1", "@x", "+a", "-b", "-5", "Zoë", "a\rb", "'=c"]
    pd.DataFrame({"id": ids, "=g": ["=p", "q"] * 4}).to_parquet("in.parquet")
    workbook(["id", "=g"], *zip(ids, ["=p", "q"] * 4, strict=True))
    for source in ("in.parquet", "in.xlsx"):
        rerand_command(f"design {source} --id id --covariates =g --out out.csv --seed 1 --force")
        rerand_command("audit out.csv")
        assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbfid,'=g,")
        assert pd.read_csv("out.csv")["id"].tolist()[:6] == ["'=1+1", "'@x", "'+a", "'-b", "-5", "Zoë"]


def test_durations_survive():
    workbook(["a", "time"], [1, datetime.timedelta(hours=26, minutes=30)], [2, datetime.timedelta(minutes=5)])
    table = read_table(Path("in.xlsx"), ["a"])
    for name in ("out.xlsx", "out.csv"):
        write_table(table, {"z": [0, 1]}, Path(name))
    assert openpyxl.load_workbook("out.xlsx").active["B2"].value == datetime.timedelta(hours=26, minutes=30)
    assert pd.read_csv("out.csv")["time"].tolist() == ["26:30:00", "0:05:00"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([12.5, 20, 31, -99, -88], [-99, -88]),
        ([1, 2, 5, 998, 999], [998, 999]),
        ([0, 1, -9], [-9]),
        ([0, 1, 9], [9]),
        ([0, 1, 2, 9], []),
        ([0, 4, 10, -1], [-1]),
        ([40, 77, 88, 99, 100], []),
        ([-3, -1, 0, 2, 9, -12], []),
        ([-150.2, -99, 30.1, 200.7], []),
    ],
)
def test_codes_for_missing_answers_are_told_from_values(values, expected):
    assert spellings.suspects(np.array(values, dtype=float), {}) == expected


@pytest.mark.parametrize(("rare", "noted"), [("Bern.", True), ("Ｂｅｒｎ", True), ("Berne", True), ("Basel", False)])
def test_a_label_that_nearly_spells_a_common_one_is_noted(rare, noted):
    Path("in.csv").write_text("id,site\n" + "1,Bern\n" * 5 + f"2,{rare}\n", "utf-8")
    table = read_table(Path("in.csv"), ["site"])
    assert table.covariates(["site"])["site"].nunique() == 2
    assert ("If it means 'Bern'" in table.notes[-1]) == noted


@pytest.mark.parametrize("first", ["r,refused,don't know", "r,<5,7", "r,skipped,later"])
def test_a_first_unit_with_words_for_answers_is_a_unit(first):
    Path("in.csv").write_text(f"id,age,weight\n{first}\n" + "".join(f"r{i},{i},{i}\n" for i in range(5)))
    assert len(Reading(missing=("skipped",)).read(Path("in.csv"), ["id"]).rows) == 6


def test_survey_headers_in_another_format_are_refused():
    pd.read_csv(FILES / "survey_headers.csv").to_parquet("in.parquet")
    with pytest.raises(RerandError, match=r"first 2 row\(s\) are a survey tool's headers"):
        read_table(Path("in.parquet"), ["Q1"])


@pytest.mark.parametrize(("code", "cell"), [("-99.9", "-99.90"), ("-9999", "-9,999.00"), ("-99", "-$99.00")])
def test_a_missing_code_is_matched_as_a_number(code, cell):
    Path("in.csv").write_text(f'id,y\na,1.5\nb,"{cell}"\n')
    np.testing.assert_array_equal(Reading(missing=(code,)).read(Path("in.csv"), ["y"]).numbers("y"), [1.5, np.nan])


def test_a_labelled_treatment_says_who_is_treated_or_asks():
    table = stata([0, 1], {0: "Usual", 1: "Cash"})
    assert (table.treatment("v").tolist(), "'cash'" in table.notes[0]) == ([0, 1], True)
    table = stata([0, 1], {0: "Treatment", 1: "Control"})
    with pytest.raises(RerandError, match="--treated-label"):
        table.treatment("v")
    assert table.treatment("v", "treatment").tolist() == table.treatment("v", "0").tolist() == [1, 0]
