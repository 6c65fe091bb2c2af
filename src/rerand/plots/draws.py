"""Figures of the draws themselves: an estimator's sampling distribution, and a zip plot of its intervals."""

import math
from collections.abc import Iterable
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
from rerand.plots.panels import legend_shape
from rerand.plots.style import GREY, Drawn, Page, Pen, Z, panel_grid, wrapped
from rerand.study.figures import FigureSpec

READ_COLUMNS = ["scenario", "estimator", "estimate", "effect", "ci_low", "ci_high"]
_PANEL_HEIGHT = 1.9  # inches
_MOST_COLUMNS = 3
_BULK = (0.005, 0.995)  # quantiles
_MOST_INTERVALS = 1000  # in a panel; more are thinned evenly
_COVERS = "#9ecae1"
_MISSES = "#D55E00"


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


def draw_distributions(spec: FigureSpec, draws: pd.DataFrame) -> Drawn:
    """A panel for each estimator, with a histogram for each design."""
    page = Page(**dict(spec.style))
    pens = page.restyled(design_pens(spec, list(dict.fromkeys(draws["design"]))))
    panels, shared = _split(draws, ["estimator"])
    legend: list[Any] = [Patch(label=pen.label, **_outline(pen, len(pens))) for pen in pens.values()]
    legend.append(Line2D([], [], color="black", lw=0.8, label="The true effect"))
    figure, grid = _grid(page, list(panels), 2 if len(panels) == 4 else _MOST_COLUMNS, legend)
    for axes, rows in zip(grid, panels.values(), strict=True):
        _draw_histograms(axes, rows, pens)
    figure.supylabel("Density")
    variance_estimates = pd.concat(rows.groupby("design", sort=False)["estimate"].std() for rows in panels.values())
    parts = (f"{_extent(variance_estimates[[design]], '.3g')} under “{design}”" for design in pens)
    return Drawn(figure, f"The estimates' standard deviation is {listed(parts)}.", shared)


def draw_zips(spec: FigureSpec, draws: pd.DataFrame) -> Drawn:
    """A panel for each estimator and design. An estimator's panels share their scale."""
    draws = draws[draws["ci_low"].notna()]
    panels, shared = _split(draws, ["estimator", "design"])
    page = Page(**dict(spec.style))
    colours = _zip_colours(page)
    legend = [
        Patch(color=colours[0], label="Holds the true effect"),
        Patch(color=colours[1], label="Misses it"),
        Line2D([], [], color=GREY, ls="--", lw=1, label="Nominal level, with its 95%\nMonte Carlo band"),
    ]
    figure, grid = _grid(page, list(panels), 2 if draws["design"].nunique() in (2, 4) else _MOST_COLUMNS, legend)
    for axes, rows in zip(grid, panels.values(), strict=True):
        alike = draws[draws["order"] == rows["order"].iloc[0]]
        _draw_zip(axes, rows, _limits(np.r_[alike["ci_low"], alike["ci_high"]]), colours)
    figure.supylabel("Share of intervals, from the best centred to the worst")
    coverage = _extent([_covers(rows).mean() for rows in panels.values()], ".3f")
    return Drawn(figure, f"Coverage is {coverage}, against a nominal {_extent(draws['level'], 'g')}.", shared)


def _zip_colours(page: Page) -> list[str]:
    """Of the intervals that cover, and of those that miss."""
    pens = page.restyled({key: Pen("", key, "") for key in (_COVERS, _MISSES)})
    return ["#c4c4c4", "#111111"] if page.is_grey else [pen.colour for pen in pens.values()]


def _outline(pen: Pen, among: int) -> dict[str, Any]:
    return {"facecolor": (pen.colour, 0.4 / among**1.5), "edgecolor": pen.colour, "linestyle": pen.dashes or "-"}


def _extent(values: Any, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))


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


