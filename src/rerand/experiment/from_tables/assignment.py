"""From a table of units to their assignment and its design file, and back again in an audit."""

import os
import secrets
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._files import replacing
from rerand._words import Caution
from rerand.design.arms import Arms
from rerand.design.scheme import split_options
from rerand.experiment.design import table_matching
from rerand.experiment.design.design import Design, check_drawn, mechanism_of, rebuild, record_of
from rerand.experiment.design.design_file import SET_COLUMN, DesignFile, design_path
from rerand.experiment.design.groups import check_new_clusters
from rerand.experiment.inputs import naming_rows
from rerand.tables.cells import MISSING, name_key
from rerand.tables.reading import Reading
from rerand.tables.table import Table
from rerand.tables.writing import Roles, write_table

_SEEDS = 2**53  # below this, a program that reads JSON numbers as floats keeps every digit


@dataclass(frozen=True, kw_only=True)
class UnitsSource:
    """A table of units and the roles of its columns. `treatment` names the column to add.

    `groups` has the columns of the strata, clusters and whole plots, by their argument of `rerand.Design`.
    `after` is the previous wave's design file.
    """

    path: Path
    reading: Reading
    id_column: str | None
    covariates: list[str]
    categorical: list[str]
    groups: dict[str, list[str]]
    treatment: str | None
    replace_treatment: bool
    after: Path | None

    @property
    def treatment_column(self) -> str:
        return self.treatment or "treatment"


@dataclass(frozen=True)
class Assignment:
    """A table, its design, and the record of what was drawn."""

    table: Table
    design: Design
    record: DesignFile
    by_name: bool = False  # two plain arms are otherwise written as 0 and 1

    def write(self, out: Path) -> None:
        """Both files are written before either takes its name."""
        record = self.record
        arms = self.record.arms
        if design_path(out).resolve() in (design_path(Path(table)).resolve() for table in record.earlier_tables):
            raise RerandError(f"{out} belongs to an earlier wave, which is still needed; write to another file.")
        z = record.z[record.first :]
        added = {record.treatment_column: (np.array(arms.names)[z] if self.by_name or arms != Arms() else z).tolist()}
        added |= {name: arms.levels[z, k].tolist() for k, name in enumerate(arms.factors)}
        if record.is_matched:
            added[SET_COLUMN] = record.set_numbers.tolist()
        tables = [Path(os.path.relpath(table, out.parent)).as_posix() for table in record.earlier_tables]
        with replacing(out) as table_file, replacing(design_path(out)) as record_file:
            write_table(self.table, added, table_file, _roles(record), final_name=out.name)
            record_file.write_text(record.model_copy(update={"earlier_tables": tables}).as_json(), "utf-8")


def _roles(record: DesignFile) -> Roles:
    groups = record.structure.columns.values() if record.structure else []
    return Roles(
        ids=[record.id_column] if record.id_column else [],
        labels=[*record.categorical, *(name for names in groups for name in names)],
        numbers=[name for name in record.covariate_names if name not in record.categorical],
    )


@dataclass(frozen=True)
class EarlierWaves:
    """`tables` are their assigned tables."""

    record: DesignFile
    design: Design
    tables: list[Path]
    by_name: bool
    units: Table  # all of theirs

    @classmethod
    def read(cls, path: Path, encoding: str | None) -> "EarlierWaves":
        record = DesignFile.read(path)
        if record.ids is None:
            raise RerandError(f"{path} was made without --id, and waves need ids to tell their units apart.")
        for table in table_matching.tables_beside(path):
            with suppress(RerandError):
                units = table_matching.read_units(
                    record, path.parent, table, table_matching.reading_of_earlier(table, encoding)
                )
                design = rebuild(record, units.covariates.set_axis(record.labels))
                column = record.treatment_column
                by_name = bool(units.table.matches(column)) and table_matching.names_arms(
                    record.arms, units.table, column
                )
                return cls(
                    record,
                    design,
                    [*(path.parent / name for name in record.earlier_tables), table],
                    by_name,
                    units.table,
                )
        raise RerandError(
            f"the assigned table of each earlier wave must be where `rerand design` wrote it, with its covariates "
            f"unchanged; check that of {path} with `rerand audit`."
        )


def assign(units: UnitsSource, arguments: dict[str, Any], options: dict[str, Any], seed: int | None) -> Assignment:
    """`arguments` are those of `rerand.Design`, and `options` its criterion's and sampler's."""
    split_options(arguments["criterion"], arguments["sampler"], options)
    earlier = EarlierWaves.read(units.after, units.reading.encoding) if units.after else None
    if earlier:
        units = _like_earlier(units, earlier.record)
    if arguments["match"] is None:
        arguments = arguments | {"match": bool(earlier and earlier.record.is_matched)}
    if not units.covariates and arguments["match"]:
        raise RerandError("--match needs at least one column in --covariates.")
    if not units.covariates and arguments["criterion"] != "complete":
        raise RerandError("--covariates needs at least one column; to balance none, give --criterion complete.")
    factors = arguments["factors"] or (earlier.record.arms.factors if earlier else [])
    table = _read_units(units, [units.treatment_column, *factors, *[SET_COLUMN] * arguments["match"]])

    with naming_rows(table.place_of):
        design = _design_of(table, units, earlier, arguments | options)
    record = _drawn(design, table, units, earlier, secrets.randbelow(_SEEDS) if seed is None else seed)
    as_read = {
        "options": options if design.criterion == arguments["criterion"] else {},
        "decimal": table.decimal or table.borrowed_mark,
        "missing_codes": list(units.reading.missing),
    }
    if gaps := [name for name in design.arms if name.casefold() in MISSING]:
        table.notes.append(
            f"Other programs will read the arm '{gaps[0]}' as missing. Give `rerand analyze` the design file."
        )
    by_name = earlier.by_name if earlier else isinstance(arguments["arms"], list | dict)
    return Assignment(table, design, record.model_copy(update=as_read).in_lowest_format(), by_name)


