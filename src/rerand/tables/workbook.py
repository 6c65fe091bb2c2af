"""Excel workbooks, read as their owner sees them."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rerand._errors import RerandError, listing, unknown
from rerand.tables.formats import HEADER_WITHIN, MOST_BYTES, Grid, Row

_LAYOUT_MARKS = re.compile(rb'mergeCell |row [^>]*hidden="(1|true)"')


def workbook_grids(path: Path, sheet: str | None, notes: list[str], literal: bool) -> list[Grid]:
    book = _Workbook(path, notes, literal)
    names = [page.title for page in book.values.worksheets]
    if sheet is not None and sheet not in names:
        raise RerandError(f"{path}: " + unknown("sheet", sheet, names))
    grids = []
    for name in [sheet] if sheet else names:
        page = book.values[name]
        for version in (page, book.formulas[name]):
            version.reset_dimensions()  # the stored ones are often wrong
        formats: list[list[str | None]] = []
        top = list(page.iter_rows(max_row=HEADER_WITHIN, values_only=True))
        hidden = page.sheet_state != "visible" and not sheet and not literal
        grids.append(Grid(name, top, partial(book.rows, name, formats), formats, hidden))
    return grids


class _Workbook:
    def __init__(self, path: Path, notes: list[str], literal: bool) -> None:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise RerandError(f"{path} unpacks to more than {MOST_BYTES // 10**6} MB; save it as CSV or parquet.")
        self.path = path
        self.notes = notes
        self.literal = literal
        self.values = self._load(read_only=True, data_only=True)
        self.formulas = self._load(read_only=True)

    def _load(self, **how: bool) -> Any:
        import openpyxl

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl does not keep
            return openpyxl.load_workbook(io.BytesIO(self.path.read_bytes()), **how)

    @cached_property
    def _layout(self) -> Any:
        """Only a full load shows merged cells and hidden rows. It is slow, so it waits for a sign of them."""
        with zipfile.ZipFile(self.path) as archive:
            sheets = [name for name in archive.namelist() if "worksheets/" in name]
            is_plain = not any(_LAYOUT_MARKS.search(archive.read(name)) for name in sheets)
        return None if is_plain or self.literal else self._load(data_only=True)

    def rows(self, name: str, formats: list[list[str | None]]) -> Iterator[Row]:
        """Appends each row's number formats to `formats`."""
        merged = self._merged_cells(name)
        self._note_hidden_rows(name)
        both = zip(self.values[name].iter_rows(), self.formulas[name].iter_rows(), strict=True)
        for number, (row, typed) in enumerate(both, start=1):
            for cell, original in zip(row, typed, strict=True):
                if cell.value is None and original.data_type == "f" and cell.data_type != "str":
                    raise RerandError(
                        f"{self.path}: cell {original.coordinate} is a formula with no value; open and save the file."
                    )
            cells = dict(enumerate(row, start=1))
            if any(cell.value is not None for cell in row):
                cells |= merged.get(number, {})
            shown = [cells.get(column) for column in range(1, max(cells, default=0) + 1)]
            formats.append([cell and cell.number_format for cell in shown])
            yield [cell and self._as_shown(cell.value, cell.number_format) for cell in shown]

    def _merged_cells(self, name: str) -> dict[int, dict[int, Any]]:
        """By row and column, the cell above whose value holds there too."""
        found: dict[int, dict[int, Any]] = {}
        for area in self._layout[name].merged_cells.ranges if self._layout else []:
            for row in range(area.min_row + 1, area.max_row + 1):
                found.setdefault(row, {})[area.min_col] = self._layout[name].cell(area.min_row, area.min_col)
        return found

    def _note_hidden_rows(self, name: str) -> None:
        rows = self._layout[name].row_dimensions.items() if self._layout else []
        if hidden := [number for number, row in rows if row.hidden]:
            self.notes.append(f"{self.path}: the hidden row(s) {listing(hidden)} count like any other.")

    def _as_shown(self, value: Any, number_format: str | None) -> Any:
        """A whole number formatted as 00042 is that text to its owner."""
        if type(value) is int and re.fullmatch("00+", number_format or ""):
            return str(value).zfill(len(number_format or ""))
        return str(value) if self.literal and isinstance(value, datetime.timedelta) else value
