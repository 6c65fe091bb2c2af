"""Small pieces of English, and the notes on a result."""

import csv
from collections.abc import Iterable


def listed(words: Iterable[object], last_word: str = "and") -> str:
    """As in: a, b and c."""
    *others, last = map(str, words)
    return f"{', '.join(others)} {last_word} {last}" if others else last


def counted(count: int, noun: str, plural: str = "") -> str:
    """As in: 1 cluster, 1,200 clusters."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def capitalized(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]


def names_in(lists: list[str] | None) -> list[str]:
    """The names in a flag's comma-separated lists, which add up if it is repeated."""
    rows = csv.reader(lists or [], skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


class Caution(str):
    """A note that could change a conclusion."""

    __slots__ = ()


class Routine(str):
    """A note that helps while a design is made, and does not bear on a result. An analysis leaves it out."""

    __slots__ = ()


def worst_first(notes: Iterable[str]) -> list[str]:
    """Each once, and otherwise in the order given."""
    return sorted(dict.fromkeys(notes), key=lambda note: not isinstance(note, Caution))


def bearing_on_a_result(notes: Iterable[str]) -> list[str]:
    return worst_first(note for note in notes if not isinstance(note, Routine))


def grouped(labelled: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of a label, which may be empty, and a note. Notes that differ only in their first sentence become one.

    That is how most notes go: first what was found, then what follows from it.
    """
    alike: dict[str, list[tuple[str, str]]] = {}
    for label, note in labelled:
        alike.setdefault(note.partition(". ")[2] or note, []).append((label, note))
    notes = []
    for own in alike.values():
        _, stop, rest = own[0][1].partition(". ")
        findings = [f"{label}: " * bool(label) + note.partition(". ")[0] for label, note in own]
        text = ". ".join(findings) + stop + rest
        notes.append(Caution(text) if any(isinstance(note, Caution) for _, note in own) else text)
    return worst_first(notes)