def _design_of(table: Table, units: UnitsSource, earlier: EarlierWaves | None, arguments: dict[str, Any]) -> Design:
    index = pd.Index(table.ids(units.id_column), name=units.id_column) if units.id_column else pd.Index(table.rows)
    frame = table.covariates(units.covariates, units.categorical).set_axis(index)
    if earlier:
        _check_new_units(frame, earlier.record)
    groups = {kind: table.groups(names).set_axis(index) for kind, names in units.groups.items() if names}
    if earlier and "clusters" in groups:
        _check_new_clusters(groups["clusters"], units.groups["clusters"], earlier.units)
    return Design(frame, after=earlier.design if earlier else None, **groups, **arguments)


def _drawn(design: Design, table: Table, units: UnitsSource, earlier: EarlierWaves | None, seed: int) -> DesignFile:
    """The record of the assignment that this seed gives."""
    z = mechanism_of(design).drawn_by(seed)
    earlier_ids = (earlier.record.ids or []) if earlier else []
    ids = pd.Series([*earlier_ids, *table.ids(units.id_column)], name=units.id_column) if units.id_column else None
    record = record_of(design, z, seed, ids, units.treatment_column)
    if earlier is None:
        return record
    as_stored = earlier.record.model_copy(update={"earlier_tables": []})
    return record.model_copy(update={"earlier": as_stored, "earlier_tables": list(map(str, earlier.tables))})


def _like_earlier(units: UnitsSource, earlier: DesignFile) -> UnitsSource:
    """What a later wave does not say, it takes from the one before."""
    if units.treatment not in (None, earlier.treatment_column) or units.id_column not in (None, earlier.id_column):
        raise RerandError(f"every wave needs the same columns '{earlier.id_column}' and '{earlier.treatment_column}'.")
    groups = units.groups
    missing = units.reading.missing or tuple(earlier.missing_codes)
    if not any(groups.values()) and earlier.structure:
        groups = earlier.structure.columns
    return replace(
        units,
        reading=replace(units.reading, missing=missing),
        id_column=earlier.id_column,
        treatment=earlier.treatment_column,
        covariates=units.covariates or earlier.covariate_names,
        categorical=[*units.categorical, *earlier.categorical],
        groups=groups,
    )


def _check_new_units(frame: pd.DataFrame, earlier: DesignFile) -> None:
    if again := frame.index.intersection(earlier.labels).tolist():
        raise RerandError(f"{listing(again)} took part in an earlier wave; a wave's table has its new units only.")
    for name in frame.select_dtypes("category"):
        if name in earlier.covariate_names and name not in earlier.categorical:
            raise RerandError(f"'{name}' held numbers in the earlier waves, but holds categories in this one.")


def _check_new_clusters(clusters: pd.DataFrame, columns: list[str], earlier: Table) -> None:
    """The design file has no labels of clusters, so the earlier waves' tables tell."""
    if earlier.matches(columns[0]):
        check_new_clusters(*(labels.iloc[:, 0].str.casefold() for labels in (clusters, earlier.groups(columns))))


def _read_units(units: UnitsSource, added: list[str]) -> Table:
    needed = [*units.covariates, *(name for names in units.groups.values() for name in names)]
    needed += [units.id_column] if units.id_column else []
    table = units.reading.read(units.path, needed)
    used = {table.find(name) for name in units.covariates}
    if units.id_column and table.find(units.id_column) in used:
        raise RerandError(f"'{units.id_column}' is the id, so it cannot be a covariate too.")
    if len(set(map(name_key, added))) < len(added):
        raise RerandError(f"the columns to add need different names, not {listing(added, 8)}.")
    for name in filter(table.matches, added):
        if table.find(name) in map(table.find, needed) or not units.replace_treatment:
            cures = {SET_COLUMN: "Rename it", added[0]: "Name another with --treatment"}
            cure = cures.get(name, "Name another factor")
            raise RerandError(f"{units.path} already has a column '{name}'. {cure}, or replace it with --force.")
        table.notes.append(Caution(f"The column '{name}' of {units.path} is replaced by the new assignment's."))
    return table


def audit(path: Path, design_file: Path, treated_label: str | None, reading: Reading) -> Assignment:
    """Check a table against its design file, and that each wave's seed redraws its recorded assignment."""
    record = DesignFile.read(design_file)
    units = table_matching.read_units(record, design_file.parent, path, reading)
    table_matching.check_groups(record, units.table)
    design = rebuild(record, units.covariates.set_axis(record.labels))
    check_drawn(design, record, record.z)
    in_order = table_matching.pair_by_position(record, units.table)
    table_matching.check_factors(record, in_order)
    if units.table.matches(record.treatment_column):
        table_matching.check_assignment(record, in_order, record.treatment_column, treated_label)
    return Assignment(units.table, design, record)
