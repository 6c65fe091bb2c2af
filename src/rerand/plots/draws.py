"""Figures of the draws themselves: an estimator's sampling distribution, and a zip plot of its intervals."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rerand._types import Array
from rerand._words import listed
from rerand.plots import captions
from rerand.plots.layout import design_labels, design_pens, scenario_label
from rerand.plots.style import GREY, PAGE_WIDTH, NotebookFigure, Pen, Z, wrapped
from rerand.study.figures import FigureSpec

READ_COLUMNS = ["scenario", "estimator", "estimate", "effect", "ci_low", "ci_high"]
_PANEL_HEIGHT = 1.9  # inches
_MOST_COLUMNS = 3
_BULK = (0.005, 0.995)  # quantiles
_MOST_INTERVALS = 1000  # in a panel; more are thinned evenly
_COVERS = "#9ecae1"
_MISSES = "#D55E00"


@dataclass(frozen=True)
class Panels:
    figure: Figure
    finding: str
    shared: list[str]  # what all the panels have in common


def labelled_errors(spec: FigureSpec, files: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The figure's draws that did not fail, less the true effect. Its other columns hold labels."""
    frames = []
    for file, whole in zip(spec.draws_files, files, strict=True):
        _, n, design = file.job
        rows = whole[whole["scenario"].isin(spec.scenarios) & whole["estimator"].isin(spec.estimators)]
        rows = rows[rows["estimate"].notna()]
        labels = {
            "setting": spec.settings[file.setting],
            "values": captions.values_in_words(spec, file.values),
            "n": f"n = {n}",
            "scenario": rows["scenario"].map({key: scenario_label(spec, key) for key in spec.scenarios}),
            "estimator": rows["estimator"].map({key: style.label for key, style in spec.estimators.items()}),
            "design": design_labels(spec)[design],
            "level": 1 - file.alpha,
            "order": rows["estimator"].map({key: place for place, key in enumerate(spec.estimators)}),
        }
        errors = {name: rows[name] - rows["effect"] for name in ("estimate", "ci_low", "ci_high")}
        frames.append(pd.DataFrame(labels | errors))
    return pd.concat(frames, ignore_index=True)


def draw_distributions(spec: FigureSpec, draws: pd.DataFrame) -> Panels:
    """A panel for each estimator, with a histogram for each design."""
    pens = design_pens(spec, list(dict.fromkeys(draws["design"])))
    panels, shared = _split(draws, ["estimator"])
    figure, grid = _grid(len(panels), 2 if len(panels) == 4 else _MOST_COLUMNS, len(pens) + 1)
    for axes, (heading, rows) in zip(grid, panels.items(), strict=True):
        _set_up(axes, heading, len(panels))
        _draw_histograms(axes, rows, pens)
    figure.supylabel("Density")
    entries = [Patch(facecolor=(pen.colour, 0.2), edgecolor=pen.colour, label=pen.label) for pen in pens.values()]
    _add_legend(figure, [*entries, Line2D([], [], color="black", lw=0.8, label="The true effect")])
    return Panels(figure, _spreads_in_words(draws, panels), shared)


def draw_zips(spec: FigureSpec, draws: pd.DataFrame) -> Panels:
    """A panel for each estimator and design. An estimator's panels share their scale."""
    draws = draws[draws["ci_low"].notna()]
    designs = draws["design"].nunique()
    panels, shared = _split(draws, ["estimator", "design"])
    figure, grid = _grid(len(panels), 2 if designs in (2, 4) else _MOST_COLUMNS, 3)
    for axes, (heading, rows) in zip(grid, panels.items(), strict=True):
        alike = draws[draws["order"] == rows["order"].iloc[0]]
        _set_up(axes, heading, len(panels))
        _draw_zip(axes, rows, _limits(np.r_[alike["ci_low"], alike["ci_high"]]), rows["level"].iloc[0])
    figure.supylabel("Share of intervals, from the best centred to the worst")
    entries = [
        Patch(color=_COVERS, label="Holds the true effect"),
        Patch(color=_MISSES, label="Misses it"),
        Line2D([], [], color=GREY, ls="--", lw=1, label="Nominal level, with its 95%\nMonte Carlo band"),
    ]
    _add_legend(figure, entries)
    coverage = [f"{_covers(rows).mean():.3f}" for rows in panels.values()]
    extent = " to ".join(dict.fromkeys((min(coverage), max(coverage))))
    nominal = " to ".join(dict.fromkeys(f"{level:g}" for level in (draws["level"].min(), draws["level"].max())))
    return Panels(figure, f"Coverage is {extent}, against a nominal {nominal}.", shared)


