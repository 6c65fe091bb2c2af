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
        """Nobody whose covariate is blank is in it."""
        encoded = self._data[0]
        own = [j for j, source in enumerate(encoded.sources) if source == name]
        if name not in encoded.levels:
            known = [Condition(j, "=", 0) for j in own if encoded.is_indicator(j)]
            return [*super().subgroup(name, relation, value), *known]
        levels = encoded.levels[name][1]
        if relation != "=":
            raise RerandError(f"the covariate '{name}' holds categories, so write {name} = {levels[0]}")
        if value not in levels:
            raise RerandError(unknown(f"level of '{name}'", value, levels))
        if f"{name}={value}" in encoded.columns:
            return [Condition(encoded.columns.index(f"{name}={value}"), "=", 1)]
        conditions = [Condition(j, "=", 0) for j in own]
        if (members(encoded.matrix, conditions) != (encoded.levels[name][0] == levels.index(value))).any():
            raise RerandError(f"'{name} = {value}' is collinear with earlier covariates; list '{name}' first")
        return conditions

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
