"""Checks and conversions of what users pass to the API."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, RerandWarning, unknown
from rerand._frames import as_pandas
from rerand._types import Array

Seed = int | np.random.Generator | np.random.SeedSequence | None


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise RerandError(f"rng must be a non-negative integer or a numpy Generator, not {rng!r}.") from None


def seeds(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(2**64, size=count, dtype=np.uint64).tolist()


def vector(name: str, values: Any) -> Array:
    """One float per unit, with NaN for missing."""
    values = as_pandas(values)
    if np.ndim(values) != 1:
        raise RerandError(f"{name} must have one value per unit, but its shape is {np.shape(values)}.")
    series = pd.Series(values)
    numbers = pd.to_numeric(series.astype(object) if series.dtype.kind in "mMO" else series, errors="coerce").to_numpy(
        dtype=float, na_value=np.nan
    )
    if (bad := (np.isnan(numbers) & series.notna().to_numpy()) | (np.abs(numbers) > 1e100)).any():
        row = int(bad.argmax())
        raise RerandError(
            f"{name} must hold finite numbers below 1e100, but row {series.index[row]} holds '{series.iloc[row]}'."
        )
    return numbers


class Column:
    """A user's number for each row, with the name of the `argument` that gave it."""

    def __init__(self, argument: str, given: Any) -> None:
        if isinstance(given, str):
            raise RerandError(f"{argument} must have a value for each unit. To name a column, use rerand.analyze.")
        self.argument = argument
        self.values = vector(argument, given)
        self.label = name_of(given) or argument
        self.index = index_of(given)

    def check_not_negative(self) -> None:
        if (is_negative := self.values < 0).any():
            position = int(is_negative.argmax())
            raise RerandError(
                f"{self.argument} cannot be negative, but {self.at(position)} is {self.values[position]:g}."
            )

    def at(self, position: int) -> str:
        """A cell in words, by its row's label if the rows have labels of their own."""
        has_labels = self.index is not None and not isinstance(self.index, pd.RangeIndex)
        row = f"'{self.index[position]}'" if self.index is not None and has_labels else f"position {position} (from 0)"
        return f"'{self.label}' at {row}"

    def check_fits(self, size: int, indexes: dict[str, pd.Index | None]) -> None:
        if len(self.values) != size:
            raise RerandError(f"{self.argument} has {len(self.values)} units, but z has {size}.")
        check_same_order(indexes | {self.argument: self.index})


def zeros_and_ones(name: str, given: Any) -> Array:
    values = vector(name, given)
    if (bad := ~np.isin(values, (0, 1))).any():
        raise RerandError(
            f"{name} must be 0 or 1 for every unit, but position {bad.argmax()} holds {values[bad.argmax()]:g}."
        )
    return values.astype(np.int8)


def names(given: Any) -> list[str] | None:
    """From one name or several."""
    if given is None:
        return None
    return [str(name) for name in given] if np.iterable(given) and not isinstance(given, str) else [str(given)]


def columns_named(kind: str, given: Any, frame: pd.DataFrame) -> list[str] | None:
    """The columns of `frame` that `given` names, or None if it holds values instead."""
    wanted = [given] if isinstance(given, str) else given
    if not isinstance(wanted, list | tuple) or not wanted or not all(isinstance(name, str) for name in wanted):
        return None
    absent = [name for name in wanted if name not in frame]
    if absent and len(wanted) == len(frame):  # a label for each unit
        return None
    if absent:
        raise RerandError(f"{kind}: {unknown('column', absent[0], frame.columns)}")
    return list(wanted)


def column_names(values: Any) -> list[str]:
    values = as_pandas(values)
    if isinstance(values, pd.DataFrame):
        return [str(name) for name in values.columns]
    name = name_of(values)
    return [] if name is None else [name]


def name_of(values: Any) -> str | None:
    values = as_pandas(values)
    return str(values.name) if isinstance(values, pd.Series) and values.name is not None else None


def index_of(values: Any) -> pd.Index | None:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def check_same_order(indexes: dict[str, pd.Index | None]) -> None:
    """Rows are matched by position, so the same labels in another order are surely a mistake."""
    labelled = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in labelled[1:]:
        first_name, first = labelled[0]
        if not index.equals(first) and set(index) == set(first):
            raise RerandError(f"{name} and {first_name} list the same units in different orders; sort them alike.")


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, RerandWarning, stacklevel=3)
