"""Columns for a format that has types. No two labels become one on the way."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rerand._errors import RerandError
from rerand.tables import cells
from rerand.tables.table import Table

_PLAIN = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)*(e[-+]?\d+)?")
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)


@dataclass(frozen=True)
class Roles:
    """What some of a table's columns are known to hold. `labels` are strata, clusters and categories."""

    ids: Sequence[str] = ()
    labels: Sequence[str] = ()
    numbers: Sequence[str] = ()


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
