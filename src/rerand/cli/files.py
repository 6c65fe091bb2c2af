"""The files that commands write."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import rerand._checks as check
from rerand._errors import RerandError
from rerand._files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MATPLOTLIBS_PDF = b"%PDF-1.4\n%\xac\xdc \xab\xba\n"
_HEADER_BYTES = 1000  # of a PNG or an SVG, which hold its metadata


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
