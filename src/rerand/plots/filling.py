"""Puts a study's numbers into an author's words."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._words import listed
from rerand.study.measure.columns import varied_among
from rerand.study.measure.metrics import kind_of
from rerand.study.measure.placeholders import CELL_KEYS, Placeholder, replaced
from rerand.study.measure.rounding import settled

Tables = Mapping[str, pd.DataFrame]  # a study's CSV files, by name
Scope = Mapping[str, Sequence[str]]  # by key, the values that a placeholder means where it names none
_DIGITS = 3  # significant ones, of a number that is no ratio or share


class NoSuchCellError(RerandError):
    """A placeholder is well formed, but this table lacks its row."""


def filled(text: str, tables: Tables, scope: Scope | None = None) -> str:
    return replaced(text, partial(number_for, tables=tables, scope=scope))


def number_for(placeholder: Placeholder, tables: Tables, scope: Scope | None = None) -> str:
    if placeholder.is_about_verdicts:
        ids = _chosen(tables[placeholder.subject], placeholder.where)["id"]
        if placeholder.statistic == "ids":
            return listed(dict.fromkeys(ids)) if len(ids) else "none"
        return str(ids.nunique())
    rows = cells_for(placeholder, tables["metrics"], scope)
    return _of_one(placeholder, rows.iloc[0]) if placeholder.needs_one_cell else _of_several(placeholder, rows)


def cells_for(placeholder: Placeholder, metrics: pd.DataFrame, scope: Scope | None = None) -> pd.DataFrame:
    rows = _chosen(metrics, {**(scope or {}), **placeholder.where, "metric": [placeholder.subject]})
    if rows.empty:
        raise NoSuchCellError(f"{placeholder.text}: metrics.csv has no such row.")
    if placeholder.needs_one_cell and len(rows) > 1:
        key = next(key for key in (*CELL_KEYS, *varied_among(metrics)) if rows[key].nunique() > 1)
        raise RerandError(f"{placeholder.text}: say which `{key}`, of {listing(rows[key].unique())}.")
    return rows


def _chosen(table: pd.DataFrame, where: Scope) -> pd.DataFrame:
    for key, values in where.items():
        table = table[table[key].astype(str).isin(values)]
    return table


def _of_one(placeholder: Placeholder, row: pd.Series) -> str:
    if placeholder.statistic == "fall":
        return _shown(placeholder, 1 - row["value"], usual=".0%")
    if placeholder.statistic:
        return _shown(placeholder, row[placeholder.statistic])
    value = row["value"]
    error = row["mc_se"]
    if placeholder.form or not np.isfinite(value + error):
        return _shown(placeholder, value)
    decimals = _decimals(placeholder.subject, value)
    if 0 < error < 0.5 * 10**-decimals:  # it would show as 0
        decimals += 1
    text = f"{settled(value):z,.{decimals}f} ± {settled(error):,.{decimals}f}"
    return f"{text} (unstable)" if row["unstable"] else text


def _of_several(placeholder: Placeholder, rows: pd.DataFrame) -> str:
    """Of the points that a figure joins by lines."""
    values = rows["value"][~(rows["unstable"] | rows["zero_width"])]
    if placeholder.statistic == "mean":
        return _shown(placeholder, values.mean())
    least = _shown(placeholder, values.min())
    most = _shown(placeholder, values.max())
    if placeholder.statistic == "range" and least != most:
        return f"{least} to {most}"
    return most if placeholder.statistic == "most" else least


def _shown(placeholder: Placeholder, value: float, usual: str = "") -> str:
    if not np.isfinite(value):
        return "undefined"
    return format(float(settled(value)), placeholder.form or usual or f"z,.{_decimals(placeholder.subject, value)}f")


def _decimals(metric: str, value: float) -> int:
    if kind_of(metric) == "coverage":
        return 3
    if kind_of(metric) in ("precision", "coherence", "power", "r2") or value == 0:
        return 2
    return max(_DIGITS - 1 - math.floor(math.log10(abs(value))), 0)