def _grid(page: Page, headings: list[str], most_columns: int, legend: list[Any]) -> tuple[Figure, list[Axes]]:
    columns = page.columns(min(len(headings), most_columns))
    legend_columns, width = legend_shape(page)
    height = 0.7 + math.ceil(len(headings) / columns) * _PANEL_HEIGHT + 0.2 * math.ceil(len(legend) / legend_columns)
    figure, grid = panel_grid(len(headings), columns, page.scale * height, page.width)
    for axes, heading in zip(grid, headings, strict=True):
        axes.set_title(page.wrapped(heading, 100 / columns), y=1)
        axes.grid(False)
        axes.axvline(0, color="black", lw=0.8, zorder=3)
    for axes in grid[-columns:]:
        axes.set_xlabel(page.wrapped(captions.GAP_AXIS, 100 / columns))
    labels = [wrapped(entry.get_label(), width) for entry in legend]
    figure.legend(legend, labels, loc="outside lower center", ncols=legend_columns, columnspacing=1)
    return figure, grid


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
    import seaborn as sns

    low, high = _limits(rows["estimate"].to_numpy())
    for line, (design, errors) in enumerate(rows.groupby("design", sort=False)["estimate"]):
        width = 2 * np.ptp(np.quantile(errors, [0.25, 0.75])) / len(errors) ** (1 / 3)  # Freedman and Diaconis's
        bins = int(np.clip((high - low) / width if width else np.inf, 10, 150))
        colour = pens[design].colour
        densities = np.full(len(errors), bins / (high - low) / len(errors))  # of all the draws, shown or not
        look = {"element": "step", "linewidth": 1.1, "alpha": None} | _outline(pens[design], len(pens))
        sns.histplot(x=errors.to_numpy(), weights=densities, bins=bins, binrange=(low, high), ax=axes, **look)
        hidden = (~errors.between(low, high)).sum()
        words = f"SD {errors.std(ddof=1):#.3g}".removesuffix(".") + (f"; {hidden} off the axis" if hidden else "")
        axes.annotate(words, (0, 1), (3, -2 - 8.5 * line), "axes fraction", "offset points", **_note_style(colour))
    axes.set(xlim=(low, high), ylim=(0, axes.dataLim.y1 * (1.05 + 0.1 * rows["design"].nunique()) or 1), ylabel="")


def _note_style(colour: str) -> dict[str, Any]:
    box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 0.5}
    return {"color": colour, "size": "small", "va": "top", "bbox": box, "zorder": 4}


def _covers(rows: pd.DataFrame) -> Array:
    return ((rows["ci_low"] <= 0) & (rows["ci_high"] >= 0)).to_numpy()


def zip_order(rows: pd.DataFrame) -> Array:
    """By the estimate's error, as a share of the interval's arm that points at the truth. Misses come last."""
    error = rows["estimate"].to_numpy()
    arm = np.where(error > 0, error - rows["ci_low"], rows["ci_high"] - error)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.lexsort((np.nan_to_num(np.abs(error / arm)), ~_covers(rows)))


def _draw_zip(axes: Axes, rows: pd.DataFrame, limits: tuple[float, float], colours: list[str]) -> None:
    level = rows["level"].iloc[0]
    count = len(rows)
    shown = min(count, _MOST_INTERVALS)
    heights = (np.arange(shown) + 0.5) / shown
    ranked = rows.iloc[zip_order(rows)[(heights * count).astype(int)]]
    low, high = (np.clip(ranked[name], *limits) for name in ("ci_low", "ci_high"))
    axes.hlines(
        heights, low, high, np.where(_covers(ranked), *colours).tolist(), lw=max(110 / shown, 0.35), rasterized=True
    )
    half = Z * math.sqrt(level * (1 - level) / count)
    axes.axhspan(level - half, min(level + half, 1), color=GREY, alpha=0.18, lw=0, zorder=2)
    axes.axhline(level, color=GREY, ls="--", lw=0.9, zorder=3)
    words = f"Covers {_covers(rows).mean():.3f}\nof {count:,}"
    axes.annotate(words, (0, 0), (3, 21), "axes fraction", "offset points", **_note_style("black"))
    axes.set_xlim(limits)
    axes.set_ylim(0, 1.01)
