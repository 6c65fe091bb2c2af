"""Finds the table in a file: its format, its sheet or delimiter, its header and its rows."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rerand._errors import RerandError
from rerand.tables import cells, formats
from rerand.tables.formats import Dialect, Grid, Row
from rerand.tables.table import Table

_SUMMARY_WORDS = {"total", "totals", "grand total", "sum", "mean", "average"}


@dataclass(frozen=True)
class Reading:
    """What a user says about a file that leaves it unclear."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def read(self, path: Path, expected: Sequence[str]) -> Table:
        return read_table(path, expected, sheet=self.sheet, encoding=self.encoding, decimal=self.decimal)


def read_table(
    path: Path,
    expected: Sequence[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The header is the first row that holds the most of the `expected` column names."""
    if decimal not in (None, ".", ","):
        raise RerandError(f"the decimal mark must be . or , and not '{decimal}'.")
    try:
        if path.stat().st_size > formats.MOST_BYTES:
            raise RerandError(f"{path} is larger than the limit of {formats.MOST_BYTES // 10**6} MB.")
        with path.open("rb") as file:
            start = file.read(11)
    except OSError as error:
        raise RerandError(f"cannot read {path}: {error.strerror}.") from None
    if not start:
        raise RerandError(f"{path} is empty.")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise RerandError(f"{path} is an old or password-protected Excel file; save it as plain xlsx or CSV.")
    try:
        table = _read(path, start, expected, sheet, encoding)
    except (RerandError, MemoryError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise RerandError(f"{path} is damaged, or not a table ({type(error).__name__}: {error}).") from None
    if not table.rows:
        raise RerandError(f"{path} has a header and no rows.")
    table.decimal = decimal
    return table


def _read(path: Path, start: bytes, expected: Sequence[str], sheet: str | None, encoding: str | None) -> Table:
    if start.startswith(b"PAR1"):
        header, columns, arrow = formats.read_parquet(path)
        return Table(path, header, columns, list(range(1, arrow.num_rows + 1)), arrow)
    if start == b"<stata_dta>" or path.suffix.lower() == ".dta":
        header, columns, stata = formats.read_stata(path)
        codes = {name: stata.frame[name].tolist() for name in stata.keywords["value_labels"]}
        table = Table(path, header, columns, list(range(1, len(stata.frame) + 1)), stata, codes=codes)
        if stata.has_extended_missing:
            table.notes.append(f"{path}: the missing codes .a to .z all count, and are written, as plain missing.")
        return table
    notes: list[str] = []
    is_workbook = start.startswith(b"PK\x03\x04")
    grids = formats.workbook_grids(path, sheet) if is_workbook else formats.text_grids(path, encoding, notes)
    wanted = {cells.name_key(name) for name in expected}
    headers = [_find_header(grid, wanted) for grid in grids]
    complete = [grid.name for grid, (found, _, _) in zip(grids, headers, strict=True) if found == len(wanted)]
    if is_workbook and len(complete) > 1:
        raise RerandError(f"{path}: the sheets {', '.join(complete)} all have these columns; choose one with --sheet.")
    best = max(range(len(grids)), key=lambda index: headers[index][:2])
    table = _cut(path, grids[best], headers[best][2])
    table.notes += notes
    return table


def _find_header(grid: Grid, wanted: set[str]) -> tuple[int, int, int]:
    """How many wanted names the likeliest header has, how many names in all, and its position."""
    candidates = [
        (len(wanted & set(map(cells.name_key, row))), sum(map(_filled, row)), -index)
        for index, row in enumerate(grid.top)
    ]
    found, width, position = max(candidates, default=(0, 0, 0))
    return found, width, -position


def _filled(cell: object) -> bool:
    return cell is not None and (not isinstance(cell, str) or bool(cell.strip()))


def _cut(path: Path, grid: Grid, header_index: int) -> Table:
    is_text = isinstance(grid.source, Dialect)
    header: list[str] = []
    body: list[Row] = []
    numbers, short = [], []
    for number, row in enumerate(grid.all_rows(), start=1):
        if number == header_index + 1:
            header = [cells.as_text(cell) for cell in row]
        elif number > header_index and any(map(_filled, row)):
            if is_text and any(map(_filled, row[len(header) :])):
                raise RerandError(
                    f"{path}, row {number}: {len(row)} cells, but the header has {len(header)}. "
                    f"Put quotes around any cell that holds a '{grid.name}'."
                )
            if is_text and any(map(_filled, header[len(row) :])):
                short.append(number)
            body.append(row)
            numbers.append(number)
            formats.check_size(path, len(body), len(header))
    if not any(map(_filled, header)):
        raise RerandError(f"{path} is empty.")
    width = max(len(header), 0 if is_text else max(map(len, body), default=0))
    header += [""] * (width - len(header))
    if body:
        _refuse_strays(path, header, body, numbers)
    blank = "" if is_text else None
    columns: list[Row] = list(zip(*([*row[:width], *[blank] * (width - len(row))] for row in body), strict=True))
    table = Table(path, header, columns, numbers, grid.source, semicolons=is_text and grid.name == ";")
    if short:
        table.notes.append(
            f"{path}: {len(short)} row(s) end early, first row {short[0]}; their last cells count as missing."
        )
    return table


def _refuse_strays(path: Path, header: list[str], body: list[Row], numbers: list[int]) -> None:
    """A note, a total or a repeated header must not pass for a unit."""
    named = sum(map(_filled, header))
    for row, number in zip(body, numbers, strict=True):
        filled = list(itertools.islice(filter(_filled, row), 2))
        first = filled[0]
        is_note = (
            len(filled) == 1 < named
            and isinstance(first, str)
            and (first.startswith("#") or (number == numbers[-1] and " " in first.strip()) or len(row) == 1)
        )
        if (
            is_note
            or list(row) == header
            or (number == numbers[-1] and cells.folded(first).rstrip(":") in _SUMMARY_WORDS)
        ):
            raise RerandError(
                f"{path}, row {number}: '{cells.tidy(first)[:60]}' looks like a note, a total or a second header, "
                "not a unit. Remove the row; if it is a unit, write NA in its empty cells."
            )
