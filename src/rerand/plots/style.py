"""The one visual language: solid is simulated, dashed is theory, a light band is Monte Carlo error."""

from dataclasses import dataclass

import seaborn as sns

PAGE_WIDTH = 7.2  # inches
GREY = "#555555"
# Okabe and Ito's colours for estimators, and Tol's for everything else; both suit colour blindness.
_ESTIMATOR_COLOURS = ("#0072B2", "#E69F00", "#CC79A7", "#009E73", "#D55E00", "#56B4E9", "#8C7A00", "#333333")
_OTHER_COLOURS = (
    "#332288",
    "#CC6677",
    "#999933",
    "#44AA99",
    "#882255",
    "#C9A227",
    "#66B2DD",
    "#777777",
    "#AA4499",
    "#117733",
)
_MARKERS = "os^Dv<P>Xh"


@dataclass(frozen=True)
class Pen:
    label: str
    colour: str
    marker: str
    width: float = 1.2


def estimator_pen(label: str, slot: int) -> Pen:
    return Pen(label, _ESTIMATOR_COLOURS[slot % len(_ESTIMATOR_COLOURS)], _MARKERS[slot % len(_MARKERS)])


def other_pen(label: str, slot: int) -> Pen:
    return Pen(label, _OTHER_COLOURS[slot % len(_OTHER_COLOURS)], _MARKERS[(slot + slot // 10) % len(_MARKERS)])


def plain(text: str) -> str:
    """Keep text from a config out of matplotlib's mathematics."""
    return text.replace("$", r"\$")


def apply_theme() -> None:
    sns.set_theme(
        context="paper",
        style="ticks",
        font="DejaVu Sans",
        rc={
            "axes.grid": True,
            "axes.grid.axis": "y",
            "grid.color": "#ebebeb",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.linewidth": 0.7,
            "axes.titlesize": 8.5,
            "axes.labelsize": 9,
            "xtick.labelsize": 8,
            "ytick.labelsize": 8,
            "legend.fontsize": 8,
            "legend.frameon": False,
            "figure.titlesize": 10,
            "figure.labelsize": 9,
            "pdf.fonttype": 42,
        },
    )
