"""Draws one figure from its spec and the metrics table."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rerand.plots import captions
from rerand.plots.conjecture import draw_conjecture
from rerand.plots.layout import Layout, arrange
from rerand.plots.style import GREY, PAGE_WIDTH, Pen, apply_theme, plain
from rerand.study.config.figure_spec import FigureSpec

_Y_LABELS = {
    "precision": r"$\mathrm{Var}(\hat\tau \mid \mathcal{A})\ /\ \mathrm{Var}(\hat\tau)$",
    "coherence": r"$\mathrm{E}[(\hat\tau_* - \hat\tau_{**})^2 \mid \mathcal{A}]\ /\ "
    r"\mathrm{E}[(\hat\tau_* - \hat\tau_{**})^2]$",
    "coverage": "Coverage",
    "power": "Rejection rate",
    "cost": "Assignments scored per draw",
    "bias": r"$\mathrm{E}(\hat\tau) - \tau$",
    "rmse": "Root mean squared error",
    "length": "Mean interval length",
}
_LEVELS = {"coverage": "Nominal level", "power": "Nominal level", "bias": "No bias"}  # theory that is one flat line
_HIGHEST_RATIO = 2.0  # higher points are drawn at the edge with their value, so that the rest stays legible
_BAND = 1.96
_RING: dict[str, Any] = {"marker": "o", "ms": 8, "mfc": "none", "mec": GREY, "mew": 0.6, "ls": ""}


def draw(spec: FigureSpec, tables: Sequence[pd.DataFrame]) -> Figure:
    apply_theme()
    title = textwrap.fill(plain(captions.title(spec)), 90)
    if captions.kind(spec) == "conjecture":
        figure = draw_conjecture()
    else:
        layout = arrange(spec, pd.concat(tables, ignore_index=True))
        figure = _draw_panels(spec, layout)
        title += f"\n{layout.subtitle}" if layout.subtitle else ""
    if spec.preview:
        title = "PREVIEW, from too few draws to rely on\n" + title
        figure.text(0.5, 0.5, "PREVIEW", size=60, color="#cc0000", alpha=0.1, rotation=25, ha="center", va="center")
    figure.suptitle(title, fontsize=9.5)
    return figure


def draw_sample() -> Figure:
    """A small figure with every font that the real ones use."""
    apply_theme()
    figure = Figure(figsize=(2, 2), layout="constrained")
    figure.subplots().set_ylabel(_Y_LABELS["precision"])
    return figure


def _draw_panels(spec: FigureSpec, layout: Layout) -> Figure:
    kind, count = captions.kind(spec), len(layout.panels)
    rows = math.ceil(count / layout.columns)
    figure = Figure(figsize=(PAGE_WIDTH, 1.5 + rows * (2.8 if count == 1 else 2.3)), layout="constrained")
    grid = figure.subplots(
        rows, layout.columns, sharex=True, sharey="row" if layout.row_per_setting else True, squeeze=False
    )
    top = max(_HIGHEST_RATIO, 2 * layout.rows["value"].median()) if kind in ("precision", "coherence") else np.inf
    for index, axes in enumerate(grid.flat):
        if index >= count:
            axes.set_visible(False)
            continue
        heading, panel = layout.panels[index]
        axes.set_title(heading, y=1)  # a given height spares the search for one
        _draw_lines(axes, spec, layout, panel, top)
        if index + layout.columns >= count:
            axes.xaxis.set_tick_params(labelbottom=True)
            axes.set_xlabel("Sample size $n$" if spec.x == "n" else "Acceptance probability $p_a$")
    for axes in grid[: rows if layout.row_per_setting else 1, 0]:
        _scale(axes, spec, layout.rows, top)
    figure.supylabel(_Y_LABELS[kind], y=0.55)
    handles = _legend(spec, layout)
    figure.legend(
        handles,
        [h.get_label() for h in handles],
        loc="outside lower center",
        ncols=3,
        handlelength=2.6,
        columnspacing=1.5,
    )
    return figure


def _line_style(pen: Pen, hollow: bool) -> dict[str, Any]:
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


def _draw_lines(axes: Axes, spec: FigureSpec, layout: Layout, panel: pd.DataFrame, top: float) -> None:
    kind = captions.kind(spec)
    if kind in ("precision", "coherence"):
        axes.axhline(1, color="#bbbbbb", lw=0.7, zorder=1)
    theories: dict[bytes, list[tuple[Pen, pd.DataFrame]]] = {}
    for key, pen in layout.pens.items():
        for hollow, line in panel[panel[spec.lines] == key].groupby("hollow"):
            x, value, margin = (
                line["x"].to_numpy(),
                line["value"].to_numpy(),
                _BAND * line["mc_se"].to_numpy(),
            )
            unstable = line["unstable"].to_numpy()
            margin = np.where(unstable, np.nan, margin)
            axes.plot(x[unstable], value[unstable], **_RING)
            if len(x) == 1:
                axes.errorbar(x, value, margin, color=pen.colour, alpha=0.4)
            axes.fill_between(x, value - margin, value + margin, color=pen.colour, alpha=0.07 if hollow else 0.13, lw=0)
            axes.plot(x, value, **_line_style(pen, bool(hollow)), zorder=3)
            for at, high in zip(x[value > top], value[value > top], strict=True):
                axes.annotate(f"↑{high:.2g}", (at, top), color=pen.colour, size=7, ha="left", va="top")
            if spec.approximation:
                axes.plot(x, line["approximation"], color=pen.colour, ls="-.", lw=0.9)
            if line["theory"].notna().any():
                theories.setdefault(line["theory"].round(9).to_numpy().tobytes(), []).append((pen, line))
    for sharing in theories.values():
        if kind in _LEVELS:
            axes.axhline(sharing[0][1]["theory"].max(), color=GREY, ls="--", lw=0.9, zorder=2)
            continue
        for turn, (pen, line) in enumerate(sharing):  # lines that coincide take turns at the dashes
            dashes = (-6 * turn % (6 * len(sharing)), (4, 6 * len(sharing) - 4))
            axes.plot(
                line["x"],
                line["theory"],
                color=pen.colour,
                lw=1.1,
                ls=dashes,
                marker="_" if len(line) == 1 else "",
                ms=14,
                zorder=2,
            )


def _scale(axes: Axes, spec: FigureSpec, rows: pd.DataFrame, top: float) -> None:
    kind, positions = captions.kind(spec), np.unique(rows["x"])
    if spec.x == "acceptance" or (len(positions) > 2 and np.diff(positions).max() > 3 * np.diff(positions).min()):
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
        axes.set_xticks(positions, [f"{position:g}" for position in positions])
    elif len(positions) <= 6:
        axes.set_xticks(positions)
    low, high = axes.get_ylim()
    if kind == "cost":
        axes.set_yscale("log")
    elif kind == "coverage":
        axes.set_ylim(max(min(low, 0.99 - 2 * spec.alpha), -0.03), 1 + 0.03 * (1 - low))
    elif kind == "power":
        axes.set_ylim(-0.02 * min(high, 1), min(high, 1.03))
    elif kind in ("rmse", "length"):
        axes.set_ylim(0, high)
    elif kind != "bias":
        axes.set_ylim(0 if low < 0.5 else low, min(high, top))


def _legend(spec: FigureSpec, layout: Layout) -> list[Any]:
    rows, kind = layout.rows, captions.kind(spec)
    handles: list[Any] = [
        Line2D([], [], label=pen.label, **_line_style(pen, False)) for pen in layout.pens.values() if pen.label
    ]
    if rows["hollow"].any():
        for hollow, group in rows.groupby("hollow"):
            handles.append(
                Line2D([], [], label=group["design"].iloc[0], **_line_style(Pen("", GREY, "o"), bool(hollow)))
            )
    if rows["theory"].notna().any():
        borrowed = plain(", ".join(dict.fromkeys(spec.borrowed_theory.values())))
        label = _LEVELS.get(kind, "Asymptotic theory" + (f" ({borrowed})" if borrowed else ""))
        handles.append(Line2D([], [], color=GREY, ls="--", lw=1, label=label))
    if spec.approximation:
        handles.append(Line2D([], [], color=GREY, ls="-.", lw=0.9, label=r"$1-(1-v_{d,a})\,d/n$"))
    handles.append(
        Patch(
            color=GREY,
            alpha=0.2,
            lw=0,
            label=f"95% Monte Carlo band, {(rows['draws'] + rows['failed']).min():,} draws",
        )
    )
    if rows["unstable"].any():
        handles.append(Line2D([], [], label="One draw dominates: no band", **_RING))
    if failed := rows["failed"].max():
        handles.append(Patch(color="none", label=f"Up to {failed} failed draws a point"))
    return handles
