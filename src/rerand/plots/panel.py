"""Draws the lines of one panel, and chooses its axes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rerand._types import Array
from rerand.plots import captions
from rerand.plots.layout import Layout, column_of
from rerand.plots.style import BATCH_LINE, GREY, UNSTABLE, ZERO_WIDTH, Pen, line_style, wrapped
from rerand.plots.wording import Z
from rerand.study.config.figure_spec import FigureSpec
from rerand.study.measure.metrics import RATIOS

_HIGHEST_RATIO = 2.0  # higher points are drawn at the edge with their value, so that the rest stays legible
_DODGE = 0.007  # of the axis, between lines, so that none hides another's markers
Limits = tuple[float, float]


def y_limits(spec: FigureSpec, rows: pd.DataFrame) -> Limits:
    """Room for the spec's `y_range` and for every point that can be trusted."""
    kind = captions.kind(spec)
    shown = rows[rows["trusted"] & rows["value"].notna()]
    margin = 0 if spec.y_range or kind == "coverage" else Z * shown["mc_se"].fillna(0)
    points: list[Any] = [shown["value"] - margin, shown["value"] + margin, rows["theory"].dropna(), spec.y_range or []]
    if kind in RATIOS:
        points.append([1])
    elif kind == "coverage":
        points.append([0.99 - 2 * spec.alpha, 1])
    values = np.concatenate(points)
    low, high = (values.min(), values.max()) if len(values) else (1, 1)
    if kind == "cost":
        return max(low, 1) / 1.3, high * 1.3
    if kind in RATIOS:
        low = 0 if low < 0.5 else low
        high = min(high, np.nanmax([_HIGHEST_RATIO, 2 * shown["value"].median(), *(spec.y_range or ())]))
    elif kind == "power":
        low = 0
        high = min(high, 1)
    elif captions.look(spec).starts_at_zero:
        low = 0
    room = 0.04 * (high - low) or 0.5
    return low if low == 0 and kind != "power" else low - room, high + room


def _is_log(spec: FigureSpec, positions: Array) -> bool:
    steps = np.diff(positions)
    return spec.x == "acceptance" or (len(steps) > 1 and positions[0] > 0 and steps.max() > 4 * steps.min())


def _are_crowded(positions: Array) -> bool:
    return len(positions) > 2 and np.diff(positions).min() < np.ptp(positions) / 25


def set_axes(axes: Axes, spec: FigureSpec, layout: Layout, limits: Limits) -> None:
    positions = np.unique(layout.rows["x"])
    if layout.ticks:
        width = 90 // (layout.columns * len(layout.ticks))
        axes.set_xticks(range(len(layout.ticks)), [wrapped(text, max(width, 6)) for text in layout.ticks])
        axes.set_xlim(-0.3, len(layout.ticks) - 0.7)
    elif _is_log(spec, positions):
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
        axes.set_xticks(positions, [f"{position:g}" for position in positions])
    elif len(positions) <= (6 if layout.columns < 3 else 4) and not _are_crowded(positions):
        axes.set_xticks(positions, [f"{position:g}" for position in positions] if spec.varied else None)
    if captions.kind(spec) == "cost":
        axes.set_yscale("log")
    axes.set_ylim(limits)


def second_batch(spec: FigureSpec, rows: pd.DataFrame) -> float | None:
    """Midway between the two sizes at which a network's training steps double, if the figure has both."""
    if spec.x != "n" or not spec.second_batch_from:
        return None
    position = (
        rows["n"][rows["n"] <= spec.second_batch_from].max() + rows["n"][rows["n"] > spec.second_batch_from].min()
    ) / 2
    return None if pd.isna(position) else max(position, spec.second_batch_from)


