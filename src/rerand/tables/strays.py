"""Rows that are not units: notes, totals and further headers."""

import itertools
import re
from collections.abc import Collection
from pathlib import Path

from rerand._errors import RerandError
from rerand.tables import cells, missing_codes
from rerand.tables.formats import Row

_SUMMARY_WORDS = {"total", "totals", "grand total", "sum", "mean", "average"}
_SURVEY_WORDS = {"response", "open-ended response"}  # SurveyMonkey's second header
_SAMPLE = 200  # rows that show what a column holds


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
        if text in below or text in gaps or _is_value(text) or missing_codes.is_non_answer(text):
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
