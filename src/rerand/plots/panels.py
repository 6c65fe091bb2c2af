"""Draws the lines of a figure's panels, chooses their axes, and lists what the legend must explain."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rerand._types import Array
from rerand.plots import captions, style
from rerand.plots.layout import Arrangement, column_of
from rerand.plots.style import GREY, Page, Pen, Z, line_style, wrapped
from rerand.study.figures import FigureSpec
from rerand.study.metrics import RATIOS

_HIGHEST_RATIO = 2.0  # higher points are drawn at the edge with their value, so that the rest stays legible
_DODGE = 0.007  # of the axis, between lines, so that none hides another's markers
_WIDEST_DODGE = 0.028  # the same, between error bars
_MOST_BANDS = 3
_TICK_INCHES = 0.38  # that a label of four digits needs
Limits = tuple[float, float]


def y_limits(spec: FigureSpec, rows: pd.DataFrame) -> Limits:
    """Room for the spec's `y_range` and for every point that can be trusted."""
    kind = captions.kind(spec)
    shown = rows[rows["trusted"] & rows["value"].notna()]
    margin = 0 if spec.y_range or kind == "coverage" else Z * shown["mc_se"].fillna(0)
    points: list[Any] = [shown["value"] - margin, shown["value"] + margin, rows["theory"].dropna(), spec.y_range or []]
    points.append(shown["forecast"].dropna())
    if kind in RATIOS:
        points.append([1])
    elif kind == "coverage":
        points.append([0.99 - 2 * spec.alpha if spec.alpha else rows["theory"].min() - 0.06, 1])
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
    elif captions.wording(spec).starts_at_zero:
        low = 0
    room = 0.04 * (high - low) or 0.5
    return low if low == 0 and kind != "power" else low - room, high + room


def _is_log(spec: FigureSpec, positions: Array) -> bool:
    steps = np.diff(positions)
    is_uneven = len(steps) > 1 and steps.max() > 4 * steps.min()
    return positions[0] > 0 and (spec.x == "acceptance" or is_uneven)


def _with_room(positions: Array, inches: float) -> Array:
    """The first, the last, and as many between as an axis of this length can label."""
    least = np.ptp(positions) * _TICK_INCHES / inches
    steps = np.diff(positions)
    for stride in range(1, len(steps) // 2 + 1):
        if len(steps) % stride == 0 and np.ptp(steps) == 0 and stride * steps[0] >= least:
            return positions[::stride]
    kept = [positions[0]]
    for position in positions[1:-1]:
        if min(position - kept[-1], positions[-1] - position) >= least:
            kept.append(position)
    return np.unique([*kept, positions[-1]])


def _has_bars(spec: FigureSpec, layout: Arrangement) -> bool:
    """Bands merge where lines are many, or are one estimator's under like designs."""
    bands_would_merge = len(layout.pens) > (_MOST_BANDS if spec.lines == "estimator" else 1)
    return bands_would_merge and captions.kind(spec) != "coverage"


def set_axes(axes: Axes, spec: FigureSpec, layout: Arrangement, limits: Limits) -> None:
    positions = np.unique(layout.rows["x"])
    if layout.ticks:
        width = 90 // (layout.columns * len(layout.ticks))
        axes.set_xticks(range(len(layout.ticks)), [layout.page.wrapped(text, width) for text in layout.ticks])
        axes.set_xlim(-0.3, len(layout.ticks) - 0.7)
    elif _is_log(spec, positions):
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
        axes.set_xticks(positions, [f"{position:g}" for position in positions])
    else:
        inches = layout.page.width * (0.6 if layout.has_legend_beside else 1) / layout.page.scale
        ticks = _with_room(positions, 0.85 * (inches / layout.columns - 0.5))
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks] if spec.varied else None)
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


