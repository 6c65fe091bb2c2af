"""What the commands print. Results go to standard output, and notes and progress to standard error."""

import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rerand._errors import RerandWarning

if TYPE_CHECKING:
    from rerand._types import Progress


@contextmanager
def notes_instead_of_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Holds warnings back, so that a command prints each once, and none if it fails."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RerandWarning)
        yield caught


def print_notes(notes: Iterable[str]) -> None:
    sys.stdout.flush()  # or, where both streams go to one file, the notes would jump ahead of the result
    for note in dict.fromkeys(notes):
        print(f"Note: {note}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]], words: int = 1) -> None:
    """The first so many columns hold `words` and are set left; the others are set right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.ljust(widths[j]) if j < words else cell.rjust(widths[j]) for j, cell in enumerate(row)]
        print("  ".join(cells).rstrip())


def print_json(fields: dict[str, Any]) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(finite(fields), indent=2))


@contextmanager
def progress_bar(description: str, total: int | None = None) -> Iterator["Progress"]:
    """Shown on a terminal only; without a total it just pulses."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(description, total=total)
        yield lambda count: bar.advance(task, count)
