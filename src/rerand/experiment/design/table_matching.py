"""Matching a user's table to a design file: the same units, covariates and assignment."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing, unknown
from rerand._types import Array
from rerand.design.arms import Arms, key_of
from rerand.design.encoding import typed
from rerand.experiment import inputs
from rerand.experiment.design.design_file import SET_COLUMN, DesignFile
from rerand.tables import cells, spellings
from rerand.tables.formats import Dialect
from rerand.tables.reading import Reading
from rerand.tables.table import Table
from rerand.tables.writing import SUFFIXES

_FLOAT32 = 1.2e-7  # relative; what a file of single precision may change
_FLOAT64 = 1e-14  # relative; what reading a decimal and rounding it again may change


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
    loosely_known = {cells.as_id(unit): unit for unit in known} if position_of.keys() - set(known) else {}
    if len(loosely_known) == len(known) and len(set(map(cells.as_id, found))) == len(found):
        meant = {unit: loosely_known.get(cells.as_id(unit), unit) for unit in found}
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


def positions_among(known: Sequence[str], labels: Sequence[str]) -> Array:
    """−1 for a label that is not known. A spreadsheet's respelling counts, where that is clear."""
    exact = {unit: position for position, unit in enumerate(known)}
    loose = {cells.as_id(unit): position for unit, position in exact.items()}
    if len(loose) < len(exact):
        loose = {}
    return np.array([exact.get(label, loose.get(cells.as_id(label), -1)) for label in labels])


def pair_by_row(units: Table, table: Table) -> Pairing:
    """For two readings of one sheet."""
    position_of = {row: position for position, row in enumerate(table.rows)}
    present = np.array([row in position_of for row in units.rows])
    return Pairing(table.take([position_of[row] for row in units.rows if row in position_of]), present, [])


def pair_by_position(record: DesignFile, table: Table) -> Pairing:
    if len(table.rows) != record.size:
        raise RerandError(
            f"{table.path} has {len(table.rows)} units, but the design has {record.size} and no ids. "
            "Keep every row, or give --id with a column that the assigned table has too."
        )
    return Pairing(table, np.ones(len(table.rows), dtype=bool), [])


def tables_beside(design_file: Path) -> list[Path]:
    """Where `rerand design` may have written the assigned table."""
    stem = design_file.name.removesuffix(".design.json")
    return [path for suffix in SUFFIXES if (path := design_file.with_name(stem + suffix)).exists()]


def read_units(record: DesignFile, folder: Path, path: Path, reading: Reading, id_column: str | None = None) -> Units:
    """The table, once its units and covariates are checked against the fingerprints of the design file in `folder`."""
    reading = replace(reading, missing=tuple(record.missing_codes))
    readings = [reading]
    if record.decimal not in (None, reading.decimal):
        readings.append(replace(reading, decimal=record.decimal))
    if reading.encoding:  # it may be meant for the table of outcomes only
        readings += [replace(other, encoding=None) for other in readings]
    if record.format == 1:
        readings += [replace(other, literal=True) for other in readings]
    errors = []
    for attempt in readings:
        try:
            table = attempt.read(path, record.covariate_names)
            if record.earlier_tables and len(table.rows) == record.size - record.first:
                table = _after_earlier_waves(record, folder, table, reading.encoding)
            return _verified(record, table, id_column)
        except RerandError as error:
            errors.append(error)
    raise errors[0]


def reading_of_earlier(path: Path, encoding: str | None) -> Reading:
    """A later wave's `encoding` holds for an earlier wave's table too, if that one's would have to be guessed."""
    source = Reading().read(path, []).source if encoding else None
    is_guessed = isinstance(source, Dialect) and not source.encoding.startswith("utf")
    return Reading(encoding=encoding if is_guessed else None)


def _after_earlier_waves(record: DesignFile, folder: Path, table: Table, encoding: str | None) -> Table:
    """One wave's table, below those of the waves before it."""
    paths = [folder / name for name in record.earlier_tables]
    tables = [reading_of_earlier(path, encoding).read(path, record.covariate_names) for path in paths]
    header = [name for name in table.header if all(len(other.matches(name)) == 1 for other in [*tables, table])]
    columns: list[Sequence[Any]] = [
        [cell for other in [*tables, table] for cell in other.columns[other.header.index(other.find(name))]]
        for name in header
    ]
    rows = list(range(1, sum(len(other.rows) for other in [*tables, table]) + 1))
    return replace(table, header=header, columns=columns, rows=rows, labelled={}, sheet="every wave")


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
    return Units(pairing.table, _covariates(record, pairing.table))


