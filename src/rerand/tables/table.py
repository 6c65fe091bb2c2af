"""A user's table: its cells as given, and columns read from them as ids, numbers, treatment or covariates."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing, unknown
from rerand._types import Array
from rerand._words import Caution, Routine
from rerand.tables import cells, spellings
from rerand.tables.stata import Labelled

_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE\n ]*")
_PROVES_POINT = re.compile(r"\.(?!\d{3}$)|^[-+]?0?\.|\d{4}\.", re.MULTILINE)  # it cannot be grouping thousands


class DuplicateIdError(RerandError):
    """Two rows have one id."""


@dataclass
class Table:
    """`rows` holds each unit's row number as its owner would see it. `source` is what writing back needs.

    `known_labels` has, for some columns, the labels that a design gave them. Those count as they are spelled,
    even one such as NA that would otherwise be missing.
    """

    path: Path
    header: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    source: Any = None
    decimal: str | None = None
    borrowed_mark: str | None = None  # set once an unclear column has taken its mark from the others
    sheet: str | None = None
    semicolons: bool = False
    missing: tuple[str, ...] = ()
    literal: bool = False
    labelled: dict[str, Labelled] = field(default_factory=dict)
    known_labels: dict[str, Sequence[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_frame(cls, name: str, frame: pd.DataFrame) -> "Table":
        columns = [column.astype(object).where(column.notna(), None).tolist() for _, column in frame.items()]
        return cls(Path(name), list(frame.columns), columns, list(range(len(frame))))

    def matches(self, name: str) -> list[str]:
        exact = [column for column in self.header if column == name]
        return exact or [column for column in self.header if cells.name_key(column) == cells.name_key(name)]

    def find(self, name: str) -> str:
        """The header that `name` means, whatever its case and spacing."""
        found = self.matches(name)
        if not found:
            raise RerandError(f"{self.path}: " + unknown("column", name, filter(None, map(cells.tidy, self.header))))
        if len(found) > 1:
            raise RerandError(f"{self.path}: {len(found)} columns are named '{name}'; rename all but one.")
        return found[0]

    def knowing(self, labels: Mapping[str, Sequence[str]]) -> "Table":
        """With these `known_labels`, for the columns that it has. It shares this table's notes."""
        known = {self.find(name): own for name, own in labels.items() if len(self.matches(name)) == 1}
        return replace(self, known_labels=self.known_labels | known)

    def _known(self, name: str, texts: Collection[str]) -> dict[str, str]:
        """For each of these texts that spells a known label, that label."""
        known = self.known_labels.get(self.find(name))
        return spellings.meant(texts, known) if known else {}

    def _refuse_missing_arms(self, name: str, labels: list[str], also_known: str | None = None) -> None:
        gaps = {label for label in labels if label.casefold() in cells.MISSING}
        gaps -= self._known(name, gaps).keys()
        if also_known:
            gaps.discard(cells.folded(also_known))
        if gaps:
            position = min(map(labels.index, gaps))
            problem = "but every unit needs a treatment."
            if labels[position]:
                problem += " If that is an arm's name, say so with --design, --control-label or --treated-label."
            raise self._fault(name, position, problem)

    def _cells(self, name: str) -> Sequence[Any]:
        column = self.columns[self.header.index(self.find(name))]
        return column if self.literal else list(map(cells.unescaped, column))

    def take(self, positions: Sequence[int]) -> "Table":
        """Some of the rows, to read from. It shares this table's notes."""
        labelled = {
            name: replace(column, codes=[column.codes[i] for i in positions]) for name, column in self.labelled.items()
        }
        columns: list[Sequence[Any]] = [[column[i] for i in positions] for column in self.columns]
        return replace(self, columns=columns, rows=[self.rows[i] for i in positions], labelled=labelled)

    def _present_cells(self, name: str, by_code: bool = False) -> Sequence[Any]:
        """With a spreadsheet's errors, and whatever was declared missing, made blank."""
        column = self._cells(name)
        labelled = self.labelled.get(self.find(name))
        codes = labelled.codes if labelled else column
        hashed = [
            cell for cell in column if isinstance(cell, str) and ("#" in cell or ":" in cell) and not self.literal
        ]
        known = self._known(name, hashed)
        if errors := [cells.tidy(cell) for cell in hashed if cell not in known and cells.is_error(cells.folded(cell))]:
            kinds = listing(dict.fromkeys(errors))
            self.notes.append(f"'{name}': {len(errors)} spreadsheet error(s) ({kinds}) count as missing.")
        values = codes if by_code else column
        if not errors and not self.missing:
            return values
        gaps = {cells.as_code(text) for text in (*errors, *self.missing)}
        labels = [labelled.labels.get(code) for code in codes] if labelled else column
        return [
            "" if {cells.as_code(code), cells.as_code(label)} & gaps else value
            for value, code, label in zip(values, codes, labels, strict=True)
        ]

    def _fault(self, name: str, position: int, problem: str) -> RerandError:
        value = cells.tidy(self._cells(name)[position])[:60]
        return RerandError(f"{self.place_of(position)}: column '{name}' holds '{value}', {problem}")

    def place_of(self, position: int, column: str | None = None) -> str:
        return f"{self.path}, row {self.rows[position]}"

    def note_misspellings(self, name: str, labels: Sequence[str | None], kind: str) -> None:
        """`kind` is what a stray label counts as."""
        for rare, usual in cells.misspellings(Counter(label for label in labels if label is not None)):
            place = self.place_of(labels.index(rare))
            self.notes.append(f"'{name}': '{rare}' counts as {kind} ({place}). If it means '{usual}', correct it.")

    def ids(self, name: str) -> list[str]:
        ids = [cells.tidy(cell) for cell in self._cells(name)]
        first_row: dict[str, int] = {}
        for position, unit in enumerate(ids):
            if not unit:
                raise RerandError(f"{self.path}, row {self.rows[position]}: the id in column '{name}' is blank.")
            if cells.is_error(unit.casefold()) and not self.literal:
                raise self._fault(name, position, "a spreadsheet's error, where an id should be.")
            if first_row.setdefault(unit, position) != position:
                problem = f"a duplicate of the id in row {self.rows[first_row[unit]]}. Each unit needs its own."
                raise DuplicateIdError(self._fault(name, position, problem))
        return ids

    def numbers(self, name: str) -> Array:
        """Floats, with NaN for missing."""
        values, words = self._read(name, self._present_cells(name, by_code=True))
        if words.any():
            # Among yes and no, the fault is the word that is neither.
            column = self._cells(name)
            position = min(np.flatnonzero(words).tolist(), key=lambda at: cells.folded(column[at]) in cells.TRUTH)
            cure = "Correct it, or if it means a blank, name it with --missing."
            if not np.isfinite(values).any() and len(set(map(cells.folded, compress(column, words)))) == 2:
                cure = "If this is an outcome, name the level that counts with --event."
            raise self._fault(name, position, f"which is not a number. {cure}")
        self._note_numbers(name, values)
        return values

    def levels(self, name: str) -> list[list[str | None]]:
        """Each row's label, or None. A Stata or SPSS column is read twice: by its value labels, and by its codes."""
        column = self._present_cells(name, by_code=True)
        readings = [column]
        if labelled := self.labelled.get(self.find(name)):
            readings.insert(0, [labelled.labels.get(code, code) for code in column])
        labels = ([cells.as_label(cell) for cell in reading] for reading in readings)
        return [[None if label.casefold() in cells.MISSING else label for label in own] for own in labels]

    def words_for_codes(self, name: str) -> dict[str, str]:
        """How it writes the 0 and 1 of a column that was read as those, such as No and Yes."""
        if len(self.matches(name)) != 1:
            return {}
        labels = [label for label in dict.fromkeys(replace(self, notes=[]).levels(name)[0]) if label is not None]
        if not all(label.casefold() in cells.TRUTH for label in labels):
            return {}
        return {f"{cells.TRUTH[label.casefold()]:.0f}": label for label in reversed(labels)}

    def _note_numbers(self, name: str, values: Array) -> None:
        labels = labelled.labels if (labelled := self.labelled.get(self.find(name))) else {}
        if labels:
            meanings = listing(f"{code:g} = {label}" for code, label in labels.items())
            self.notes.append(f"'{name}' is read by its numbers, not its labels ({meanings}).")
        gaps = np.flatnonzero(np.isnan(values))
        column = self._cells(name) if len(gaps) and not labels else []
        if column and (words := {cells.folded(column[i]) for i in gaps.tolist()} & cells.MAYBE_ZERO):
            self.notes.append(f"'{name}': '{min(words)}' counts as missing. If it means zero, write 0.")
        if codes := spellings.suspects(values, labels):
            listed = ",".join(f"{code:.0f}" for code in codes)
            finding = f"'{name}' holds {listed} in {np.isin(values, codes).sum()} row(s), which looks like a code for a"
            self.notes.append(
                Caution(f"{finding} missing answer but counts as a number. If it is a code, give --missing {listed}.")
            )

    def _labels(self, name: str, column: Sequence[Any]) -> list[str]:
        """Spellings that differ only in letter case count as the first of them."""
        labels = {text: cells.as_label(text) for text in dict.fromkeys(map(cells.as_text, column))}
        first = {label.casefold(): label for label in reversed(labels.values())}
        label_of = {text: first[label.casefold()] for text, label in labels.items()}
        self.notes.extend(spellings.merged_notes(f"'{name}'", label_of))
        return [label_of[cells.as_text(cell)] for cell in column]

    def arm_labels(self, name: str, by_code: bool = False) -> list[str]:
        """A Stata or SPSS column gives its value labels, unless `by_code`."""
        column = self._cells(name)
        if labelled := self.labelled.get(self.find(name)):
            column = labelled.codes if by_code else replace(labelled, is_categorical=True).as_cells()
        labels = self._labels(name, column)
        self._refuse_missing_arms(name, labels)
        return labels

    def groups(self, names: Sequence[str]) -> pd.DataFrame:
        """Columns that label strata, clusters or whole plots."""
        found = {name: self._labels(name, self._present_cells(name)) for name in names}
        for name, labels in found.items():
            counts = Counter(labels)
            if "" in counts:
                problem = "which is blank, an error or declared missing, but every unit needs a label there."
                raise self._fault(name, labels.index(""), problem)
            gaps = [label for label in counts if label.casefold() in cells.MISSING or spellings.is_non_answer(label)]
            if gaps:
                self.notes.append(f"'{name}': '{gaps[0]}' counts as one label like any other, not as missing.")
            self.note_misspellings(name, labels, "a label of its own")
        return pd.DataFrame(found)

    def texts(self, names: Sequence[str]) -> pd.DataFrame:
        """Columns at face value: no spellings are merged, and no word is missing."""
        return pd.DataFrame({name: list(map(cells.as_text, self._cells(name))) for name in names})

    def treatment(self, name: str, treated_label: str | None = None) -> Array:
        labels = [cells.folded(cell) for cell in self._cells(name)]
        if labelled := self.labelled.get(self.find(name)):
            labels = [cells.folded(labelled.labels.get(code, code)) for code in labelled.codes]
            if treated_label is not None and cells.folded(treated_label) not in labels:
                labels = [cells.folded(code) for code in labelled.codes]
        self._refuse_missing_arms(name, labels, treated_label)
        counts = Counter(labels)
        if treated_label is not None:
            if cells.folded(treated_label) not in counts:
                raise RerandError(f"column '{name}': " + unknown("label", treated_label, counts))
            if len(counts) > 2:
                raise self._fault(
                    name,
                    labels.index(counts.most_common()[-1][0]),
                    f"one of {len(counts)} labels. For more than two arms, give --control-label instead.",
                )
            return np.array([label == cells.folded(treated_label) for label in labels], dtype=int)
        meanings = {label: cells.TRUTH.get(label, cells.read_number(label.replace(",", "."), ".")) for label in counts}
        if odd := [label for label, value in meanings.items() if value not in (0, 1)]:
            if (codes := self._binary_codes(name)) is not None:
                self._confirm_treated_label(name, labels, codes)
                return codes.astype(int)
            raise self._fault(
                name,
                labels.index(odd[0]),
                "which is not 0/1, true/false or yes/no. Name the treated label with --treated-label, or the "
                "control's with --control-label.",
            )
        return np.array([meanings[label] for label in labels], dtype=int)

    def _confirm_treated_label(self, name: str, labels: list[str], codes: Array) -> None:
        position = int(codes.argmax())
        if cells.is_untreated(labels[position]):
            raise self._fault(name, position, "which has the code 1. Name the treated label with --treated-label.")
        self.notes.append(f"'{name}': the treated are those with the code 1, labelled '{labels[position]}'.")

    def covariates(self, names: Sequence[str], categorical: Collection[str] = ()) -> pd.DataFrame:
        """Numeric and categorical columns, under the names asked for."""
        found = [self.find(name) for name in names]
        if len(set(found)) < len(found):
            raise RerandError(f"covariate '{max(found, key=found.count)}' is listed twice.")
        forced = {self.find(name) for name in categorical}
        return pd.DataFrame(
            {name: self._covariate(name, header in forced) for name, header in zip(names, found, strict=True)},
            index=self.rows,
        )

    def _covariate(self, name: str, categorical: bool) -> Array | pd.Categorical:
        column = self._present_cells(name)
        labelled = self.labelled.get(self.find(name))
        is_labelled = labelled is not None and labelled.is_categorical
        is_yes_or_no = is_labelled and all(cells.folded(cell) in (*cells.TRUTH, "") for cell in set(column))
        if not categorical and (is_yes_or_no or not is_labelled):
            values, words = self._read(name, column)
            if not words.any():
                if not is_labelled:
                    self._note_numbers(name, values)
                return values
            first = int(words.argmax())
            if words.sum() <= np.isfinite(values).sum():
                cures = "Correct it, or declare the column categorical. If it means a blank, name it with --missing."
                raise self._fault(name, first, f"but the column is numeric. {cures}")
            if cells.is_date(cells.folded(self._cells(name)[first])):
                raise self._fault(
                    name, first, "a date. Turn the dates into numbers, or declare the column categorical."
                )
        return self._categories(name, column, categorical or is_labelled)

    def _categories(self, name: str, column: Sequence[Any], is_declared: bool) -> pd.Categorical:
        texts = [None if cell is None else cells.as_text(cell) for cell in column]
        spelled = {text: cells.as_label(text) for text in set(texts) if text is not None}
        labels = {text: label.casefold() for text, label in spelled.items() if label.casefold() not in cells.MISSING}
        labels |= self._known(name, spelled)
        levels = sorted(set(labels.values()))
        merged = " (letter case ignored)" if len({spelled[text] for text in labels}) > len(levels) else ""
        note = f"'{name}' is categorical, with levels {listing(levels, 8)}{merged}."
        may_be_numeric = not is_declared and any(cells.read_number(level, ".") is not None for level in levels)
        self.notes.append(note if may_be_numeric else Routine(note))
        if not self._known(name, spelled):
            self.notes.extend(spellings.merged_notes(f"'{name}'", {text: spelled[text] for text in sorted(labels)}))
        self.notes.extend(spellings.split_notes(f"'{name}'", levels))
        self.notes.extend(spellings.missing_word_notes(f"'{name}'", texts, labels))
        values = [None if text is None else labels.get(text) for text in texts]
        first = {labels[text]: spelled[text] for text in reversed(dict.fromkeys(texts)) if text in labels}
        self.note_misspellings(name, [value and first[value] for value in values], "a level of its own")
        return pd.Categorical(values, levels)

    def as_written(self, column: pd.Series) -> pd.Series:
        """A covariate for display. Its levels, which were read in lower case, get their first spelling here."""
        name = str(column.name)
        if not (isinstance(column.dtype, pd.CategoricalDtype) and len(self.matches(name)) == 1):
            return column
        labels = [cells.as_label(cells.as_text(cell)) for cell in dict.fromkeys(self._cells(name)) if cell is not None]
        first = {label.casefold(): label for label in reversed(labels)}
        levels = column.cat.categories
        return column.cat.rename_categories({own: first[own] for own in levels if first.get(own, own) not in levels})

    def _binary_codes(self, name: str) -> Array | None:
        labelled = self.labelled.get(self.find(name))
        return np.array(labelled.codes) if labelled and set(labelled.codes) <= {0, 1} else None

    def _read(self, name: str, column: Sequence[Any]) -> tuple[Array, Array]:
        """A column's numbers, and which of its cells are words."""
        values = self._read_plain(column)
        words = np.zeros(len(column), dtype=bool)
        if values is None:
            texts = [None if type(cell) in (int, float) else cells.folded(cell) for cell in column]
            meanings = self._meanings(name, texts)
            read = [cell if text is None else meanings[text] for cell, text in zip(column, texts, strict=True)]
            values = np.array(read, dtype=float)
            words = np.array([value is None for value in read])
        if (huge := np.abs(values) > 1e100).any():
            raise self._fault(name, int(huge.argmax()), "which is too large to use.")
        codes = [cells.read_number(cells.folded(code), ".") for code in self.missing]
        values[np.isin(values, [code for code in codes if code is not None])] = np.nan
        return values, words

    def _read_plain(self, column: Sequence[Any]) -> Array | None:
        """The common case, quickly: nothing but digits and decimal points."""
        try:
            text = "\n".join(column)
            if _PLAIN_NUMBERS.fullmatch(text) and (
                "." not in text or (self.decimal != "," and _PROVES_POINT.search(text))
            ):
                return np.array([float(cell or "nan") for cell in column])
        except (TypeError, ValueError):
            pass
        return None

    def _meanings(self, name: str, texts: list[str | None]) -> dict[str, float | None]:
        distinct = [text for text in dict.fromkeys(texts) if text is not None]
        missing = {text: np.nan for text in distinct if cells.is_missing_number(text)}
        present = [text for text in distinct if text not in missing]
        readings = {mark: {text: cells.read_number(text, mark) for text in present} for mark in ".,"}
        mark = self.decimal or _mark_shown(present)
        unclear = [text for text in present if readings["."][text] != readings[","][text]]
        if mark is None and unclear:
            mark = self._settle_mark(name, texts.index(next((text for text in unclear if "," in text), unclear[0])))
        meanings = readings[mark or "."]
        if all(text in cells.TRUTH for text in present):
            return {**{text: cells.TRUTH[text] for text in present}, **missing}
        units = {cells.unit_of(text): text for text in present if meanings[text]}
        if len(units) > 1 and ("%" in units or len(units.keys() - {""}) > 1):
            raise self._fault(
                name,
                texts.index(units[max(units)]),
                "but other cells have another unit or none. Write them all alike.",
            )
        return meanings | missing

    def _settle_mark(self, name: str, position: int) -> str:
        """The decimal mark for a column in which every value is like 1.234, or like 1,234."""
        elsewhere = self._mark_elsewhere
        value = cells.tidy(self._cells(name)[position])
        if "," not in value and (elsewhere == "." or (elsewhere is None and not self.semicolons)):
            return "."
        if elsewhere is None or ("," not in value and not self.semicolons):
            raise self._fault(name, position, "which could be a decimal or thousands. Give --decimal . or --decimal ,")
        self.borrowed_mark = elsewhere
        self.notes.append(f"'{name}': {value} was read with '{elsewhere}' as its decimal mark, as in other columns.")
        return elsewhere

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        """The decimal mark of the table's other numeric columns, if they agree."""
        marks = set()
        for column in self.columns:
            texts = [
                text
                for cell in column[:500]
                if isinstance(cell, str) and not cells.is_missing_number(text := cells.folded(cell))
            ]
            if (mark := _mark_shown(texts)) and all(cells.read_number(text, mark) is not None for text in texts):
                marks.add(mark)
        return marks.pop() if len(marks) == 1 else None


def _mark_shown(texts: Sequence[str]) -> str | None:
    """The decimal mark under which more of the texts are numbers."""
    point, comma = (sum(cells.read_number(text, mark) is not None for text in texts) for mark in ".,")
    return "." if point > comma else "," if comma > point else None