def _split(draws: pd.DataFrame, last: list[str]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The panels by heading, and the labels that all of them share."""
    cell = ["setting", "values", "n", "scenario"]
    facets = [name for name in (*cell, *last) if draws[name].nunique() > 1 or name == "estimator"]
    shared = [draws[name].iloc[0] for name in (*cell[1:], *last) if name not in facets]
    first_seen = {name: pd.factorize(draws[name])[0] for name in (*cell, "design")}
    keys = [draws["order"] if name == "estimator" else first_seen[name] for name in facets]
    panels = {}
    for _, rows in draws.groupby(keys):
        names = [rows[name].iloc[0].partition("\n")[0] for name in facets]
        heading = "\n".join(filter(None, names))
        while heading in panels:  # two estimators may share a label
            heading += " "
        panels[heading] = rows
    return panels, list(filter(None, shared))


def _grid(count: int, most_columns: int, entries: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    height = 0.7 + rows * _PANEL_HEIGHT + 0.2 * math.ceil(entries / _MOST_COLUMNS)
    figure = NotebookFigure(figsize=(PAGE_WIDTH, height), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid[count:]:
        axes.set_visible(False)
    for axes in grid[count - columns : count]:
        axes.set_xlabel(captions.GAP_AXIS)
    return figure, grid[:count]


def _set_up(axes: Axes, heading: str, count: int) -> None:
    axes.set_title(wrapped(heading, 100 // min(count, _MOST_COLUMNS)), y=1)
    axes.grid(False)
    axes.axvline(0, color="black", lw=0.8, zorder=3)


def _add_legend(figure: Figure, entries: list[Any]) -> None:
    labels = [wrapped(entry.get_label(), 33) for entry in entries]
    figure.legend(entries, labels, loc="outside lower center", ncols=_MOST_COLUMNS, columnspacing=1)


def _limits(values: Array) -> tuple[float, float]:
    """They take in 0, and all but the wildest values, which would flatten the rest."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, _BULK) if len(finite) else (0, 0)
    reach = (high - low) / 3
    near = finite[(low - reach <= finite) & (finite <= high + reach)]
    low = near.min(initial=0)
    high = near.max(initial=0)
    room = 0.03 * (high - low) or 1
    return low - room, high + room


def _draw_histograms(axes: Axes, rows: pd.DataFrame, pens: dict[str, Pen]) -> None:
    low, high = _limits(rows["estimate"].to_numpy())
    tallest = 0.0
    for line, (design, errors) in enumerate(_by_design(rows)):
        width = 2 * np.ptp(np.quantile(errors, [0.25, 0.75])) / len(errors) ** (1 / 3)  # Freedman and Diaconis's
        bins = int(np.clip((high - low) / width if width else np.inf, 10, 150))
        counts, edges = np.histogram(errors, bins, (low, high))
        density = counts / len(errors) / np.diff(edges)
        colour = pens[design].colour
        axes.stairs(density, edges, fill=True, color=colour, alpha=0.4 / len(pens) ** 1.5, lw=0)
        axes.stairs(density, edges, color=colour, lw=1.1)
        hidden = len(errors) - counts.sum()
        words = f"SD {errors.std(ddof=1):#.3g}".removesuffix(".") + (f"; {hidden} off the axis" if hidden else "")
        axes.annotate(words, (0, 1), (3, -2 - 8.5 * line), "axes fraction", "offset points", **_note_style(colour))
        tallest = max(tallest, density.max())
    axes.set_xlim(low, high)
    axes.set_ylim(0, tallest * (1.05 + 0.1 * rows["design"].nunique()) or 1)


def _note_style(colour: str) -> dict[str, Any]:
    box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 0.5}
    return {"color": colour, "size": 7.5, "va": "top", "bbox": box, "zorder": 4}


def _by_design(rows: pd.DataFrame) -> Iterator[tuple[str, Array]]:
    return ((design, own["estimate"].to_numpy()) for design, own in rows.groupby("design", sort=False))


def _spreads_in_words(draws: pd.DataFrame, panels: dict[str, pd.DataFrame]) -> str:
    parts = []
    for design in dict.fromkeys(draws["design"]):
        spreads = [
            errors.std(ddof=1) for rows in panels.values() for name, errors in _by_design(rows) if name == design
        ]
        extent = " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(spreads), max(spreads))))
        parts.append(f"{extent} under “{design}”")
    return f"The estimates' standard deviation is {listed(parts)}."


def _covers(rows: pd.DataFrame) -> Array:
    return ((rows["ci_low"] <= 0) & (rows["ci_high"] >= 0)).to_numpy()


def zip_order(rows: pd.DataFrame) -> Array:
    """By the estimate's error, as a share of the interval's arm that points at the truth. Misses come last."""
    error = rows["estimate"].to_numpy()
    arm = np.where(error > 0, error - rows["ci_low"], rows["ci_high"] - error)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.lexsort((np.nan_to_num(np.abs(error / arm)), ~_covers(rows)))


def _draw_zip(axes: Axes, rows: pd.DataFrame, limits: tuple[float, float], level: float) -> None:
    count = len(rows)
    shown = min(count, _MOST_INTERVALS)
    heights = (np.arange(shown) + 0.5) / shown
    ranked = rows.iloc[zip_order(rows)[(heights * count).astype(int)]]
    low, high = (np.clip(ranked[name], *limits) for name in ("ci_low", "ci_high"))
    colours = np.where(_covers(ranked), _COVERS, _MISSES).tolist()
    axes.hlines(heights, low, high, colours, lw=max(110 / shown, 0.35), rasterized=True)
    half = Z * math.sqrt(level * (1 - level) / count)
    axes.axhspan(level - half, min(level + half, 1), color=GREY, alpha=0.18, lw=0, zorder=2)
    axes.axhline(level, color=GREY, ls="--", lw=0.9, zorder=3)
    words = f"Covers {_covers(rows).mean():.3f}\nof {count:,}"
    axes.annotate(words, (0, 0), (3, 21), "axes fraction", "offset points", **_note_style("black"))
    axes.set_xlim(limits)
    axes.set_ylim(0, 1.01)
