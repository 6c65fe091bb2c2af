"""The study's CSV tables. Their format version is in the `study.json` beside them."""

from pathlib import Path

import pandas as pd

from rerand._files import replacing
from rerand.study.measure.columns import varied_among

_TEXT = (
    "setting",
    "scenario",
    "design",
    "metric",
    "estimator",
    "other",
    "varied",
    "first_failure",
    "metric_failures",
    "figure",
    "versions",
    "reading",
    "source",
    "conflict",
)


def read_csv(path: Path) -> pd.DataFrame:
    """Names and varied values stay text, even `1` or `NA`; a blank name is the empty string."""
    text = [*_TEXT, *varied_among(pd.read_csv(path, nrows=0))]
    frame = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""])
    return _with_newer_columns(frame.fillna(dict.fromkeys(text, "")))


def _with_newer_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The oldest tables lack some that the figures and the report read."""
    if "unstable" in frame and "zero_width" not in frame:
        return frame.assign(zero_width=False)
    if "metric" not in frame and "started" in frame and "pieces" not in frame:
        return frame.assign(finished=(frame["started"] + frame["seconds"]).round(), pieces=1)
    return frame


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    with replacing(path) as scratch:
        frame.to_csv(scratch, index=False, float_format="%.8g", lineterminator="\n")
