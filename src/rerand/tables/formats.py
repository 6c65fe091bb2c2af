"""File formats, each read into grids of cells exactly as they are."""

import codecs
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rerand._errors import RerandError, unknown

MOST_BYTES = 500_000_000
MOST_ROWS = 1_000_000
MOST_CELLS = 50_000_000
HEADER_WITHIN = 100  # rows
Row = Sequence[Any]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


@dataclass(frozen=True)
class Dialect:
    encoding: str = "utf-8"
    delimiter: str = ","
    newline: str = "\n"


@dataclass(frozen=True)
class StataSource:
    frame: pd.DataFrame
    keywords: dict[str, Any]  # for `to_stata`: labels and date formats
    has_extended_missing: bool = False


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet of a workbook, or text split at one delimiter."""

    name: str
    top: list[Row]
    all_rows: Callable[[], Iterator[Row]]
    source: Any


def check_size(path: Path, rows: int, columns: int) -> None:
    if rows > MOST_ROWS + HEADER_WITHIN or rows * columns > MOST_CELLS:
        raise RerandError(f"{path} is past the limits of {MOST_ROWS:,} rows and {MOST_CELLS:,} cells.")


def text_grids(path: Path, encoding: str | None, notes: list[str]) -> list[Grid]:
    text, encoding = _decode(path, encoding, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a doubled mark; the end-of-file byte of DOS
    check_size(path, text.count("\n"), 1)
    declared = re.match(r'"?sep=(.)"?[,;\t]*\r?\n', text, re.IGNORECASE)
    csv.field_size_limit(MOST_BYTES)

    newline = "\r\n" if "\r\n" in text else "\n"
    return [
        Grid(
            delimiter,
            list(itertools.islice(_split(text[:1_000_000], delimiter), HEADER_WITHIN)),
            partial(_split, text, delimiter, path),
            Dialect(encoding, delimiter, newline),
        )
        for delimiter in (declared[1] if declared else ",;\t|")
    ]


def _split(text: str, delimiter: str, checked_file: Path | None = None) -> Iterator[Row]:
    # Spaces before an opening quote are padding; anywhere else they are part of the cell.
    quoted = rf'(^|{re.escape(delimiter)})"[^"]*(""[^"]*)*"'
    padded = f'{delimiter} "' in text and f'{delimiter} "' in re.sub(quoted, r"\1", text, flags=re.MULTILINE)
    lines, first = io.StringIO(text, newline="").readlines(), 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded)
    for number, row in enumerate(reader, start=1):
        if checked_file and reader.line_num > first + 1:  # a stray quote would swallow the rows after it
            try:
                list(csv.reader(lines[first : reader.line_num], reader.dialect, strict=True))
            except csv.Error:
                raise RerandError(
                    f"{checked_file}, row {number}: a quotation mark is opened and never closed."
                ) from None
        first = reader.line_num
        yield row


def _decode(path: Path, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    raw = path.read_bytes()
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not marked and raw[:4000].count(0) > len(raw[:4000]) / 4:
        marked = "utf-16-le" if raw[1:4000:2].count(0) > raw[:4000:2].count(0) else "utf-16-be"
    stated = marked or encoding
    for candidate in [stated] if stated else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(candidate)
        except LookupError:
            raise RerandError(f"unknown encoding '{candidate}'; try utf-8, cp1252 or cp1251.") from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if not stated and candidate != "utf-8":
            notes.append(
                f"{path} is not UTF-8 and was read as {candidate}; if its text looks wrong, give the encoding."
            )
        return text, candidate
    raise RerandError(f"{path} is not {stated or 'plain'} text. Save it as CSV, TSV, xlsx, parquet or Stata.")


def workbook_grids(path: Path, sheet: str | None) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise RerandError(f"{path} unpacks to more than {MOST_BYTES // 10**6} MB; save it as CSV or parquet.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that openpyxl does not keep
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=only)
            for only in (True, False)
        )
    names = [page.title for page in values.worksheets]
    if sheet is not None and sheet not in names:
        raise RerandError(f"{path}: " + unknown("sheet", sheet, names))

    def grid(name: str) -> Grid:
        formats: list[list[str | None]] = []
        for book in (values, formulas):
            book[name].reset_dimensions()  # the stored ones are often wrong

        def rows() -> Iterator[Row]:
            for row, typed in zip(values[name].iter_rows(), formulas[name].iter_rows(), strict=True):
                for cell, original in zip(row, typed, strict=True):
                    if cell.value is None and original.data_type == "f" and cell.data_type != "str":
                        raise RerandError(
                            f"{path}: cell {original.coordinate} is a formula with no value; open and save the file."
                        )
                formats.append([cell.number_format for cell in row])
                yield [_as_shown(cell.value, cell.number_format) for cell in row]

        return Grid(name, list(values[name].iter_rows(max_row=HEADER_WITHIN, values_only=True)), rows, formats)

    return [grid(name) for name in ([sheet] if sheet else names)]


def _as_shown(value: Any, number_format: str | None) -> Any:
    """A whole number formatted as 00042 is that text to its owner."""
    if type(value) is int and re.fullmatch("00+", number_format or ""):
        return str(value).zfill(len(number_format or ""))
    return value


def read_parquet(path: Path) -> tuple[list[str], list[Row], Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        check_size(path, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    columns = [
        column.cast(pa.string()).cast(pa.float64()) if column.type == pa.float32() else column
        for column in table.columns
    ]
    return table.column_names, [column.to_pylist() for column in columns], table


def read_stata(path: Path) -> tuple[list[str], list[Row], StataSource]:
    with pd.read_stata(path, convert_categoricals=False, iterator=True) as reader:
        frame, label_sets = reader.read(), reader.value_labels()
        # pandas has no public way to ask for a column's format or label set.
        described = list(zip(frame, reader._fmtlist, reader._lbllist, strict=True))
        keywords: dict[str, Any] = {
            "data_label": reader.data_label,
            "variable_labels": reader.variable_labels(),
            "value_labels": {name: label_sets[labels] for name, _, labels in described if labels in label_sets},
            "convert_dates": {
                name: form[1:3].lower() if form[1] == "t" else "td"
                for name, form, _ in described
                if frame[name].dtype.kind == "M"
            },
        }
    check_size(path, *frame.shape)
    raw = pd.read_stata(path, convert_missing=True, convert_categoricals=False, convert_dates=False)
    gaps = raw.loc[:, raw.dtypes == "object"]
    extended = any(getattr(cell, "string", ".") != "." for cell in gaps.to_numpy().ravel())
    columns: list[Row] = []
    for name in frame:
        # A float32 means its shortest decimal form, which is what a text export would hold.
        column = frame[name].astype(str).astype(float) if frame[name].dtype == "float32" else frame[name]
        labels = keywords["value_labels"].get(name, {})
        columns.append([labels.get(cell, cell) for cell in column.astype(object).where(column.notna(), None).tolist()])
    return list(frame.columns), columns, StataSource(frame, keywords, extended)
