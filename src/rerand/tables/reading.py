"""Finds the table in a file: its format, its sheet or delimiter, its header, and which of its rows are units."""

import itertools
import re
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from rerand._errors import RerandError, listing
from rerand.tables import cells, formats, spellings
from rerand.tables.formats import Dialect, Grid, Row
from rerand.tables.spss_sas import one_member, read_spss_or_sas, reader_for
from rerand.tables.stata import read_stata
from rerand.tables.table import Table
from rerand.tables.workbook import workbook_grids

_SUMMARY_WORDS = {"total", "totals", "grand total", "sum", "mean", "average"}
_SURVEY_WORDS = {"response", "open-ended response"}  # SurveyMonkey's second header
_SAMPLE = 200  # rows that show what a column holds


@dataclass(frozen=True)
class Reading:
    """What a user says about a file that leaves it unclear. `missing` lists further words or numbers for a gap.

    A `literal` reading takes every sheet, row, label and error code at face value. Design files of format 1
    may have been made from one, so only checking those files uses it.
    """

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    literal: bool = False

    def read(self, path: Path, expected: Sequence[str]) -> Table:
        return _read_checked(path, expected, self)


def read_table(
    path: Path,
    expected: Sequence[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    return Reading(sheet, encoding, decimal).read(path, expected)


def _read_checked(path: Path, expected: Sequence[str], reading: Reading) -> Table:
    """The header is the first row that holds the most of the `expected` column names."""
    decimal = reading.decimal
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
        table = _read(path, start, expected, reading)
    except (RerandError, MemoryError):
        raise
    except Exception as error:  # each format's library has errors of its own
        raise RerandError(f"{path} is damaged, or not a table ({type(error).__name__}: {error}).") from None
    if not table.rows:
        raise RerandError(f"{path} has a header and no rows.")
    if not reading.literal and (extra := survey_header_rows(list(zip(*(c[:2] for c in table.columns), strict=True)))):
        raise RerandError(f"{path}: its first {extra} row(s) are a survey tool's headers, not units. Remove them.")
    table.decimal = decimal
    table.missing = reading.missing
    table.literal = reading.literal
    return table


def _read(path: Path, start: bytes, expected: Sequence[str], reading: Reading) -> Table:
    if start.startswith(b"PAR1"):
        header, columns, arrow = formats.read_parquet(path)
        return Table(path, header, columns, list(range(1, arrow.num_rows + 1)), arrow)
    notes: list[str] = []
    if start == b"<stata_dta>" or path.suffix.lower() == ".dta":
        columns, labelled, stata = read_stata(path, reading.literal, reading.encoding, notes)
        rows = list(range(1, len(stata.frame) + 1))
        return Table(path, list(stata.frame), columns, rows, stata, labelled=labelled, notes=notes)
    if reader := reader_for(path, start):
        member = one_member(path, reading.sheet, expected, notes) if reader == "read_xport" else nullcontext(path)
        with member as source:
            header, columns, labelled = read_spss_or_sas(path, reader, source, reading.encoding, notes)
        rows = list(range(1, len(columns[0]) + 1))
        return Table(path, header, columns, rows, labelled=labelled, notes=notes)
    is_workbook = start.startswith(b"PK\x03\x04")
    if is_workbook:
        grids = workbook_grids(path, reading.sheet, notes, reading.literal)
    else:
        grids = formats.text_grids(path, reading.encoding, notes)
    wanted = {cells.name_key(name) for name in expected}
    headers = {grid.name: _find_header(grid, wanted) for grid in grids}
    shown = [grid for grid in grids if not grid.hidden]
    complete = [grid.name for grid in grids if headers[grid.name][0] == len(wanted)]
    complete_shown = [grid.name for grid in shown if grid.name in complete]
    if is_workbook and len(complete_shown) > 1:
        raise RerandError(
            f"{path}: the sheets {', '.join(complete_shown)} all have these columns; choose one with --sheet."
        )
    if complete and not complete_shown:
        raise RerandError(
            f"{path}: only the hidden sheet '{complete[0]}' has all of {listing(expected)}. Correct the names, or "
            "choose it with --sheet."
        )
    best = max(shown, key=lambda grid: headers[grid.name][:2])
    table = _cut(path, best, headers[best.name][2], reading)
    table.sheet = best.name if is_workbook else None
    table.notes += notes
    return table


def _find_header(grid: Grid, wanted: set[str]) -> tuple[int, int, int]:
    """How many wanted names the likeliest header has, how many names in all, and its position."""
    candidates = [
        (len(wanted & set(map(cells.name_key, row))), sum(map(cells.is_filled, row)), -index)
        for index, row in enumerate(grid.top)
    ]
    found, width, position = max(candidates, default=(0, 0, 0))
    return found, width, -position


def _cut(path: Path, grid: Grid, header_index: int, reading: Reading) -> Table:
    is_text = isinstance(grid.source, Dialect)
    header: list[str] = []
    body: list[Row] = []
    numbers = []
    short = []
    for number, row in enumerate(grid.all_rows(), start=1):
        if number == header_index + 1:
            header = [cells.as_text(cell) for cell in row]
        elif number > header_index and any(map(cells.is_filled, row)):
            if is_text and any(map(cells.is_filled, row[len(header) :])):
                raise RerandError(
                    f"{path}, row {number}: {len(row)} cells, but the header has {len(header)}. "
                    f"Put quotes around any cell that holds a '{grid.name}'."
                )
            if is_text and any(map(cells.is_filled, header[len(row) :])):
                short.append(number)
            body.append(row)
            numbers.append(number)
            formats.check_size(path, len(body), len(header))
    if not any(map(cells.is_filled, header)):
        raise RerandError(f"{path} is empty.")
    width = max(len(header), 0 if is_text else max(map(len, body), default=0))
    header += [""] * (width - len(header))
    skipped = 0 if reading.literal else survey_header_rows(body)
    notes = [f"{path}: skipped row(s) {listing(numbers[:skipped])}, a survey tool's extra headers."] if skipped else []
    body = body[skipped:]
    numbers = numbers[skipped:]
    refuse_strays(path, header, body, numbers)
    if body and not reading.literal:
        check_first_row(path, header, body, numbers[0], reading.missing)
    blank = "" if is_text else None
    columns: list[Row] = list(zip(*([*row[:width], *[blank] * (width - len(row))] for row in body), strict=True))
    table = Table(path, header, columns, numbers, grid.source, semicolons=is_text and grid.name == ";", notes=notes)
    if short:
        table.notes.append(
            f"{path}: {len(short)} row(s) end early, first row {short[0]}; their last cells count as missing."
        )
    return table


def survey_header_rows(body: list[Row]) -> int:
    """Qualtrics follows the header with the questions' text, and then with a row that marks itself."""
    for count, row in enumerate(body[:2], start=1):
        if any(isinstance(cell, str) and cell.startswith('{"ImportId":') for cell in row):
            return count
    return 0


def check_first_row(path: Path, header: list[str], body: list[Row], number: int, missing: Collection[str]) -> None:
    """A row of questions, labels or units of measurement often follows the header."""
    echoes = []
    out_of_place = []
    looks_like_a_unit = False
    gaps = set(map(cells.folded, missing))
    for position, (name, cell) in enumerate(zip(header, body[0], strict=False)):
        text = cells.folded(cell)
        below = {cells.folded(row[position]) for row in body[1:_SAMPLE] if position < len(row)} - cells.MISSING
        if not text or not below:
            continue
        if text in below or text in gaps or _is_value(text) or spellings.is_non_answer(text):
            looks_like_a_unit = True
        elif text in _SURVEY_WORDS or (len(text) > 3 and _letters(text) == _letters(cells.folded(name))):
            echoes.append(text)
        elif (len(below) > 2 and all(map(_is_value, below))) or (text.endswith("?") and " " in text):
            out_of_place.append(text)
    if looks_like_a_unit and not out_of_place and len(echoes) == 1 and echoes[0] not in _SURVEY_WORDS:
        return  # as when the first unit is the only one in the arm "treatment", in the column of that name
    if echoes or (out_of_place and not looks_like_a_unit):
        shown = "', '".join([*echoes, *out_of_place][:3])
        raise RerandError(f"{path}, row {number}: '{shown}' looks like a second header, not a unit. Remove the row.")


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def _is_value(text: str) -> bool:
    is_number = any(cells.read_number(text, mark) is not None for mark in ".,")
    return is_number or cells.is_date(text) or cells.is_missing_number(text) or cells.is_error(text)


def refuse_strays(path: Path, header: list[str], body: list[Row], numbers: list[int]) -> None:
    """A note, a total or a repeated header must not pass for a unit."""
    named = sum(map(cells.is_filled, header))
    for row, number in zip(body, numbers, strict=True):
        filled = list(itertools.islice(filter(cells.is_filled, row), 2))
        first = filled[0]
        is_note = (
            len(filled) == 1 < named
            and isinstance(first, str)
            and not cells.is_error(cells.folded(first))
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
