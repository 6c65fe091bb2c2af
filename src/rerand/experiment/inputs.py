"""Checks and conversions of what users pass: numbers, seeds, and the labels of arms, strata and clusters."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, RerandWarning, listing, unknown
from rerand._frames import as_pandas
from rerand._types import Array
from rerand.design.arms import MOST_ARMS, Arms, key_of
from rerand.tables import cells, spellings
from rerand.tables.events import events_in
from rerand.tables.table import Table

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
    """One float per unit, with NaN for missing. Words mean what they do in a file."""
    values = as_pandas(values)
    if np.ndim(values) != 1:
        raise RerandError(f"{name} must have one value per unit, but its shape is {np.shape(values)}.")
    series = pd.Series(values)
    read = _without_words(series.astype(object)) if series.dtype.kind in "mMO" else series
    numbers = pd.to_numeric(read, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := (np.isnan(numbers) & read.notna().to_numpy()) | (np.abs(numbers) > 1e100)).any():
        # Among yes and no, the fault is the word that is neither.
        row = min(np.flatnonzero(bad).tolist(), key=lambda at: cells.folded(series.iloc[at]) in cells.TRUTH)
        wanted = f"{name} must hold finite numbers below 1e100, or yes and no"
        cure = " If it has two levels, name the one that counts with event." * (name == "y" and read.nunique() == 2)
        message = f"{wanted}, but row {series.index[row]} holds '{series.iloc[row]}'.{cure}"
        problem = f"column '{series.name}' holds '{series.iloc[row]}', but {wanted}."
        raise CellError(message, problem, row, name_of(series))
    return numbers


def _without_words(column: pd.Series) -> pd.Series:
    """Words for a blank become NaN. Yes and no become 1 and 0, if the column has nothing else."""
    words = {cell for cell in column if isinstance(cell, str)}
    if not words:
        return column
    column = column.mask(column.isin([word for word in words if cells.folded(word) in cells.MISSING]))
    truths = column.map(cells.folded, na_action="ignore").map(cells.TRUTH)
    return truths if truths.count() == column.count() else column


def outcomes_of(columns: Sequence[Any], event: Any) -> list["Column"]:
    """Each of the outcomes that has two levels, of which `event` names one, becomes 1 for that and 0 for the other."""
    if event is None:
        return [Column("y", column) for column in columns]
    if odd := [column for column in columns if np.ndim(as_pandas(column)) != 1]:
        raise RerandError(f"y must have one value per unit, but its shape is {np.shape(odd[0])}.")
    series = [pd.Series(as_pandas(column)) for column in columns]
    labels = [name_of(own) or "y" for own in series]
    tables = {name: Table.of_frame("data", own.to_frame(name)) for name, own in zip(labels, series, strict=True)}
    events = events_in({name: table.levels(name) for name, table in tables.items()}, names(event) or [])
    outcomes = []
    for name, column in zip(labels, columns, strict=True):
        if name in events:
            recoded = pd.Series(events[name].values, index_of(column), name=name_of(column))
            outcomes.append(Column("y", recoded, events[name].label))
        else:
            outcomes.append(Column("y", column))
    return outcomes


class Column:
    """A user's number for each row, with the name of the `argument` that gave it."""

    def __init__(self, argument: str, given: Any, event: str | None = None) -> None:
        """`event` is the level of an outcome that has become 1."""
        if isinstance(given, str):
            raise RerandError(f"{argument} must have a value for each unit. To name a column, use rerand.analyze.")
        self.argument = argument
        self.values = vector(argument, given)
        self.name = name_of(given)
        self.label = self.name or argument
        self.index = index_of(given)
        self.event = event

    def check_not_negative(self) -> None:
        if (is_negative := self.values < 0).any():
            position = int(is_negative.argmax())
            raise self.fault(position, f"is {self.values[position]:g}, but {self.argument} cannot be negative.")

    def fault(self, position: int, problem: str) -> CellError:
        return CellError.of(self.label, self.index, position, problem)

    def check_size(self, size: int, other: str) -> None:
        if len(self.values) != size:
            raise RerandError(f"{self.argument} has {len(self.values)} units, but {other} has {size}.")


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


