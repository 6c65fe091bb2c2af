"""Populations resampled from the user's own table."""

import importlib.util
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from rerand._errors import RerandError, unknown
from rerand._types import Array
from rerand.study.dgps.base import AssumedEffect, Population
from rerand.study.dgps.groups import as_codes, resampled_clusters
from rerand.study.dgps.subgroups import Condition, members
from rerand.study.fields import Several

if TYPE_CHECKING:
    from rerand.design.encoding import Encoded


class Resampled(AssumedEffect):
    """`outcome` is Y(0). Y(1) is `outcome_treated`, or Y(0), plus the assumed effect."""

    path: str
    package: str | None = None
    covariates: Several[str]
    categorical: Several[str] | None = None
    outcome: str
    outcome_treated: str | None = None
    strata: Several[str] | None = None
    clusters: str | None = None
    missing: Several[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    def files(self) -> list[Path]:
        if self.package is None:
            return [Path(self.path).expanduser()]
        spec = importlib.util.find_spec(self.package) if self.package.isidentifier() else None
        if spec is None or not spec.submodule_search_locations:
            raise RerandError(f"the package '{self.package}' is not installed; pip install {self.package}")
        return [Path(spec.submodule_search_locations[0]) / self.path]

    @cached_property
    def _data(self) -> tuple["Encoded", Array, dict[str, Array]]:
        from rerand.design.encoding import encode
        from rerand.tables.reading import Reading

        if self.outcome_treated is None and "effect" not in self.model_fields_set:
            raise RerandError("give the assumed `effect`, or the column `outcome_treated`")
        names = [self.outcome, self.outcome_treated or self.outcome]
        reading = Reading(self.sheet, self.encoding, self.decimal, tuple(self.missing or ()))
        table = reading.read(self.files()[0], [*self.covariates, *names])
        if overlap := {table.find(name) for name in names} & {table.find(name) for name in self.covariates}:
            raise RerandError(f"'{overlap.pop()}' is the outcome, so it cannot be a covariate too")
        outcomes = np.column_stack([table.numbers(name) for name in names])
        complete = ~np.isnan(outcomes).any(axis=1)
        if complete.sum() < 10:
            raise RerandError(f"{self.path} has {complete.sum()} rows with an outcome; at least 10 are needed")
        encoded = encode(table.covariates(self.covariates, self.categorical or [])[complete])
        columns = {"stratum": self.strata or [], "cluster": [self.clusters or ""]}
        labels = {
            kind: table.groups(columns[kind])[complete].agg("\n".join, axis=1).to_numpy() for kind in self.groups()
        }
        encoded.notes.extend(table.notes)
        if not complete.all():
            encoded.notes.append(f"{(~complete).sum()} row(s) without an outcome were left out.")
        return encoded, outcomes[complete], {kind: as_codes(own) for kind, own in labels.items()}

    def groups(self) -> list[str]:
        return [name for name, given in (("stratum", self.strata), ("cluster", self.clusters)) if given]

    @property
    def rows(self) -> int:
        return len(self._data[1])

    def sources(self) -> list[str]:
        return self._data[0].sources

    def dropped(self) -> list[str]:
        return [name for name in self.covariates if name not in self.sources()]

    def subgroup(self, name: str, relation: str, value: str) -> list[Condition]:
        """Nobody whose covariate is blank is in it, though x has a number there."""
        encoded = self._data[0]
        x = encoded.matrix
        is_blank = encoded.gaps(name) if name in encoded.sources else np.zeros(len(x), dtype=bool)
        if name in encoded.levels:
            conditions, is_member = self._in_level(name, relation, value)
        else:
            conditions = super().subgroup(name, relation, value)
            is_member = members(x, conditions) & ~is_blank
        # Another covariate's flag stands in for this one's, if both are blank in the same rows.
        flags = [[Condition(j, "=", 0)] for j in range(x.shape[1]) if np.array_equal(x[:, j], is_blank)]
        column = conditions[0].column
        fillings = [[Condition(column, "!=", float(filled))] for filled in x[is_blank, column][:1]]
        for more in ([], *flags, *fillings):
            if np.array_equal(members(x, conditions + more), is_member):
                return conditions + more
        raise RerandError(f"the covariate '{name}' is collinear with those before it; list it first")

    def _in_level(self, name: str, relation: str, value: str) -> tuple[list[Condition], Array]:
        """Conditions on its own columns, and who is really in that level."""
        encoded = self._data[0]
        codes, levels = encoded.levels[name]
        if relation != "=":
            raise RerandError(f"the covariate '{name}' holds categories, so write {name} = {levels[0]}")
        level = {own.casefold(): own for own in levels}.get(value.casefold())
        if level is None:
            raise RerandError(unknown(f"level of '{name}'", value, levels))
        own = [j for j, source in enumerate(encoded.sources) if source == name]
        return [Condition(j, "=", 1.0 * (encoded.columns[j] == f"{name}={level}")) for j in own], codes == levels.index(
            level
        )

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        encoded, outcomes, labels = self._data
        if "cluster" in labels:
            rows, cluster = resampled_clusters(labels["cluster"], n, rng)
        else:
            rows = rng.choice(len(outcomes), n, replace=n > len(outcomes))
            cluster = None
        y0, y1 = outcomes[rows].T
        shifted = self.with_effect(encoded.matrix[rows], y1, rng)
        return Population(
            shifted.x, y0, shifted.y1, as_codes(labels["stratum"][rows]) if self.strata else None, cluster
        )

    def notes(self, largest_n: int) -> list[str]:
        encoded = self._data[0]
        if largest_n <= self.rows:
            return encoded.notes
        repeats = (
            f"The table has {self.rows} rows, so larger samples repeat units. A flexible learner can "
            "recognise the repeats, and looks better there than it would be."
        )
        return [*encoded.notes, repeats]
