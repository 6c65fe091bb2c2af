"""Stata files. A value label may name a category, but it never changes a number."""

import datetime
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader, StataWriterUTF8

from rerand.tables import cells
from rerand.tables.formats import FALLBACK, Row, check_size, dates_out_of_range, decoded

_FIRST_UNICODE_FORMAT = 118  # Stata 14's
_EPOCH = datetime.datetime(1960, 1, 1)
_EXACT_BELOW = 2**53  # Stata's widest number is a double


@dataclass(frozen=True)
class StataSource:
    """What writing back needs. Dates in `frame` are Stata's own numbers."""

    frame: pd.DataFrame
    data_label: str | None = None
    variable_labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    display_formats: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Labelled:
    """A column's numbers, and the labels of those that occur."""

    codes: Sequence[float | None]
    labels: dict[Any, str]
    is_categorical: bool

    def as_cells(self) -> Row:
        """A label that could pass for another one, for a number or for a gap is followed by its code."""
        if not self.is_categorical:
            return self.codes
        counts = Counter(map(cells.folded, self.labels.values()))
        names: dict[float | None, str] = {}
        for code, label in self.labels.items():
            text = cells.folded(label)
            is_unclear = counts[text] > 1 or text in cells.MISSING or cells.read_number(text, ".") is not None
            names[code] = f"{label} ({cells.as_text(code)})" if is_unclear else label
        return [names.get(code, code) for code in self.codes]


class _Reader(StataReader):
    """pandas takes no encoding, and reads the files of Stata 13 and earlier as Latin-1."""

    def __init__(self, path: Path, encoding: str | None, **options: bool) -> None:
        super().__init__(path, convert_categoricals=False, **options)
        self.path = path
        self.stated = encoding
        self.has_guessed = False

    def _set_encoding(self) -> None:
        """For long strings, which do not pass through `_decode`."""
        super()._set_encoding()
        if self.stated and self._format_version < _FIRST_UNICODE_FORMAT:
            self._encoding = self.stated

    def _decode(self, padded: bytes) -> str:
        raw = padded.partition(b"\0")[0]
        if raw.isascii() or self._format_version >= _FIRST_UNICODE_FORMAT:
            with suppress(UnicodeError):  # a newer Stata saves an older file's text untranslated
                return raw.decode("utf-8")
        self.has_guessed = not self.stated
        return decoded(self.path, raw, self.stated or FALLBACK)


def read_stata(
    path: Path, literal: bool, encoding: str | None, notes: list[str]
) -> tuple[list[Row], dict[str, Labelled], StataSource]:
    source = _read_source(path, encoding, notes)
    if _has_extended_missing(path, encoding):
        notes.append(f"{path}: the missing codes .a to .z all count, and are written, as plain missing.")
    columns: list[Row] = []
    labelled = {}
    for name, column in _with_dates(path, encoding, source.frame, notes).items():
        if column.dtype == "float32":  # it means its shortest decimal form, which a text export would hold
            column = column.astype(str).astype(float)
        values = column.astype(object).where(column.notna(), None).tolist()
        labels = source.value_labels.get(name, {})
        if literal:
            columns.append([labels.get(value, value) for value in values])
        elif found := labelled_column(values, labels):
            labelled[name] = found
            columns.append(found.as_cells())
        else:
            columns.append(values)
    return columns, labelled, source


def _read_source(path: Path, encoding: str | None, notes: list[str]) -> StataSource:
    with _Reader(path, encoding, convert_dates=False) as reader:
        frame = reader.read()
        check_size(path, *frame.shape)
        label_sets = reader.value_labels()
        # pandas has no public way to ask for a column's format or label set.
        formats = zip(frame, reader._fmtlist, strict=True)
        set_names = zip(frame, reader._lbllist, strict=True)
        if reader.has_guessed:
            notes.append(
                f"{path} records no encoding and was read as {FALLBACK}; if its text looks wrong, give the encoding."
            )
        return StataSource(
            frame,
            reader.data_label,
            reader.variable_labels(),
            {name: label_sets[key] for name, key in set_names if key in label_sets},
            {name: form for name, form in formats if frame[name].dtype.kind in "iuf"},
        )


