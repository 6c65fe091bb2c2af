"""Encodings, members, declared gaps, dates and durations in the files of other statistical programs."""

import datetime
import re
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from command_helpers import rerand_command

from rerand import RerandError
from rerand.tables.reading import read_table
from rerand.tables.writing import write_table

FILES = Path(__file__).with_name("files")
MOSCOW = "Москва"
WRITERS = {"sav": pyreadstat.write_sav, "por": pyreadstat.write_por, "xpt": pyreadstat.write_xport}
LIBRARY_HEADER = 240  # bytes, before a transport file's first member


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_town(suffix, raw, **options):
    """No writer takes an encoding, so the bytes replace a stand-in."""
    path = Path(f"in.{suffix}")
    stand_in = "Q" * len(raw)
    frame = pd.DataFrame({"ID": [1.0, 2.0], "TOWN": [stand_in, "Omsk"]})
    if suffix == "dta":
        frame.to_stata(path, write_index=False, value_labels={"ID": {1: stand_in, 2: "b"}}, **options)
    else:
        WRITERS[suffix](frame, path)
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), raw))
    return path


def column(table, name):
    return list(table.columns[table.header.index(name)])


def test_an_old_stata_file_is_designed_and_written_in_its_own_letters():
    command = f"design {FILES}/cp1251_stata13.dta --id id --covariates age,town --acceptance 0.5"
    assert "records no encoding" in rerand_command(f"{command} --out guessed.dta").err
    assert "records no encoding" not in rerand_command(f"{command} --encoding cp1251 --out a.dta").err
    assert set(pd.read_stata("a.dta")["town"]) == {MOSCOW, "Тверь"}
    assert "the seed redraws" in rerand_command("audit a.dta").out
    original = f"audit {FILES}/cp1251_stata13.dta --encoding cp1251 --design"
    assert "the seed redraws" in rerand_command(f"{original} a.design.json").out
    assert "the seed redraws" in rerand_command(f"{original} guessed.design.json").out


@pytest.mark.parametrize("options", [{"version": 114}, {"version": 117}, {"version": 117, "convert_strl": ["TOWN"]}])
def test_the_encoding_holds_for_statas_text_and_value_labels(options):
    table = read_table(with_town("dta", MOSCOW.encode("cp1251"), **options), [], encoding="cp1251")
    assert column(table, "TOWN") == [MOSCOW, "Omsk"]
    assert column(table, "ID") == [MOSCOW, "b"]


def test_a_newer_stata_file_is_utf_8_whatever_the_flag_says():
    table = read_table(with_town("dta", MOSCOW.encode(), version=118), [], encoding="cp1251")
    assert column(table, "TOWN") == [MOSCOW, "Omsk"]


@pytest.mark.parametrize("suffix", ["xpt", "sav"])
@pytest.mark.parametrize(("town", "encoding"), [(MOSCOW, "cp1251"), ("Besançon", "latin-1"), ("Cefalù à", "utf-8")])
def test_the_encoding_holds_for_sas_and_spss(suffix, town, encoding):
    table = read_table(with_town(suffix, town.encode(encoding)), [], encoding=encoding)
    assert column(table, "TOWN") == [town, "Omsk"]
    assert table.notes == []


def test_a_transport_file_that_is_not_utf_8_is_read_as_latin_1_with_a_note():
    table = read_table(with_town("xpt", "Besançon".encode("latin-1")), [])
    assert column(table, "TOWN") == ["Besançon", "Omsk"]
    assert "was read as latin-1" in table.notes[0]


def test_a_portable_file_takes_the_flag_and_says_what_it_cannot_read():
    assert column(read_table(with_town("por", b"Moscow"), [], encoding="cp1251"), "TOWN") == ["Moscow", "Omsk"]
    assert "some letters cannot be read" in read_table(with_town("por", MOSCOW.encode("cp1251")), []).notes[0]


