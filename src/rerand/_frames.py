"""Polars frames and series, without depending on polars."""

import sys
from typing import Any


def as_pandas(value: Any) -> Any:
    """A polars frame or series as pandas has it, with its names and categories. Anything else is left as it is."""
    polars = sys.modules.get("polars")  # whoever holds one of its objects has imported it
    if polars is None:
        return value
    if isinstance(value, polars.LazyFrame):
        value = value.collect()
    if isinstance(value, polars.DataFrame):
        return value.to_pandas()
    if isinstance(value, polars.Series):
        return value.to_pandas().rename(value.name or None)
    return value
