"""A study's tables: their columns, and their CSV files, whose format version is in the `study.json` beside them."""

import csv
import gzip
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# Those of `metrics.csv`. After them comes one for each key that a setting varies.
COLUMNS = [
    "setting", "n", "scenario", "design", "metric", "estimator", "other", "value", "mc_se", "theory",
    "approximation", "draws", "failed", "unstable", "populations", "zero_width", "forecast", "forecast_se",
]  # fmt: skip
CELL = COLUMNS[:7]
FORECAST_COLUMNS = [*CELL, "forecast", "forecast_se", "caveat"]
_BEFORE_FORECASTS = COLUMNS[:-2]


def varied_among(columns: Iterable[str]) -> list[str]:
    """None, unless the table is of metrics or forecasts."""
    names = list(columns)
    headers = (COLUMNS, _BEFORE_FORECASTS, FORECAST_COLUMNS)
    return next((names[len(header) :] for header in headers if names[: len(header)] == header), [])


def in_words(values: Mapping[str, str]) -> str:
    """As in: effect = 0.5, noise = 2."""
    return ", ".join(f"{key} = {text}" for key, text in values.items())


# Far above the rounding of a sum, near 1e-16, and far below the 8 digits of the metrics table.
DECIMALS = 11


def settled(value: Any) -> Any:
    """A computed ratio or share, or an array of them, without the last bits that vary with the order of a sum.

    Exact ties are common: a mean coverage of 0.9265 comes out a bit above or below, and would be shown as either
    0.926 or 0.927. So whatever is rounded for show, ranked, or held against a round limit is settled first.
    """
    return np.round(value, DECIMALS)


_TEXT = (
    "setting", "scenario", "design", "metric", "estimator", "other", "varied", "first_failure", "first_warning",
    "metric_failures", "figure", "versions", "reading", "source", "conflict", "caveat",
)  # fmt: skip


def read_csv(path: Path) -> "pd.DataFrame":
    content = path.read_bytes()
    return from_csv((gzip.decompress(content) if path.suffix == ".gz" else content).decode("utf-8-sig"))


def from_csv(text: str) -> "pd.DataFrame":
    """Names and varied values stay text, even `1` or `NA`; a blank name is the empty string."""
    import pandas as pd  # planning a study does without it

    names = [*_TEXT, *varied_among(next(csv.reader(io.StringIO(text)), []))]
    frame = pd.read_csv(io.StringIO(text), dtype=dict.fromkeys(names, str), keep_default_na=False, na_values=[""])
    return _with_newer_columns(frame.fillna(dict.fromkeys(names, "")))


def _with_newer_columns(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Older tables lack some that the figures and the report read."""
    if "unstable" in frame and "forecast_se" not in frame:
        names = {key: "parameters.forecast" if key == "forecast" else key for key in varied_among(frame)}
        newer = {"populations": 1, "zero_width": False, "forecast": np.nan, "forecast_se": np.nan}
        frame = frame.rename(columns=names)
        frame = frame.assign(**{key: value for key, value in newer.items() if key not in frame})
        return frame[[*COLUMNS, *names.values()]]
    if "metric" not in frame and "started" in frame and "pieces" not in frame:
        return frame.assign(finished=(frame["started"] + frame["seconds"]).round(), pieces=1)
    return frame


def to_csv(frame: "pd.DataFrame") -> str:
    return frame.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def with_forecast(metrics: "pd.DataFrame", forecast: "pd.DataFrame") -> "pd.DataFrame":
    cell = [*CELL, *varied_among(forecast)]
    names = {name: object for name in cell if name != "n"}  # a column with only blanks would be read as numbers
    found = metrics[cell].astype(names).fillna("").merge(forecast, "left", cell).set_axis(metrics.index)
    return metrics.assign(forecast=found["forecast"], forecast_se=found["forecast_se"])


def stacked(parts: Iterable[str]) -> str:
    """One CSV text from several. A column that only some have is blank in the others.

    Conditions that share a job both report it, and it stands once.
    """
    readers = [csv.DictReader(io.StringIO(part, newline="")) for part in parts]
    columns = list(dict.fromkeys(name for reader in readers for name in reader.fieldnames or []))
    rows = dict.fromkeys(tuple(row.get(name, "") for name in columns) for reader in readers for row in reader)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    return text.getvalue()
