"""From a table of units to their assignment and its design file, and back again in an audit."""

import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rerand._errors import RerandError
from rerand._files import replacing
from rerand._version import __version__
from rerand.design.scheme import split_options
from rerand.experiment import matching
from rerand.experiment.design import Design, mechanism_of
from rerand.experiment.design_file import Covariate, DesignFile, design_path
from rerand.tables.reading import Reading
from rerand.tables.table import Table
from rerand.tables.writing import write_table


@dataclass(frozen=True, kw_only=True)
class UnitsSource:
    """A table of units and the roles of its columns. `treatment` names the column to add."""

    path: Path
    reading: Reading
    id_column: str | None
    covariates: list[str]
    categorical: list[str]
    treatment: str
    replace_treatment: bool


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """The arguments of `rerand.Design`."""

    n_treated: int | None
    criterion: str
    acceptance: float
    threshold: Any
    sampler: str
    missing_indicators: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Assignment:
    """A table, its design, and the record of what was drawn."""

    table: Table
    design: Design
    record: DesignFile

    def write(self, out: Path) -> None:
        """Both files are written before either takes its name."""
        record = self.record
        with replacing(out) as table_file, replacing(design_path(out)) as record_file:
            write_table(self.table, record.treatment_column, record.z.tolist(), table_file, record.id_column)
            record_file.write_text(record.as_json(), "utf-8")


def assign(units: UnitsSource, wanted: DesignOptions, seed: int | None) -> Assignment:
    split_options(wanted.criterion, wanted.sampler, wanted.options)
    table = _read_units(units)
    ids = table.ids(units.id_column) if units.id_column else None
    frame = table.covariates(units.covariates, units.categorical)
    design = Design(
        frame.set_axis(pd.Index(ids, name=units.id_column)) if ids else frame,
        wanted.n_treated,
        criterion=wanted.criterion,
        acceptance=wanted.acceptance,
        threshold=wanted.threshold,
        sampler=wanted.sampler,
        missing_indicators=wanted.missing_indicators,
        **wanted.options,
    )
    if seed is None:
        seed = secrets.randbelow(2**53)
    fills_gaps = mechanism_of(design).fills_gaps
    record = DesignFile(
        format=2 if fills_gaps or units.reading.missing else 1,
        missing_indicators="auto" if fills_gaps else "all",
        missing_codes=list(units.reading.missing),
        rerand=__version__,
        seed=seed,
        criterion=wanted.criterion,
        acceptance=wanted.acceptance,
        threshold_method=wanted.threshold if isinstance(wanted.threshold, str) else "given",
        thresholds=list(design.thresholds),
        sampler=wanted.sampler,
        options=wanted.options,
        n_treated=design.n_treated,
        id_column=units.id_column,
        treatment_column=units.treatment,
        decimal=table.decimal or table.borrowed_mark,
        covariates=[Covariate.of(frame[name]) for name in units.covariates],
        encoded_columns=list(design.columns),
        ids=ids,
        assignment="".join(map(str, design.draw(rng=seed))),
    )
    return Assignment(table, design, record)


def _read_units(units: UnitsSource) -> Table:
    needed = [*units.covariates, units.id_column] if units.id_column else units.covariates
    table = units.reading.read(units.path, needed)
    used = {table.find(name) for name in units.covariates}
    if units.id_column and table.find(units.id_column) in used:
        raise RerandError(f"'{units.id_column}' is the id, so it cannot be a covariate too.")
    if table.matches(units.treatment):
        is_needed = table.find(units.treatment) in map(table.find, needed)
        if is_needed or not units.replace_treatment:
            raise RerandError(
                f"{units.path} already has a column '{units.treatment}'. "
                "Name another with --treatment, or replace it with --force."
            )
    return table


def audit(path: Path, design_file: Path, treated_label: str | None, reading: Reading) -> Assignment:
    """Check a table against its design file, and that the seed redraws the recorded assignment."""
    record = DesignFile.read(design_file)
    units = matching.read_units(record, path, reading)
    design = record.rebuild(units.covariates)
    if (design.draw(rng=record.seed) != record.z).any():
        raise RerandError(f"seed {record.seed} does not give the assignment that the design file records.")
    if units.table.matches(record.treatment_column):
        in_order = matching.pair_by_position(record, units.table)
        matching.check_assignment(record, in_order, record.treatment_column, treated_label)
    return Assignment(units.table, design, record)
