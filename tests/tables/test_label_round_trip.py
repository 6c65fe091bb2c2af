"""What we write, we read: any labels, through any pair of formats, from design to audit to analysis."""

import contextlib
import csv
import gzip
import io
import shlex
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command_helpers import rerand_command
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rerand
from rerand.design.arms import key_of
from rerand.tables import cells
from rerand.tables.reading import read_table

FORMATS = ["csv", "tsv", "csv.gz", "xlsx", "parquet", "dta"]
LIKE_NUMBERS = ["1", "01", "2", "1.1", "1.10", "1,5", "1e3", "1000", "1,000", "-1", "+1", "5%", "$5", "9" * 17]
LIKE_GAPS = ["NA", "null", "None", "nan", "N/A", ".", "?", "-", "#N/A", "missing"]
LIKE_SYNTAX = ["=1+1", "-a", "@b", "'c", "'=d", 'say "e"', "f,g", "h;i", "j\tk", "l\nm", "n|o", "p/q", "#7", "r - s"]
LIKE_OTHER_THINGS = ["TRUE", "no", "2020-01-02", "1/2", "12:30", "total", "Москва", "東京", "é", " t ", "Upper Town"]
AWKWARD = st.sampled_from(LIKE_NUMBERS + LIKE_GAPS + LIKE_SYNTAX + LIKE_OTHER_THINGS)
UNITS = 24
QUICKLY = "--method difference --interval limit --json"


def labels(count, among=AWKWARD):
    """That differ by more than case and spacing."""
    return st.lists(among, min_size=count, max_size=count, unique_by=lambda label: cells.as_label(label).casefold())


# The flag gives = a meaning of its own, and arms named 1 and 01 are refused.
ARMS = st.lists(AWKWARD.filter(lambda label: "=" not in label), min_size=2, max_size=2, unique_by=key_of)


