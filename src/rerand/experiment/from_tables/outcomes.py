"""From a table of outcomes, and its design file if there is one, to the arguments of `rerand.estimate`."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing, unknown
from rerand._types import Array
from rerand.design.arms import Arms, key_of
from rerand.experiment.analysis.notes import by_arm
from rerand.experiment.design import table_matching
from rerand.experiment.design.design import rebuild
from rerand.experiment.design.design_file import DesignFile, design_path
from rerand.experiment.from_tables.later_rows import with_later_rows
from rerand.experiment.from_tables.source import (
    Outcomes,
    OutcomesSource,
    arm_labels_in,
    covariate_in,
    notes_on_later_columns,
    read_source,
    units_elsewhere,
)
from rerand.tables.cells import TRUTH, as_code, is_untreated, name_key, tidy
from rerand.tables.table import DuplicateIdError, Table


def read_outcomes(source: OutcomesSource) -> Outcomes:
    if source.design_file and (source.strata or source.clusters or source.factors or source.control_label):
        raise RerandError("the design file has the strata, clusters, factors and control; give those only without it.")
    if source.belongs_to and not source.design_file:
        raise RerandError(
            "--belongs-to names the units of a design, so it needs --design. Without one, use --clusters."
        )
    if source.design_file and source.belongs_to:
        return with_later_rows(source, source.design_file, source.belongs_to)
    if source.design_file:
        return _WithDesign(source, source.design_file).observed()
    if source.units:
        raise RerandError("--units supplies a design's covariates, so it needs --design.")
    if source.adjust_from or source.drop_unknown_ids:
        raise RerandError(
            "--adjust-from and --drop-unknown-ids compare a table with its design, so they need --design."
        )
    return _without_design(source)


def _without_design(source: OutcomesSource) -> Outcomes:
    treatment = source.treatment or "treatment"
    table, source = read_source(source, source.factors or [treatment])
    source = source.among(source.factors or [treatment], table)
    if source.factors:
        levels = pd.DataFrame({name: table.treatment(name) for name in source.factors})
        z = levels if len(source.factors) > 1 else levels.iloc[:, 0]
    else:
        z = _arms(source, table, treatment)
    groups = {
        kind: table.groups(names) if names else None
        for kind, names in (("strata", source.strata), ("clusters", source.clusters))
    }
    if source.id_column:
        table.ids(source.id_column)  # refuses duplicates

    def covariate(name: str) -> pd.Series:
        return covariate_in(source, table, name).reset_index(drop=True)

    columns = source.columns_in(table, lambda column: column, covariate)
    notes = list(table.notes)
    if design_path(source.path).exists():
        notes.append(f"{design_path(source.path)} exists but was not used; give it with --design.")
    measured = {table.find(name) for name in source.outcomes}
    others = {name: own for name, own in zip(table.header, table.columns, strict=True) if name not in measured}
    return Outcomes(
        **columns,
        z=z,
        arm_labels={} if source.factors else arm_labels_in(table, treatment, z),
        notes=notes,
        tables=(table,),
        place_of=table.place_of,
        groups=groups | {"control": source.control_label},
        other_columns=others,
    )


def _arms(source: OutcomesSource, table: Table, column: str) -> Array | list[str]:
    """Names, where the user or the labels say which is the control; otherwise 0 and 1."""
    if source.treated_label is not None and source.control_label is not None:
        raise RerandError("give --treated-label or --control-label, not both.")
    if source.control_label is not None:
        table = table.knowing({column: [source.control_label]})
    if source.treated_label is None:
        labels = table.arm_labels(column)
        if source.control_label is not None and key_of(source.control_label) not in map(key_of, set(labels)):
            codes = table.arm_labels(column, by_code=True)
            labels = codes if key_of(source.control_label) in map(key_of, set(codes)) else labels
        counts = Counter(labels)
        is_clear = len(counts) > 2 and sum(map(is_untreated, counts)) == 1
        is_clear |= source.names_contrasts and not set(map(str.casefold, counts)) <= set(TRUTH)
        if source.control_label is not None or is_clear:
            table.note_misspellings(column, labels, "an arm")
            return labels
    return table.treatment(column, source.treated_label)


class _WithDesign:
    """The outcomes beside a table of units that the design file vouches for, which may be the same table."""

    def __init__(self, source: OutcomesSource, design_file: Path) -> None:
        self.source = source
        self.design_file = design_file
        self.record = DesignFile.read(design_file)
        self.notes = list[str]()
        self.treatment = source.treatment or self.record.treatment_column
        table, self.source = read_source(source, [self.treatment])
        self.table = table.knowing(self.record.levels_so_far)
        for name in self.source.outcomes:
            self.table.find(name)
        self.units_are_own = False
        self.units = self._find_units(design_file)
        self.source = self.source.among([self.treatment], self.table, self.units.table)
        self.pairing = self._pair()
        if self.record.assignment is None:
            self.z = self._unrecorded_treatment()
        else:
            self.z = self.record.z
            self._check_treatment()
            table_matching.check_factors(self.record, self.pairing)

    def observed(self) -> Outcomes:
        source = self.source
        record = self.record
        pairing = self.pairing
        if not pairing.present.all():
            absent = self.z[~pairing.present]
            self.notes.append(
                f"{source.path} has no row for {len(absent)} unit(s), whose outcomes count as missing: "
                f"{by_arm(absent, record.arms.names)} ({listing(record.labels[~pairing.present])})."
            )
        designed = pd.DataFrame(self._designed_covariates())
        if source.reading.missing:
            designed = pd.DataFrame({name: self._without_codes(name, own) for name, own in designed.items()})
        revised = None if designed.equals(self.units.covariates) else designed.set_axis(record.labels)

        def placed(column: pd.Series) -> pd.Series:
            return self._for_all_units(column).set_axis(record.labels)

        def covariate(name: str) -> pd.Series:
            return self._adjusted(name, designed).set_axis(record.labels)

        columns = source.columns_in(pairing.table, placed, covariate)
        design = rebuild(record, self.units.covariates.set_axis(record.labels))
        notes = [
            *self.table.notes,
            *self.units.table.notes,
            *self.notes,
            *self._notes_on_later_columns(),
            *design.notes,
        ]
        has_plain_arms = record.arms == Arms()
        return Outcomes(
            **columns,
            z=self.z,
            arm_labels=arm_labels_in(pairing.table, self.treatment, self.z[pairing.present]) if has_plain_arms else {},
            notes=notes,
            tables=(self.table, self.units.table),
            place_of=self._place_of,
            design=design,
            record=record,
            revised=revised,
        )

    def _place_of(self, position: int, column: str | None) -> str:
        present = self.pairing.present
        is_in_outcomes = column is None or bool(self.table.matches(column))
        if is_in_outcomes and present[position]:
            return self.pairing.table.place_of(int(present[:position].sum()))
        if column is None or self.units.table.matches(column):
            return self.units.table.place_of(position)
        return f"{self.source.path}, which has no row for {self.record.labels[position]}"

    def _notes_on_later_columns(self) -> list[str]:
        """Of the columns that are not the design's covariates, only the assigned table shows which came before it."""
        structure = self.record.structure
        groups = [name for names in structure.columns.values() for name in names] if structure else []
        vouched = set(map(name_key, [*self.record.covariate_names, *groups]))
        names = [name for name in self.source.from_before if name_key(name) not in vouched]
        if not names:
            return []
        assigned = self._assigned_table()
        # `rerand design` adds its column last, so any that follows was added since.
        treatment = assigned.matches(self.record.treatment_column)
        before = assigned.header[: assigned.header.index(treatment[0])] if treatment else assigned.header
        has_no_outcomes = not any(map(assigned.matches, self.source.outcomes))
        known = set(map(name_key, assigned.header if has_no_outcomes else before))
        lacking = [name for name in names if name_key(name) not in known]
        changed = [name for name in names if name not in lacking and self._has_changed(name, assigned)]
        finding = f"Not in the assigned table, {assigned.path}"
        if any(map(assigned.matches, lacking)):
            finding = f"Not among the columns before '{treatment[0]}' in {assigned.path}, and so perhaps added since"
        return notes_on_later_columns(lacking, finding) + notes_on_later_columns(
            changed, f"Changed between {assigned.path} and {self.source.path}"
        )

    def _assigned_table(self) -> Table:
        """A table of outcomes may hold the units too. The one that `rerand design` wrote is then the better witness."""
        if self.units_are_own:
            with suppress(RerandError):
                if units := units_elsewhere(self.source, self.record, self.design_file):
                    return units.table
        return self.units.table

    def _has_changed(self, name: str, assigned: Table) -> bool:
        """A value that was blank has not changed, and nor has one that is blank now."""
        if not self.table.matches(name):
            return False
        tables = [
            replace(table, missing=self.source.reading.missing, notes=[]) for table in (assigned, self.pairing.table)
        ]
        try:
            then, now = (covariate_in(self.source, table, name) for table in tables)
        except RerandError:  # a word among numbers, which has been corrected since
            return False
        then = then[self.pairing.present]
        return bool((table_matching.differences(then, now) & then.notna().to_numpy() & now.notna().to_numpy()).any())

    def _find_units(self, design_file: Path) -> table_matching.Units:
        """From `--units`, the table of outcomes itself, or one beside the design file."""
        source = self.source
        record = self.record
        folder = design_file.parent
        if source.units and (units := units_elsewhere(source, record, design_file)):
            return units
        try:
            units = table_matching.read_units(record, folder, source.path, source.reading, source.id_column)
        except RerandError as error:
            own_fault = error
        else:
            self.units_are_own = units.table.sheet == self.table.sheet
            return units
        if units := units_elsewhere(source, record, design_file):
            return units
        raise own_fault

    def _pair(self) -> table_matching.Pairing:
        source = self.source
        record = self.record
        if self.units_are_own:
            return table_matching.pair_by_row(self.units.table, self.table)
        id_column = source.id_column or record.id_column
        if id_column is None:
            return table_matching.pair_by_position(record, self.table)
        self._check_ids_are_its_own(id_column)
        pairing = table_matching.pair_by_id(record.ids or self.units.table.ids(id_column), self.table, id_column)
        if not pairing.present.any():
            raise RerandError(
                f"no id in {source.path} is the design's: it has {listing(pairing.strangers, 3)}. If a spreadsheet "
                "rewrote them, save the column as text; if another column holds them, name it with --id."
            )
        if pairing.strangers and not source.drop_unknown_ids:
            lacking = "" if pairing.present.all() else f", and it lacks {listing(record.labels[~pairing.present])}"
            raise RerandError(
                f"the units in {source.path} are not the design's: {listing(pairing.strangers)} never took part"
                f"{lacking}. Correct the ids, or leave such rows out with --drop-unknown-ids."
            )
        if pairing.strangers:
            self.notes.append(f"Left out, since they never took part: {listing(pairing.strangers)}.")
        return pairing

    def _check_ids_are_its_own(self, id_column: str) -> None:
        try:
            self.table.ids(id_column)
        except DuplicateIdError as error:
            hint = f"If these rows were gathered after the design, several to a unit, give --belongs-to {id_column}."
            raise RerandError(f"{error} {hint}") from None

    def _unrecorded_treatment(self) -> Array:
        if not self.pairing.present.all():
            raise RerandError("the design file records no assignment, so the table needs every unit, with its arm.")
        return table_matching.read_assignment(
            self.record.arms, self.pairing.table, self.treatment, self.source.treated_label
        )

    def _check_treatment(self) -> None:
        """Without ids in the design file, this is also what shows that the rows are in the design's order."""
        source = self.source
        record = self.record
        units = self.units
        if source.treatment or self.table.matches(self.treatment):
            table_matching.check_assignment(record, self.pairing, self.treatment, source.treated_label)
            return
        if record.ids is not None:
            return
        if source.id_column and units.table.matches(record.treatment_column):
            in_order = table_matching.pair_by_position(record, units.table)
            table_matching.check_assignment(record, in_order, record.treatment_column, None)
            return
        if not _tells_arms_apart(units.covariates if source.id_column else self._repeated_covariates(), record.z):
            raise RerandError(
                f"the design has no ids, and nothing shows that the rows of {source.path} are in its order. Keep the "
                f"column '{self.treatment}', or give --id and the assigned table, with that column, as --units."
            )

    def _repeated_covariates(self) -> pd.DataFrame:
        """The outcomes table's copies of the design's covariates, if all that it has agree with them."""
        copies = self._later_copies()
        if any(differs.any() for _, differs in copies.values()):
            return pd.DataFrame()
        return pd.DataFrame({name: later.array for name, (later, _) in copies.items()})

    def _later_copies(self) -> dict[str, tuple[pd.Series, Array]]:
        """The design's covariates as the outcomes table has them, and where those differ."""
        record = self.record
        present = self.pairing.present
        if self.units_are_own:
            return {name: (own, np.zeros(len(own), dtype=bool)) for name, own in self.units.covariates.items()}
        table = replace(self.pairing.table, missing=tuple(record.missing_codes), notes=[])
        table.decimal = table.decimal or record.decimal
        table.literal = self.units.table.literal
        copies = {}
        for name in filter(table.matches, record.covariate_names):
            if table.find(name) in map(table.find, self.source.outcomes):  # the same measure, taken again
                continue
            try:
                later = table.covariates([name], [name] if name in record.categorical else [])[name]
            except RerandError:  # a word among numbers is one more difference
                later = pd.to_numeric(table.covariates([name], [name])[name].astype(object), errors="coerce")
            copies[name] = later, table_matching.differences(self.units.covariates[name][present], later)
        return copies

    def _designed_covariates(self) -> dict[str, pd.Series]:
        """The version of each of the design's covariates that the user chose to adjust for."""
        source = self.source
        present = self.pairing.present
        designed = {name: own.copy() for name, own in self.units.covariates.items()}
        changed = {name: copy for name, copy in self._later_copies().items() if copy[1].any()}
        if not changed:
            return designed
        units = self.record.labels[present][np.any([differs for _, differs in changed.values()], axis=0)]
        finding = (
            f"{listing(changed)} changed between {self.units.table.path} and {source.path}, "
            f"for {len(units)} unit(s): {listing(units)}."
        )
        if source.adjust_from is None and not source.units:
            raise RerandError(
                f"{finding} If the ids are right, choose the values to adjust for with --adjust-from design or "
                "--adjust-from outcomes."
            )
        if source.adjust_from != "outcomes":
            self.notes.append(f"{finding} The design's values are used; for the new, give --adjust-from outcomes.")
            return designed
        self.notes.append(f"{finding} The new values are adjusted for.")
        for name in changed:
            is_categorical = name in self.record.categorical
            later = self.pairing.table.covariates([name], [name] if is_categorical else [])[name]
            values = designed[name].astype(object if is_categorical else float)
            values[present] = table_matching.spelled_like(designed[name], later).to_numpy()
            designed[name] = values.astype("category") if is_categorical else values
        return designed

    def _without_codes(self, name: str, values: pd.Series) -> pd.Series:
        coded = values.astype(object).map(as_code).isin(list(map(as_code, self.source.reading.missing)))
        if coded.any():
            self.notes.append(f"The design took the --missing codes in '{name}' for values; the analysis does not.")
        return values.mask(coded)

    def _adjusted(self, name: str, designed: pd.DataFrame) -> pd.Series:
        source = self.source
        for own, values in designed.items():
            if name_key(own) == name_key(name):
                return values.astype("category") if name_key(name) in map(name_key, source.categorical) else values
        units = replace(self.units.table, missing=source.reading.missing)
        present = self.pairing.present
        if not (self.table.matches(name) or units.matches(name)):
            columns = dict.fromkeys(filter(None, map(tidy, [*self.table.header, *units.header])))
            raise RerandError(f"{source.path}: {unknown('column', name, columns)}")
        if not self.table.matches(name):
            return covariate_in(source, units, name).reset_index(drop=True)
        values = self._for_all_units(covariate_in(source, self.pairing.table, name))
        if present.all() or not units.matches(name):
            return values
        # Who drops out is explained by what was known of them, which the assigned table still has.
        filled = values.astype(object).where(present, covariate_in(source, units, name).to_numpy())
        return filled.astype("category") if values.dtype == "category" else filled.infer_objects()

    def _for_all_units(self, values: pd.Series) -> pd.Series:
        present = self.pairing.present
        return values.set_axis(np.flatnonzero(present)).reindex(range(len(present)))


def _tells_arms_apart(covariates: pd.DataFrame, z: Array) -> bool:
    """Units with the same covariates could have changed places unseen, which matters if their arms differ."""
    if covariates.empty:
        return False
    return covariates.duplicated().sum() == covariates.set_index(z).reset_index().duplicated().sum()
