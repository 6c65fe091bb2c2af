"""Checks and conversions of what users pass to the API."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, RerandWarning, unknown
from rerand._frames import as_pandas
from rerand._types import Array
from rerand.tables import cells

Seed = int | np.random.Generator | np.random.SeedSequence | None
_MOSTLY = 0.9  # of the labels; two indexes that share so many name the same units


class CellError(RerandError):
    """A fault in the row at this `position`. A command puts the file and the row before the `problem` instead."""

    def __init__(self, message: str, problem: str, position: int, column: str | None = None) -> None:
        super().__init__(message)
        self.problem = problem
        self.position = position
        self.column = column

    @classmethod
    def of(cls, column: str, index: pd.Index | None, position: int, problem: str) -> "CellError":
        """`problem` ends a sentence that starts with the cell. The row goes by its label, if it has one of its own."""
        has_labels = index is not None and not isinstance(index, pd.RangeIndex)
        row = f"'{index[position]}'" if index is not None and has_labels else f"position {position} (from 0)"
        return cls(f"'{column}' at {row} {problem}", f"column '{column}' {problem}", position, column)

    def __reduce__(self) -> tuple[Any, ...]:
        return RerandError, self.args  # so that it can leave a worker process


@contextmanager
def naming_rows(place_of: Callable[[int, str | None], str]) -> Iterator[None]:
    """`place_of` gives the file and the row for a position and a column."""
    try:
        yield
    except CellError as error:
        raise RerandError(f"{place_of(error.position, error.column)}: {error.problem}") from None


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
        wanted = f"{name} must hold finite numbers below 1e100"
        message = f"{wanted}, but row {series.index[row]} holds '{series.iloc[row]}'."
        problem = f"column '{series.name}' holds '{series.iloc[row]}', but {wanted}."
        raise CellError(message, problem, row, name_of(series))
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
            raise self.fault(position, f"is {self.values[position]:g}, but {self.argument} cannot be negative.")

    def fault(self, position: int, problem: str) -> CellError:
        return CellError.of(self.label, self.index, position, problem)

    def check_size(self, size: int) -> None:
        if len(self.values) != size:
            raise RerandError(f"{self.argument} has {len(self.values)} units, but z has {size}.")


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


def named_levels(values: Any) -> dict[str, Array]:
    """Those of its index, which are columns in all but place."""
    index = index_of(values)
    if index is None:
        return {}
    return {str(name): index.get_level_values(level).to_numpy() for level, name in enumerate(index.names) if name}


def check_same_order(indexes: dict[str, pd.Index | None]) -> None:
    """Rows are matched by position, so the same labels in another order are surely a mistake."""
    distinct: dict[str, pd.Index] = {}
    for name, index in indexes.items():
        if index is None or any(index.equals(own) and index.names == own.names for own in distinct.values()):
            continue
        for earlier, own in distinct.items():
            if are_in_other_orders(index, own):
                raise RerandError(f"{name} and {earlier} list the same units in different orders; sort them alike.")
        distinct[name] = index


def are_in_other_orders(one: pd.Index, other: pd.Index) -> bool:
    if one.equals(other):
        return False
    if set(one) == set(other):
        return True
    # Ids may be text in one and numbers in the other, or one level of an index, and a few may differ.
    levels = [[index.get_level_values(level) for level in range(index.nlevels)] for index in (one, other)]
    return any(itertools.starmap(_are_shuffled_ids, itertools.product(*levels)))


def _are_shuffled_ids(one: pd.Index, other: pd.Index) -> bool:
    """Whole numbers may only be those of a table's rows, unless both indexes have one name."""
    share_a_name = one.name is not None and one.name == other.name
    numbers = [] if share_a_name else [index for index in (one, other) if index.dtype.kind in "iu"]
    if not (one.is_unique and other.is_unique) or any(index.max() < len(index) for index in numbers):
        return False
    position_of = {cells.as_id(cells.tidy(label)): position for position, label in enumerate(other)}
    positions = np.array([position_of.get(cells.as_id(cells.tidy(label)), -1) for label in one])
    shared = positions[positions >= 0]
    are_the_same = len(shared) >= (1 if numbers else _MOSTLY) * len(one) and len(position_of) == len(other)
    return are_the_same and bool((np.diff(shared) < 0).any())


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, RerandWarning, stacklevel=3)
