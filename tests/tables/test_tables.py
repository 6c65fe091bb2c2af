"""Tables as people have them give the clean file's values, or a message that names the cause."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rerand import RerandError
from rerand.tables.reading import read_table
from rerand.tables.writing import Roles, write_table

CLEAN = "id,income,site,arm\n007,1234.5,Zürich,1\nB2,,Bern,0\n=1+1,-0.25,Bern,1\nNA,3,,0\n"
NAMES = ["id", "income", "site", "arm"]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame(
    {
        "id": ["007", "B2", "=1+1", "NA"],
        "income": [1234.5, np.nan, -0.25, 3],
        "site": ["Zürich", "Bern", "Bern", None],
        "arm": [1, 0, 1, 0],
    }
)


def read(tmp_path, content, names=NAMES, **options):
    path = tmp_path / "units.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, names, **options)


def assert_clean(table):
    assert table.ids("id") == ["007", "B2", "=1+1", "NA"]
    frame = table.covariates(["income", "site"])
    np.testing.assert_array_equal(frame["income"], [1234.5, np.nan, -0.25, 3])
    assert (list(frame["site"].cat.categories), frame["site"].cat.codes.tolist()) == (["bern", "zürich"], [1, 0, 0, -1])
    assert table.treatment("arm").tolist() == [1, 0, 1, 0]


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Wave 1, units, final, v2, really\n,,,\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("\n", "\n\n , ,,\n"),
    "spaces and case": CLEAN.replace("id,income", " ID ,Income\u00a0").replace(",Bern,0", ", BERN ,0"),
    "padded quotes": CLEAN.replace(",Bern", ', "Bern"'),
    "line break in a cell": CLEAN.replace("Zürich", '"Zürich\n"'),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "continental thousands": SEMICOLONS.replace("1234", "1.234"),
    "currency and minus": CLEAN.replace("1234.5", "$1234.50").replace("-0.25", "−$0.25"),
    "true and false": CLEAN.replace(",1\n", ",TRUE\n").replace(",0\n", ",False\n"),
    "yes and no": CLEAN.replace(",1\n", ",Yes\n").replace(",0\n", ",no\n"),
    "decimal arms": CLEAN.replace(",1\n", ",1.0\n"),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "n/a", "NaN", "NULL", ".", "#N/A")},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_variants_read_as_the_clean_file_and_write_back_untouched(tmp_path, name):
    table = read(tmp_path, VARIANTS[name])
    assert_clean(table)
    write_table(table, {"new": [0, 0, 1, 1]}, tmp_path / "out.csv")
    again = read_table(tmp_path / "out.csv", NAMES)
    assert (again.header, again.columns) == ([*table.header, "new"], [*table.columns, ("0", "0", "1", "1")])


@pytest.mark.parametrize("target", [".csv", ".tsv", ".xlsx", ".parquet", ".dta"])
@pytest.mark.parametrize("source", [".csv", ".xlsx", ".parquet", ".dta"])
def test_every_format_converts_to_every_other(tmp_path, source, target):
    path = tmp_path / f"in{source}"
    if source == ".xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Read me first"])
        sheet = book.create_sheet()
        for row in [["Title"], [], NAMES, *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]:
            sheet.append(row)
        sheet["A4"], sheet["A4"].number_format, sheet["A6"].data_type = 7, "000", "s"
        book.save(path)
    elif source == ".dta":
        FRAME.astype({"site": "category", "income": "float32"}).to_stata(
            path, version=118, write_index=False, value_labels={"arm": {0: "no", 1: "yes"}}
        )
    else:
        FRAME.to_parquet(path) if source == ".parquet" else FRAME.to_csv(path, index=False)
    table = read_table(path, NAMES)
    assert_clean(table)
    write_table(table, {"new": [0, 0, 1, 1]}, tmp_path / f"out{target}")
    again = read_table(tmp_path / f"out{target}", NAMES)
    assert_clean(again)
    assert again.treatment("new").tolist() == [0, 0, 1, 1]
    if target == ".xlsx":
        cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A4"]
        assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_an_unknown_code_page_comes_back_byte_for_byte(tmp_path):
    table = read(tmp_path, "id,x\nИван,1\n".encode("cp1251"), ["id"])
    assert "not UTF-8" in table.notes[0]
    write_table(table, {"z": [1]}, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("cp1251") == "id,x,z\nИван,1,1\n"
    assert read_table(table.path, ["id"], encoding="cp1251").ids("id") == ["Иван"]


def test_ambiguous_marks_are_settled_by_other_columns_or_a_flag(tmp_path):
    assert read(tmp_path, "x;y\n1,234;0,5\n", ["x"]).numbers("x") == [1.234]
    assert read(tmp_path, "x;y\n1.234;0,5\n", ["x"]).numbers("x") == [1234]
    assert read(tmp_path, "x,y\n1.234,a\n", ["x"]).numbers("x") == [1.234]
    assert read(tmp_path, "x;y\n1.234;5\n", ["x"], decimal=",").numbers("x") == [1234]
    assert read(tmp_path, "x,y\n12%,a\n", ["x"]).numbers("x") == [0.12]


@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_list_in_another_column_never_turns_decimals_into_thousands(tmp_path, gap):
    content = f'y,visits\n1.234,"1,2"\n{gap},"2,3"\n'
    with pytest.raises(RerandError, match="decimal or thousands"):
        read(tmp_path, content, ["y"]).numbers("y")
    assert read(tmp_path, content + "0.123,1\n", ["y"]).numbers("y")[0] == 1.234


def test_text_becomes_numbers_in_typed_formats_only_where_nothing_is_lost(tmp_path):
    table = read(tmp_path, 'id;a;b;zip;note\n10;4.113;1,50;01234;"x; ""y"""\n11;2.000;NA;55555; lead\n', ["id"])
    write_table(table, {"z": [0, 1]}, tmp_path / "out.parquet", Roles(ids=["id"]))
    written = pd.read_parquet(tmp_path / "out.parquet").fillna(-1).to_numpy().tolist()
    assert written == [["10", 4113, 1.5, "01234", 'x; "y"', 0], ["11", 2000, -1, "55555", " lead", 1]]


