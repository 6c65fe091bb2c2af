"""What a figure shows, in a sentence or two computed from its points."""

import numpy as np
import pandas as pd

from rerand._words import listed
from rerand.plots import captions
from rerand.plots.layout import Layout
from rerand.plots.wording import changes, z_among
from rerand.study.config.figure_spec import FigureSpec
from rerand.study.measure.rounding import settled

_VISIBLE = 0.01  # the least gap in coverage or power that is worth a word
_MOST_LINES = 4  # that a sentence can go through


def finding(spec: FigureSpec, layout: Layout) -> str:
    rows = layout.rows[layout.rows["trusted"] & layout.rows["value"].notna()]
    kind = captions.kind(spec)
    if rows.empty:
        return "No point here can be trusted."
    if kind in ("precision", "coherence") and spec.x == "n" and len(layout.pens) <= _MOST_LINES:
        return _gains(spec, rows)
    if kind == "coherence" and (rows["line"] == "Overall").any():
        return _gains(spec, rows)
    if kind == "coverage":
        return _coverage(spec, rows)
    if kind == "power" and rows["hollow"].nunique() == 2:
        return _power(spec, rows)
    return _extremes(spec, rows)


def _gains(spec: FigureSpec, rows: pd.DataFrame) -> str:
    """At both ends of one panel: that of stepwise selection if there is one, or else the first."""
    order = {"setting": list(spec.settings), "scenario": list(spec.scenarios)[:: -1 if spec.selects else 1]}
    ranks = [rows[name].map(levels.index) for name, levels in order.items()]
    panel = rows["panel"].iloc[np.lexsort(ranks[::-1])[0]]
    rows = rows[rows["panel"] == panel]
    what = "variance" if spec.metrics == ["precision"] else "squared disagreement"
    first, last = (rows[rows["n"] == n] for n in (rows["n"].min(), rows["n"].max()))
    text = f"at n = {first['n'].iloc[0]}, {what} {_changes(first)}."
    if not first.equals(last):
        text += f" At n = {last['n'].iloc[0]} it {_changes(last)}."
    return f"{panel}: {text}" if panel else "A" + text[1:]


def _changes(points: pd.DataFrame) -> str:
    overall = points[points["line"] == "Overall"]
    if overall.empty:
        return changes(points["line"], points["value"], points["mc_se"])
    best = points.loc[points["value"].idxmin()]
    text = changes([""], overall["value"], overall["mc_se"]) + " overall"
    return text + (f", and most for {best['line']}" if best["value"] + 2 * best["mc_se"] < 1 else "")


def _coverage(spec: FigureSpec, rows: pd.DataFrame) -> str:
    level = 1 - spec.alpha
    gap = settled(rows["value"] - level)
    noise = z_among(len(rows)) * np.maximum(np.sqrt(level * spec.alpha / rows["draws"]), rows["mc_se"])
    off = gap.abs() > np.maximum(noise, _VISIBLE)
    if not off.any():
        span = f"from {rows['value'].min():.2f} to {rows['value'].max():.2f}"
        return f"No point is clearly off {100 * level:g}%: coverage runs {span}."
    parts = []
    if (off & (gap < 0)).any():
        parts.append(f"falls as low as {_point(spec, rows.loc[gap[off].idxmin()])}")
    if (off & (gap > 0)).any():
        parts.append(f"rises as high as {_point(spec, rows.loc[gap[off].idxmax()])}")
    mean_gap = gap.groupby([rows["line"], rows["panel"], rows["design"]]).transform("mean")
    drifts = settled(mean_gap).abs() > _VISIBLE
    fine = [line for line in dict.fromkeys(rows["line"]) if not (off | drifts)[rows["line"] == line].any()]
    return f"Coverage {', and '.join(parts)}." + (
        f" It stays near {100 * level:g}% for {listed(fine)}." if fine else ""
    )


def _power(spec: FigureSpec, rows: pd.DataFrame) -> str:
    both = rows[~rows["hollow"]].merge(rows[rows["hollow"]], on=["panel", "line", "n"], suffixes=("", "_baseline"))
    if both.empty:
        return _extremes(spec, rows)
    gain = settled(both["value"] - both["value_baseline"])
    clear = gain.abs() > np.maximum(z_among(len(both)) * np.hypot(both["mc_se"], both["mc_se_baseline"]), _VISIBLE)

    def move(index: int) -> str:
        point = both.loc[index]
        where = ", ".join(filter(None, (point["line"], point["panel"], f"n = {point['n']}")))
        return f"from {point['value_baseline']:.2f} to {point['value']:.2f} ({where})"

    up = gain[clear & (gain > 0)]
    down = gain[clear & (gain < 0)]
    design = both["design"].iloc[0].partition(" (")[0]
    if up.empty and down.empty:
        return f"{design} makes no clear difference. {_extremes(spec, rows)}"
    raises = f"raises power, at best {move(up.idxmax())}" if len(up) else "nowhere clearly raises power"
    lowers = f"lowers it, at worst {move(down.idxmin())}" if len(down) else "nowhere clearly lowers it"
    return f"{design} {raises}, and {lowers}."


def _extremes(spec: FigureSpec, rows: pd.DataFrame) -> str:
    low, high = (_point(spec, rows.loc[index]) for index in (rows["value"].idxmin(), rows["value"].idxmax()))
    return f"The value is {low}." if low == high else f"Values run from {low} to {high}."


def _point(spec: FigureSpec, point: pd.Series) -> str:
    position = f"n = {point['n']}" if spec.x == "n" else f"acceptance {point['x']:g}"
    beside_rival = spec.lines == "estimator" and spec.x == "n" and len(spec.designs) == 2
    design = point["design"].partition(" (")[0] if beside_rival and point["design"] not in point["panel"] else ""
    where = ", ".join(filter(None, (point["line"], design, point["panel"], position)))
    value = f"{point['value']:,.0f}" if abs(point["value"]) >= 100 else f"{point['value']:#.3g}"
    return f"{value} ({where})"
