"""Sorts rows of the metrics table into a figure's panels and lines."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rerand.estimators.registry import OWN
from rerand.plots import captions
from rerand.plots.style import GREY, Page, Pen, estimator_pen, other_pen
from rerand.study.figures import FigureSpec

_MOST_PAIRS = 3  # in one panel
Labels = dict[str, dict[Any, str]]  # by dimension and level


@dataclass(frozen=True)
class Arrangement:
    """`rows` has a column for each dimension, and these too:

    `x`; `hollow`, for a baseline drawn beside its rival; `trusted`, unless a point is unstable or has no width;
    and `panel` and `line`, their names in a sentence. `fixed` names what all the panels share.
    `ticks` names the places 0, 1, … on the x axis, if its values are not numbers.
    """

    rows: pd.DataFrame
    panels: list[tuple[str, pd.DataFrame]]  # each one's heading and rows
    columns: int
    pens: dict[Any, Pen]
    fixed: list[str]
    row_per_setting: bool
    ticks: list[str]
    page: Page

    @property
    def has_legend_beside(self) -> bool:
        """A single panel on a wide page leaves room for it."""
        return len(self.panels) == 1 and self.page.room > 0.75


def column_of(spec: FigureSpec, dimension: str) -> str:
    """In `Arrangement.rows`, where a varied key must not be taken for another column."""
    return f"varied {dimension}" if dimension in spec.varied else dimension


def arrange(spec: FigureSpec, metrics: pd.DataFrame) -> Arrangement:
    paired = (
        spec.lines == "estimator"
        and not spec.is_by_design
        and len(spec.designs) == 2
        and len(set(spec.baselines) & set(spec.designs)) == 1
    )
    rows, estimator_pens = _estimators(spec, _rows(spec, metrics, paired))
    labels = _labels(spec, rows, estimator_pens)
    lines = column_of(spec, spec.lines)
    within_a_panel = (column_of(spec, spec.x), lines, "design" if paired else None)
    free = [name for name in labels if name not in within_a_panel]
    facets = [name for name in free if len(labels[name]) > 1]
    fixed = [text for name in free if name not in (*facets, "setting") for text in labels[name].values() if text]
    page = Page(**dict(spec.style))
    pens = page.restyled(_pens(spec, labels, estimator_pens))
    rows = rows.assign(line=[pens[key].label for key in rows[lines]], panel="")
    panels = []
    for keys in itertools.product(*(labels[name] for name in facets)):
        headings = [labels[name][key] for name, key in zip(facets, keys, strict=True)]
        inside = (rows[facets] == list(keys)).all(axis=1)
        if spec.varied and not inside.any():  # settings need not vary the same keys
            continue
        names = [heading.partition("\n")[0] for heading in headings if heading or not spec.varied]
        rows.loc[inside, "panel"] = ", ".join(names)
        panels.append(("\n".join(headings if len(facets) == 1 else names), rows[inside]))
    last = len(labels[facets[-1]]) if facets else 1
    columns = last if last <= 3 else 2 if last == 4 else 3
    if halves := _halves_of_pairs(spec, rows):
        panels = [_half(*panel, *half) for panel in panels for half in halves.items()]
        columns = 2
    columns = page.columns(columns)
    is_a_full_grid = len(panels) == math.prod(len(labels[name]) for name in facets)
    row_per_setting = len(facets) == 2 and facets[0] == "setting" and columns == last and is_a_full_grid
    return Arrangement(rows, panels, columns, pens, fixed, row_per_setting, _ticks(spec), page)


def _rows(spec: FigureSpec, metrics: pd.DataFrame, paired: bool) -> pd.DataFrame:
    rows = metrics[
        metrics["metric"].isin(spec.metrics)
        & metrics["setting"].isin(spec.settings)
        & metrics["design"].isin(spec.designs)
        & metrics["scenario"].isin(spec.scenarios)
        & metrics["n"].isin(spec.sizes or metrics["n"])
    ]
    for key, shown in spec.varied.items():
        rows = rows[rows[key].isin(shown)].rename(columns={key: column_of(spec, key)})
    has_both = spec.number or spec.approximation  # the paper's figures keep its theory beside the forecast
    return rows.assign(
        theory=rows["theory"] if has_both else rows["theory"].where(rows["forecast"].isna() & ~rows["unstable"]),
        value=rows["value"].replace([math.inf, -math.inf], math.nan),
        x=_positions(spec, rows),
        hollow=paired & rows["design"].isin(spec.baselines),
        trusted=~(rows["unstable"] | rows["zero_width"]),
        design=rows["design"].map(design_labels(spec)),
    ).sort_values("x", kind="stable")


def _ticks(spec: FigureSpec) -> list[str]:
    values = spec.varied.get(spec.x, [])
    return [] if np.isfinite(pd.to_numeric(values, errors="coerce")).all() else values


def _positions(spec: FigureSpec, rows: pd.DataFrame) -> pd.Series:
    if spec.x not in spec.varied:
        return rows["n"] if spec.x == "n" else rows["design"].map(spec.acceptance)
    values = rows[column_of(spec, spec.x)]
    places = {text: place for place, text in enumerate(_ticks(spec))}
    return values.map(places or float)


def _labels(spec: FigureSpec, rows: pd.DataFrame, estimator_pens: dict[str, Pen]) -> Labels:
    labels: Labels = {
        "setting": spec.settings,
        "scenario": {key: scenario_label(spec, key) for key in spec.scenarios},
        **{
            column_of(spec, key): {text: captions.values_in_words(spec, {key: text}) for text in values}
            for key, values in spec.varied.items()
        },
        "n": {n: f"n = {n}" for n in sorted(set(rows["n"]))},
        "design": {label: label for label in design_labels(spec).values()},
        "estimator": {key: pen.label for key, pen in estimator_pens.items()},
        "metric": {key: _version_label(spec, key) for key in spec.metrics},
    }
    present = {name: set(rows[name]) for name in labels}
    return {name: {k: v for k, v in levels.items() if k in present[name]} for name, levels in labels.items()}


def _pens(spec: FigureSpec, labels: Labels, estimator_pens: dict[str, Pen]) -> dict[Any, Pen]:
    if spec.lines == "estimator":
        return {key: estimator_pens[key] for key in labels["estimator"]}
    if spec.lines == "design":
        return design_pens(spec, list(labels["design"]))
    levels = labels[column_of(spec, spec.lines)]
    return {key: other_pen(label.partition("\n")[0], slot) for slot, (key, label) in enumerate(levels.items())}


def design_pens(spec: FigureSpec, labels: list[str]) -> dict[str, Pen]:
    """A baseline is grey, so that the other designs keep their colours whether or not it is shown."""
    grey = {spec.designs.get(key) for key in spec.baselines}
    slots = itertools.count()
    return {
        label: Pen(label, GREY, "X") if label in grey else other_pen(label.partition("\n")[0], next(slots))
        for label in labels
    }


def _version_label(spec: FigureSpec, metric: str) -> str:
    version = "" if spec.user_metric else metric.partition("_")[2]
    return captions.variance_label(spec) or captions.VARIANCE_TYPES.get(version, "")


def _estimators(spec: FigureSpec, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Pen]]:
    """Keep the figure's estimators or pairs, each named in the `estimator` column."""
    if spec.metrics == ["cost"]:
        return rows, {"": other_pen("", 0)}
    styles = spec.estimators
    pens = {
        name: estimator_pen(style.label, style.slot, style.symbol, is_users=style.method == OWN)
        for name, style in styles.items()
    }
    if spec.against_full:
        rows = rows[rows["other"] == "full"]
    elif spec.metrics == ["coherence"]:
        rows = rows.assign(estimator=rows["estimator"] + " " + rows["other"])
        pens = {}
        has_users = any(style.method == OWN for style in styles.values())  # whose pairs would repeat our pairs' colours
        for a, b in itertools.combinations(sorted(styles, key=lambda name: styles[name].slot), 2):
            slot = len(pens) if has_users else math.comb(styles[b].slot, 2) + styles[a].slot
            pens[f"{a} {b}"] = other_pen(f"{styles[a].label} & {styles[b].label}", slot)
        if len(pens) > 1:
            pens[f"overall {spec.set}"] = Pen("Overall", "black", "*", 1.8)
    return rows[rows["estimator"].isin(pens)], pens


