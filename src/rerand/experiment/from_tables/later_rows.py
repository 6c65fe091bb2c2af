"""A table whose rows were gathered after the design, each of which names its unit there."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.experiment.design import table_matching
from rerand.experiment.design.design import mechanism_of, rebuild
from rerand.experiment.design.design_file import DesignFile
from rerand.experiment.from_tables.source import (
    Outcomes,
    OutcomesSource,
    arm_labels_in,
    covariate_in,
    notes_on_later_columns,
    read_source,
    units_elsewhere,
)
from rerand.tables import cells
from rerand.tables.table import Table


def with_later_rows(source: OutcomesSource, design_file: Path, belongs_to: str) -> Outcomes:
    if source.adjust_from:
        raise RerandError("--adjust-from is for the design's own rows, so it does not go with --belongs-to.")
    record = DesignFile.read(design_file)
    treatment = source.treatment or record.treatment_column
    table, source = read_source(source, [treatment])
    notes: list[str] = []
    units = units_elsewhere(source, record, design_file)
    if units is None:
        raise RerandError(f"the table that `rerand design` wrote is not beside {design_file}; give it with --units.")
    source = source.among([treatment], table, units.table)
    design = rebuild(record, units.covariates.set_axis(record.labels))
    unit = mechanism_of(design).base.people.unit
    if source.id_column:
        table.ids(source.id_column)  # refuses duplicates

    table, places = _placed(table, belongs_to, _known_labels(record, units.table, belongs_to, unit), source, notes)

    def covariate(name: str) -> pd.Series:
        """The row's own, or else its unit's."""
        if table.matches(name) or not units.table.matches(name):
            return covariate_in(source, table, name).reset_index(drop=True)
        values = covariate_in(source, replace(units.table, missing=source.reading.missing), name)
        if values.groupby(unit, observed=True).nunique(dropna=False).max() > 1:
            raise RerandError(f"'{name}' varies within the design's clusters, so {table.path} needs its own.")
        return values.iloc[places].reset_index(drop=True)

    def place_of(position: int, column: str | None) -> str:
        is_the_units = column is not None and not table.matches(column)
        return units.table.place_of(places[position]) if is_the_units else table.place_of(position)

    later = [name for name in source.from_before if not units.table.matches(name)]
    notes += notes_on_later_columns(later, f"Not in the assigned table, {units.table.path}")
    z = None
    if source.treatment or table.matches(treatment):
        z = table_matching.read_assignment(record.arms, table, treatment, source.treated_label)
        _check_against_record(record, z, places, table)
    columns = source.columns_in(table, lambda column: column, covariate)
    return Outcomes(
        **columns,
        z=z if record.assignment is None else None,
        arm_labels=arm_labels_in(table, treatment, z) if z is not None and record.arms == Arms() else {},
        notes=[*notes, *table.notes, *units.table.notes, *design.notes],
        tables=(table, units.table),
        place_of=place_of,
        design=design,
        record=record,
        belongs_to=record.labels.to_numpy()[places],
    )


def _known_labels(record: DesignFile, units: Table, column: str, unit: Array) -> list[str]:
    """For each of the design's rows: from the assigned table's column of that name, or else the ids."""
    if not units.matches(column):
        if record.ids is None:
            raise RerandError(f"the design has no ids, and {units.path} has no column '{column}' to find its units by.")
        return record.ids
    labels = list(map(cells.as_label, units.texts([column])[column]))
    if pd.Series(unit).groupby(labels).nunique().max() > 1:
        raise RerandError(f"'{column}' in {units.path} is the same for units that were assigned apart.")
    return labels


def _placed(
    table: Table, column: str, known: list[str], source: OutcomesSource, notes: list[str]
) -> tuple[Table, Array]:
    """The rows that belong to the design, and for each a row of the design in its unit."""
    labels = list(map(cells.as_label, table.texts([column])[column]))
    if "" in labels:
        raise RerandError(f"{table.path}, row {table.rows[labels.index('')]}: '{column}' is blank, but names the unit.")
    places = table_matching.positions_among(known, labels)
    strangers = listing(dict.fromkeys(np.array(labels)[places < 0]))
    if strangers and (not source.drop_unknown_ids or places.max() < 0):
        raise RerandError(
            f"{table.path} has rows for {strangers}, which never took part. Correct '{column}', or leave such rows "
            "out with --drop-unknown-ids."
        )
    if strangers:
        notes.append(f"Left out, since they never took part: the {np.sum(places < 0)} row(s) of {strangers}.")
    return table.take(np.flatnonzero(places >= 0).tolist()), places[places >= 0]


def _check_against_record(record: DesignFile, z: Array, places: Array, table: Table) -> None:
    if record.assignment is not None and (differs := z != record.z[places]).any():
        rows = listing(np.array(table.rows)[differs])
        raise RerandError(
            f"the treatment in {table.path} is not the design's assignment in {differs.sum()} row(s): {rows}. Analyse "
            "people by the arm of their unit, and give what they got with --received."
        )
