"""Small pieces of English."""

from collections.abc import Iterable


def listed(words: Iterable[object]) -> str:
    """As in: a, b and c."""
    *others, last = map(str, words)
    return f"{', '.join(others)} and {last}" if others else last