@pytest.mark.parametrize(
    ("suffix", "encoding", "cause"),
    [
        ("por", "cp1251", "cannot be read from a portable file, in any encoding. Save it as .sav"),
        ("sav", None, "not in the encoding that it declares"),
        ("xpt", "utf-8", "which is not utf-8 text"),
        ("dta", "utf-8", "which is not utf-8 text"),
        ("xpt", "russian", "unknown encoding 'russian'"),
        ("dta", "russian", "unknown encoding 'russian'"),
    ],
)
def test_unreadable_text_is_refused_with_its_cause(suffix, encoding, cause):
    with pytest.raises(RerandError, match=cause):
        read_table(with_town(suffix, MOSCOW.encode("cp1251")), [], encoding=encoding)


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("skipped", [LIBRARY_HEADER, 0], ids=["one library", "two files joined"])
def test_a_transport_files_members_stay_apart(version, skipped):
    members = {"DM": {"id": [1.0, 2.0, 3.0], "age": [40.0, 50.0, 60.0]}, "AE": {"id": [1.0, 2.0], "y": [7.0, 8.0]}}
    for name, columns in members.items():
        pyreadstat.write_xport(pd.DataFrame(columns), name, table_name=name, file_format_version=version)
    path = Path("in.xpt")
    path.write_bytes(Path("DM").read_bytes() + Path("AE").read_bytes()[skipped:])

    by_columns = read_table(path, ["id", "age"])
    assert by_columns.columns == [[1, 2, 3], [40, 50, 60]]
    assert "of its 2 members, DM" in by_columns.notes[0]
    assert read_table(path, ["id"], sheet="ae").columns == [[1, 2], [7, 8]]
    with pytest.raises(RerandError, match="holds the members DM, AE; choose one with --sheet"):
        read_table(path, ["id"])
    with pytest.raises(RerandError, match="unknown member 'LB'"):
        read_table(path, ["id"], sheet="LB")


@pytest.mark.parametrize(
    ("sites", "declared", "labels"),
    [
        ([1.0, 2.0, 9.0], [9], {}),
        ([1.0, 2.0, 9.0], [{"lo": 8, "hi": 99}], {1: "North", 2: "South", 9: "Not asked"}),
        (["north county", "south county", "zz"], ["zz"], {}),
    ],
)
def test_what_spss_declares_missing_is_no_stratum_and_no_level(sites, declared, labels):
    frame = pd.DataFrame({"site": sites * 4, "y": range(12), "treatment": [0, 1] * 6})
    pyreadstat.write_sav(frame, "in.sav", missing_ranges={"site": declared}, variable_value_labels={"site": labels})
    for command in ("design in.sav --criterion complete --treatment arm --out a.csv", "analyze in.sav --outcome y"):
        assert re.search("row 3: .* declared missing", rerand_command(f"{command} --strata site", 2).err)
    table = read_table(Path("in.sav"), [])
    assert table.covariates(["site"], ["site"])["site"].isna().tolist() == [False, False, True] * 4
    assert "are written, as plain missing" in table.notes[0]


def test_a_stratum_that_is_only_labelled_as_a_refusal_gets_a_note():
    labels = {"site": {1: "North", 9: "Refused"}}
    pyreadstat.write_sav(pd.DataFrame({"site": [1.0, 9.0]}), "in.sav", variable_value_labels=labels)
    table = read_table(Path("in.sav"), [])
    assert table.groups(["site"])["site"].tolist() == ["North", "Refused"]
    assert table.notes == ["'site': 'Refused' counts as one label like any other, not as missing."]


@pytest.fixture
def dated():
    frame = pd.DataFrame(
        {
            "day": [datetime.date(2020, 1, 2), None, datetime.date(1850, 3, 4)],
            "moment": [datetime.datetime(2020, 1, 2, 3, 4, 5)] * 3,
            "worked": [26.5 * 3600, None, -30.0],
            "clock": [3600.0, None, 5.0],
            "typo": [1e15, 1e10, 1e10],
        }
    )
    pyreadstat.write_sav(frame, "in.sav", variable_format={"worked": "TIME8", "clock": "TIME8", "typo": "DATE11"})
    return read_table(Path("in.sav"), [])


def test_an_impossible_date_costs_only_its_own_column_its_type(dated):
    assert column(dated, "typo") == [1e15, 1e10, 1e10]
    assert column(dated, "day")[0] == datetime.date(2020, 1, 2)
    assert dated.notes == [
        "in.sav: 'typo' has a date outside the years 1 to 9999, so the column is kept as plain numbers."
    ]


@pytest.mark.parametrize("suffix", ["csv", "dta", "xlsx", "parquet"])
def test_dates_and_durations_are_kept(dated, suffix):
    write_table(dated, {}, Path(f"out.{suffix}"))
    assert read_table(Path(f"out.{suffix}"), ["day"]).texts(["day", "moment", "worked", "clock"]).to_dict("list") == {
        "day": ["2020-01-02", "", "1850-03-04"],
        "moment": ["2020-01-02 03:04:05"] * 3,
        "worked": ["26:30:00", "", "-0:00:30"],
        "clock": ["01:00:00", "", "00:00:05"],
    }


def test_stata_gets_dates_as_its_own(dated):
    write_table(dated, {}, Path("out.dta"))
    written = pd.read_stata("out.dta")
    assert written["day"][0] == pd.Timestamp("2020-01-02")
    assert written["moment"][0] == pd.Timestamp("2020-01-02 03:04:05")