def units_with(sites, villages, kinds):
    """Two sites have four villages each, of three people."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"{unit:03}" for unit in range(UNITS)],
            "site": np.repeat(sites, 12),
            "village": np.repeat(villages, 3),
            "kind": np.tile(kinds, 8),
            "x": rng.normal(size=UNITS).round(2),
            "y": rng.normal(size=UNITS).round(2),
        }
    )


def write(frame, path):
    if path.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in [list(frame), *frame.to_numpy().tolist()]:
            book.active.append(row)
        for cell in (cell for row in book.active.iter_rows() for cell in row if isinstance(cell.value, str)):
            cell.data_type = "s"
        book.save(path)
    elif path.endswith(".parquet"):
        frame.to_parquet(path)
    elif path.endswith(".dta"):
        frame.to_stata(path, write_index=False, version=118)
    else:
        frame.to_csv(path, index=False, sep="\t" if path.endswith(".tsv") else ",")


def as_flag(names):
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL).writerow(names)
    return shlex.quote(line.getvalue().rstrip())


def texts_in(path, column):
    return read_table(Path(path), [column]).texts([column])[column].map(cells.tidy).tolist()


def difference_in_means(y, z):
    return y[z == 1].mean() - y[z == 0].mean()


@contextlib.contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", rerand.RerandWarning)
        yield


@settings(max_examples=18)
@given(ARMS, labels(2), labels(8), labels(3), st.sampled_from(FORMATS), st.sampled_from(FORMATS))
@example(["null", "cash"], ["NA", "EU"], LIKE_NUMBERS[:8], ["1", "01", "2"], "csv", "xlsx")
@example(["\u200fנקודה", "'-"], ["a", "b"], LIKE_SYNTAX[:8], ["c", "d", "e"], "xlsx", "csv")
@example(["cash", "NA"], ["1.1", "1.10"], LIKE_GAPS[:8], ["1.1", "1.10", "2"], "csv", "dta")
def test_from_the_command(arms, sites, villages, kinds, source, out):
    units = units_with(sites, villages, kinds)
    with scratch_folder():
        write(units, f"units.{source}")
        rerand_command(
            f"design units.{source} --id id --covariates x,kind --categorical kind --strata site --clusters village "
            f"--arms={as_flag(arms)} --criterion complete --seed 1 --out a.{out}"
        )
        audit = rerand_command(f"audit a.{out}")
        fit = rerand_command(f"analyze a.{out} --design a.design.json --outcome y {QUICKLY}").json
        written = {name: texts_in(f"a.{out}", name) for name in ("id", "site", "village", "kind", "treatment")}

    z = (np.array(written.pop("treatment")) == cells.tidy(cells.unescaped(arms[1]))).astype(int)
    assert "24 in 8 clusters, 2 strata" in audit.out
    assert "the seed redraws" in audit.out
    assert z.sum() == UNITS / 2
    assert fit["estimate"] == pytest.approx(difference_in_means(units["y"], z))
    for name, found in written.items():
        assert found == [cells.tidy(cells.unescaped(label)) for label in units[name]]


@settings(max_examples=12)
@given(ARMS, labels(2), labels(8), labels(3), st.sampled_from(FORMATS))
@example(["null", "cash"], ["NA", "EU"], LIKE_GAPS[:8], ["NA", "ZA", "NG"], "csv")
@example(["a", "b"], ["north", "North"], LIKE_NUMBERS[:8], ["a", "A", "b"], "csv")
def test_from_python(arms, sites, villages, kinds, out):
    units = units_with(sites, villages, kinds).astype({"kind": "category"})
    with scratch_folder():
        X = units.set_index("id").drop(columns="y")
        design = rerand.Design(X, arms=arms, strata="site", clusters="village", criterion="complete")
        z = design.draw(rng=1)
        design.save("a.design.json", seed=1)
        write(units.astype({"kind": str}).assign(treatment=np.array(arms)[z]), f"a.{out}")
        audit = rerand_command(f"audit a.{out}")
        fit = rerand_command(f"analyze a.{out} --design a.design.json --outcome y {QUICKLY}").json

    assert "the seed redraws" in audit.out
    assert fit["estimate"] == pytest.approx(difference_in_means(units["y"], z))


def test_a_level_named_na_and_a_blank_cell_stay_apart_through_csv():
    units = units_with(["a", "b"], range(8), ["NA", "ZA", "NG"])[["id", "kind", "y"]]
    units.loc[[0, 1], "kind"] = None
    with scratch_folder():
        design = rerand.Design(units.set_index("id")[["kind"]], acceptance=0.5)
        z = design.draw(rng=1)
        design.save("a.design.json", seed=1)
        units.assign(treatment=z).to_csv("a.csv", index=False)
        units.assign(treatment=z).drop(index=5).to_csv("later.csv", index=False)
        options = "--design a.design.json --outcome y --method lin --interval limit --json"
        fit = rerand_command(f"analyze later.csv {options}").json
        expected = rerand.estimate(units["y"].mask(units.index == 5).to_numpy(), z, design, method="lin")

    assert "kind missing" in fit["adjusted_for"]
    assert fit["estimate"] == pytest.approx(expected.estimate)


def test_an_archive_holds_the_outputs_name():
    with scratch_folder():
        write(units_with(["a", "b"], range(8), ["c", "d", "e"]), "units.csv")
        rerand_command("design units.csv --id id --criterion complete --out a.csv.gz")
        packed = Path("a.csv.gz").read_bytes()

    header_length = 10
    assert packed[header_length:].partition(b"\0")[0] == b"a.csv"
    assert gzip.decompress(packed).startswith(b"id,site,village,kind,x,y,treatment")


def test_without_a_design_an_arm_named_null_needs_naming():
    units = units_with(["a", "b"], range(8), ["c", "d", "e"]).assign(treatment=["null", "cash"] * 12)
    with scratch_folder():
        write(units, "a.csv")
        refusal = rerand_command(f"analyze a.csv --outcome y {QUICKLY}", 2).err
        fit = rerand_command(f"analyze a.csv --outcome y --control-label null {QUICKLY}").json

    assert "If that is an arm's name" in refusal
    assert fit["estimate"] == pytest.approx(difference_in_means(units["y"], np.arange(UNITS) % 2))
