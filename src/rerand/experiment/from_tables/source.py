"""What `rerand analyze` is told of a table, and what it reads from it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from rerand._errors import RerandError, listing
from rerand._notes import Caution
from rerand._words import names_in
from rerand.experiment.analysis.analyze import check_roles
from rerand.experiment.design.design import Design
from rerand.experiment.records import table_matching
from rerand.experiment.records.design_file import DesignFile
from rerand.tables.cells import name_key
from rerand.tables.reading import Reading
from rerand.tables.table import Table

Reader = Callable[[str], pd.Series]  # of a column, by its name
_MEASURED_LATER = ("received", "per")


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
    roles: dict[str, str]  # the columns of any of received, per, weights and by
    baseline: list[str]

    def roles_in(self, numbers: Reader, covariate: Reader) -> dict[str, Any]:
        """The `columns` and `baseline` of `Outcomes`. What was known before assignment is read as a covariate."""
        columns = {}
        for role, name in self.roles.items():
            columns[role] = (numbers if role in _MEASURED_LATER else covariate)(name).rename(name)
        return {"columns": columns, "baseline": self.frame_of(self.baseline, covariate)}

    @property
    def from_before(self) -> list[str]:
        """The columns that must have been fixed before assignment."""
        return [*self.adjust, *(name for role, name in self.roles.items() if role not in _MEASURED_LATER)]

    @staticmethod
    def frame_of(names: Sequence[str], covariate: Reader) -> pd.DataFrame | None:
        return pd.DataFrame({name: covariate(name) for name in names}) if names else None


@dataclass(frozen=True)
class Outcomes:
    """With a design, units are in its order. `revised` holds its covariates, if the user changed any since."""

    outcomes: pd.DataFrame
    z: Any
    design: Design | None
    adjust: pd.DataFrame | None
    notes: list[str]
    revised: pd.DataFrame | None = None
    groups: dict[str, Any] = field(default_factory=dict)  # without a design: the strata, clusters and control
    belongs_to: Any = None
    record: DesignFile | None = None
    columns: dict[str, pd.Series] = field(default_factory=dict)  # by role
    baseline: pd.DataFrame | None = None
    tables: tuple[Table, ...] = ()  # that it was read from
    place_of: Callable[[int, str | None], str] = field(kw_only=True)  # the file and row of a position and a column
    other_columns: dict[str, Sequence[Any]] = field(default_factory=dict)  # as cells; one may name clusters

    def as_written(self, column: pd.Series) -> pd.Series:
        for table in self.tables:
            column = table.as_written(column)
        return column

    def with_notes(self, *notes: str) -> "Outcomes":
        return replace(self, notes=[*self.notes, *notes])

    def covariates_for(self, y: pd.Series, method: str | None) -> pd.DataFrame | None:
        """Naming covariates makes Lin's estimator the default, so revised ones go only where the design's would."""
        uses_the_designs = y.isna().any() if method is None else method != "difference"
        return self.revised if self.adjust is None and uses_the_designs else self.adjust


def read_source(source: OutcomesSource, treatments: list[str]) -> tuple[Table, OutcomesSource]:
    """The source comes back with its lists of outcomes split, except any that is itself a column's name."""
    split = [name for given in source.outcomes for name in names_in([given])]
    table = source.reading.read(source.path, [*split, *treatments, *source.strata, *source.clusters])
    outcomes = [name for given in source.outcomes for name in ([given] if table.matches(given) else names_in([given]))]
    if not outcomes:
        raise RerandError("--outcome needs the name of a column.")
    roles = [table.find(name) if table.matches(name) else name for name in (*outcomes, *treatments, *source.adjust)]
    if len(set(roles)) < len(roles):
        raise RerandError(f"'{max(roles, key=roles.count)}' is named twice among outcome, treatment and --adjust.")
    later = [name_key(name) for name in (*outcomes, *treatments)]
    check_roles(later, list(map(name_key, source.adjust)), {role: name_key(own) for role, own in source.roles.items()})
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


def units_elsewhere(
    source: OutcomesSource, record: DesignFile, design_file: Path, notes: list[str]
) -> table_matching.Units | None:
    """From `--units`, or else a table beside the design file."""
    reading = replace(source.reading, sheet=None)
    id_column = None if source.belongs_to else source.id_column
    if source.units:
        return table_matching.read_units(record, design_file.parent, source.units, reading, id_column)
    for path in table_matching.tables_beside(design_file):
        with suppress(RerandError):
            units = table_matching.read_units(record, design_file.parent, path, reading, id_column)
            notes.append(f"The design's units and covariates are taken from {path}.")
            return units
    return None
