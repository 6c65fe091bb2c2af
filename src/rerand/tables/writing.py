"""Writes a user's table back with more columns, its cells untouched."""

import csv
import datetime
import gzip
import io
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from rerand._errors import RerandError, unknown
from rerand.tables import cells
from rerand.tables.formats import Dialect
from rerand.tables.stata import StataSource, as_stata_source, write_stata
from rerand.tables.table import Table

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dta", ".csv.gz", ".tsv.gz")
_TYPED = (".xlsx", ".parquet", ".dta")
_EXCEL_DIGITS = 15
_EXCEL_CHARACTERS = 32_767  # in a cell
_EXCEL_FIRST_YEAR = 1900
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_PLAIN = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)*(e[-+]?\d+)?")
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)


@dataclass(frozen=True)
class Roles:
    """What some of a table's columns are known to hold. `labels` are strata, clusters and categories."""

    ids: Sequence[str] = ()
    labels: Sequence[str] = ()
    numbers: Sequence[str] = ()


def check_suffix(path: Path) -> None:
    if not path.name.lower().endswith(SUFFIXES):
        raise RerandError(f"{path}: " + unknown("file type", path.suffix, SUFFIXES))


def write_table(
    table: Table,
    added: Mapping[str, Sequence[Any]],
    path: Path,
    roles: Roles | None = None,
    *,
    sheet: str = "units",
    final_name: str | None = None,
) -> None:
    """Add these columns, or replace those that the table has. The format follows the suffix.

    An archive records the file's name, so it needs the `final_name` if `path` is going to be renamed.
    """
    added = {table.find(name) if table.matches(name) else name: values for name, values in added.items()}
    suffix = path.suffix.lower()
    header, columns = _joined(table, added, suffix in _TYPED, roles or Roles())
    try:
        match suffix:
            case ".xlsx":
                _write_workbook(table, header, columns, path, sheet)
            case ".parquet" if isinstance(table.source, pa.Table):
                pq.write_table(_with_columns(table.source, added), path)
            case ".parquet":
                pq.write_table(pa.table(list(map(one_type, columns)), names=header), path)
            case ".dta" if isinstance(table.source, StataSource):
                write_stata(table.source, added, path)
            case ".dta":
                write_stata(as_stata_source(header, list(map(one_type, columns))), added, path)
            case _:
                _write_text(table, header, columns, path, final_name or path.name)
    except (OSError, RerandError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise RerandError(
            f"this table cannot be written as {path.suffix} unchanged ({str(error).strip().splitlines()[0]}); use .csv."
        ) from None


def _joined(
    table: Table, added: Mapping[str, Sequence[Any]], has_types: bool, roles: Roles
) -> tuple[list[str], list[Sequence[Any]]]:
    """The header and the columns to write."""
    from_text = isinstance(table.source, Dialect)
    header = list(table.header)
    columns = typed_columns(table, roles) if from_text and has_types else list(table.columns)
    for name, values in added.items():
        if from_text and not has_types:  # the table's own text is left as it came
            values = list(map(cells.escaped, values))
        if name in header:
            columns[header.index(name)] = values
        else:
            header.append(name)
            columns.append(values)
    return header, columns


def _with_columns(arrow: pa.Table, added: Mapping[str, Sequence[Any]]) -> pa.Table:
    for name, values in added.items():
        column = pa.array(values, pa.string() if isinstance(values[0], str) else pa.int8())
        if name in arrow.column_names:
            arrow = arrow.set_column(arrow.column_names.index(name), name, column)
        else:
            arrow = arrow.append_column(name, column)
    return arrow


def _write_text(table: Table, header: list[str], columns: list[Sequence[Any]], path: Path, final_name: str) -> None:
    if isinstance(table.source, Dialect):
        dialect = table.source
        as_text = cells.as_text
    else:
        # Without the mark, a spreadsheet reads accents in its own code page.
        is_ascii = all(cell.isascii() for cell in itertools.chain(header, *columns) if isinstance(cell, str))
        dialect = Dialect("utf-8" if is_ascii else "utf-8-sig")
        as_text = cells.escaped
    delimiter = dialect.delimiter
    name = path.name.lower()
    if name.endswith((".tsv", ".tsv.gz")):
        delimiter = "\t"
    elif name.endswith((".csv", ".csv.gz")) and delimiter == "\t":
        delimiter = ","
    with _text_file(path, final_name, dialect.encoding) as file:
        line = io.StringIO()
        writer = csv.writer(line, delimiter=delimiter)  # it quotes a line break only if its own ending has that kind
        for row in itertools.chain([header], zip(*columns, strict=True)):
            writer.writerow(map(as_text, row))
            file.write(line.getvalue().removesuffix("\r\n") + dialect.newline)
            line.seek(0)
            line.truncate()


@contextmanager
def _text_file(path: Path, final_name: str, encoding: str) -> Iterator[IO[str]]:
    try:
        with path.open("wb") as raw:
            is_archive = final_name.lower().endswith(".gz")
            packed: Any = gzip.GzipFile(final_name[: -len(".gz")], "wb", fileobj=raw) if is_archive else raw
            with io.TextIOWrapper(packed, encoding, newline="") as file:
                yield file
    except UnicodeEncodeError as error:
        raise RerandError(
            f"the table is in {encoding}, which has no '{error.object[error.start]}'. Name the arms and the new "
            "columns without it, or write to .xlsx."
        ) from None


def _fits_a_workbook(value: Any) -> bool:
    """As a number or a date. Anything else is written as text."""
    if isinstance(value, datetime.date):
        return value.year >= _EXCEL_FIRST_YEAR and not getattr(value, "tzinfo", None)
    if isinstance(value, int):
        return abs(value) < 10**_EXCEL_DIGITS
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, datetime.time | datetime.timedelta)


