"""What a figure shows, in a sentence or two: its author's, or else what its points support.

A computed finding speaks only of differences beyond Monte Carlo error, allowing for the number of points looked at.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rerand._columns import TINY
from rerand._errors import RerandError
from rerand._words import listed
from rerand.estimators.registry import OWN
from rerand.plots import captions
from rerand.plots.layout import Arrangement
from rerand.study.figures import FigureSpec
from rerand.study.metrics import RATIOS
from rerand.study.placeholders import NoSuchCellError, filled
from rerand.study.tables import settled

_VISIBLE = 0.01  # the least gap in coverage or power that is worth a word
_MOST_LETTERS = 60  # in a list of lines, beyond which they are counted
_NOISE = "Monte Carlo error"


def sides_of(difference: pd.Series, error: pd.Series, least: float = 0) -> pd.Series:
    """−1 or 1 where a difference is clear, and otherwise 0. Every computed sentence and table takes this one rule.

    It is a test at 5%, with Bonferroni's allowance for the number of differences.
    """
    difference = settled(difference)
    z = -ndtri(0.025 / max(len(difference), 1))
    return np.sign(difference) * (difference.abs() > np.maximum(z * error, least))


def sides_of_one(ratios: pd.DataFrame) -> pd.Series:
    """On the log scale. A ratio's own error shrinks with it, which would make a low one look surer than it is."""
    ratio = np.maximum(ratios["value"], TINY)
    return sides_of(np.log(ratio), ratios["mc_se"] / ratio)


def sides_of_rate(shares: pd.DataFrame, rate: float | pd.Series) -> pd.Series:
    """A share near 0 or 1 understates its own error."""
    if_nominal = np.sqrt(rate * (1 - rate) / shares["draws"])
    return sides_of(shares["value"] - rate, np.maximum(shares["mc_se"], if_nominal), _VISIBLE)


def finding(spec: FigureSpec, layout: Arrangement, metrics: pd.DataFrame) -> str:
    return written_or(lambda: _computed(spec, layout), spec, metrics)


def written_or(computed: Callable[[], str], spec: FigureSpec, metrics: pd.DataFrame) -> str:
    if not spec.finding:
        return computed()
    try:
        return filled(spec.finding, {"metrics": metrics}, spec.scope())
    except NoSuchCellError as error:  # the figure is still worth having
        return f"{computed()} This is in place of the written finding, which needs {error}"
    except RerandError as error:
        raise RerandError(f"figures.{spec.name}.finding: {error}") from None


def _computed(spec: FigureSpec, layout: Arrangement) -> str:
    rows = layout.rows[layout.rows["trusted"] & np.isfinite(layout.rows["value"] + layout.rows["mc_se"])]
    if rows.empty:
        return "No point here can be trusted."
    kind = captions.kind(spec)
    if kind in RATIOS:
        what = "The variance ratio" if kind == "precision" else "The ratio"
        return _of_ratios(rows[rows["value"] > 0], what)
    if kind == "relative_mse" and not spec.user_metric:
        return _against(rows, sides_of_one(rows), "The relative error", "1")
    if kind == "coverage":
        return _against_rate(rows, "Coverage", 1 - spec.alpha if spec.alpha else None)
    if kind == "power" and spec.effect == 0:
        return _against_rate(rows, "The false-positive rate", spec.alpha)
    if kind == "bias":
        return _against(rows, sides_of(rows["value"], rows["mc_se"]), "The bias", "0")
    if len({style.estimand for style in spec.estimators.values()}) > 1:
        return "These estimators have different estimands, and so are not ranked."
    if rows["hollow"].nunique() < 2:
        return _between_lines(spec, rows)
    if kind == "power":
        has_users = any(style.method == OWN for style in spec.estimators.values())
        leader = _leader(rows, "highest power", 1) if has_users else ""
        return f"{_against_baseline(rows, 'power', _VISIBLE, '.2f')} {leader}".strip()
    what = f"“{spec.user_metric[0]}”" if spec.user_metric else f"the {captions.wording(spec).heading.lower()}"
    return f"{_between_lines(spec, rows)} {_against_baseline(rows, what, 0, '.3g')}"


def _of_ratios(rows: pd.DataFrame, what: str) -> str:
    logs = rows.assign(value=np.log(rows["value"]), mc_se=rows["mc_se"] / rows["value"])
    return f"{_against(rows, sides_of_one(rows), what, '1')} {_leader(logs, 'lowest ratio')}".strip()


def _against_rate(rows: pd.DataFrame, what: str, shared: float | None) -> str:
    """Without a `shared` rate, each point has its own as its theory."""
    name = f"{100 * shared:g}%" if shared else "its nominal level"
    return _against(rows, sides_of_rate(rows, shared or rows["theory"]), what, name)


def _against(rows: pd.DataFrame, sides: pd.Series, what: str, name: str) -> str:
    if not sides.any():
        return f"{what} is nowhere clearly different from {name}, given the {_NOISE}."
    points = rows.assign(side=sides)
    by_side = _by_side(points, lambda value, side: f"{'down' if side < 0 else 'up'} to {value:#.3g}")
    clauses = [f"{'below' if side < 0 else 'above'} {name}{whose}" for side, whose in by_side]
    return f"{what} is {'; '.join(clauses)}{_unmoved(points)}."