def _covariates(record: DesignFile, table: Table) -> pd.DataFrame:
    """Each wave is read as it was when it was assigned."""
    frames = []
    for wave in record.waves():
        own = table
        if record.earlier:
            own = table.take(range(wave.first, wave.size))
            own.missing = tuple(wave.missing_codes)
            own.decimal = table.decimal or wave.decimal
        frame = own.knowing(wave.levels).covariates(wave.covariate_names, wave.categorical).reset_index(drop=True)
        if changed := [item.name for item in wave.covariates if not item.describes(frame[item.name])]:
            causes = "a correction, or saving with fewer digits"
            if record.ids is None:
                causes += ", or sorting, since the design has no ids"
            raise RerandError(
                f"the covariates in {table.path} are not the design's: {listing(changed)} changed, by {causes}. "
                "Use the table that `rerand design` wrote; to `analyze`, give it with --units."
            )
        frames.append(frame)
    return pd.concat(frames, ignore_index=True).astype(dict.fromkeys(record.categorical, "category"))


def covariates_in_frame(record: DesignFile, frame: pd.DataFrame) -> pd.DataFrame:
    """For a table from Python, which has the design's units in its order."""
    if len(frame) != record.size:
        raise RerandError(f"X has {len(frame)} rows, but the design has {record.size} units.")
    named = frame.reset_index() if frame.index.name is not None and frame.index.name not in frame else frame
    table = Table.of_frame("X", named.rename(columns=str))
    if absent := [name for name in record.covariate_names if not table.matches(name)]:
        raise RerandError(f"X lacks the design's covariates {listing(absent)}.")
    if record.ids:
        check_order(record.labels.to_series(), table)
    given = _as_given(record, frame)
    return _as_read(record, table) if given is None else given


def _as_given(record: DesignFile, frame: pd.DataFrame) -> pd.DataFrame | None:
    """The covariates, if they match without being read as a file's cells would be."""
    try:
        given = frame[record.covariate_names].astype(dict.fromkeys(record.categorical, "category"))
        for wave in record.waves():
            if not all(
                item.describes(typed(given[item.name].iloc[wave.first : wave.size])) for item in wave.covariates
            ):
                return None
    except (KeyError, RerandError):
        return None
    return given


def _as_read(record: DesignFile, table: Table) -> pd.DataFrame:
    table.missing = tuple(record.missing_codes)
    table.decimal = record.decimal
    if record.format == 1:
        with suppress(RerandError):
            return _covariates(record, replace(table, literal=True))
    return _covariates(record, table)


def read_assignment(arms: Arms, table: Table, column: str, treated_label: str | None) -> Array:
    """From the arms' names, or their codes."""
    table = table.knowing({column: arms.names})
    if treated_label is not None and len(arms) > 2:
        raise RerandError(f"--treated-label is for two arms; this design's are {listing(arms.names, 8)}.")
    if treated_label is not None or (arms == Arms() and not names_arms(arms, table, column)):
        return table.treatment(column, treated_label)
    for by_code in (False, True):
        codes, found = pd.factorize(pd.Series(_arm_labels(arms, table, column, by_code)))
        if None not in (known := inputs.known_arms(arms, list(found))):
            return np.array(known)[codes]
    odd = known.index(None)
    raise RerandError(
        f"{table.path}, row {table.rows[np.argmax(codes == odd)]}: {unknown('arm', found[odd], arms.names)}"
    )


def names_arms(arms: Arms, table: Table, column: str) -> bool:
    return set(map(key_of, _arm_labels(arms, table, column))) >= set(map(key_of, arms.names))


def _arm_labels(arms: Arms, table: Table, column: str, by_code: bool = False) -> list[str]:
    """In the design's spelling, since reading drops what cannot be seen, such as a mark of writing direction."""
    found = table.knowing({column: arms.names}).arm_labels(column, by_code)
    meant = spellings.meant(found, arms.names)
    return [meant.get(label, label) for label in found]


