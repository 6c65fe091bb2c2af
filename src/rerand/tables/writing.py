"""Writes a user's table back with more columns, its cells untouched."""

import csv
import datetime
import gzip
import io
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rerand._errors import RerandError, unknown
from rerand.tables import cells
from rerand.tables.formats import Dialect
from rerand.tables.stata import StataSource, write_stata
from rerand.tables.table import Table

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dta", ".csv.gz", ".tsv.gz")
_EXCEL_DIGITS = 15
_PLAIN = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)*(e[-+]?\d+)?")


def check_suffix(path: Path) -> None:
    if not path.name.lower().endswith(SUFFIXES):
        raise RerandError(f"{path}: " + unknown("file type", path.suffix, SUFFIXES))


def write_table(
    table: Table, added: Mapping[str, Sequence[Any]], path: Path, id_column: str | None = None, sheet: str = "units"
) -> None:
    """Add these columns, or replace those that the table has. The format follows the suffix."""
    added = {table.find(name) if table.matches(name) else name: values for name, values in added.items()}
    header, columns = list(table.header), list(table.columns)
    if isinstance(table.source, Dialect) and path.suffix.lower() in (".xlsx", ".parquet", ".dta"):
        ids = table.find(id_column) if id_column else None
        columns = [
            column if key == ids else _typed(table, key, column) for key, column in zip(header, columns, strict=True)
        ]
    is_text = isinstance(table.source, Dialect) and path.suffix.lower() not in (".xlsx", ".parquet", ".dta")
    for name, values in added.items():
        values = list(map(cells.escaped, values)) if is_text else values  # the table's own text is left as it came
        if name in header:
            columns[header.index(name)] = values
        else:
            header, columns = [*header, name], [*columns, values]
    try:
        match path.suffix.lower():
            case ".xlsx":
                _write_workbook(table, header, columns, path, sheet)
            case ".parquet" if isinstance(table.source, pa.Table):
                pq.write_table(_with_columns(table.source, added), path)
            case ".parquet":
                pq.write_table(pa.table([_one_type(column) for column in columns], names=header), path)
            case ".dta":
                source = table.source
                if not isinstance(source, StataSource):
                    source = StataSource(pd.DataFrame(zip(*map(_one_type, columns), strict=True), columns=header))
                write_stata(source, added, path)
            case _:
                _write_text(table, header, columns, path)
    except OSError:
        raise
    except Exception as error:  # each format's library has errors of its own
        raise RerandError(
            f"this table cannot be written as {path.suffix} unchanged ({str(error).strip().splitlines()[0]}); use .csv."
        ) from None


def _with_columns(arrow: pa.Table, added: Mapping[str, Sequence[Any]]) -> pa.Table:
    for name, values in added.items():
        column = pa.array(values, pa.string() if isinstance(values[0], str) else pa.int8())
        if name in arrow.column_names:
            arrow = arrow.set_column(arrow.column_names.index(name), name, column)
        else:
            arrow = arrow.append_column(name, column)
    return arrow


def _write_text(table: Table, header: list[str], columns: list[Sequence[Any]], path: Path) -> None:
    if isinstance(table.source, Dialect):
        dialect, as_text = table.source, cells.as_text
    else:
        # Without the mark, a spreadsheet reads accents in its own code page.
        is_ascii = all(cell.isascii() for cell in itertools.chain(header, *columns) if isinstance(cell, str))
        dialect, as_text = Dialect("utf-8" if is_ascii else "utf-8-sig"), cells.escaped
    delimiter, name = dialect.delimiter, path.name.lower()
    if name.endswith((".tsv", ".tsv.gz")):
        delimiter = "\t"
    elif name.endswith((".csv", ".csv.gz")) and delimiter == "\t":
        delimiter = ","
    opener: Any = gzip.open if name.endswith(".gz") else open
    with opener(path, "wt", encoding=dialect.encoding, newline="") as file:
        line = io.StringIO()
        writer = csv.writer(line, delimiter=delimiter)  # it quotes a line break only if its own ending has that kind
        for row in itertools.chain([header], zip(*columns, strict=True)):
            writer.writerow(map(as_text, row))
            file.write(line.getvalue().removesuffix("\r\n") + dialect.newline)
            line.seek(0)
            line.truncate()


def _typed(table: Table, name: str, column: Sequence[str]) -> Sequence[Any]:
    """A text column as numbers, if that loses nothing: no words, units, leading zeros or digits."""
    texts = [text for text in map(cells.folded, column) if text not in cells.MISSING]
    if not all(_PLAIN.fullmatch(text) for text in texts):
        return column
    try:
        numbers = replace(table, missing=(), notes=[]).numbers(name).tolist()
    except RerandError:
        return column
    whole = all(text.lstrip("-").isdigit() for text in texts)
    return [None if number != number else int(number) if whole else number for number in numbers]


def _one_type(column: Sequence[Any]) -> list[Any]:
    """Parquet and Stata allow one type a column, so a mixed one becomes text."""
    kinds = {type(cell) for cell in column} - {type(None)}
    return (
        list(column)
        if kinds and (kinds <= {int, float} or (len(kinds) == 1 and str not in kinds))
        else list(map(cells.as_text, column))
    )


def _write_workbook(table: Table, header: list[str], columns: list[Sequence[Any]], path: Path, name: str) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet(name)
    formats = table.source if isinstance(table.source, list) else None

    def cell_of(value: Any, number_format: str | None = None) -> Any:
        storable = isinstance(value, float | datetime.date | datetime.time | datetime.timedelta) or (
            isinstance(value, int) and abs(value) < 10**_EXCEL_DIGITS
        )
        cell = WriteOnlyCell(sheet, value if storable and value == value else cells.as_text(value) or None)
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
