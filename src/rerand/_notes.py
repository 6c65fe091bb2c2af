"""Notes on a result. The few that could change a conclusion are cautions, and come first."""

from collections.abc import Iterable


class Caution(str):
    """A note that could change a conclusion."""

    __slots__ = ()


def worst_first(notes: Iterable[str]) -> list[str]:
    """Each once, and otherwise in the order given."""
    return sorted(dict.fromkeys(notes), key=lambda note: not isinstance(note, Caution))


def with_prefix(prefix: str, note: str) -> str:
    """A caution stays one."""
    return type(note)(f"{prefix}: {note}")
