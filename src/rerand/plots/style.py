"""The one visual language: solid is simulated, dotted is forecast, dashed is theory, a band is Monte Carlo error."""

import io
import math
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

_USUAL_FONT = "DejaVu Sans"
Z = 1.96  # the bands hold 95%
PAGE_WIDTH = 7.2  # inches
GREY = "#555555"
# Okabe and Ito's colours for estimators, and Tol's for everything else; both suit colour blindness.
_ESTIMATOR_COLOURS = ("#0072B2", "#E69F00", "#CC79A7", "#009E73", "#D55E00", "#56B4E9", "#8C7A00", "#333333")
_OTHER_COLOURS = (
    "#332288", "#CC6677", "#999933", "#44AA99", "#882255", "#C9A227", "#66B2DD", "#777777", "#AA4499", "#117733",
)  # fmt: skip
_USER_COLOURS = ("#882255", "#117733", "#332288", "#999933", "#44AA99")  # for users' estimators, apart from ours
_MARKERS = "os^Dv<P>Xh"
UNSTABLE: dict[str, Any] = {"marker": "o", "ms": 6.5, "mfc": "none", "mew": 0.9, "ls": ""}
ZERO_WIDTH: dict[str, Any] = {"marker": "x", "ms": 6, "mew": 1.3, "ls": ""}
FORECAST: dict[str, Any] = {"lw": 1.5, "ls": (0, (0.1, 1.8)), "dash_capstyle": "round", "ms": 14}
BATCH_LINE: dict[str, Any] = {"color": "#777777", "lw": 0.9, "ls": (0, (1, 2))}
_INK = "#262626"
_TICKS = {
    "color": _INK,
    "direction": "out",
    "labelsize": 8,
    "major.size": 4.8,
    "major.width": 1,
    "minor.size": 3.2,
    "minor.width": 0.8,
}
_THEME: dict[Any, Any] = {
    "font.family": _USUAL_FONT,
    "font.size": 9.6,
    "text.color": _INK,
    "axes.facecolor": "white",
    "axes.edgecolor": _INK,
    "axes.labelcolor": _INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8.5,
    "axes.labelsize": 9,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#ebebeb",
    "grid.linestyle": "-",
    "grid.linewidth": 0.8,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in _TICKS.items()},
    "lines.linewidth": 1.2,
    "lines.markersize": 4.8,
    "lines.solid_capstyle": "round",
    "patch.edgecolor": "white",
    "patch.force_edgecolor": True,
    "patch.linewidth": 0.8,
    "legend.fontsize": 8,
    "legend.title_fontsize": 9.6,
    "legend.frameon": False,
    "figure.facecolor": "white",
    "figure.titlesize": 10,
    "figure.labelsize": 9,
    "pdf.fonttype": 42,  # TrueType, as journals ask
    "text.hinting": mpl.rcParamsDefault["text.hinting"],
}
_QUICKER_TEXT: dict[Any, Any] = {"pdf.fonttype": 3, "text.hinting": "no_hinting"}


@dataclass(frozen=True)
class Pen:
    """`label` is plain text. `symbol` is a subscript for τ̂, which the legend puts before it."""

    label: str
    colour: str
    marker: str
    width: float = 1.2
    symbol: str | None = None


class NotebookFigure(Figure):
    """A notebook shows it without pyplot, and it keeps our theme wherever it is saved."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._theme = {key: mpl.rcParams[key] for key in _THEME}

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(self._theme):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def panel_grid(count: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure of a page's width, and its panels row by row."""
    figure = NotebookFigure(figsize=(PAGE_WIDTH, height), layout="constrained")
    panels = list(figure.subplots(math.ceil(count / columns), columns, squeeze=False, **sharing).flat)
    for unused in panels[count:]:
        unused.remove()
    return figure, panels[:count]


@dataclass(frozen=True)
class Drawn:
    figure: Figure
    finding: str
    shared: Sequence[str] = ()  # what all the panels have in common


def estimator_pen(label: str, slot: int, symbol: str | None = None, *, is_users: bool = False) -> Pen:
    colours = _USER_COLOURS if is_users else _ESTIMATOR_COLOURS
    colour = colours[slot % len(colours)]
    return Pen(label, colour, _MARKERS[slot % len(_MARKERS)], symbol=symbol)


def other_pen(label: str, slot: int) -> Pen:
    return Pen(label, _OTHER_COLOURS[slot % len(_OTHER_COLOURS)], _MARKERS[(slot + slot // 10) % len(_MARKERS)])


def line_style(pen: Pen, hollow: bool = False) -> dict[str, Any]:
    return {
        "color": pen.colour,
        "marker": pen.marker,
        "markersize": 6 if pen.marker == "*" else 3.8,
        "markerfacecolor": "white" if hollow else pen.colour,
        "markeredgecolor": pen.colour,
        "markeredgewidth": 0.8,
        "linewidth": pen.width,
        "linestyle": ":" if hollow else "-",
    }


def unbroken(text: str) -> str:
    """So that no line ends inside "n = 100" or "0.59 ± 0.02"."""
    return text.replace(" = ", "\u00a0=\u00a0").replace(" ± ", "\u00a0±\u00a0")


def wrapped(text: str, width: int) -> str:
    """Text from a config, in lines of about this many Latin letters, and kept out of matplotlib's mathematics."""
    text = unbroken(text)
    lines = [textwrap.fill(line, max(width * len(line) // max(letters(line), 1), 1)) for line in text.split("\n")]
    return plain("\n".join(lines))


def letters(text: str) -> int:
    """An East Asian character is as wide as two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def plain(text: str) -> str:
    """Keep text from a config out of matplotlib's mathematics."""
    return text.replace("$", r"\$")


def apply_theme(*, is_preview: bool = False) -> None:
    mpl.rcParams.update(_THEME | (_QUICKER_TEXT if is_preview else {}))


@cache
def _usual_font() -> FT2Font:
    return FT2Font(font_manager.findfont(_USUAL_FONT))


def lacking(text: str) -> set[str]:
    """The characters that the usual font cannot draw."""
    return {letter for letter in set(text) if letter.isprintable() and not _usual_font().get_char_index(ord(letter))}


def add_fonts_for(text: str) -> set[str]:
    """Fall back on installed fonts for this text. Returns the characters that none has."""
    wanted = lacking(text)
    families = [_USUAL_FONT]
    for path in _installed() if wanted else []:
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable and (found := {letter for letter in wanted if font.get_char_index(ord(letter))}):
            font_manager.fontManager.addfont(path)
            families.append(font.family_name)
            wanted -= found
    if len(families) > 1:  # type 42 cannot embed every kind of font
        mpl.rcParams.update({"font.family": families, "pdf.fonttype": 3})
    return wanted


def _installed() -> list[str]:
    """Upright sans-serif faces first."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, "Sans" not in path, path))
