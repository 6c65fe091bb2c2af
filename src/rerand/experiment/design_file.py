"""The design file: all that is needed, with the units' table, to audit and redraw an assignment."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.experiment.design import Design

FORMAT_VERSION = 2
_SINCE_FORMAT_2 = {"missing_indicators", "missing_codes"}
_CHECKSUMS = 2
_ROUNDING = 1e-11  # relative change in a value that saving a table again may cause


def design_path(table: Path) -> Path:
    return table.with_suffix(".design.json")


def _digest(values: Sequence[Any]) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()


class Covariate(BaseModel):
    """A categorical covariate has `levels`. `digest` covers its labels, or where its numbers are missing.

    Numbers get weighted sums instead of a hash, so that rounding by a spreadsheet does not count as a change.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    name: str
    levels: list[str] | None
    digest: str
    checksums: list[float]
    tolerance: float

    @classmethod
    def of(cls, column: pd.Series) -> "Covariate":
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = list(column.cat.categories)
            return cls(
                name=str(column.name),
                levels=levels,
                digest=_digest(column.cat.codes.tolist()),
                checksums=[],
                tolerance=0,
            )
        values = column.fillna(0).to_numpy()
        # Raw PCG64 output is the same in every numpy release.
        weights = np.random.PCG64(stream_seed("checksum")).random_raw((_CHECKSUMS, len(values))) / 2.0**63 - 1
        return cls(
            name=str(column.name),
            levels=None,
            digest=_digest(np.flatnonzero(column.isna()).tolist()),
            checksums=(weights @ values).tolist(),
            tolerance=_ROUNDING * float(np.linalg.norm(values)),
        )

    def describes(self, column: pd.Series) -> bool:
        other = Covariate.of(column)
        same_kind = (self.levels, self.digest, len(self.checksums)) == (
            other.levels,
            other.digest,
            len(other.checksums),
        )
        return same_kind and np.allclose(self.checksums, other.checksums, rtol=0, atol=self.tolerance)


class DesignFile(BaseModel):
    """A file has the lowest format that describes it. The fields of format 2 default to format 1's rules."""

    format: int
    rerand: str
    seed: int
    criterion: str
    acceptance: float
    threshold_method: str
    thresholds: list[float]
    sampler: str
    options: dict[str, Any]
    n_treated: int
    id_column: str | None
    treatment_column: str
    decimal: str | None  # the decimal mark, if the table left it unclear
    covariates: list[Covariate]
    encoded_columns: list[str]
    ids: list[str] | None
    assignment: str  # one digit a unit, in the order of `ids`
    missing_indicators: Literal["auto", "all"] = "all"
    missing_codes: list[str] = []

    @model_validator(mode="after")
    def _consistent(self) -> "DesignFile":
        if set(self.assignment) != {"0", "1"} or (self.ids is not None and len(self.ids) != len(self.assignment)):
            raise ValueError("the assignment must have one 0 or 1 for each unit")
        if (self.ids is None) != (self.id_column is None) or self.assignment.count("1") != self.n_treated:
            raise ValueError("its fields disagree with each other")
        return self

    @classmethod
    def read(cls, path: Path) -> "DesignFile":
        try:
            content = json.loads(path.read_bytes())
            if content["format"] > FORMAT_VERSION:
                raise RerandError(f"{path} has format {content['format']}, from a newer rerand; upgrade to read it.")
            return cls.model_validate(content)
        except OSError as error:
            raise RerandError(f"cannot read {path}: {error.strerror}.") from None
        except ValidationError as error:
            first = error.errors()[0]
            raise RerandError(f"{path} is damaged: {' '.join(map(str, first['loc']))} {first['msg']}.") from None
        except RerandError:
            raise
        except (ValueError, KeyError, TypeError):
            raise RerandError(f"{path} is not a design file written by `rerand design`.") from None

    def as_json(self) -> str:
        return self.model_dump_json(indent=1, exclude=_SINCE_FORMAT_2 if self.format == 1 else None) + "\n"

    @property
    def z(self) -> Array:
        return np.array(list(self.assignment), dtype=int)

    @property
    def covariate_names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    @property
    def categorical(self) -> list[str]:
        return [covariate.name for covariate in self.covariates if covariate.levels is not None]

    @property
    def labels(self) -> pd.Index:
        """What messages call the units."""
        if self.ids is None:
            return pd.RangeIndex(1, len(self.assignment) + 1, name="unit")
        return pd.Index(self.ids, name=self.id_column)

    def rebuild(self, frame: pd.DataFrame) -> Design:
        return Design(
            frame.set_axis(self.labels),
            self.n_treated,
            criterion=self.criterion,
            acceptance=self.acceptance,
            threshold=self.thresholds,
            sampler=self.sampler,
            missing_indicators=self.missing_indicators,
            **self.options,
        )