def codes_of(name: str, values: Any, n: int) -> tuple[Array, list[str]]:
    """Codes in order of first appearance, and their labels. Several columns are crossed."""
    values = as_pandas(values)
    if isinstance(values, str) or np.ndim(values) not in (1, 2):
        raise RerandError(f"{name} must have a label for each unit.")
    frame = pd.DataFrame(values)
    if len(frame) != n or not frame.shape[1]:
        raise RerandError(f"{name} has labels for {len(frame)} units, not {n}.")
    codes = np.zeros(n, dtype=np.intp)
    labels: list[tuple[str, ...]] = [()]
    for _, column in frame.items():
        own, found = pd.factorize(column)
        names = [cells.as_label(label) for label in found]
        if (blank := (own < 0) | np.isin(own, [code for code, label in enumerate(names) if not label])).any():
            raise RerandError(f"{name} has no label in row {frame.index[blank.argmax()]}; every unit needs one.")
        own_codes, names = pd.factorize(np.array(names, dtype=object))  # 1, 1.0 and "1 " are one label
        codes, pairs = pd.factorize(codes * len(names) + own_codes[own])
        labels = [(*labels[pair // len(names)], names[pair % len(names)]) for pair in pairs.tolist()]
    return codes, made_unique(map("/".join, labels))


def made_unique(labels: Iterable[str]) -> list[str]:
    """Crossing a/b with c spells the same as crossing a with b/c, and a design file knows strata by their labels."""
    unique: dict[str, None] = {}
    for label in labels:
        while label in unique:
            label += "′"
        unique[label] = None
    return list(unique)


def spelling_notes(name: str, values: Any) -> list[str]:
    """Of the labels that `codes_of` merges though they are spelled differently, or parts though they look alike."""
    notes = []
    for _, column in pd.DataFrame(as_pandas(values)).items():
        if column.dtype.kind not in "biufmM":
            label_of = {text: cells.as_label(text) for text in map(cells.as_text, column.unique())}
            notes += spellings.merged_notes(name, label_of)
            notes += spellings.split_notes(name, label_of.values())
    return notes


def assignment(z: Any, arms: Arms) -> Array:
    """Codes into `arms`, from codes, from names, or from a table with a 0/1 column for each factor."""
    z = as_pandas(z)
    if isinstance(z, pd.DataFrame) and arms.factors:
        if absent := [name for name in arms.factors if name not in z]:
            raise RerandError(f"z has no column for the factor '{absent[0]}'.")
        levels = np.column_stack([zeros_and_ones(name, z[name]) for name in arms.factors])
        return (levels @ 2 ** np.arange(len(arms.factors))).astype(np.int8)
    if np.ndim(z) == 1:
        given = pd.Series(z)
        if given.dtype.kind in "biuf" and np.isin(given.to_numpy(float, na_value=np.nan), range(len(arms))).all():
            return given.to_numpy(np.int8, copy=True)  # a view is read-only, for which numba compiles anew
        codes, found = pd.factorize(given, use_na_sentinel=False)
        known = known_arms(arms, list(found))
        if None not in known:
            return np.array(known, dtype=np.int8)[codes]
        if arms != Arms():
            odd = known.index(None)
            raise RerandError(f"z, position {np.argmax(codes == odd)}: {unknown('arm', found[odd], arms.names)}")
    return zeros_and_ones("z", z)


def known_arms(arms: Arms, labels: Sequence[Any]) -> list[int | None]:
    """Each label's arm, by name; or, if they are all codes and not all names, by code."""
    by_name, by_code = ([own.find(label) for label in labels] for own in (arms, Arms.numbered(len(arms))))
    are_numbers = all(isinstance(key_of(label), float) for label in labels)
    return by_code if None in by_name and None not in by_code and are_numbers else by_name


def arms_in(z: Any, control: Any, needs_control: bool) -> tuple[Arms, Array]:
    """The arms of an experiment that we did not design, and each unit's."""
    z = as_pandas(z)
    if isinstance(z, pd.DataFrame) and z.shape[1] > 1:
        arms = Arms.factorial([str(name) for name in z.columns])
        return arms, assignment(z.rename(columns=str), arms)
    if control is None and (np.ndim(z) != 1 or _is_binary(z, needs_control)):
        return Arms(), zeros_and_ones("z", z)
    codes, labels = codes_of("z", z, len(z))
    if len(labels) > MOST_ARMS:
        raise RerandError(f"z has {len(labels)} different values, but an experiment has at most {MOST_ARMS} arms.")
    if control is None:
        controls = [label for label in labels if label == "0" or cells.is_untreated(label)]
        if needs_control and len(controls) != 1:
            raise RerandError(f"z is not 0 or 1, so say which of {listing(sorted(labels))} is the control.")
    else:
        controls = [label for label in labels if key_of(label) == key_of(control)]
        if not controls:
            raise RerandError("the control: " + unknown("arm", control, sorted(labels)))
    names = sorted(labels, key=lambda label: (label not in controls, cells.read_number(label, ".") or 0, label))
    return Arms(tuple(names)), np.array([names.index(label) for label in labels], dtype=np.int8)[codes]


def _is_binary(z: Any, needs_control: bool) -> bool:
    """Yes and no are 1 and 0, unless a contrast names the arms by those words."""
    given = pd.Series(z).dropna()
    if given.dtype.kind not in "biuf":
        given = given.astype(object)
        given = pd.to_numeric(_without_words(given) if needs_control else given, errors="coerce")
    return bool(given.isin((0, 1)).all())
