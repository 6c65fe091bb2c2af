"""A table of a study's metrics for a manuscript: each value with its Monte Carlo error, and rounded to it."""

import csv
import io
import math

import numpy as np
import pandas as pd

from rerand._errors import RerandError
from rerand.plots.captions import shortened
from rerand.study.figures import TableSpec
from rerand.study.tables import CELL, settled
from rerand.tables import latex

_NOTES = {"†": "One draw dominates this value.", "‡": "Some draws failed, and are left out."}


def rounded(value: float, error: float) -> tuple[str, str]:
    """The error has two digits, and the value as many decimals. An error of 0, or none, is left blank."""
    if not 0 < error < math.inf:
        return f"{value:z.3g}", ""
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    value, error = (round(float(settled(number)) if decimals < 9 else number, decimals) for number in (value, error))
    return f"{value:z.{max(decimals, 0)}f}", f"{error:.{max(decimals, 0)}f}"


def table_of(spec: TableSpec, metrics: pd.DataFrame) -> pd.DataFrame:
    """Its cells are text. A key with one value has no part in the labels, unless nothing else would."""
    rows = metrics.assign(n=metrics["n"].astype(str))
    for key, shown in spec.levels.items():
        rows = rows if key == "estimator" else rows[rows[key].isin(shown)]
    run = set(metrics["estimator"][metrics["setting"].isin(rows["setting"])])
    if left_out := run - {*spec.levels["estimator"], "overall", ""}:  # whose pairs go too, and the mean over pairs
        rows = rows[~(rows["estimator"].isin([*left_out, "overall"]) | rows["other"].isin(left_out))]
    if rows.empty:
        raise RerandError("the metrics have no row for this table.")
    labels = {
        key: rows[key].map(shown if key in CELL else shortened(list(shown))) for key, shown in spec.levels.items()
    }
    labels["estimator"] = pd.Series([_estimator(spec, *own) for own in rows[["estimator", "other"]].values], rows.index)
    places = {key: {name: place for place, name in enumerate(shown)} for key, shown in spec.levels.items()}

    def index(keys: list[str]) -> tuple[pd.MultiIndex, pd.MultiIndex]:
        """Each row's labels, and the distinct ones in their order."""
        keys = [key for key in keys if labels[key].nunique() > 1] or keys[-1:] or ["metric"]
        order = np.lexsort([rows[key].map(places[key]).fillna(math.inf) for key in reversed(keys)])
        named = pd.MultiIndex.from_arrays([labels[key] for key in keys], names=keys)
        return named, named[order].unique()

    (down, all_down), (across, all_across) = index(spec.rows), index(spec.columns)
    cells = np.full((len(all_down), len(all_across)), "", dtype=object)
    cells[all_down.get_indexer(down), all_across.get_indexer(across)] = [_cell(row) for _, row in rows.iterrows()]
    return pd.DataFrame(cells, *(own if own.nlevels > 1 else own.get_level_values(0) for own in (all_down, all_across)))


def _estimator(spec: TableSpec, name: str, other: str) -> str:
    labels = spec.levels["estimator"]
    if name == "overall":
        return f"Overall ({other})"
    return " & ".join(labels.get(key, key) for key in (name, other) if key)


def _cell(row: pd.Series) -> str:
    if row["zero_width"] or np.isnan(row["value"]):
        return ""
    value, error = rounded(row["value"], row["mc_se"])
    return value + ("†" if row["unstable"] else f" ({error})" if error else "") + "‡" * bool(row["failed"])


def as_texts(table: pd.DataFrame) -> dict[str, str]:
    """By suffix."""
    names = [key if key == "n" or key not in CELL else key.capitalize() for key in table.index.names]
    headings = [
        [
            f"{key} = {label}" if key in ("n", "scenario") or key not in CELL else label
            for label in table.columns.get_level_values(key)
        ]
        for key in table.columns.names
    ]
    body = [[*labels, *cells] for labels, cells in zip(table.index.to_frame().values, table.values, strict=True)]
    flat = [*names, *(", ".join(column) for column in zip(*headings, strict=True))]
    note = " ".join(f"{mark} {text}" for mark, text in _NOTES.items() if mark in "".join(table.values.flat))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([flat, *body])
    sides = ["---"] * len(names) + ["--:"] * len(table.columns)
    lines = ("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in (flat, sides, *body))
    return {
        "tex": latex.grouped_table(names, headings, body, note),
        "md": "".join(lines) + f"\nMonte Carlo standard errors are in parentheses. {note}".rstrip() + "\n",
        "csv": text.getvalue(),
    }
