"""Matching a user's table to a design file: the same units, covariates and assignment."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.experiment.design_file import DesignFile
from rerand.tables.table import Table


def positions(record: DesignFile, table: Table, id_column: str | None = None) -> Array:
    """For each of the design's units, its position in the table."""
    if record.ids is None:
        if len(table.rows) != len(record.assignment):
            raise RerandError(f"{table.path} has {len(table.rows)} units, but the design has {len(record.assignment)}.")
        return np.arange(len(table.rows))
    position_of = {unit: index for index, unit in enumerate(table.ids(id_column or str(record.id_column)))}
    known, problems = set(record.ids), []
    if absent := [unit for unit in record.ids if unit not in position_of]:
        problems.append(f"it lacks {listing(absent)} (keep a lost unit's row, with a blank outcome)")
    if strangers := [unit for unit in position_of if unit not in known]:
        problems.append(f"{listing(strangers)} never took part")
    if problems:
        raise RerandError(f"the units in {table.path} are not the design's: {'; '.join(problems)}.")
    return np.array([position_of[unit] for unit in record.ids])


def design_covariates(record: DesignFile, table: Table, id_column: str | None = None) -> pd.DataFrame:
    """The design's covariates in its own order, once checked against their fingerprints."""
    if absent := [name for name in record.covariate_names if not table.matches(name)]:
        raise RerandError(
            f"{table.path} lacks the design's covariates {listing(absent)}; give a table of them with --units."
        )
    order = positions(record, table, id_column)
    try:
        return _verified(record, table, order)
    except RerandError:
        if record.decimal in (None, table.decimal):
            raise
        return _verified(record, dataclasses.replace(table, decimal=record.decimal), order)


def _verified(record: DesignFile, table: Table, order: Array) -> pd.DataFrame:
    frame = table.covariates(record.covariate_names, record.categorical).iloc[order].reset_index(drop=True)
    if changed := [item.name for item in record.covariates if not item.describes(frame[item.name])]:
        hint = "" if record.ids else " The design has no ids, so the rows must keep their order."
        raise RerandError(f"the covariates in {table.path} are not the design's: {listing(changed)} changed.{hint}")
    return frame


def check_assignment(record: DesignFile, z: Array, path: Path) -> None:
    """`z` is in the design's order."""
    if len(differing := np.flatnonzero(z != record.z)):
        units = listing(record.ids[index] if record.ids else f"unit {index + 1}" for index in differing)
        raise RerandError(
            f"the treatment in {path} is not the design's assignment for {len(differing)} unit(s): {units}. "
            "Analyse units by the arm to which they were assigned."
        )
