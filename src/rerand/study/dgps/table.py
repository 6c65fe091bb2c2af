"""Populations resampled from the user's own table."""

import importlib.util
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.study.dgps.base import AssumedEffect, Population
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
    def _data(self) -> tuple["Encoded", Array]:
        from rerand.design.encoding import encode
        from rerand.tables.reading import read_table

        if self.outcome_treated is None and "effect" not in self.model_fields_set:
            raise RerandError("give the assumed `effect`, or the column `outcome_treated`")
        names = [self.outcome, self.outcome_treated or self.outcome]
        table = read_table(
            self.files()[0],
            [*self.covariates, *names],
            sheet=self.sheet,
            encoding=self.encoding,
            decimal=self.decimal,
        )
        if overlap := {table.find(name) for name in names} & {table.find(name) for name in self.covariates}:
            raise RerandError(f"'{overlap.pop()}' is the outcome, so it cannot be a covariate too")
        outcomes = np.column_stack([table.numbers(name) for name in names])
        complete = ~np.isnan(outcomes).any(axis=1)
        if complete.sum() < 10:
            raise RerandError(f"{self.path} has {complete.sum()} rows with an outcome; at least 10 are needed")
        encoded = encode(table.covariates(self.covariates, self.categorical or [])[complete])
        encoded.notes.extend(table.notes)
        if not complete.all():
            encoded.notes.append(f"{(~complete).sum()} row(s) without an outcome were left out.")
        return encoded, outcomes[complete]

    def sources(self) -> list[str]:
        return self._data[0].sources

    def dropped(self) -> list[str]:
        return [name for name in self.covariates if name not in self.sources()]

    def generate(self, n: int, rng: np.random.Generator) -> Population:
        encoded, outcomes = self._data
        rows = rng.choice(len(outcomes), n, replace=n > len(outcomes))
        y0, y1 = outcomes[rows].T
        shifted = self.with_effect(encoded.matrix[rows], y1, rng)
        return Population(shifted.x, y0, shifted.y1)

    def notes(self, largest_n: int) -> list[str]:
        encoded, outcomes = self._data
        if largest_n <= len(outcomes):
            return encoded.notes
        repeats = (
            f"The table has {len(outcomes)} rows, so larger samples repeat units. A flexible learner can "
            "recognise the repeats, and looks better there than it would be."
        )
        return [*encoded.notes, repeats]