def test_stata_keeps_its_labels_and_dates(tmp_path):
    frame = pd.DataFrame({"code": [1, 2], "day": pd.to_datetime(["2020-01-02", "2021-03-04"])})
    labels = {"code": {1: "low", 2: "high", 9: "refused"}}
    frame.to_stata(
        tmp_path / "in.dta", write_index=False, convert_dates={"day": "td"}, value_labels=labels, data_label="Wave 1"
    )
    write_table(read_table(tmp_path / "in.dta", ["code"]), {"z": [0, 1]}, tmp_path / "out.dta")
    with pd.read_stata(tmp_path / "out.dta", convert_dates=False, convert_categoricals=False, iterator=True) as reader:
        assert reader.read().to_numpy().tolist() == [[1, 21916, 0], [2, 22343, 1]]
        assert (reader.value_labels(), reader.data_label) == (labels, "Wave 1")


def test_other_treatment_labels_and_numeric_categories_go_through_options(tmp_path):
    table = read(tmp_path, "arm,grade\nDrug,1\nplacebo,2\ndrug,3+\ndrug,2.0\n", ["arm"])
    assert table.treatment("arm", "DRUG").tolist() == [1, 0, 1, 1]
    assert table.covariates(["grade"], ["grade"])["grade"].tolist() == ["1", "2", "3+", "2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.25", "unknown"), "row 4: column 'income' holds 'unknown'"),
        ("Title\n\n" + CLEAN.replace("-0.25", "1O"), "row 6: column 'income' holds '1O'"),
        (CLEAN.replace("-0.25", "inf"), "row 4"),
        ("id,income,site,arm\na,0,x,1\nb,1,x,0\nc,n,x,0\n", "row 4: column 'income' holds 'n'"),
        (CLEAN.replace("-0.25", "1e999"), "too large"),
        (CLEAN.replace("-0.25", "5%"), "another unit"),
        (CLEAN.replace("-0.25", '"0,25"'), "row [24]"),
        ("id;income;site;arm\na;1.234;x;1\n", "decimal or thousands"),
        ("id,income,site,arm\na,2020-01-31,x,1\n", "a date"),
        (CLEAN.replace("B2", "007 "), "row 3.*duplicate of the id in row 2"),
        (CLEAN.replace("B2", ""), "row 3: the id .* is blank"),
        (CLEAN.replace("Bern,0", "Bern,2"), "--treated-label"),
        (CLEAN.replace("Bern,0", "Bern,"), "every unit needs a treatment"),
        (CLEAN.replace("1234.5", "1,234.5"), "row 2: 5 cells, but the header has 4"),
        (CLEAN.replace("B2", '"B2'), "row 3: a quotation mark is opened and never closed"),
        (CLEAN.replace("B2", '"B2').replace("=1", '"=1'), "row 3: a quotation mark"),
        (CLEAN + "Source: the 2020 wave\n", "row 6.*a note"),
        (CLEAN + "Total,1237.25,,2\n", "row 6.*a total"),
        (CLEAN + CLEAN, "row 6.*second header"),
        (CLEAN.replace("income", "incme"), "unknown column 'income'. Did you mean 'incme'"),
        (CLEAN.replace("site", "income"), "2 columns are named 'income'"),
        ("id,income,site,arm\n", "no rows"),
        ("", "empty"),
        ("\n \n", "empty"),
        (b"PAR1 and nothing more", "damaged"),
        (b"PK\x03\x04 and nothing more", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0" + bytes(range(1, 200)), "not plain text"),
        ("id,income\n" + "a,1\n" * 1_000_200, "past the limits"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(RerandError, match=message):
        assert_readable(read(tmp_path, content))


def assert_readable(table):
    return table.ids("id"), table.covariates(["income", "site"]), table.treatment("arm")


def test_workbook_faults_are_named(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Second")):
        sheet.append(["x"])
        sheet.append(["=1+1"])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(RerandError, match="choose one with --sheet"):
        read_table(tmp_path / "book.xlsx", ["x"])
    with pytest.raises(RerandError, match="A2 is a formula with no value"):
        read_table(tmp_path / "book.xlsx", ["x"], sheet="Second")
