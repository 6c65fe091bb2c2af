"""The design file: all that is needed, with the units' table, to audit and redraw an assignment."""

import hashlib
import json
import string
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer, model_validator

from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.arms import Arms
from rerand.experiment.inputs import made_unique
from rerand.tables import cells

FORMAT_VERSION = 4
_SINCE_FORMAT_2 = {"missing_indicators", "missing_codes"}
_SINCE_FORMAT_3 = {"n", "structure", "earlier", "earlier_tables"}
_CRITERIA_SINCE_FORMAT_4 = ("kernel", "squares")
SET_COLUMN = "matched_set"
_DIGITS = string.digits + string.ascii_letters + "+/"
_CHECKSUMS = 2
_ROUNDING = 1e-11  # relative change in a value that saving a table again may cause


def design_path(table: Path) -> Path:
    return (table.with_suffix("") if table.suffix.lower() == ".gz" else table).with_suffix(".design.json")


def as_digits(z: Array) -> str:
    return "".join(_DIGITS[code] for code in z.tolist())


def _as_read(level: str) -> str:
    return cells.as_label(level).casefold()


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


class Structure(BaseModel):
    """All but two plain arms need this. `stratum` and `cluster` have a code for each unit, if there are any.

    In a split plot the strata are the whole plots. `columns` says where in the table each kind of label was.
    In a matched design the strata are the sets, and `matched_within` has the code of each one's stratum in the table.
    """

    arms: list[str]
    factors: list[str]
    whole_plot_factors: list[str]
    strata: list[str]
    counts: list[list[int]]  # stratum × arm
    stratum: list[int] | None
    cluster: list[int] | None
    columns: dict[str, list[str]]
    matched_within: list[int] | None = None

    @model_serializer(mode="wrap")
    def _as_in_format_3_unless_matched(self, serialize: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if key != "matched_within" or value}

    @model_validator(mode="after")
    def _consistent(self) -> "Structure":
        widths = {len(row) << len(self.whole_plot_factors) for row in self.counts}
        codes = set(self.stratum or [0])
        if len(self.counts) != len(self.strata) or codes != set(range(len(self.strata))) or widths != {len(self.arms)}:
            raise ValueError("its counts, arms and strata disagree")
        if self.matched_within is not None and len(self.matched_within) != len(self.strata):
            raise ValueError("its matched sets and strata disagree")
        return self

    def arguments(self, first: int) -> dict[str, Any]:
        """For `Design`. The file has no labels of clusters, so they get some that no other wave has."""
        strata = made_unique(self.strata)
        labels = None if self.stratum is None else np.array(strata, dtype=object)[self.stratum]
        if self.whole_plot_factors:
            return {"factors": self.factors, "whole_plots": labels, "whole_plot_factors": self.whole_plot_factors}
        counts = [dict(zip(self.arms, row, strict=True)) for row in self.counts]
        arms = counts[0] if labels is None else dict(zip(strata, counts, strict=True))
        clusters = None if self.cluster is None else np.char.add(f"#{first}.", np.array(self.cluster).astype(str))
        return {"arms": arms, "factors": self.factors or None, "strata": labels, "clusters": clusters}


