"""From a table of outcomes, and its design file if there is one, to the arguments of `rerand.estimate`."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from rerand._errors import RerandError
from rerand._types import Array
from rerand.experiment import matching
from rerand.experiment.design import Design
from rerand.experiment.design_file import DesignFile, design_path
from rerand.tables.cells import name_key
from rerand.tables.reading import Reading
from rerand.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class OutcomesSource:
    """A table of outcomes, the roles of its columns, and the files that go with it."""

    path: Path
    reading: Reading
    outcome: str
    treatment: str | None
    treated_label: str | None
    id_column: str | None
    adjust: list[str]
    categorical: list[str]
    design_file: Path | None
    units: Path | None


@dataclass(frozen=True)
class Observed:
    """With a design, units are in its order."""

    y: Array
    z: Array
    design: Design | None
    adjust: pd.DataFrame | None
    notes: list[str]


def read_outcomes(source: OutcomesSource) -> Observed:
    if source.design_file:
        return _with_design(source, DesignFile.read(source.design_file))
    if source.units:
        raise RerandError("--units supplies a design's covariates, so it needs --design.")
    return _without_design(source)


def _without_design(source: OutcomesSource) -> Observed:
    treatment = source.treatment or "treatment"
    table = _read(source, treatment)
    y, z = table.numbers(source.outcome), table.treatment(treatment, source.treated_label)
    if source.id_column:
        table.ids(source.id_column)  # refuses duplicates
    adjust = {name: _covariate(source, table, name).array for name in source.adjust}
    notes = list(table.notes)
    if design_path(source.path).exists():
        notes.append(f"{design_path(source.path)} exists but was not used; give it with --design.")
    return Observed(y, z, None, pd.DataFrame(adjust) if adjust else None, notes)


def _with_design(source: OutcomesSource, record: DesignFile) -> Observed:
    treatment = source.treatment or record.treatment_column
    table, notes = _read(source, treatment), []
    y, order = table.numbers(source.outcome), matching.positions(record, table, source.id_column)
    if source.treatment or table.matches(treatment):
        matching.check_assignment(record, table.treatment(treatment, source.treated_label)[order], source.path)
    else:
        notes.append(f"{source.path} has no column '{treatment}', so the design's assignment is used.")
    units, units_id = table, source.id_column
    if source.units:
        units, units_id = replace(source.reading, sheet=None).read(source.units, record.covariate_names), None
    verified = matching.design_covariates(record, units, units_id)
    design = record.rebuild(verified)

    own, adjust = {name_key(name): verified[name] for name in verified}, {}
    for name in source.adjust:
        if name_key(name) in own and name not in source.categorical:
            adjust[name] = own[name_key(name)].array
        elif table.matches(name):
            adjust[name] = _covariate(source, table, name).array[order]
        else:
            adjust[name] = _covariate(source, units, name).array[matching.positions(record, units, units_id)]
    notes = [*table.notes, *units.notes, *notes, *design.notes]
    return Observed(y[order], record.z, design, pd.DataFrame(adjust) if adjust else None, notes)


def _read(source: OutcomesSource, treatment: str) -> Table:
    table = source.reading.read(source.path, [source.outcome, treatment])
    roles = [table.find(name) if table.matches(name) else name for name in (source.outcome, treatment, *source.adjust)]
    if len(set(roles)) < len(roles):
        raise RerandError(f"'{max(roles, key=roles.count)}' is named twice among outcome, treatment and --adjust.")
    return table


def _covariate(source: OutcomesSource, table: Table, name: str) -> pd.Series:
    is_categorical = name_key(name) in map(name_key, source.categorical)
    return table.covariates([name], [name] if is_categorical else [])[name]
