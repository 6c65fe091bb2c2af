"""Sorts rows of the metrics table into a figure's panels and lines."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rerand.plots import captions
from rerand.plots.style import GREY, Pen, estimator_pen, other_pen, plain
from rerand.study.config.figure_spec import FigureSpec

_DIMENSIONS = ("setting", "scenario", "n", "design", "estimator", "metric")


@dataclass(frozen=True)
class Layout:
    """`rows` has one column per dimension, `x`, and `hollow` for a baseline drawn beside its rival."""

    rows: pd.DataFrame
    panels: list[tuple[str, pd.DataFrame]]
    columns: int
    pens: dict[Any, Pen]
    subtitle: str
    row_per_setting: bool


def arrange(spec: FigureSpec, metrics: pd.DataFrame) -> Layout:
    rows = metrics[
        metrics["metric"].isin(spec.metrics)
        & metrics["design"].isin(spec.designs)
        & metrics["scenario"].isin(spec.scenarios)
    ]
    rows, estimator_pens = _series(spec, rows)
    design_labels = _design_labels(spec)
    paired = (
        spec.lines == "estimator"
        and spec.x == "n"
        and len(spec.designs) == 2
        and len(set(spec.baselines) & set(spec.designs)) == 1
    )
    rows = rows.assign(
        value=rows["value"].replace(math.inf, math.nan),
        x=rows["n"] if spec.x == "n" else rows["design"].map(spec.acceptance),
        hollow=paired & rows["design"].isin(spec.baselines),
        design=rows["design"].map(design_labels),
    ).sort_values("x", kind="stable")
    labels: dict[str, dict[Any, str]] = {
        "setting": {key: plain(label) for key, label in spec.settings.items()},
        "scenario": {key: _scenario_label(spec, key) for key in spec.scenarios},
        "n": {n: f"$n$ = {n}" for n in sorted(set(rows["n"]))},
        "design": {label: label for label in design_labels.values()},
        "estimator": {key: pen.label for key, pen in estimator_pens.items()},
        "metric": {key: captions.RECIPES.get(key.partition("_")[2], "") for key in spec.metrics},
    }
    labels = {name: {k: v for k, v in levels.items() if k in set(rows[name])} for name, levels in labels.items()}
    free = [name for name in _DIMENSIONS if name not in (spec.x, spec.lines) and not (paired and name == "design")]
    facets = [name for name in free if len(labels[name]) > 1]
    panels = [
        (
            "\n".join(labels[name][key] for name, key in zip(facets, keys, strict=True)),
            rows[(rows[facets] == list(keys)).all(axis=1)],
        )
        for keys in itertools.product(*(labels[name] for name in facets))
    ]
    fixed = [
        label for name in free if name not in facets and name != "setting" for label in labels[name].values() if label
    ]
    if spec.lines == "estimator":
        pens = {key: estimator_pens[key] for key in labels["estimator"]}
    else:  # a baseline is grey, so that the other designs keep their colours whether or not it is shown
        grey = {design_labels.get(key) for key in spec.baselines} if (spec.lines, spec.x) == ("design", "n") else set()
        slots = itertools.count()
        pens = {
            key: Pen(label, GREY, "x") if key in grey else other_pen(label, next(slots))
            for key, label in labels[spec.lines].items()
        }
    last = len(labels[facets[-1]]) if facets else 1
    columns = last if last <= 3 else 2 if last == 4 else 3
    return Layout(
        rows,
        panels,
        columns,
        pens,
        "   ·   ".join(fixed),
        len(facets) == 2 and facets[0] == "setting" and columns == last,
    )


def _symbol(spec: FigureSpec, name: str) -> str:
    look = spec.estimators[name]
    return rf"$\hat\tau_{{\mathrm{{{look.symbol}}}}}$" if look.symbol else plain(look.label)


def _series(spec: FigureSpec, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Pen]]:
    """Keep the figure's estimators or pairs, each named in the `estimator` column."""
    if spec.metrics == ["cost"]:
        return rows, {"": other_pen("", 0)}
    pens = {
        name: estimator_pen(
            f"{_symbol(spec, name)}  {plain(look.label)}" if look.symbol else plain(look.label), look.slot
        )
        for name, look in spec.estimators.items()
    }
    if spec.against_full:
        rows = rows[rows["other"] == "full"]
    elif spec.metrics == ["coherence"]:
        rows = rows.assign(estimator=rows["estimator"] + " " + rows["other"])
        pens = {}
        for a, b in itertools.combinations(sorted(spec.estimators, key=lambda name: spec.estimators[name].slot), 2):
            slot = math.comb(spec.estimators[b].slot, 2) + spec.estimators[a].slot
            pens[f"{a} {b}"] = other_pen(f"{_symbol(spec, a)} and {_symbol(spec, b)}", slot)
        if len(pens) > 1:
            pens[f"overall {spec.set}"] = Pen("Overall", "black", "*", 1.8)
    return rows[rows["estimator"].isin(pens)], pens


def _design_labels(spec: FigureSpec) -> dict[str, str]:
    labels = {key: plain(label) for key, label in spec.designs.items()}
    if spec.x == "acceptance":  # designs that share a label make one line, which a baseline ends at 1
        rivals = [label for key, label in labels.items() if key not in spec.baselines]
        return {key: rivals[0] if key in spec.baselines and rivals else label for key, label in labels.items()}
    shared = list(labels.values())
    return {
        key: f"{label}, $p_a$ = {spec.acceptance[key]:g}" if shared.count(label) > 1 else label
        for key, label in labels.items()
    }


def _scenario_label(spec: FigureSpec, name: str) -> str:
    variants = list(spec.scenarios[name].values())
    with_stepwise = any(c.stepwise for by_setting in spec.scenarios.values() for c in by_setting.values())
    heading = f"Scenario {name}" if name.isdigit() else name.capitalize()
    if any(variant != variants[0] for variant in variants):
        return heading
    covariates = variants[0]
    adjust = _columns(covariates.adjust)
    if covariates.stepwise:
        adjust = f"chosen from {adjust}"
    elif with_stepwise and covariates.adjust == covariates.balance:
        heading = "Full"
    separator = ":  " if len(spec.scenarios) == 1 else "\n"
    return (
        rf"{heading}{separator}$X^{{\mathrm{{rr}}}}$: {_columns(covariates.balance)},  $X^{{\mathrm{{adj}}}}$: {adjust}"
    )


def _columns(positions: list[int]) -> str:
    if len(positions) > 1 and positions == list(range(positions[0], positions[-1] + 1)):
        return f"$X_{{{positions[0]}}}$…$X_{{{positions[-1]}}}$"
    return ", ".join(f"$X_{{{j}}}$" for j in positions) if len(positions) <= 3 else f"{len(positions)} covariates"
