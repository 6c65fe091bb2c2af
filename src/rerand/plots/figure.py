"""Draws one figure from its spec and the metrics table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from rerand.plots import captions, fonts, legend
from rerand.plots.conjecture import draw_conjecture
from rerand.plots.findings import finding
from rerand.plots.layout import Layout, arrange
from rerand.plots.panel import draw_panel, set_axes, y_limits
from rerand.plots.style import GREY, PAGE_WIDTH, apply_theme, wrapped
from rerand.study.config.figure_spec import FigureSpec

_LINE = 0.155  # inches, for a line of text
_MARGIN = 0.06


@dataclass(frozen=True)
class Drawn:
    figure: Figure
    finding: str


def draw(spec: FigureSpec, tables: Sequence[pd.DataFrame]) -> Drawn:
    apply_theme()
    notes = ["Preview, from too few draws to rely on."] if spec.preview else []
    if undrawable := fonts.add_fonts_for(spec.model_dump_json()):
        notes.append(
            f"{len(undrawable)} characters show as boxes, since no installed font has them. Install one, "
            f"such as Noto, and run again with --forcerun {spec.name}."
        )
    if captions.kind(spec) == "conjecture":
        figure = draw_conjecture()
        found = ""
        context = ""
    else:
        layout = arrange(spec, pd.concat(tables, ignore_index=True))
        figure = _draw_panels(spec, layout)
        found = finding(spec, layout)
        context = _context(spec, layout)
    _add_heading(figure, captions.title(spec), found, context, " ".join(notes))
    if spec.preview:
        figure.text(0.5, 0.45, "PREVIEW", size=60, color="#cc0000", alpha=0.1, rotation=25, ha="center", va="center")
    return Drawn(figure, found)


def draw_sample() -> Figure:
    """A small figure with every font that the real ones use."""
    apply_theme()
    figure = Figure(figsize=(2, 2), layout="constrained")
    figure.subplots().set_ylabel(r"$\hat\tau_{\mathrm{D}}$", weight="bold")
    return figure


def _context(spec: FigureSpec, layout: Layout) -> str:
    """What all the panels share."""
    parts = [text.replace("\n", " ") for text in layout.fixed]
    if captions.kind(spec) == "power" and spec.effect is not None:
        parts.append(f"True effect {spec.effect:g}")
    if spec.x == "acceptance" and (layout.rows["x"] == 1).any():
        parts.append("Acceptance 1 is complete randomization")
    return "  ·  ".join(parts)


def _add_heading(figure: Figure, title: str, found: str, context: str, warning: str) -> None:
    """The figure grows to make room, so that its panels keep their size."""
    blocks = [
        (wrapped(title, 84), 9.5, "bold", "black"),
        (wrapped(found, 112), 8.5, "normal", "black"),
        (wrapped(context, 120), 8, "normal", GREY),
        (wrapped(warning, 120), 8, "normal", "#b02a00"),
    ]
    heights = [_LINE * (text.count("\n") + 1) + 0.04 if text else 0 for text, *_ in blocks]
    body = figure.get_figheight()
    total = body + sum(heights) + _MARGIN
    figure.set_figheight(total)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, body / total))
    top = total - _MARGIN
    for (text, size, weight, colour), height in zip(blocks, heights, strict=True):
        figure.text(_MARGIN / PAGE_WIDTH, top / total, text, size=size, weight=weight, color=colour, va="top")
        top -= height


def _draw_panels(spec: FigureSpec, layout: Layout) -> Figure:
    count = len(layout.panels)
    rows = math.ceil(count / layout.columns)
    entries = legend.legend_entries(spec, layout)
    legend_lines = sum(entry.get_label().count("\n") + 1 for entry in entries) / legend.COLUMNS
    height = 0.55 + _LINE * math.ceil(legend_lines) + rows * (2.7 if rows == 1 else 2.2 if rows == 2 else 1.75)
    figure = Figure(figsize=(PAGE_WIDTH, height), layout="constrained")
    grid = figure.subplots(
        rows, layout.columns, sharex=True, sharey="row" if layout.row_per_setting else True, squeeze=False
    )
    for index, (axes, panel) in enumerate(zip(grid.flat, layout.panels, strict=False)):
        alike = layout.rows
        if layout.row_per_setting:
            alike = pd.concat([one.rows for one in layout.panels[index - index % layout.columns :][: layout.columns]])
        limits = y_limits(spec, alike)
        axes.set_title(wrapped(panel.heading, 100 // layout.columns), y=1)  # a given height spares the search for one
        set_axes(axes, spec, layout, limits)
        draw_panel(axes, spec, layout, panel.rows, limits)
        if index + layout.columns >= count:
            axes.xaxis.set_tick_params(labelbottom=True)
            axes.set_xlabel("Sample size n" if spec.x == "n" else "Acceptance probability")
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    is_complete = spec.baselines == ["complete"] and not spec.has_groups
    baseline = "complete randomization's" if is_complete else "the baseline design's"
    label = captions.look(spec).axis.format(baseline=baseline, level=100 * (1 - spec.alpha))
    if rows == 1:
        grid[0, 0].set_ylabel(wrapped(label, 38))
    else:
        figure.supylabel(label)
    labels = [entry.get_label() for entry in entries]
    figure.legend(entries, labels, loc="outside lower center", ncols=legend.COLUMNS, handlelength=2.4, columnspacing=1)
    return figure
