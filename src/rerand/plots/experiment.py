"""The figures of one experiment: its balance, and its effects."""

import math
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rerand._errors import RerandError
from rerand._frames import as_pandas
from rerand.experiment.analysis.estimands import Compliers, LeeBounds, Quantile
from rerand.experiment.analysis.result import Estimate
from rerand.experiment.analysis.scales import SCALES
from rerand.experiment.design.balance import standardized_gaps
from rerand.experiment.design.design import Design, parts_of
from rerand.plots.style import GREY, apply_theme, estimator_pen, panel_grid, plain, wrapped

_MOST_COVARIATES = 60
_MOST_PANELS = 4  # side by side
_TITLES = {
    Compliers.name: "Effects on compliers",
    Quantile.name: "Differences in quantiles",
    LeeBounds.name: "Effects within Lee's bounds (thick)",
}
_BAND = "95% range without rerandomization"


def plot_balance(design: Design, z: Any) -> Figure:
    """Each covariate's gap between the arms under `z`, beside its range without rerandomization.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> design = rerand.Design(np.random.default_rng(0).normal(size=(100, 3)))
    >>> figure = rerand.plot_balance(design, design.draw(rng=1))  # then figure.savefig("balance.pdf")
    >>> len(figure.axes)
    1
    """
    design.balance(z)  # checks z
    if not design.columns:
        raise RerandError("this design has no covariates, so there is no balance to plot.")
    parts = parts_of(design)
    gaps, spreads = standardized_gaps(parts.mechanism, parts.everyones_codes(z))
    shown = gaps.index if len(gaps) <= _MOST_COVARIATES else gaps.abs().max(axis=1).nlargest(_MOST_COVARIATES).index
    columns = min(gaps.shape[1], _MOST_PANELS)
    rows = math.ceil(gaps.shape[1] / columns)
    places = np.arange(len(shown))
    with matplotlib.rc_context():
        apply_theme()
        height = 1.2 + rows * (0.5 + 0.22 * len(shown))
        figure, panels = panel_grid(gaps.shape[1], columns, height, sharex=True, sharey=True)
        for axes, contrast in zip(panels, gaps, strict=True):
            usual = 1.96 * spreads.loc[shown, contrast]
            band = axes.barh(places, 2 * usual, 1, -usual, color=GREY, alpha=0.14, lw=0, label=_BAND)
            axes.axvline(0, color=GREY, lw=0.7)
            colour = estimator_pen("", 0).colour
            (points,) = axes.plot(gaps.loc[shown, contrast], places, "o", color=colour, label="This assignment")
            axes.set_title(wrapped(contrast.replace(" - ", " − "), 100 // columns))
            axes.use_sticky_edges = False
        panels[0].set_yticks(places, [plain(name) for name in shown])
        panels[0].set_ylim(len(shown) - 0.5, -0.5)
        largest = f": the {len(shown)} largest of {len(gaps)} gaps" if len(shown) < len(gaps) else ""
        figure.suptitle(f"Covariate balance, in standard deviations{largest}")
        figure.legend(handles=[points, band], loc="outside lower center", ncols=2)
    return figure


def plot_effects(results: pd.DataFrame | Estimate) -> Figure:
    """The estimates of `rerand.analyze` with their intervals. Each outcome has a panel, on its own scale.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> y = np.random.default_rng(0).normal(size=40)
    >>> len(rerand.plot_effects(rerand.estimate(y, np.arange(40) % 2)).axes)
    1
    """
    table = results.to_frame() if isinstance(results, Estimate) else as_pandas(results)
    needed = ["outcome", "contrast", "estimate", "ci_low", "ci_high", "effect", "alpha", "scale"]
    if not isinstance(table, pd.DataFrame) or not len(table) or set(needed) - set(table.columns):
        raise RerandError("plot_effects takes the table from rerand.analyze, or an Estimate.")
    outcomes = list(table.groupby(table["outcome"].fillna(""), sort=False))
    columns = 1 if len(outcomes) <= 6 else 2
    rows = math.ceil(len(outcomes) / columns)
    most = max(len(own) for _, own in outcomes)
    contrasts = list(dict.fromkeys(table["contrast"]))
    with matplotlib.rc_context():
        apply_theme()
        figure, panels = panel_grid(len(outcomes), columns, 0.5 + rows * (0.6 + 0.24 * most))
        for axes, (outcome, own) in zip(panels, outcomes, strict=True):
            _draw_effects(axes, own, contrasts)
            axes.set_title(wrapped(str(outcome), 90 // columns), loc="left", fontweight="bold")
        title = SCALES[table["scale"].iloc[0]].title
        if "estimand" in table:
            title = _TITLES.get(table["estimand"].iloc[0], title)
        figure.suptitle(f"{title}, with {100 * (1 - table['alpha'].iloc[0]):g}% intervals")
    return figure


def _draw_effects(axes: Axes, rows: pd.DataFrame, contrasts: list[str]) -> None:
    """An arrow marks an interval that has no end."""
    drawn = rows.filter(["estimate", "ci_low", "ci_high", "effect", "excluded_low", "excluded_high"]).to_numpy(float)
    least = drawn[np.isfinite(drawn)].min()
    most = drawn[np.isfinite(drawn)].max()
    room = 0.1 * (most - least) or 1.0
    for place, row in enumerate(rows.to_dict("records")):
        colour = estimator_pen("", contrasts.index(row["contrast"])).colour
        axes.plot([row["effect"]] * 2, [place - 0.5, place + 0.5], color=GREY, lw=0.8)
        for low, high in _pieces(row):
            ends = max(low, least - room), min(high, most + room)
            axes.plot(ends, [place, place], color=colour, lw=1.6)
            for end, at, arrow in zip((low, high), ends, "<>", strict=True):
                if math.isinf(end):
                    axes.plot(at, place, arrow, color=colour, ms=5)
        if "bound_low" in row:
            axes.plot([row["bound_low"], row["bound_high"]], [place, place], color=colour, lw=5, solid_capstyle="butt")
        axes.plot(row["estimate"], place, "o", color=colour, ms=5, mec="white", mew=0.6 * ("bound_low" in row))
    axes.set_yticks(range(len(rows)), [wrapped(_name_of(row, contrasts), 40) for row in rows.to_dict("records")])
    axes.set(xlim=(least - 1.3 * room, most + 1.3 * room), ylim=(len(rows) - 0.5, -0.5))


def _pieces(row: dict[str, Any]) -> list[tuple[float, float]]:
    if pd.isna(row.get("excluded_low")):
        return [(row["ci_low"], row["ci_high"])]
    return [(-math.inf, row["excluded_low"]), (row["excluded_high"], math.inf)]


def _name_of(row: dict[str, Any], contrasts: list[str]) -> str:
    parts = [str(row["subgroup"])] if "subgroup" in row else []
    parts += [f"quantile {row['quantile']:g}"] if "quantile" in row else []
    names = [row["contrast"], *parts] if len(contrasts) > 1 or not parts else parts
    return ": ".join(names).replace(" - ", " − ")
