"""Notes on a result. The few that could change a conclusion are cautions, and come first."""

from collections.abc import Iterable


class Caution(str):
    """A note that could change a conclusion."""

    __slots__ = ()


def worst_first(notes: Iterable[str]) -> list[str]:
    """Each once, and otherwise in the order given."""
    return sorted(dict.fromkeys(notes), key=lambda note: not isinstance(note, Caution))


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
