"""Draws one figure from its spec and the metrics table."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import chdtr, chdtri

from rerand.plots import captions, style
from rerand.plots.draws import draw_distributions, draw_zips, labelled_errors
from rerand.plots.findings import finding, written_or
from rerand.plots.layout import Arrangement, arrange
from rerand.plots.panels import draw_panel, legend_entries, legend_shape, set_axes, y_limits
from rerand.plots.style import GREY, Drawn, Page, panel_grid, plain, wrapped
from rerand.study.figures import FigureSpec
from rerand.study.placeholders import filled

_LINE = 0.155  # inches, for a line of text
_MARGIN = 0.06
_PANEL_HEIGHTS = (2.7, 2.3, 1.9)  # inches, with one row of panels, two, and more


def draw(spec: FigureSpec, tables: Sequence[pd.DataFrame], draws: Iterable[pd.DataFrame] = ()) -> Drawn:
    """`tables` hold metrics, and `draws` the rows of each of the spec's `draws_files`."""
    page = Page(**dict(spec.style))
    style.apply_theme(page, is_preview=spec.preview)
    notes = ["Preview, from too few draws to rely on."] if spec.preview else []
    if undrawable := style.add_fonts_for(spec.model_dump_json()):
        notes.append(
            f"{len(undrawable)} characters show as boxes, since no installed font has them. Install one, "
            f"such as Noto, and run again with --forcerun {spec.name}."
        )
    if captions.kind(spec) == "conjecture":
        drawn = Drawn(draw_conjecture(page), filled(spec.finding or "", {}))
    else:
        metrics = pd.concat(tables, ignore_index=True).fillna(dict.fromkeys(spec.varied, ""))
        drawn = _of_draws(spec, metrics, draws) if spec.draws_files else _of_metrics(spec, metrics)
    figure = drawn.figure
    words = (captions.title(spec), drawn.finding, "  ·  ".join(drawn.shared)) if page.captions else ("", "", "")
    _add_heading(figure, page, *words, " ".join(notes))
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if not axis.get_label_text()):
        axis.set_label_coords(0.5, 0.5)  # or matplotlib would measure the ticks at every pass, to make room for it
    if spec.preview:
        figure.text(0.5, 0.45, "PREVIEW", size=60, color="#cc0000", alpha=0.1, rotation=25, ha="center", va="center")
    return drawn


def _of_metrics(spec: FigureSpec, metrics: pd.DataFrame) -> Drawn:
    layout = arrange(spec, metrics)
    if layout.rows.empty:
        return _empty(spec)
    return Drawn(_draw_panels(spec, layout), finding(spec, layout, metrics), _shared(spec, layout))


def _of_draws(spec: FigureSpec, metrics: pd.DataFrame, files: Iterable[pd.DataFrame]) -> Drawn:
    draws = labelled_errors(spec, files)
    is_zip = captions.kind(spec) == "zip"
    if draws["ci_low" if is_zip else "estimate"].isna().all():
        return _empty(spec)
    drawn = draw_zips(spec, draws) if is_zip else draw_distributions(spec, draws)
    shared = [text.replace("\n", " ") for text in (*drawn.shared, captions.variance_label(spec)) if text]
    return replace(drawn, finding=written_or(lambda: drawn.finding, spec, metrics), shared=shared)


def context_of(spec: FigureSpec, drawn: Drawn) -> str:
    """What the panels share and what their axes show, for a page that sets them one below another."""
    axes = f"Vertical: {_y_label(spec)}. Horizontal: {captions.GAP_AXIS if spec.draws_files else spec.x_label}."
    return "" if captions.kind(spec) == "conjecture" else ". ".join([*drawn.shared, axes])


def _empty(spec: FigureSpec) -> Drawn:
    """A user's function need not give what a figure shows."""
    reasons = {"cost": "no design says what it scored", "relative_mse": "none of these is a rival of the baseline"}
    why = reasons.get(spec.metrics[0], "no estimator gives an interval")
    return Drawn(style.NotebookFigure(figsize=(spec.style.width, 0.1)), f"There is nothing to draw, since {why}.")


def _shared(spec: FigureSpec, layout: Arrangement) -> list[str]:
    """What all the panels share."""
    parts = [text.replace("\n", " ") for text in layout.fixed]
    is_one_effect = not ("effect" in spec.varied or any(map(spec.any_scenario_has, ("contrast", "estimand"))))
    if captions.kind(spec) == "power" and spec.effect is not None and is_one_effect:
        parts.append(f"True effect {spec.effect:g}")
    if spec.is_by_design and (layout.rows["x"] == 1).any():
        parts.append("Acceptance 1 is complete randomization")
    return parts


def _add_heading(figure: Figure, page: Page, title: str, found: str, context: str, warning: str) -> None:
    """The figure grows to make room, so that its panels keep their size."""
    blocks = [
        (page.wrapped(title, 84), 9.5, "bold", "black"),
        (page.wrapped(found, 112), 8.5, "normal", "black"),
        (page.wrapped(context, 120), 8, "normal", GREY),
        (page.wrapped(warning, 120), 8, "normal", "#b02a00"),
    ]
    heights = [page.scale * _LINE * (text.count("\n") + 1) + 0.04 if text else 0 for text, *_ in blocks]
    body = figure.get_figheight()
    total = body + sum(heights) + _MARGIN
    figure.set_figheight(total)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, body / total))
    top = total - _MARGIN
    for (text, size, weight, colour), height in zip(blocks, heights, strict=True):
        figure.text(
            _MARGIN / page.width, top / total, text, size=size * page.scale, weight=weight, color=colour, va="top"
        )
        top -= height


