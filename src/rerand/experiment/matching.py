"""Matching a user's table to a design file: the same units, covariates and assignment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.experiment.design_file import DesignFile
from rerand.tables.reading import Reading
from rerand.tables.table import Table

_FLOAT32 = 1.2e-7  # relative


@dataclass(frozen=True)
class Pairing:
    """`table` has the rows of the design's units, in the design's order, and `present` says which units have one."""

    table: Table
    present: Array
    strangers: list[str]


@dataclass(frozen=True)
class Units:
    """A table that has all of a design's units, in its order, and their covariates as they were balanced."""

    table: Table
    covariates: pd.DataFrame


def pair_by_id(known: Sequence[str], table: Table, id_column: str) -> Pairing:
    found = table.ids(id_column)
    position_of = {unit: position for position, unit in enumerate(found)}
    loosely_known = {_loosely(unit): unit for unit in known} if position_of.keys() - set(known) else {}
    if len(loosely_known) == len(known) and len(set(map(_loosely, found))) == len(found):
        meant = {unit: loosely_known.get(_loosely(unit), unit) for unit in found}
        respelled = {unit: own for unit, own in meant.items() if own != unit}
        if respelled:
            position_of = {respelled.get(unit, unit): position for unit, position in position_of.items()}
            example = next(iter(respelled))
            table.notes.append(
                f"{table.path}: {len(respelled)} id(s) differ from the design's in leading zeros, a decimal point or "
                f"letter case, and were matched: '{example}' is '{respelled[example]}'."
            )
    present = np.array([unit in position_of for unit in known])
    positions = [position_of.pop(unit) for unit in known if unit in position_of]
    return Pairing(table.take(positions), present, list(position_of))


def _loosely(unit: str) -> str:
    """What is left of an id once a spreadsheet has taken it for a number."""
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", unit).casefold()


def pair_by_row(units: Table, table: Table) -> Pairing:
    """For two readings of one sheet."""
    position_of = {row: position for position, row in enumerate(table.rows)}
    present = np.array([row in position_of for row in units.rows])
    return Pairing(table.take([position_of[row] for row in units.rows if row in position_of]), present, [])


def pair_by_position(record: DesignFile, table: Table) -> Pairing:
    if len(table.rows) != len(record.assignment):
        raise RerandError(
            f"{table.path} has {len(table.rows)} units, but the design has {len(record.assignment)} and no ids. "
            "Keep every row, or give --id with a column that the assigned table has too."
        )
    return Pairing(table, np.ones(len(table.rows), dtype=bool), [])


def read_units(record: DesignFile, path: Path, reading: Reading, id_column: str | None = None) -> Units:
    """The table, once its units and covariates are checked against the design's fingerprints."""
    reading = replace(reading, missing=tuple(record.missing_codes))
    readings = [reading]
    if record.decimal not in (None, reading.decimal):
        readings.append(replace(reading, decimal=record.decimal))
    if record.format == 1:
        readings += [replace(other, literal=True) for other in readings]
    errors = []
    for attempt in readings:
        try:
            return _verified(record, attempt.read(path, record.covariate_names), id_column)
        except RerandError as error:
            errors.append(error)
    raise errors[0]


def _verified(record: DesignFile, table: Table, id_column: str | None) -> Units:
    if absent := [name for name in record.covariate_names if not table.matches(name)]:
        raise RerandError(
            f"{table.path} lacks the design's covariates {listing(absent)}; give a table of them with --units."
        )
    if record.ids is None:
        pairing = pair_by_position(record, table)
    else:
        own_id = id_column if id_column and table.matches(id_column) else str(record.id_column)
        pairing = pair_by_id(record.ids, table, own_id)
    problems = []
    if not pairing.present.all():
        problems.append(f"it lacks {listing(record.labels[~pairing.present])}")
    if pairing.strangers:
        problems.append(f"{listing(pairing.strangers)} never took part")
    if problems:
        raise RerandError(
            f"the units in {table.path} are not the design's: {'; '.join(problems)}. "
            "Use the table that `rerand design` wrote; to `analyze`, give it with --units."
        )
    frame = pairing.table.covariates(record.covariate_names, record.categorical).reset_index(drop=True)
    if changed := [item.name for item in record.covariates if not item.describes(frame[item.name])]:
        causes = "a correction, or saving with fewer digits"
        if record.ids is None:
            causes += ", or sorting, since the design has no ids"
        raise RerandError(
            f"the covariates in {table.path} are not the design's: {listing(changed)} changed, by {causes}. "
            "Use the table that `rerand design` wrote; to `analyze`, give it with --units."
        )
    return Units(pairing.table, frame)


def check_assignment(record: DesignFile, pairing: Pairing, column: str, treated_label: str | None) -> None:
    differing = pairing.table.treatment(column, treated_label) != record.z[pairing.present]
    if differing.any():
        units = listing(record.labels[pairing.present][differing])
        cure = "Analyse units by the arm to which they were assigned."
        if record.ids is None:
            cure += " The design has no ids, so if the rows were sorted, give --id and --units."
        raise RerandError(
            f"the treatment in {pairing.table.path} is not the design's assignment for {differing.sum()} unit(s): "
            f"{units}. {cure}"
        )


def differences(designed: pd.Series, found: pd.Series) -> Array:
    """Where a later copy of a covariate differs by more than showing it with fewer digits would explain."""
    if isinstance(designed.dtype, pd.CategoricalDtype) or isinstance(found.dtype, pd.CategoricalDtype):
        return designed.astype(object).fillna("").to_numpy() != found.astype(object).fillna("").to_numpy()
    old, new = designed.to_numpy(), found.to_numpy()
    magnitude = 10.0 ** np.floor(np.log10(np.where(np.abs(new) > 0, np.abs(new), 1)))
    last_decimal, last_digit = _last_place(new), magnitude * _last_place(new / magnitude)
    room = np.maximum(last_decimal, last_digit) / 2 + _FLOAT32 * np.abs(old)
    return ~((np.abs(new - old) <= room) | (np.isnan(old) & np.isnan(new)))


def _last_place(values: Array) -> float:
    """The value of the last decimal place that any of them uses."""
    for decimals in range(12):
        if np.allclose(values, values.round(decimals), rtol=1e-14, atol=0, equal_nan=True):
            return 10.0**-decimals
    return 0.0
