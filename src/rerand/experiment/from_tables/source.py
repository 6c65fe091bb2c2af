"""What `rerand analyze` is told of a table, and what it reads from it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from rerand._errors import RerandError, listing
from rerand._words import Caution, names_in
from rerand.design.arms import Arms
from rerand.experiment.analysis.api import check_roles
from rerand.experiment.analysis.estimands import ESTIMANDS
from rerand.experiment.analysis.run import TrialData
from rerand.experiment.analysis.subgroups import Subgroups
from rerand.experiment.analysis.trial import trial_of
from rerand.experiment.design import table_matching
from rerand.experiment.design.design import Design, mechanism_of
from rerand.experiment.design.design_file import DesignFile
from rerand.experiment.inputs import Column, column_names
from rerand.tables.cells import TRUTH, name_key
from rerand.tables.events import events_in
from rerand.tables.reading import Reading
from rerand.tables.table import Table

Reader = Callable[[str], pd.Series]  # of a column, by its name


@dataclass(frozen=True, kw_only=True)
class OutcomesSource:
    """A table of outcomes, the roles of its columns, and the files that go with it."""

    path: Path
    reading: Reading
    outcomes: list[str]
    treatment: str | None
    factors: list[str]
    treated_label: str | None
    control_label: str | None
    names_contrasts: bool
    strata: list[str]
    clusters: list[str]
    id_column: str | None
    adjust: list[str]
    categorical: list[str]
    design_file: Path | None
    units: Path | None
    adjust_from: str | None
    drop_unknown_ids: bool
    belongs_to: str | None
    estimand: dict[str, Any]  # the arguments that ask for one; some name a column
    weights: str | None
    by: list[str]
    events: list[str]
    baseline: list[str]

    @property
    def estimand_columns(self) -> dict[str, str]:
        return {name: own for name, own in self.estimand.items() if ESTIMANDS[name].takes == "column"}

    def among(self, treatments: Sequence[str], *tables: Table) -> "OutcomesSource":
        """With its lists of subgroups split, once these tables show their columns. No column may have two roles."""
        by = _split(self.by, tables)
        if len(set(map(name_key, by))) < len(by):
            raise RerandError(f"--by names a column twice in {listing(by, 8)}.")
        before = {"adjust": self.adjust, "weights": [self.weights] if self.weights else [], "by": by}
        check_roles(
            [name_key(name) for name in (*self.outcomes, *treatments)],
            {role: list(map(name_key, names)) for role, names in before.items()},
            {argument: name_key(name) for argument, name in self.estimand_columns.items()},
        )
        return replace(self, by=by)

    def columns_in(self, table: Table, placed: Callable[[pd.Series], pd.Series], covariate: Reader) -> dict[str, Any]:
        """Most fields of `Outcomes`. What was measured later comes from `table`, and is `placed` in the trial's order.

        What was known before assignment is read as a covariate.
        """
        events = events_in({name: table.levels(name) for name in self.outcomes}, self.events) if self.events else {}
        labels = {name: event.label for name, event in events.items()}

        def measured(name: str) -> pd.Series:
            return placed(pd.Series(events[name].values if name in events else table.numbers(name), name=name))

        return {
            "outcomes": [Column("y", measured(name), labels.get(name)) for name in self.outcomes],
            "adjust": self.frame_of(self.adjust, covariate),
            "estimand": self.estimand | {argument: measured(name) for argument, name in self.estimand_columns.items()},
            "weights": covariate(self.weights).rename(self.weights) if self.weights else None,
            "by": [covariate(name).rename(name) for name in self.by],
            "baseline": self.frame_of(self.baseline, covariate),
        }

    @property
    def from_before(self) -> list[str]:
        """The columns that must have been fixed before assignment."""
        return [*self.adjust, *filter(None, [self.weights]), *self.by]

    @staticmethod
    def frame_of(names: Sequence[str], covariate: Reader) -> pd.DataFrame | None:
        return pd.DataFrame({name: covariate(name) for name in names}) if names else None


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """What the tables hold. With a design, units are in its order."""

    outcomes: list[Column]
    adjust: pd.DataFrame | None
    estimand: dict[str, Any]
    weights: pd.Series | None
    by: list[pd.Series]
    baseline: pd.DataFrame | None
    z: Any
    arm_labels: dict[str, str]
    notes: list[str]
    tables: tuple[Table, ...]  # that it was read from, that of the outcomes first
    place_of: Callable[[int, str | None], str]  # the file and row of a position and a column
    design: Design | None = None
    record: DesignFile | None = None
    revised: pd.DataFrame | None = None  # the design's covariates, if the user has changed any since
    belongs_to: Any = None
    groups: dict[str, Any] = field(default_factory=dict)  # without a design: the strata, clusters and control
    other_columns: dict[str, Sequence[Any]] = field(default_factory=dict)  # as cells; one may name clusters

    def trial_data(self, contrasts: Sequence[Any]) -> TrialData:
        strata, clusters, control = map(self.groups.get, ("strata", "clusters", "control"))
        named = self.record.structure.columns if self.record and self.record.structure else {}
        return TrialData(
            trial=trial_of(self.z, self.design, strata, clusters, control, contrasts, self.belongs_to),
            outcomes=self.outcomes,
            estimand=self.estimand,
            weights=None if self.weights is None else Column("weights", self.weights),
            subgroups=[Subgroups.of(self._spelled(own), self._words_for(own)) for own in self.by],
            revised=self.revised,
            other_columns=self.other_columns,
            notes=self.notes,
            arm_labels=self.arm_labels,
            spellings=dict(self._spellings()),
            strata_columns=named.get("strata", column_names(strata)),
            cluster_columns=named.get("clusters", column_names(clusters)),
            place_of=self.place_of,
        )

    def as_written(self, column: pd.Series) -> pd.Series:
        """A covariate for display, in the user's own words and letter case."""
        if words := self._words_for(column):
            worded = column.map({float(code): word for code, word in words.items()})
            return worded.astype(pd.CategoricalDtype([words[code] for code in sorted(words)]))
        return self._spelled(column)

    def _spelled(self, column: pd.Series) -> pd.Series:
        for table in self.tables if self.belongs_to is not None else reversed(self.tables):  # the covariate's own first
            column = table.as_written(column)
        return column

    def _spellings(self) -> Iterator[tuple[str, str]]:
        """Of the levels of what may be adjusted for, as a note names them."""
        designs = mechanism_of(self.design).encoded.frame if self.design else pd.DataFrame()
        for name, column in (designs if self.adjust is None else self.adjust).select_dtypes("category").items():
            for read, written in zip(column.cat.categories, self._spelled(column).cat.categories, strict=True):
                if read != written:
                    yield f"{name} = {read}", f"{name} = {written}"

    def _words_for(self, column: pd.Series) -> dict[str, str]:
        """If yes and no were read as 1 and 0."""
        found = (table.words_for_codes(str(column.name)) for table in self.tables if column.dtype.kind == "f")
        return max(found, key=len, default={})