def draw_panel(axes: Axes, spec: FigureSpec, layout: Layout, rows: pd.DataFrame, limits: Limits) -> None:
    kind = captions.kind(spec)
    if kind in RATIOS:
        axes.axhline(1, color="#999999", lw=0.8, zorder=1)
    elif kind == "coverage":
        _draw_nominal_band(axes, spec, rows)
    if position := second_batch(spec, layout.rows):
        axes.axvline(position, **BATCH_LINE, zorder=1)
    lines = [
        (pen, bool(hollow), line)
        for key, pen in layout.pens.items()
        for hollow, line in rows[rows[column_of(spec, spec.lines)] == key].groupby("hollow")
    ]
    pens = list(dict.fromkeys(pen for pen, _, _ in lines))
    positions = np.unique(layout.rows["x"])
    for pen, hollow, line in lines:
        shift = _DODGE * (pens.index(pen) - (len(pens) - 1) / 2)
        x = line["x"].to_numpy(float)
        x = x * (positions[-1] / positions[0]) ** shift if _is_log(spec, positions) else x + np.ptp(positions) * shift
        if kind != "coverage":
            _draw_band(axes, x, line, pen, hollow)
        _draw_points(axes, x, line, pen, hollow, limits)
        if spec.approximation:
            axes.plot(line["x"], line["approximation"], color=pen.colour, ls="-.", lw=0.9)
    with_theory = [(pen, line) for pen, _, line in lines if line["theory"].notna().any()]
    _draw_theory(axes, bool(captions.look(spec).flat_theory), with_theory)


def _draw_nominal_band(axes: Axes, spec: FigureSpec, rows: pd.DataFrame) -> None:
    """Where 95% of the points would lie if coverage were nominal."""
    draws = rows.groupby("x")["draws"].min().clip(lower=1)
    level = 1 - spec.alpha
    half = Z * np.sqrt(spec.alpha * (1 - spec.alpha) / draws.to_numpy())
    if draws.nunique() == 1:
        axes.axhspan(level - half[0], min(level + half[0], 1), color=GREY, alpha=0.13, lw=0)
    else:
        axes.fill_between(draws.index, level - half, np.minimum(level + half, 1), color=GREY, alpha=0.13, lw=0)


def _draw_band(axes: Axes, x: Array, line: pd.DataFrame, pen: Pen, hollow: bool) -> None:
    value = line["value"].where(line["trusted"]).to_numpy()
    margin = Z * line["mc_se"].to_numpy()
    axes.fill_between(x, value - margin, value + margin, color=pen.colour, alpha=0.07 if hollow else 0.13, lw=0)
    gaps = np.isnan(np.r_[np.nan, value, np.nan])
    if (alone := gaps[:-2] & ~gaps[1:-1] & gaps[2:]).any():  # a band needs two neighbours
        axes.errorbar(x[alone], value[alone], margin[alone], color=pen.colour, alpha=0.4, ls="")


def _draw_points(axes: Axes, x: Array, line: pd.DataFrame, pen: Pen, hollow: bool, limits: Limits) -> None:
    """The line breaks at a point that cannot be trusted. That is marked, at the edge if it is off the scale."""
    value = line["value"].to_numpy()
    trusted = line["trusted"].to_numpy()
    axes.plot(x, np.where(trusted, value, np.nan), **line_style(pen, hollow), zorder=3)
    for column, mark in (("unstable", UNSTABLE), ("zero_width", ZERO_WIDTH)):
        if (marked := line[column].to_numpy()).any():
            axes.plot(x[marked], np.clip(value[marked], *limits), color=pen.colour, **mark, clip_on=False, zorder=4)
    for at, high in zip(x[trusted & (value > limits[1])], value[trusted & (value > limits[1])], strict=True):
        axes.annotate(f"↑{high:.2g}", (at, limits[1]), color=pen.colour, size=7, ha="left", va="top")


def _draw_theory(axes: Axes, is_flat: bool, lines: list[tuple[Pen, pd.DataFrame]]) -> None:
    coinciding: dict[bytes, list[tuple[Pen, pd.DataFrame]]] = {}
    for pen, line in lines:
        coinciding.setdefault(line["theory"].round(9).to_numpy().tobytes(), []).append((pen, line))
    for sharing in coinciding.values():
        if is_flat:
            axes.axhline(sharing[0][1]["theory"].max(), color=GREY, ls="--", lw=0.9, zorder=2)
            continue
        for turn, (pen, line) in enumerate(sharing):  # they take turns at the dashes
            dashes = (-6 * turn % (6 * len(sharing)), (4, 6 * len(sharing) - 4))
            marker = "_" if len(line) == 1 else ""
            axes.plot(line["x"], line["theory"], color=pen.colour, lw=1.1, ls=dashes, marker=marker, ms=14, zorder=2)