def draw_panel(axes: Axes, spec: FigureSpec, layout: Arrangement, rows: pd.DataFrame, limits: Limits) -> None:
    kind = captions.kind(spec)
    if kind in RATIOS:
        axes.axhline(1, color="#999999", lw=0.8, zorder=1)
    elif kind == "coverage":
        _draw_nominal_band(axes, spec, rows)
    if position := second_batch(spec, layout.rows):
        axes.axvline(position, **style.BATCH_LINE, zorder=1)
    lines = [
        (pen, bool(hollow), line)
        for key, pen in layout.pens.items()
        for hollow, line in rows[rows[column_of(spec, spec.lines)] == key].groupby("hollow")
    ]
    pens = list(dict.fromkeys(pen for pen, _, _ in lines))
    positions = np.unique(layout.rows["x"])
    faint: dict[str, Any] = {"colour": style.FAINT} if layout.page.is_grey else {}  # for all that is not simulated
    has_bars = _has_bars(spec, layout)
    is_log = _is_log(spec, positions)
    points_would_overlap = len(pens) > 2 and (has_bars or spec.lines != "estimator")
    dodge = _dodge(np.log(positions) if is_log else positions, len(pens)) if points_would_overlap else _DODGE
    for pen, hollow, line in lines:
        shift = dodge * (pens.index(pen) - (len(pens) - 1) / 2)
        x = line["x"].to_numpy(float)
        x = x * (positions[-1] / positions[0]) ** shift if is_log else x + np.ptp(positions) * shift
        if kind != "coverage":
            _draw_errors(axes, x, line, pen, hollow, has_bars)
        _draw_points(axes, x, line, pen, hollow, limits)
        if spec.approximation:
            axes.plot(line["x"], line["approximation"], color=pen.colour, ls="-.", lw=0.9)
        if line["forecast"].notna().any():
            look: dict[str, Any] = {"color": replace(pen, **faint).colour, "marker": "_" if len(line) == 1 else ""}
            axes.plot(x, line["forecast"], **look, **style.FORECAST, zorder=3)
    with_theory = [(replace(pen, **faint), line) for pen, _, line in lines if line["theory"].notna().any()]
    _draw_theory(axes, bool(captions.wording(spec).flat_theory), with_theory)


def _dodge(positions: Array, lines: int) -> float:
    """The lines' points at one position take up half of the way to the next, at most."""
    nearest = np.diff(positions).min() / np.ptp(positions) if len(positions) > 1 else 1
    return float(np.clip(nearest / 2 / (lines - 1), _DODGE, _WIDEST_DODGE))


def _draw_nominal_band(axes: Axes, spec: FigureSpec, rows: pd.DataFrame) -> None:
    """Where 95% of the points would lie if coverage were nominal. Where `alpha` is varied, their `theory` has it."""
    rows = rows.assign(level=1 - spec.alpha if spec.alpha else rows["theory"])
    is_along_x = rows.groupby("x")["level"].nunique().max() == 1
    for own in [rows] if is_along_x else [own for _, own in rows.groupby("level")]:
        points = own.groupby("x")[["draws", "level"]].min()
        level = points["level"].to_numpy()
        half = Z * np.sqrt(level * (1 - level) / points["draws"].clip(lower=1).to_numpy())
        low, high = level - half, np.minimum(level + half, 1)
        if len(points.drop_duplicates()) == 1:
            axes.axhspan(low[0], high[0], color=GREY, alpha=0.13, lw=0)
        else:
            axes.fill_between(points.index, low, high, color=GREY, alpha=0.13, lw=0)


def _draw_errors(axes: Axes, x: Array, line: pd.DataFrame, pen: Pen, hollow: bool, has_bars: bool) -> None:
    value = line["value"].where(line["trusted"]).to_numpy()
    margin = Z * line["mc_se"].to_numpy()
    barred = ~np.isnan(value)
    if not has_bars:
        axes.fill_between(x, value - margin, value + margin, color=pen.colour, alpha=0.07 if hollow else 0.13, lw=0)
        barred &= ~np.r_[False, barred[:-1]] & ~np.r_[barred[1:], False]  # a band needs two neighbours
    if barred.any():
        axes.errorbar(x[barred], value[barred], margin[barred], fmt="none", color=pen.colour, alpha=0.5, lw=1)


def _draw_points(axes: Axes, x: Array, line: pd.DataFrame, pen: Pen, hollow: bool, limits: Limits) -> None:
    """The line breaks at a point that cannot be trusted. That is marked, at the edge if it is off the scale."""
    value = line["value"].to_numpy()
    trusted = line["trusted"].to_numpy()
    axes.plot(x, np.where(trusted, value, np.nan), **line_style(pen, hollow), zorder=3)
    for column, mark in (("unstable", style.UNSTABLE), ("zero_width", style.ZERO_WIDTH)):
        if (marked := line[column].to_numpy()).any():
            axes.plot(x[marked], np.clip(value[marked], *limits), color=pen.colour, **mark, clip_on=False, zorder=4)
    for at, high in zip(x[trusted & (value > limits[1])], value[trusted & (value > limits[1])], strict=True):
        axes.annotate(f"↑{high:.2g}", (at, limits[1]), color=pen.colour, size="small", ha="left", va="top")