def _y_label(spec: FigureSpec) -> str:
    is_complete = spec.baselines == ["complete"] and not spec.has_groups
    baseline = "complete randomization" if is_complete else "the baseline design"
    estimator = spec.baseline_estimator or "the baseline estimator"
    return captions.wording(spec).axis.format(baseline=baseline, estimator=estimator, level=captions.level(spec))


def _draw_panels(spec: FigureSpec, layout: Arrangement) -> Figure:
    count = len(layout.panels)
    rows = math.ceil(count / layout.columns)
    entries = legend_entries(spec, layout)
    page = layout.page
    sharing = {"sharex": True, "sharey": "row" if layout.row_per_setting else True}
    figure, grid = panel_grid(count, layout.columns, _height(layout, rows, entries), page.width, **sharing)
    for index, (axes, (heading, points)) in enumerate(zip(grid, layout.panels, strict=True)):
        alike = layout.rows
        if layout.row_per_setting:
            alike = pd.concat([own for _, own in layout.panels[index - index % layout.columns :][: layout.columns]])
        limits = y_limits(spec, alike)
        axes.set_title(page.wrapped(heading, 100 / layout.columns), y=1)  # a given height spares the search for one
        set_axes(axes, spec, layout, limits)
        draw_panel(axes, spec, layout, points, limits)
        axes.tick_params(labelbottom=True, labelleft=True)  # on a phone, each panel stands alone
        if index + layout.columns >= count:
            axes.set_xlabel(plain(spec.x_label))
    if rows == 1:
        grid[0].set_ylabel(wrapped(_y_label(spec), int(36 * _shrinkage(layout))))
    else:
        figure.supylabel(wrapped(_y_label(spec), int(36 * rows * _shrinkage(layout))))
    figure.legend(
        entries,
        [entry.get_label() for entry in entries],
        loc="outside right center" if layout.has_legend_beside else "outside lower center",
        ncols=1 if layout.has_legend_beside else legend_shape(page)[0],
        handlelength=2.4,
        columnspacing=1,
    )
    return figure


def _shrinkage(layout: Arrangement) -> float:
    """Of the panels' height, where a narrow page sets them one below another."""
    return 0.75 if layout.page.room < 0.75 and len(layout.panels) > 1 else 1


def _height(layout: Arrangement, rows: int, entries: list[Any]) -> float:
    """In inches, without the heading."""
    page = layout.page
    legend_lines = sum(entry.get_label().count("\n") + 1 for entry in entries)
    panels = 0.55 + rows * _PANEL_HEIGHTS[min(rows, len(_PANEL_HEIGHTS)) - 1] * _shrinkage(layout)
    if layout.has_legend_beside:
        return page.scale * max(panels, 0.9 + _LINE * (legend_lines + len(entries) / 2))
    return page.scale * (panels + _LINE * math.ceil(legend_lines / legend_shape(page)[0]))


_EXAMPLES = (("Much room", 0.9, 5, 0.001), ("Little room", 0.4, 50, 0.1))  # R², d, acceptance


def draw_conjecture(page: Page) -> Figure:
    """The paper's conjecture: adjusted estimators lie between the unadjusted limit and 1."""
    columns = 2 if page.room > 0.75 else 1
    figure, grid = panel_grid(2, columns, 3.5 * page.scale * (1 if columns == 2 else 1.7), page.width, sharey=True)
    sizes = np.linspace(0, 1, 200)
    blue = page.restyled({0: style.estimator_pen("", 0)})[0].colour
    adjusted = r"Limit for adjusted estimators, $X^{\mathrm{rr}} \subseteq X^{\mathrm{adj}}$"
    unadjusted = r"Limit for $\hat\tau_{\mathrm{D}}$:  $1-(1-v_{d,a})R^2$"
    for axes, (name, r2, d, acceptance) in zip(grid, _EXAMPLES, strict=True):
        threshold = chdtri(d, 1 - acceptance)
        floor = 1 - (1 - chdtr(d + 2, threshold) / acceptance) * r2
        path = 1 - 0.92 * (1 - floor) * np.exp(-4 * sizes)
        axes.axhline(1, color="black", lw=2.2, label=adjusted)
        axes.axhline(floor, color=blue, ls="--", lw=1.4, label=unadjusted)
        axes.fill_between(sizes, floor, 1, color=blue, alpha=0.08, lw=0, label="Room for finite-sample gains")
        axes.plot(sizes, path, color=GREY, lw=1.6, label="Conjectured path (a sketch)")
        axes.set_title(f"{name}\n$R^2$ = {r2},  $d$ = {d},  $p_a$ = {acceptance} ($a$ = {threshold:.3g})")
        axes.tick_params(labelleft=True)
        axes.set_xticks([0.08, 0.92], ["small", "large"])
        axes.set(xlim=(0, 1), ylim=(0, 1.08), xlabel="Sample size $n$")
    grid[0].set_ylabel(r"$\mathrm{Var}(\hat\tau \mid \mathcal{A})\ /\ \mathrm{Var}(\hat\tau)$")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    return figure