def _against_baseline(rows: pd.DataFrame, what: str, least: float, form: str) -> str:
    both = rows[~rows["hollow"]].merge(rows[rows["hollow"]], on=["panel", "line", "x"], suffixes=("", "_baseline"))
    if both.empty:
        return "No size has a point that can be trusted under both designs."
    errors = np.hypot(both["mc_se"], both["mc_se_baseline"])
    gains = both["value"] - both["value_baseline"]
    sides = sides_of(gains, errors, least)
    design = both["design"].iloc[0].partition(" (")[0]
    if not sides.any():
        return f"{design} makes no clear difference to {what}, given the {_NOISE}."
    points = both.assign(side=sides, value=gains)
    by_side = _by_side(points, lambda gain, side: f"by up to {side * gain:{form}}")
    clauses = [f"{'lowers' if side < 0 else 'raises'} {what}{whose}" for side, whose in by_side]
    return f"{design} {'; '.join(clauses)}{_unmoved(points)}."


def _by_side(points: pd.DataFrame, how_far: Callable[[float, int], str]) -> Iterator[tuple[int, str]]:
    """For each side that has clear points, whose they are and how far they reach."""
    for side in (-1, 1):
        is_clear = points["side"] == side
        shares = is_clear.groupby(points["line"], sort=False).mean()
        parts = []
        for extent, chosen in (("throughout", shares == 1), ("in places", shares.between(0, 1, "neither"))):
            if names := list(shares.index[chosen]):
                values = settled(points["value"][is_clear & points["line"].isin(names)])
                furthest = values.min() if side < 0 else values.max()
                parts.append(f" {extent}{_for(names, len(shares))} ({how_far(furthest, side)})")
        if parts:
            yield side, ", and".join(parts)


def _unmoved(points: pd.DataFrame) -> str:
    moved = points["side"].astype(bool).groupby(points["line"], sort=False).any()
    return "" if moved.all() else f"; there is no clear difference{_for(list(moved.index[~moved]), len(moved))}"


def _for(names: list[str], lines: int) -> str:
    if lines == 1:
        return ""
    if len(names) == lines:
        return " for every line"
    is_short = len(names) == 1 or len(listed(names)) <= _MOST_LETTERS
    return f" for {listed(names)}" if is_short else f" for {len(names)} of the {lines} lines"


def _comparisons(rows: pd.DataFrame) -> pd.DataFrame:
    """Each line against each other, where both have a point, with the `side` on which the first lies."""
    pairs = rows.merge(rows, on=["panel", "x", "hollow"], suffixes=("", "_rival"))
    pairs = pairs[pairs["line"] != pairs["line_rival"]]
    errors = np.hypot(pairs["mc_se"], pairs["mc_se_rival"])
    return pairs.assign(side=sides_of(pairs["value"] - pairs["value_rival"], errors))


def _leader(rows: pd.DataFrame, what: str, side: int = -1) -> str:
    """A line leads if it clearly beats each other line at most of their points, and clearly loses at none."""
    for line, own in _comparisons(rows[rows["line"] != "Overall"]).groupby("line", sort=False):
        wins = (own["side"] == side).groupby(own["line_rival"]).mean()
        if (wins > 0.5).all() and not (own["side"] == -side).any():
            return f"{line} has the {what}."
    return ""


def _between_lines(spec: FigureSpec, rows: pd.DataFrame) -> str:
    """For a metric with no value of its own to be held against."""
    what = f"“{spec.user_metric[0]}”" if spec.user_metric else captions.wording(spec).heading.lower()
    comparisons = _comparisons(rows)
    if comparisons.empty:
        return _trend(spec, rows, what)
    if not comparisons["side"].any():
        among = "estimators under one design" if rows["hollow"].any() else "lines"
        return f"No two {among} differ by more than the {_NOISE}."
    is_power = captions.kind(spec) == "power"
    best = f"{'highest' if is_power else 'lowest'} {what}"
    return (
        _leader(rows, best, 1 if is_power else -1) or f"Some lines clearly differ, but none has the {best} throughout."
    )


def _trend(spec: FigureSpec, rows: pd.DataFrame, what: str) -> str:
    """From each line's first point to its last."""
    lines = rows.groupby(["panel", "line", "hollow"])[["x", "value", "mc_se"]]
    first = lines.first()
    last = lines.last()
    if first["x"].equals(last["x"]):
        return "There is one point to a panel, and so no lines to compare."
    sides = sides_of(last["value"] - first["value"], np.hypot(first["mc_se"], last["mc_se"]))
    if not sides.any():
        return f"No line changes with {spec.x}, from its first point to its last, by more than the {_NOISE}."
    verbs = " or ".join(itertools.compress(("falls", "rises"), ((sides < 0).any(), (sides > 0).any())))
    extent = "" if sides.nunique() == 1 else ", in some panels"
    along = f"from the first {spec.x} to the last" if spec.x in spec.varied else f"as {spec.x} grows"
    return f"The {what} {verbs} {along}{extent}."
