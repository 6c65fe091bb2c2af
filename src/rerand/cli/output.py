"""What the commands print and write. Results go to standard output, and notes and progress to standard error."""

import json
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rerand._checks as check
from rerand._errors import RerandError, RerandWarning
from rerand._files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
_MATPLOTLIBS_PDF = b"%PDF-1.4\n%\xac\xdc \xab\xba\n"
_HEADER_BYTES = 1000  # of a PNG or an SVG, which hold its metadata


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
def progress_bar(description: str, total: int | None = None) -> Iterator[Callable[[float], None]]:
    """Shown on a terminal only; without a total it just pulses."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(description, total=total)
        yield lambda count: bar.advance(task, count)


def check_plot_type(plot: Path | None) -> None:
    if plot:
        check.choice("plot type", plot.suffix.lower(), (".png", ".pdf", ".svg"))


def check_all_differ(outputs: Iterable[Path | None]) -> None:
    paths = [path.resolve() for path in outputs if path]
    if len(set(paths)) < len(paths):
        raise RerandError(f"{max(paths, key=paths.count).name} is named for two outputs; give each its own file.")


def check_writable(path: Path, inputs: Iterable[Path | None], may_replace: bool) -> None:
    if path.is_dir():
        raise RerandError(f"{path} is a folder; name a file.")
    if path.exists() and any(file and file.exists() and path.samefile(file) for file in inputs):
        raise RerandError(f"{path} is the input table; write to another file.")
    if path.exists() and not may_replace:
        raise RerandError(f"{path} already exists. Choose another name, or overwrite it with --force.")


def add_plot(files: ExitStack, figure: "Figure", path: Path, command: str) -> None:
    """It takes its name when `files` closes, so that a later failure leaves no file."""
    field = "Software" if path.suffix.lower() == ".png" else "Creator"
    figure.savefig(files.enter_context(replacing(path)), dpi=170, metadata={field: _maker(command)})


def holds_a_plot_by(command: str, path: Path) -> bool:
    """A document that embeds such a plot may have its mark too, but not in the same place."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    maker = _maker(command).encode()
    if content.startswith(_MATPLOTLIBS_PDF):
        return b"/Creator (" + maker + b")" in content and content.count(b"%%EOF") == 1  # notes would add a second
    return maker in content[:_HEADER_BYTES]


def _maker(command: str) -> str:
    return f"rerand {command} --plot"