def check_factors(record: DesignFile, pairing: Pairing) -> None:
    """Field teams go by the factors' own columns, so those must be right too."""
    for k, name in enumerate(record.arms.factors):
        if pairing.table.matches(name):
            wrong = pairing.table.treatment(name) != record.arms.levels[record.z[pairing.present], k]
            if wrong.any():
                units = listing(record.labels[pairing.present][wrong])
                raise RerandError(f"'{name}' in {pairing.table.path} is not the design's assignment for {units}.")


def check_order(ids: pd.Series, table: Table) -> None:
    """For a table from Python, whose rows are matched by position."""
    name = str(ids.name)
    if table.matches(name) and pair_by_id(list(map(cells.tidy, ids)), table, name).table.rows != table.rows:
        raise RerandError(f"{table.path} must have the design's units in the design's order, by '{name}'.")


def check_assignment(record: DesignFile, pairing: Pairing, column: str, treated_label: str | None) -> None:
    differing = read_assignment(record.arms, pairing.table, column, treated_label) != record.z[pairing.present]
    if differing.any():
        units = listing(record.labels[pairing.present][differing])
        cure = "Analyse units by the arm to which they were assigned."
        if record.ids is None:
            cure += " The design has no ids, so if the rows were sorted, give --id and --units."
        raise RerandError(
            f"the treatment in {pairing.table.path} is not the design's assignment for {differing.sum()} unit(s): "
            f"{units}. {cure}"
        )


def check_groups(record: DesignFile, table: Table) -> None:
    """That any columns of strata, matched sets, clusters and whole plots still group the units as the design did."""
    for wave in record.waves():
        own = table.take(range(wave.first, wave.size))
        for kind, names, recorded in _recorded_groups(wave):
            if not recorded or not all(map(own.matches, names)):
                continue
            # A design from Python takes its labels at face value, where the commands ignore their case.
            with suppress(RerandError):
                if _groups_alike(kind, own.texts(names), recorded):
                    continue
            if not _groups_alike(kind, own.groups(names), recorded):
                raise RerandError(f"{listing(names)} in {table.path} no longer gives the design's {kind}.")


def _recorded_groups(wave: DesignFile) -> Iterator[tuple[str, list[str], list[int] | None]]:
    """Each kind of group, its columns, and the units' codes."""
    if not (structure := wave.structure):
        return
    strata = structure.stratum
    if structure.matched_within:
        yield "matched sets", [SET_COLUMN], strata
        strata = [structure.matched_within[code] for code in wave.strata_codes]
    for kind, names in structure.columns.items():
        yield kind, names, structure.cluster if kind == "clusters" else strata


def _groups_alike(kind: str, columns: pd.DataFrame, recorded: list[int]) -> bool:
    codes = inputs.codes_of(kind, columns, len(columns))[0]
    pairs = len(set(zip(codes.tolist(), recorded, strict=True)))
    # Small strata were pooled, so several of their labels may share a code.
    return bool(pairs == codes.max() + 1 and (kind == "strata" or pairs == max(recorded) + 1))


def spelled_like(designed: pd.Series, found: pd.Series) -> pd.Series:
    """A later copy's labels, in the letter case that the design has them."""
    if designed.dtype != "category" or found.dtype != "category":
        return found
    meant = spellings.meant(found.cat.categories, designed.cat.categories)
    return found.astype(object).map(lambda level: meant.get(level, level)).astype("category")


def differences(designed: pd.Series, found: pd.Series) -> Array:
    """Where a later copy of a covariate differs by more than showing it with fewer digits would explain."""
    if isinstance(designed.dtype, pd.CategoricalDtype) or isinstance(found.dtype, pd.CategoricalDtype):
        found = spelled_like(designed, found)
        return designed.astype(object).fillna("").to_numpy() != found.astype(object).fillna("").to_numpy()
    old = designed.to_numpy()
    new = found.to_numpy()
    magnitude = 10.0 ** np.floor(np.log10(np.where(np.abs(new) > 0, np.abs(new), 1)))
    last_decimal = _last_place(new)
    last_digit = magnitude * _last_place(new / magnitude)
    room = np.maximum(last_decimal, last_digit) / 2 + _FLOAT32 * np.abs(old)
    return ~((np.abs(new - old) <= room) | (np.isnan(old) & np.isnan(new)))


def _last_place(values: Array) -> float:
    """The value of the last decimal place that any of them uses."""
    for decimals in range(12):
        if np.allclose(values, values.round(decimals), rtol=_FLOAT64, atol=0, equal_nan=True):
            return 10.0**-decimals
    return 0.0
