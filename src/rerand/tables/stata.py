"""Stata files. A value label may name a category, but it never changes a number."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.io.stata import StataWriterUTF8

from rerand.tables import cells
from rerand.tables.formats import Row, check_size


@dataclass(frozen=True)
class StataSource:
    """What writing back needs. Dates in `frame` are Stata's own numbers."""

    frame: pd.DataFrame
    data_label: str | None = None
    variable_labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    display_formats: dict[str, str] = field(default_factory=dict)
    has_extended_missing: bool = False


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


def read_stata(path: Path, literal: bool) -> tuple[list[Row], dict[str, Labelled], StataSource]:
    with pd.read_stata(path, convert_categoricals=False, convert_dates=False, iterator=True) as reader:
        frame, label_sets = reader.read(), reader.value_labels()
        check_size(path, *frame.shape)
        # pandas has no public way to ask for a column's format or label set.
        formats, set_names = dict(zip(frame, reader._fmtlist, strict=True)), reader._lbllist
        source = StataSource(
            frame,
            reader.data_label,
            reader.variable_labels(),
            {name: label_sets[key] for name, key in zip(frame, set_names, strict=True) if key in label_sets},
            {name: form for name, form in formats.items() if frame[name].dtype.kind in "iuf"},
            _has_extended_missing(path),
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about date formats that pandas leaves as numbers
        dated = pd.read_stata(path, convert_categoricals=False)
    columns: list[Row] = []
    labelled = {}
    for name in frame:
        # A float32 means its shortest decimal form, which is what a text export would hold.
        column = dated[name].astype(str).astype(float) if dated[name].dtype == "float32" else dated[name]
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


def _has_extended_missing(path: Path) -> bool:
    raw = pd.read_stata(path, convert_missing=True, convert_categoricals=False, convert_dates=False)
    gaps = raw.loc[:, raw.dtypes == "object"]
    return any(getattr(cell, "string", ".") != "." for cell in gaps.to_numpy().ravel())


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
