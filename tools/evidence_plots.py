"""Draws the plots of `docs/evidence.md` from the tables on that page, so that the two cannot differ."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

from matplotlib.figure import Figure
from published import ROOT

PAGE = ROOT / "docs/evidence.md"
_OURS = "#0072B2"
_THEIRS = "#D55E00"


@dataclass(frozen=True)
class Plot:
    """`columns` picks the headers to draw. `rival` names the numbers in brackets."""

    columns: str
    label_columns: int = 1
    rival: str | None = None
    axis: str = "Coverage of 95% intervals"
    target: float = 0.95


PLOTS = {
    "Awkward outcomes": Plot("Difference|Lin|DR", label_columns=2, rival="Large-sample interval"),
    "Real outcomes": Plot("coverage", rival="Welch's, or CR2 with clusters"),
    "Designs": Plot("difference|Lin|DR", rival="Large-sample interval"),
    "Several difficulties at once": Plot("effect"),
    "Other estimands": Plot(r"\d"),
    "Planned power": Plot("Realised", axis="Power, where 0.80 was planned", target=0.8),
}


def rows_of(section: str, plot: Plot) -> Iterator[tuple[str, list[float], list[float]]]:
    """Each row's label, our values, and the rival's."""
    for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines())
        for row in rows:
            cells = [cell for name, cell in zip(header[1:], row[1:], strict=True) if re.search(plot.columns, name)]
            label = row[0].rstrip(" †‡")
            if plot.label_columns == 2:
                label += " ({1} of {0} treated)".format(*row[1].split(", "))
            elif header[1] == "Clusters":
                label += f" ({row[1]})"
            ours = [float(cell.split()[0]) for cell in cells if cell]
            yield label, ours, [float(value) for value in re.findall(r"\(([\d.]+)\)", " ".join(cells))]


def drawn(section: str, plot: Plot) -> Figure:
    labels, ours, theirs = zip(*rows_of(section, plot), strict=True)
    figure = Figure(figsize=(7.5, 1.1 + 0.21 * len(labels)), layout="constrained")
    axes = figure.subplots()
    for values, label, look in (
        (theirs, plot.rival, {"facecolors": "none", "edgecolors": _THEIRS}),
        (ours, "Default interval", {"color": _OURS, "alpha": 0.75, "linewidths": 0}),
    ):
        if label:
            places = [place for place, own in enumerate(values) for _ in own]
            axes.scatter([value for own in values for value in own], places, 26, label=label, zorder=3, **look)
    axes.axvline(plot.target, color="black", linestyle="--", linewidth=0.8)
    axes.set_yticks(range(len(labels)), [textwrap.shorten(label, 60, placeholder="…") for label in labels], size=8)
    axes.set(xlabel=plot.axis, ylim=(len(labels) - 0.4, -0.6))
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    if plot.rival:
        figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize=9)
    return figure


def main() -> None:
    sections = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", PAGE.read_text("utf-8"), re.MULTILINE | re.DOTALL))
    for heading, plot in PLOTS.items():
        path = PAGE.parent / "images" / f"evidence-{heading.lower().replace(' ', '-')}.png"
        drawn(sections[heading], plot).savefig(path, dpi=130)


if __name__ == "__main__":
    main()
