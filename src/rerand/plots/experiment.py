"""The figures of one experiment: its balance, and its effects."""

import math
from types import SimpleNamespace
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rerand._errors import RerandError
from rerand._frames import as_pandas
from rerand.experiment.analysis import estimands
from rerand.experiment.analysis.estimands import Estimand
from rerand.experiment.analysis.result import Estimate
from rerand.experiment.analysis.scales import SCALES
from rerand.experiment.design.design import Design, mechanism_of
from rerand.experiment.design.mechanism import standardized_differences
from rerand.experiment.display import p_value_text
from rerand.plots.style import GREY, apply_theme, estimator_pen, panel_grid, plain, wrapped

_MOST_COVARIATES = 60
_MOST_PANELS = 4  # side by side
_Line = tuple[str, SimpleNamespace | None]  # its label, and its row unless it is a heading
_BAND = "95% range without rerandomization"


def plot_balance(design: Design, z: Any) -> Figure:
    """Each covariate's difference between the arms under `z`, beside its range without rerandomization.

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
    mechanism = mechanism_of(design)
    differences, sds = standardized_differences(mechanism, mechanism.everyones_codes(z))
    shown = (
        differences.index
        if len(differences) <= _MOST_COVARIATES
        else differences.abs().max(axis=1).nlargest(_MOST_COVARIATES).index
    )
    columns = min(differences.shape[1], _MOST_PANELS)
    rows = math.ceil(differences.shape[1] / columns)
    places = np.arange(len(shown))
    with matplotlib.rc_context():
        apply_theme()
        height = 1.2 + rows * (0.5 + 0.22 * len(shown))
        figure, panels = panel_grid(differences.shape[1], columns, height, sharex=True, sharey=True)
        for axes, contrast in zip(panels, differences, strict=True):
            usual = 1.96 * sds.loc[shown, contrast]
            band = axes.barh(places, 2 * usual, 1, -usual, color=GREY, alpha=0.14, lw=0, label=_BAND)
            axes.axvline(0, color=GREY, lw=0.7)
            colour = estimator_pen("", 0).colour
            (points,) = axes.plot(differences.loc[shown, contrast], places, "o", color=colour, label="This assignment")
            axes.set_title(wrapped(contrast.replace(" - ", " − "), 100 // columns))
            axes.use_sticky_edges = False
        panels[0].set_yticks(places, [plain(name) for name in shown])
        panels[0].set_ylim(len(shown) - 0.5, -0.5)
        largest = (
            f": the {len(shown)} largest of {len(differences)} differences" if len(shown) < len(differences) else ""
        )
        figure.suptitle(f"Covariate balance, in standard deviations{largest}")
        figure.legend(handles=[points, band], loc="outside lower center", ncols=2)
    return figure


def plot_effects(results: pd.DataFrame | Estimate) -> Figure:
    """The estimates of `rerand.analyze` with their intervals. Each outcome has a panel, on its own scale.

    Subgroups make a forest plot, with a test of interaction for each column. Ratios have a logarithmic axis.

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
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    rows = [SimpleNamespace(**record) for record in records if record.get("reference_subgroup") is None]
    if not rows:  # only comparisons of subgroups were given
        rows = [SimpleNamespace(**record) for record in records]
    estimand = estimands.named(getattr(rows[0], "estimand", ""))
    contrasts = list(dict.fromkeys(row.contrast for row in rows))
    outcomes = dict.fromkeys(map(_outcome_of, rows))
    lines = {name: _lines([row for row in rows if _outcome_of(row) == name], estimand, contrasts) for name in outcomes}
    columns = 1 if len(lines) <= 6 else 2
    most = max(map(len, lines.values()))
    with matplotlib.rc_context():
        apply_theme()
        figure, panels = panel_grid(len(lines), columns, 0.5 + math.ceil(len(lines) / columns) * (0.6 + 0.24 * most))
        for axes, (outcome, own) in zip(panels, lines.items(), strict=True):
            _draw_effects(axes, own, estimand, contrasts)
            axes.set_title(wrapped(outcome, 90 // columns), loc="left", fontweight="bold")
        title = estimand.title or SCALES[rows[0].scale].title
        figure.suptitle(f"{title}, with {100 * (1 - rows[0].alpha):g}% intervals")
    return figure


def _outcome_of(row: SimpleNamespace) -> str:
    return str(row.outcome or "") + (f" = {row.event}" if getattr(row, "event", None) else "")


def _lines(rows: list[SimpleNamespace], estimand: type[Estimand], contrasts: list[str]) -> list[_Line]:
    """Each column of subgroups gets a heading."""
    lines: list[_Line] = []
    heading = None
    for row in rows:
        names = [row.contrast] * (len(contrasts) > 1) + [name for name in [estimand.row_name(row)] if name]
        subgroup = getattr(row, "subgroup", None)
        if by := getattr(row, "by", None):
            if heading != (heading := [*names, by]):
                block = (own for own in rows if own.by == by and own.contrast == row.contrast)
                tests = (getattr(own, "p_interaction", None) for own in block if estimand.row_name(own) in ["", *names])
                p_value = next((own for own in tests if own is not None), None)
                test = "" if p_value is None else f" (interaction p = {p_value_text(p_value, False)})"
                lines.append((": ".join(heading) + test, None))
            names = []
        lines.append((": ".join([*names, *[str(subgroup)] * (subgroup is not None)]) or row.contrast, row))
    return lines


def _draw_effects(axes: Axes, lines: list[_Line], estimand: type[Estimand], contrasts: list[str]) -> None:
    """An arrow marks an interval that has no end."""
    rows = [row for _, row in lines if row]
    values = [value for row in rows for value in (row.effect, row.estimate, *np.ravel(_pieces(row)))]
    values = [value for value in values if value is not None and math.isfinite(value)]
    is_log = all(row.scale == "ratio" and (row.estimate is None or row.estimate > 0) for row in rows)
    forward, back = (np.log, np.exp) if is_log and rows[0].effect > 0 else (np.positive, np.positive)
    drawn = forward([value for value in values if value > 0 or forward is not np.log])
    room = 0.1 * np.ptp(drawn) or 1.0
    least, most = back([drawn.min() - room, drawn.max() + room])
    for place, (_, row) in enumerate(lines):
        axes.plot([(row or rows[0]).effect] * 2, [place - 0.5, place + 0.5], color=GREY, lw=0.8)
        if row is None:
            continue
        if row.estimate is None:
            axes.annotate("not estimated", (0.01, place), xycoords=("axes fraction", "data"), va="center", color=GREY)
            continue
        colour = estimator_pen("", contrasts.index(row.contrast)).colour
        for low, high in _pieces(row):
            ends = max(low, least), min(high, most)
            axes.plot(ends, [place, place], color=colour, lw=1.6)
            for end, at, arrow in zip((low, high), ends, "<>", strict=True):
                if end != at:
                    axes.plot(at, place, arrow, color=colour, ms=5)
        if identified := estimand.identified_range(row):
            axes.plot(identified, [place, place], color=colour, lw=5, solid_capstyle="butt")
        axes.plot(row.estimate, place, "o", color=colour, ms=5, mec="white", mew=0.6 * bool(identified))
    if forward is np.log:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=_ticks_in_a_decade(most / least)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yticks(range(len(lines)), [wrapped(name.replace(" - ", " − "), 50) for name, _ in lines])
    for label, (_, row) in zip(axes.get_yticklabels(), lines, strict=True):
        label.set_fontweight("normal" if row else "bold")
    axes.set(xlim=back([drawn.min() - 1.3 * room, drawn.max() + 1.3 * room]), ylim=(len(lines) - 0.5, -0.5))


def _ticks_in_a_decade(span: float) -> tuple[float, ...]:
    if span < 5:
        return 1, 1.25, 1.5, 2, 3, 4, 5, 6, 7, 8, 9
    return (1, 2, 5) if span < 1000 else (1,)


def _pieces(row: SimpleNamespace) -> list[tuple[float, float]]:
    if row.estimate is None:
        return []
    if getattr(row, "excluded_low", None) is None:
        return [(row.ci_low, row.ci_high)]
    return [(-math.inf, row.excluded_low), (row.excluded_high, math.inf)]