def arm_labels_in(table: Table, column: str, z: Any) -> dict[str, str]:
    """The user's words for two arms that were read as 0 and 1, unless they only say yes and no."""
    if len(table.matches(column)) != 1 or set(z) != {0, 1}:
        return {}
    labels = replace(table, notes=[], missing=()).levels(column)[0]
    words = {name: labels[list(z).index(code)] for code, name in enumerate(Arms().names)}
    folded = [str(word).casefold() for word in words.values()]
    are_names = all(words.values()) and not any(
        word in TRUTH or re.match(r"[-+]?[\d.,]+(e.*)?$", word) for word in folded
    )
    return {name: str(word) for name, word in words.items()} if are_names else {}


def _split(lists: Sequence[str], tables: Sequence[Table]) -> list[str]:
    """At their commas, except any that is itself a column's name."""
    whole = {given for given in lists if any(table.matches(given) for table in tables)}
    return [name for given in lists for name in ([given] if given in whole else names_in([given]))]


def read_source(source: OutcomesSource, treatments: list[str]) -> tuple[Table, OutcomesSource]:
    """The source comes back with its lists of outcomes split, except any that is itself a column's name."""
    split = [name for given in source.outcomes for name in names_in([given])]
    table = source.reading.read(source.path, [*split, *treatments, *source.strata, *source.clusters])
    outcomes = _split(source.outcomes, [table])
    if not outcomes:
        raise RerandError("--outcome needs the name of a column.")
    roles = [table.find(name) if table.matches(name) else name for name in (*outcomes, *treatments, *source.adjust)]
    if len(set(roles)) < len(roles):
        raise RerandError(f"'{max(roles, key=roles.count)}' is named twice among outcome, treatment and --adjust.")
    return table, replace(source, outcomes=outcomes)


def notes_on_later_columns(names: Sequence[str], finding: str) -> list[str]:
    if not names:
        return []
    quoted = listing((f"'{name}'" for name in dict.fromkeys(names)), 8)
    risk = "If it was measured after assignment, then to adjust, weight or split by it biases the estimate."
    return [Caution(f"{finding}: {quoted}. {risk}")]


def covariate_in(source: OutcomesSource, table: Table, name: str) -> pd.Series:
    is_categorical = name_key(name) in map(name_key, source.categorical)
    return table.covariates([name], [name] if is_categorical else [])[name]


def units_elsewhere(source: OutcomesSource, record: DesignFile, design_file: Path) -> table_matching.Units | None:
    """From `--units`, or else a table beside the design file."""
    reading = replace(source.reading, sheet=None)
    id_column = None if source.belongs_to else source.id_column
    if source.units:
        return table_matching.read_units(record, design_file.parent, source.units, reading, id_column)
    for path in table_matching.tables_beside(design_file):
        with suppress(RerandError):
            units = table_matching.read_units(record, design_file.parent, path, reading, id_column)
            return units
    return None
