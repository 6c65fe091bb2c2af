"""The one visual language: solid is simulated, dotted is forecast, dashed is theory, a band is Monte Carlo error."""

import io
import itertools
import math
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

from rerand._errors import RerandError

_USUAL_FONT = "DejaVu Sans"
Z = 1.96  # the bands hold 95%
GREY = "#555555"
FAINT = "#8c8c8c"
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
_DASHES = ("-", (0, (5, 2)), (0, (6, 1.5, 1.5, 1.5)), (0, (2, 1.5)), (0, (10, 2)), (0, (4, 1.5, 1, 1.5, 1, 1.5)))
# Over seaborn's "ticks" style and "paper" context.
_THEME: dict[Any, Any] = {
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#ebebeb",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # TrueType, as journals ask
    "text.hinting": mpl.rcParamsDefault["text.hinting"],
}
# In points, where the axes' labels have 9.
_TEXT_SIZES = {
    "font.size": 9, "axes.labelsize": 9, "figure.labelsize": 9, "figure.titlesize": 10, "axes.titlesize": 8.5,
    "xtick.labelsize": 8, "ytick.labelsize": 8, "legend.fontsize": 8,
}  # fmt: skip
_QUICKER_TEXT: dict[Any, Any] = {"pdf.fonttype": 3, "text.hinting": "no_hinting"}


@dataclass(frozen=True)
class Pen:
    """`label` is plain text. `symbol` is a subscript for τ̂, which the legend puts before it."""

    label: str
    colour: str
    marker: str
    width: float = 1.2
    symbol: str | None = None
    dashes: Any = None  # where there is no colour to tell the lines apart


@dataclass(frozen=True)
class Page:
    """A study's `style`. The width is in inches."""

    width: float = 7.2
    font: str | None = None
    font_size: float = 9
    palette: str | list[str] | None = None
    captions: bool = True

    @property
    def scale(self) -> float:
        """Of the text."""
        return self.font_size / Page.font_size

    @property
    def room(self) -> float:
        """For text, as a share of the usual page's."""
        return self.width / Page.width / self.scale

    @property
    def is_grey(self) -> bool:
        return self.palette in ("grey", "gray")

    def columns(self, wanted: int) -> int:
        return max(min(wanted, int(3.3 * self.room)), 1)

    def wrapped(self, text: str, letters: float) -> str:
        """In lines that would have so many letters on the usual page."""
        return wrapped(text, max(int(letters * self.room), 6))

    def restyled(self, pens: dict[Any, Pen]) -> dict[Any, Pen]:
        if self.palette is None:
            return pens
        if self.is_grey:
            looks = zip(pens.items(), itertools.cycle(_DASHES), itertools.cycle(_MARKERS), strict=False)
            return {key: replace(pen, colour="#111111", dashes=own, marker=mark) for (key, pen), own, mark in looks}
        import seaborn as sns

        try:
            colours = sns.color_palette(self.palette, len(pens)).as_hex()
        except ValueError:
            raise RerandError(
                f"style.palette: seaborn has no palette {self.palette!r}; try colorblind or grey."
            ) from None
        return {key: replace(pen, colour=colour) for (key, pen), colour in zip(pens.items(), colours, strict=True)}


class NotebookFigure(Figure):
    """A notebook shows it without pyplot, and it keeps our theme wherever it is saved."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._theme = {key: mpl.rcParams[key] for key in _theme(Page())}

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(self._theme):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def panel_grid(
    count: int, columns: int, height: float, width: float = Page.width, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure, and its panels row by row."""
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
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
    colour = FAINT if hollow and pen.dashes else pen.colour
    return {
        "color": colour,
        "marker": pen.marker,
        "markersize": 6 if pen.marker == "*" else 3.8,
        "markerfacecolor": "white" if hollow else pen.colour,
        "markeredgecolor": colour,
        "markeredgewidth": 0.8,
        "linewidth": pen.width,
        "linestyle": pen.dashes or (":" if hollow else "-"),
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


def apply_theme(page: Page | None = None, *, is_preview: bool = False) -> None:
    mpl.rcParams.update(_theme(page or Page()) | (_QUICKER_TEXT if is_preview else {}))


def _theme(page: Page) -> dict[Any, Any]:
    import seaborn as sns  # it takes a second, which only drawing should pay

    try:
        font_manager.findfont(font_manager.FontProperties([page.font or _USUAL_FONT]), fallback_to_default=False)
    except ValueError:
        raise RerandError(f"style.font: no font '{page.font}' is installed; try serif or sans-serif.") from None
    theme = sns.axes_style("ticks") | sns.plotting_context("paper") | _THEME
    del theme["image.cmap"], theme["font.sans-serif"]
    theme |= {key: size * page.scale for key, size in _TEXT_SIZES.items()}
    mathematics = "dejavuserif" if page.font == "serif" else "dejavusans"
    return theme | {"font.family": page.font or _USUAL_FONT, "mathtext.fontset": mathematics}


@cache
def _usual_font() -> FT2Font:
    return FT2Font(font_manager.findfont(_USUAL_FONT))


def lacking(text: str) -> set[str]:
    """The characters that the usual font cannot draw."""
    return {letter for letter in set(text) if letter.isprintable() and not _usual_font().get_char_index(ord(letter))}


def add_fonts_for(text: str) -> set[str]:
    """Fall back on installed fonts for this text. Returns the characters that none has."""
    wanted = lacking(text)
    families = list(mpl.rcParams["font.family"])
    if families != [_USUAL_FONT]:
        mpl.rcParams["font.family"] = families = [*families, _USUAL_FONT]
    usual = len(families)
    for path in _installed() if wanted else []:
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable and (found := {letter for letter in wanted if font.get_char_index(ord(letter))}):
            font_manager.fontManager.addfont(path)
            families.append(font.family_name)
            wanted -= found
    if len(families) > usual:  # type 42 cannot embed every kind of font
        mpl.rcParams.update({"font.family": families, "pdf.fonttype": 3})
    return wanted


def _installed() -> list[str]:
    """Upright sans-serif faces first."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, "Sans" not in path, path))