def _halves_of_pairs(spec: FigureSpec, rows: pd.DataFrame) -> dict[str, list[str]]:
    """Many pairs tangle, so those of the first estimator go in one panel and the rest in another."""
    shown = list(dict.fromkeys(rows["estimator"]))
    overall = [key for key in shown if key.startswith("overall ")]
    pairs = [key for key in shown if " " in key and key not in overall]
    if spec.lines != "estimator" or len(pairs) <= _MOST_PAIRS:
        return {}
    name, style = min(spec.estimators.items(), key=lambda item: item[1].slot)
    with_first = [key for key in pairs if key.startswith(f"{name} ")]
    others = [key for key in pairs if key not in with_first]
    return {f"pairs with {style.label}": with_first + overall, "the other pairs": others}


def _half(heading: str, rows: pd.DataFrame, words: str, keys: list[str]) -> tuple[str, pd.DataFrame]:
    first, newline, rest = heading.partition("\n")
    heading = f"{first}: {words}{newline}{rest}" if first else words[0].upper() + words[1:]
    return heading, rows[rows["estimator"].isin(keys)]


def design_labels(spec: FigureSpec) -> dict[str, str]:
    rivals = [label for key, label in spec.designs.items() if key not in spec.baselines]
    if spec.is_by_design:  # designs that share a label make one line, which a baseline ends if it is the only one
        joins = len(set(rivals)) == 1 or (rivals and spec.lines != "design")
        return {key: rivals[0] if key in spec.baselines and joins else label for key, label in spec.designs.items()}
    labels = dict(spec.designs)
    for key, label in spec.designs.items():
        acceptance = spec.acceptance[key]
        if rivals.count(label) > 1:
            labels[key] = f"{label}, acceptance {acceptance:g}" if acceptance else f"{label} ({key})"
        elif rivals == [label] and key in spec.rerandomizing and "randomiz" not in label.lower():
            said_already = any(label in setting for setting in spec.settings.values())
            labels[key] = "Rerandomization" if said_already else f"Rerandomization ({label})"
    return labels


def scenario_label(spec: FigureSpec, name: str) -> str:
    """Its name; and on a second line its covariates, unless those differ between the conditions."""
    first, *others = spec.scenarios[name]
    heading = f"Scenario {name}" if name.isdigit() else name.capitalize()
    is_full = first.adjust == first.balance and not any(one.stepwise for one in (first, *others))
    if spec.any_scenario_has("stepwise") and is_full:
        heading = "Full"
    if first.contrast and all(other.contrast == first.contrast for other in others):
        heading = first.contrast.replace(" - ", " − ").capitalize()
    if first.estimand and all(other.estimand == first.estimand for other in others):
        heading = f"{heading}: {first.estimand}"
    heading = first.label or heading
    if others or not first.balance:
        return heading
    balance = captions.covariates(first.balance)
    adjust = captions.covariates(first.adjust)
    if first.balance == first.adjust and not first.stepwise:
        return f"{heading}\nbalances and adjusts for {balance}"
    return f"{heading}\nbalances {balance}, {'selects from' if first.stepwise else 'adjusts for'} {adjust}"