class DesignFile(BaseModel):
    """A file has the lowest format that describes it, and newer fields default to the older formats' rules.

    A later wave's `ids` and `assignment` are everyone's so far, and its other fields are its own.
    """

    format: int
    rerand: str
    seed: int | None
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
    assignment: str | None  # one digit a unit, in the order of `ids`; None if none was drawn yet
    missing_indicators: Literal["auto", "all"] = "all"
    missing_codes: list[str] = []
    n: int | None = None
    structure: Structure | None = None
    earlier: "DesignFile | None" = None
    earlier_tables: list[str] = []  # the earlier waves' assigned tables, relative to this file

    @model_validator(mode="after")
    def _consistent(self) -> "DesignFile":
        if self.assignment is not None:
            digits = _DIGITS[: len(self.arms)]
            if set(self.assignment) != set(digits) or len(self.assignment) != len(self.ids or self.assignment):
                raise ValueError(f"the assignment must have one {' or '.join(digits)} for each unit")
            if not self.structure and self.assignment[self.first :].count("1") != self.n_treated:
                raise ValueError("its fields disagree with each other")
        sizes = {len(given) for given in (self.ids, self.assignment) if given is not None} | {self.size}
        if (self.ids is None) != (self.id_column is None) or len(sizes) > 1 or self.size <= self.first:
            raise ValueError("its fields disagree with each other")
        return self

    def in_lowest_format(self) -> "DesignFile":
        if any(wave.is_matched or wave.criterion in _CRITERIA_SINCE_FORMAT_4 for wave in self.waves()):
            return self.model_copy(update={"format": 4, "n": self.size})
        levels = [level for covariate in self.covariates for level in covariate.levels or []]
        if self.structure or self.earlier or self.seed is None or any(level != _as_read(level) for level in levels):
            return self.model_copy(update={"format": 3, "n": self.size})
        return self.model_copy(update={"format": 2 if self.missing_indicators == "auto" or self.missing_codes else 1})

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

    def arguments(self) -> dict[str, Any]:
        """For `Design`, all but its covariates and the wave before."""
        sizes = self.structure.arguments(self.first) if self.structure else {"n_treated": self.n_treated}
        rule = self.model_dump(include={"criterion", "acceptance", "sampler", "missing_indicators"})
        return sizes | rule | {"threshold": "auto" if self.earlier else self.thresholds} | self.options

    def as_json(self) -> str:
        newer = {1: _SINCE_FORMAT_2 | _SINCE_FORMAT_3, 2: _SINCE_FORMAT_3}.get(self.format)
        return self.model_dump_json(indent=1, exclude=newer) + "\n"

    @property
    def size(self) -> int:
        """How many units there are, earlier waves included."""
        return self.n or len(self.assignment or "")

    @property
    def first(self) -> int:
        """The place of this wave's first unit."""
        return self.earlier.size if self.earlier else 0

    def waves(self) -> list["DesignFile"]:
        return [*(self.earlier.waves() if self.earlier else []), self]

    @property
    def is_matched(self) -> bool:
        return bool(self.structure and self.structure.matched_within)

    @property
    def strata_codes(self) -> Array:
        """For each of this wave's units."""
        return np.array((self.structure and self.structure.stratum) or [0] * (self.size - self.first))

    @property
    def set_numbers(self) -> Array:
        """For each of this wave's units, if it is matched. They follow on from those of earlier waves."""
        return 1 + sum(wave.strata_codes.max() + 1 for wave in self.waves()[:-1] if wave.is_matched) + self.strata_codes

    @property
    def arms(self) -> Arms:
        return Arms(tuple(self.structure.arms), tuple(self.structure.factors)) if self.structure else Arms()

    @property
    def z(self) -> Array:
        if self.assignment is None:
            raise RerandError("the design file records no assignment; save it with z or a seed.")
        return np.array([_DIGITS.index(digit) for digit in self.assignment])

    @property
    def covariate_names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    @property
    def categorical(self) -> list[str]:
        return [covariate.name for covariate in self.covariates if covariate.levels is not None]

    @property
    def levels(self) -> dict[str, list[str]]:
        """Each categorical covariate's, in this wave."""
        return {covariate.name: covariate.levels for covariate in self.covariates if covariate.levels is not None}

    @property
    def levels_so_far(self) -> dict[str, list[str]]:
        """Each categorical covariate's, in this wave and those before it."""
        earlier = self.earlier.levels_so_far if self.earlier else {}
        return {name: sorted({*own, *earlier.get(name, [])}) for name, own in self.levels.items()}

    @property
    def labels(self) -> pd.Index:
        """What messages call the units."""
        if self.ids is None:
            return pd.RangeIndex(1, self.size + 1, name="unit")
        return pd.Index(self.ids, name=self.id_column)
