"""The numbers in an author's words, such as `{precision estimator=lin n=100}`. `config/README.md` has the forms."""

import math
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rerand._errors import RerandError, listing
from rerand._words import listed
from rerand.study.fields import at, require
from rerand.study.metrics import kind_of
from rerand.study.tables import settled, varied_among

if TYPE_CHECKING:
    import pandas as pd

CELL_KEYS = ("setting", "n", "scenario", "design", "estimator", "other")
OF_ONE_CELL = ("fall", "theory", "approximation", "forecast")
OF_SEVERAL_CELLS = ("least", "most", "mean", "range")
# The tables of verdicts, with the columns by which their rows can be chosen.
VERDICT_KEYS = {
    "claims": ("id", "figure", "verdict", "verdict_printed"),
    "readings": ("reading", "id", "verdict_before", "verdict", "change"),
}
_BRACES = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")


@dataclass(frozen=True)
class Placeholder:
    """`subject` is a metric or a table of verdicts, and `where` the values that its rows may have."""

    text: str
    statistic: str | None
    subject: str
    where: dict[str, list[str]]
    form: str  # as Python's `format` takes it

    @classmethod
    def parsed(cls, text: str) -> "Placeholder":
        request, _, form = text.partition(":")
        with at(f"{{{text}}}"):
            words = shlex.split(request)
            names = [word for word in words if "=" not in word]
            if len(names) not in (1, 2):
                raise RerandError("name one metric, and then its cell, as in {precision estimator=lin n=100}")
            statistic = names[0] if len(names) == 2 else None
            _check_names(statistic, names[-1], [word.partition("=")[0] for word in words if "=" in word])
            if empty := [word for word in words if word.endswith("=")]:
                raise RerandError(f"'{empty[0]}' has no value")
            format(1.0, form.strip())  # refuses a form that is none
        where = {key: values.split(",") for key, _, values in (word.partition("=") for word in words) if values}
        return cls(f"{{{text}}}", statistic, names[-1], where, form.strip())

    @property
    def is_about_verdicts(self) -> bool:
        return self.subject in VERDICT_KEYS

    @property
    def needs_one_cell(self) -> bool:
        return self.statistic not in OF_SEVERAL_CELLS


def _check_names(statistic: str | None, subject: str, keys: list[str]) -> None:
    """A study may have metrics and keys of its own, so those are checked against its config."""
    require("statistic", [statistic], ("ids",) if subject in VERDICT_KEYS else (*OF_ONE_CELL, *OF_SEVERAL_CELLS))
    require("key", keys, VERDICT_KEYS.get(subject, keys))
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise RerandError(f"'{twice[0]}' is given twice; list its values with commas, as in n=100,200")


def replaced(text: str, number_for: Callable[[Placeholder], str]) -> str:
    """A doubled brace stands for the brace itself."""

    def replacement(match: re.Match[str]) -> str:
        if match[1] is not None:
            return number_for(Placeholder.parsed(match[1]))
        if len(match[0]) == 1:
            raise RerandError(f"a lone '{match[0]}' is no placeholder; write it twice to show it.")
        return match[0][0]

    return _BRACES.sub(replacement, text)


Tables = Mapping[str, "pd.DataFrame"]  # a study's CSV files, by name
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


def cells_for(placeholder: Placeholder, metrics: "pd.DataFrame", scope: Scope | None = None) -> "pd.DataFrame":
    rows = _chosen(metrics, {**(scope or {}), **placeholder.where, "metric": [placeholder.subject]})
    if rows.empty:
        raise NoSuchCellError(f"{placeholder.text}: metrics.csv has no such row.")
    if placeholder.needs_one_cell and len(rows) > 1:
        key = next(key for key in (*CELL_KEYS, *varied_among(metrics)) if rows[key].nunique() > 1)
        raise RerandError(f"{placeholder.text}: say which `{key}`, of {listing(rows[key].unique())}.")
    return rows


def _chosen(table: "pd.DataFrame", where: Scope) -> "pd.DataFrame":
    for key, values in where.items():
        table = table[table[key].astype(str).isin(values)]
    return table


def _of_one(placeholder: Placeholder, row: "pd.Series") -> str:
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


def _of_several(placeholder: Placeholder, rows: "pd.DataFrame") -> str:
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
