"""Small pieces of English."""

import csv
from collections.abc import Iterable


def listed(words: Iterable[object]) -> str:
    """As in: a, b and c."""
    *others, last = map(str, words)
    return f"{', '.join(others)} and {last}" if others else last


def names_in(lists: list[str] | None) -> list[str]:
    """The names in a flag's comma-separated lists, which add up if it is repeated."""
    rows = csv.reader(lists or [], skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]