def _with_dates(path: Path, encoding: str | None, numbers: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    with warnings.catch_warnings(), _Reader(path, encoding) as reader:
        warnings.simplefilter("ignore")  # about date formats that pandas leaves as numbers
        dated = reader.read()
    for name in dated.select_dtypes("datetime"):
        if not dated[name].dropna().dt.year.between(datetime.MINYEAR, datetime.MAXYEAR).all():
            dated[name] = numbers[name]
            notes.append(dates_out_of_range(path, name))
    return dated


def labelled_column(values: Sequence[Any], labels: dict[float, str]) -> Labelled | None:
    """Labels on a few values, such as a scale's ends, leave a column numeric."""
    used = _labels_in_use(values, labels)
    return Labelled(values, used, is_categorical=len(used) > len(set(values) - {None}) / 2) if used else None


def _labels_in_use(values: Sequence[Any], labels: dict[float, str]) -> dict[float, str]:
    """Without those that only repeat their number."""
    present = set(values) if labels else set()
    return {
        float(code): label
        for code, label in labels.items()
        if code in present and cells.read_number(cells.folded(label), ".") != code
    }


def _has_extended_missing(path: Path, encoding: str | None) -> bool:
    with _Reader(path, encoding, convert_missing=True, convert_dates=False) as reader:
        raw = reader.read()
    gaps = raw.loc[:, raw.dtypes == "object"]
    return any(getattr(cell, "string", ".") != "." for cell in gaps.to_numpy().ravel())


def as_stata_source(header: list[str], columns: Sequence[Row]) -> StataSource:
    """From another format's columns, each of one type."""
    stored = [_as_stored(column) for column in columns]
    frame = pd.DataFrame(dict(enumerate(values for values, _ in stored))).set_axis(header, axis=1)
    formats = {name: form for name, (_, form) in zip(header, stored, strict=True) if form}
    return StataSource(frame, display_formats=formats)


def _as_stored(column: Row) -> tuple[Row, str | None]:
    """Stata's numbers, with a display format for dates. What it has no number for becomes text."""
    present = [cell for cell in column if cell is not None]
    if all(isinstance(cell, float) or (isinstance(cell, int) and abs(cell) < _EXACT_BELOW) for cell in present):
        return [int(cell) if isinstance(cell, bool) else cell for cell in column], None
    if not all(isinstance(cell, datetime.date) and not getattr(cell, "tzinfo", None) for cell in present):
        return list(map(cells.as_text, column)), None
    elapsed = [None if cell is None else _since_epoch(cell) for cell in column]
    day = datetime.timedelta(days=1)
    are_days = not any(time % day for time in elapsed if time is not None)
    unit, form = (day, "%td") if are_days else (datetime.timedelta(milliseconds=1), "%tc")
    return [None if time is None else time / unit for time in elapsed], form


def _since_epoch(date: datetime.date) -> datetime.timedelta:
    time = date.time() if isinstance(date, datetime.datetime) else datetime.time()
    return datetime.datetime.combine(date, time) - _EPOCH


def write_stata(source: StataSource, added: Mapping[str, Sequence[Any]], path: Path) -> None:
    """The source with these columns added or replaced."""
    frame = source.frame.assign(**added)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # pandas warns when it renames a column or loses precision
        writer = StataWriterUTF8(
            path,
            frame,
            write_index=False,
            version=118,
            data_label=source.data_label,
            variable_labels=source.variable_labels,
            value_labels={key: labels for key, labels in source.value_labels.items() if key not in added},
        )
        for position, column in enumerate(frame):
            if column not in added and column in source.display_formats:
                writer.fmtlist[position] = source.display_formats[column]
        writer.write_file()