def _draw_theory(axes: Axes, is_flat: bool, lines: list[tuple[Pen, pd.DataFrame]]) -> None:
    coinciding: dict[bytes, list[tuple[Pen, pd.DataFrame]]] = {}
    for pen, line in lines:
        coinciding.setdefault(line["theory"].round(9).to_numpy().tobytes(), []).append((pen, line))
    for sharing in coinciding.values():
        shared = sharing[0][1]
        if is_flat and shared["theory"].nunique() == 1:
            axes.axhline(shared["theory"].max(), color=GREY, ls="--", lw=0.9, zorder=2)
            continue
        if is_flat:  # but for a level that is varied along x
            axes.plot(shared["x"], shared["theory"], color=GREY, ls="--", lw=0.9, zorder=2)
            continue
        for turn, (pen, line) in enumerate(sharing):  # they take turns at the dashes
            dashes = (-6 * turn % (6 * len(sharing)), (4, 6 * len(sharing) - 4))
            marker = "_" if len(line) == 1 else ""
            axes.plot(line["x"], line["theory"], color=pen.colour, lw=1.1, ls=dashes, marker=marker, ms=14, zorder=2)


def legend_shape(page: Page) -> tuple[int, int]:
    """Its columns, and the letters in a line of each."""
    columns = max(round(3 * page.room + 0.1), 1)
    return columns, max(int(126 * page.room / columns) - 9, 12)


def legend_entries(spec: FigureSpec, layout: Arrangement) -> list[Any]:
    rows = layout.rows
    kind = captions.kind(spec)
    _, width = legend_shape(layout.page)
    entries: list[Any] = [
        Line2D([], [], label=_label(p, width), **line_style(p)) for p in layout.pens.values() if p.label
    ]

    def add_line(label: str, **look: Any) -> None:
        look.setdefault("color", GREY)
        entries.append(Line2D([], [], label=wrapped(label, width), **look))

    if rows["hollow"].any():
        solid = "-" if layout.page.is_grey else None
        for hollow, group in rows.groupby("hollow"):
            add_line(group["design"].iloc[0], **line_style(Pen("", GREY, "o", dashes=solid), bool(hollow)))
    if rows["theory"].notna().any():
        borrowed = ", ".join(spec.borrowed_theory)
        theory = "Large-sample theory" + (f" ({borrowed})" if borrowed else "")
        add_line(captions.wording(spec).flat_theory or theory, ls="--", lw=1)
    if rows["forecast"].notna().any():
        add_line("Forecast, without draws", **style.FORECAST)
    if spec.approximation:
        add_line("1 − (1 − v)·d/n", ls="-.", lw=0.9)
    draws = rows["draws"] + rows["failed"]
    count = f"{draws.min():,}" + (f" to {draws.max():,}" if draws.max() > 1.2 * draws.min() else "")
    band = "95% of points, were it nominal" if kind == "coverage" else "95% Monte Carlo band"
    if _has_bars(spec, layout):
        add_line(f"95% Monte Carlo interval\n({count} draws)", ls="", marker="|", ms=12, alpha=0.6)
    else:
        entries.append(Patch(color=GREY, alpha=0.2, lw=0, label=wrapped(f"{band}\n({count} draws)", width)))
    if rows["unstable"].any():
        add_line("Unstable: one draw dominates", **style.UNSTABLE)
    if rows["zero_width"].any():
        add_line("An exact fit leaves the interval no width", **style.ZERO_WIDTH)
    if second_batch(spec, rows):
        add_line("Past here the network takes two training steps an epoch", **style.BATCH_LINE)
    if failed := rows["failed"].max():
        entries.append(Patch(color="none", label=wrapped(f"Up to {failed} failed draws a point", width)))
    return entries


def _label(pen: Pen, width: int) -> str:
    text = wrapped(pen.label, width - 5 if pen.symbol else width)
    # A line with mathematics in it cannot fall back on other fonts.
    return rf"$\hat\tau_{{\mathrm{{{pen.symbol}}}}}$  {text}" if pen.symbol and not style.lacking(text) else text