def _check_workbook_text(header: list[str], columns: list[Sequence[Any]]) -> None:
    """Before writing starts: openpyxl cuts long text short, and cannot close a sheet that it has failed on."""
    for name, column in zip(header, columns, strict=True):
        for text in (cell for cell in (name, *column) if isinstance(cell, str)):
            if len(text) > _EXCEL_CHARACTERS:
                raise ValueError(f"a cell of {name!r} has more than {_EXCEL_CHARACTERS:,} characters")
            if found := _NOT_IN_XML.search(text):
                raise ValueError(f"a cell of {name!r} has the control character {found[0]!r}")


def _write_workbook(table: Table, header: list[str], columns: list[Sequence[Any]], path: Path, name: str) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    _check_workbook_text(header, columns)
    book = Workbook(write_only=True)
    sheet = book.create_sheet(name)
    formats = table.source if isinstance(table.source, list) else None

    def cell_of(value: Any, number_format: str | None = None) -> Any:
        cell = WriteOnlyCell(sheet, value if _fits_a_workbook(value) else cells.as_text(value) or None)
        if isinstance(cell.value, str):
            cell.data_type = "s"  # never a formula or an error code
        if number_format:
            cell.number_format = number_format
        return cell

    sheet.append(list(map(cell_of, header)))
    for number, row in zip(table.rows, zip(*columns, strict=True), strict=True):
        own = formats[number - 1][: len(table.header)] if formats else []
        sheet.append([cell_of(value, own[j] if j < len(own) else None) for j, value in enumerate(row)])
    book.save(path)


def typed_columns(table: Table, roles: Roles) -> list[Sequence[Any]]:
    """A text file's columns, as numbers where that loses nothing."""
    ids = set(map(table.find, roles.ids))
    labels = set(map(table.find, roles.labels))
    numbers = set(map(table.find, roles.numbers))
    columns = []
    for name, column in zip(table.header, table.columns, strict=True):
        if name in ids or (name in labels and not _are_whole(column)):
            columns.append(column)
            continue
        typed = _as_numbers(table, name, column)
        columns.append(typed if name in numbers or not _merges(column, typed) else column)
    return columns


def _are_whole(column: Sequence[str]) -> bool:
    """Such labels are spelled the same as numbers and as text."""
    return all(_WHOLE.fullmatch(text) for text in map(cells.tidy, set(column)) if text)


def _merges(texts: Sequence[str], typed: Sequence[Any]) -> bool:
    """A column with both 1.1 and 1.10 may yet serve as clusters."""
    kept = {(cells.as_label(text), value) for text, value in zip(texts, typed, strict=True) if value is not None}
    return len({value for _, value in kept}) < len({label for label, _ in kept})


def _as_numbers(table: Table, name: str, column: Sequence[str]) -> Sequence[Any]:
    """Unless it has words, units, leading zeros or too many digits."""
    texts = [text for text in map(cells.folded, column) if text not in cells.MISSING]
    if not all(_PLAIN.fullmatch(text) for text in texts):
        return column
    try:
        numbers = replace(table, missing=(), notes=[]).numbers(name).tolist()
    except RerandError:
        return column
    whole = all(text.lstrip("-").isdigit() for text in texts)
    return [None if number != number else int(number) if whole else number for number in numbers]


def one_type(column: Sequence[Any]) -> list[Any]:
    """Parquet and Stata allow one type a column, so a mixed one becomes text."""
    kinds = {type(cell) for cell in column} - {type(None)}
    if kinds and (kinds <= {int, float} or (len(kinds) == 1 and str not in kinds)):
        return list(column)
    return list(map(cells.as_text, column))
