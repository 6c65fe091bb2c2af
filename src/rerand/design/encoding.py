"""From a user's covariates to a numeric matrix, with a note on everything that changed."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rerand._columns import centre, column_space, ordered_basis, unit_columns
from rerand._errors import RerandError, listing
from rerand._frames import as_pandas
from rerand._types import Array
from rerand.design.base import Base

MOST_UNITS = 1_000_000
MOST_COLUMNS = 1000
MOST_CELLS = 100_000_000
MOST_LEVELS = 200
_SWEEPS = 3
_RIDGE = 1e-4  # on columns of length 1
_SAME_LEVERAGE = 1e-9  # an indicator can take exactly the limit, and rounding must not decide that case
_LEAST_OBSERVED = 2  # units expected in the smaller arm, for a mostly missing covariate to be balanced


@dataclass(frozen=True)
class Encoded:
    """`columns` names the matrix's columns, and `sources` the covariate that each came from."""

    matrix: Array
    columns: list[str]
    sources: list[str]
    frame: pd.DataFrame  # as given, the dropped covariates too
    notes: list[str]

    @property
    def covariates(self) -> list[str]:
        return list(self.frame.columns)

    def gaps(self, source: str) -> Array:
        return self.frame[source].isna().to_numpy()

    def is_indicator(self, column: int) -> bool:
        return self.columns[column] == _indicator_name(self.sources[column])

    @cached_property
    def levels(self) -> dict[str, tuple[Array, list[str]]]:
        """Each categorical covariate's codes (−1 if missing) and labels, in the order in which they first appear."""
        found = {}
        for column, source in zip(self.columns, self.sources, strict=True):
            if source not in found and column.startswith(f"{source}="):
                codes, labels = pd.factorize(self.frame[source].astype(str).mask(self.gaps(source)))
                found[source] = codes, list(labels)
        return found

    def with_every_level(self) -> "Encoded":
        """A dummy for each level, so that nothing depends on which label sorts first."""
        columns: list[tuple[str, str, Array]] = []
        for source in dict.fromkeys(self.sources):
            if source in self.levels:
                codes, labels = self.levels[source]
                columns += [(f"{source}={label}", source, codes == code) for code, label in enumerate(labels)]
                if (codes < 0).any():
                    columns.append((_indicator_name(source), source, codes < 0))
            else:
                own = [j for j in range(len(self.sources)) if self.sources[j] == source]
                columns += [(self.columns[j], source, self.matrix[:, j]) for j in own]
        names, sources, values = zip(*columns, strict=True)
        return Encoded(np.column_stack(values).astype(float), list(names), list(sources), self.frame, self.notes)


def _indicator_name(source: str) -> str:
    return f"{source} missing"


def as_frame(covariates: Any) -> pd.DataFrame:
    covariates = as_pandas(covariates)
    if not isinstance(covariates, pd.DataFrame):
        try:
            covariates = pd.DataFrame(covariates)
        except (ValueError, TypeError):
            raise RerandError("covariates must be a table or an array with one row per unit.") from None
    names = [str(name) for name in covariates.columns]
    if len(set(names)) < len(names):
        raise RerandError(f"covariate '{max(names, key=names.count)}' appears twice.")
    return covariates.set_axis(names, axis=1)


def encode(covariates: Any) -> Encoded:
    """Dummy-code categories, flag and fill missing values, and drop what carries no information."""
    frame = as_frame(covariates)
    _check_size(len(frame), frame.shape[1])
    notes = blank_notes(frame)
    columns: list[tuple[str, str, Array]] = []
    for source in frame.columns:
        columns += [(name, source, values) for name, values in _encode_one(source, frame[source])]
        _check_size(len(frame), len(columns))
    matrix = np.column_stack([np.empty((len(frame), 0)), *(values for _, _, values in columns)])
    kept = _informative(matrix, [name for name, _, _ in columns], notes)
    return Encoded(
        matrix[:, kept],
        [columns[j][0] for j in kept],
        [columns[j][1] for j in kept],
        frame,
        notes,
    )


@lru_cache(maxsize=8)
def no_covariates(n: int) -> Encoded:
    """Shared, since even an empty frame takes pandas as long as a small estimate."""
    return encode(np.empty((n, 0)))


def typed(column: pd.Series) -> pd.Series:
    """A covariate as `encode` takes it: floats, or a categorical of the sorted labels that occur."""
    missing = column.isna().to_numpy()
    if column.dtype == "float32":  # a file's reader takes it for its shortest decimal form
        column = column.astype(str).astype(float)
    numbers = np.full(len(column), np.nan) if missing.all() else _as_numbers(str(column.name), column, missing)
    if numbers is not None:
        return pd.Series(numbers, name=column.name)
    labels = column.astype(str).to_numpy()
    return pd.Series(pd.Categorical(np.where(missing, None, labels), sorted(set(labels[~missing]))), name=column.name)


def _check_size(units: int, columns: int) -> None:
    if units > MOST_UNITS or columns > MOST_COLUMNS or units * columns > MOST_CELLS:
        raise RerandError(
            f"{units:,} units by {columns:,} encoded covariates is past the limits "
            f"({MOST_UNITS:,} units, {MOST_COLUMNS:,} covariates, {MOST_CELLS:,} cells)."
        )


def blank_notes(frame: pd.DataFrame) -> list[str]:
    counts = [f"'{name}' has {count}" for name, count in frame.isna().sum().items() if 0 < count < len(frame)]
    if not counts:
        return []
    return [f"{listing(counts, 8)} missing value(s). They are flagged, and numbers are filled with the mean."]


def _encode_one(name: str, column: pd.Series) -> list[tuple[str, Array]]:
    missing = column.isna().to_numpy()
    if missing.all():
        return [(name, np.zeros(len(column)))]
    numbers = _as_numbers(name, column, missing)
    if numbers is None:
        encoded = _dummies(name, column, missing)
    else:
        encoded = [(name, np.where(missing, numbers[~missing].mean(), numbers))]
    if missing.any():
        encoded.append((_indicator_name(name), missing.astype(float)))
    return encoded


def _as_numbers(name: str, column: pd.Series, missing: Array) -> Array | None:
    """The column's numbers, or None if it holds categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if column.dtype.kind in "mMc" or types.infer_dtype(column) in ("date", "datetime", "time"):
        raise RerandError(f"covariate '{name}' holds dates or other non-real values; convert it to a number.")
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    words = np.isnan(numbers) & ~missing
    if words.sum() > (~missing).sum() / 2:
        return None
    if (bad := words | np.isinf(numbers)).any():
        row = int(bad.argmax())
        raise RerandError(
            f"covariate '{name}' is numeric, but row {column.index[row]} holds '{column.iloc[row]}'. "
            "Correct it, or give the column the category dtype."
        )
    if np.nanmax(np.abs(numbers)) > 1e100:
        raise RerandError(f"covariate '{name}' has values beyond 1e100; rescale it.")
    return numbers


def _dummies(name: str, column: pd.Series, missing: Array) -> list[tuple[str, Array]]:
    labels = column.astype(str).to_numpy()
    levels = sorted(set(labels[~missing]))
    if len(levels) > MOST_LEVELS or len(levels) > max(len(column) / 2, 5):
        raise RerandError(
            f"covariate '{name}' has {len(levels)} different labels in {len(column)} rows "
            f"({listing(levels, 3)}), and the limit is {min(MOST_LEVELS, max(len(column) // 2, 5))}; leave it out, "
            "or group its labels."
        )
    if len(levels) == 1:
        return [(name, np.zeros(len(column)))]
    return [(f"{name}={level}", ((labels == level) & ~missing).astype(float)) for level in levels[1:]]


def _informative(matrix: Array, names: list[str], notes: list[str]) -> list[int]:
    scaled = unit_columns(centre(matrix))
    varying = [j for j in range(len(names)) if scaled[:, j].any()]
    kept = varying
    # With more covariates than units some must be collinear; ridge and PCA still have a use for them.
    if 0 < len(varying) < len(matrix):
        reduced = np.asarray(np.linalg.qr(scaled[:, varying], mode="r"))
        kept = [varying[j] for j in ordered_basis(reduced)[1]]
    if constant := [name for j, name in enumerate(names) if j not in varying]:
        notes.append(f"Dropped as constant: {', '.join(constant)}.")
    if collinear := [names[j] for j in varying if j not in kept]:
        notes.append(f"Dropped as collinear with earlier covariates: {', '.join(collinear)}.")
    return kept


def safe_to_balance(encoded: Encoded, base: Base) -> Encoded | None:
    """Other columns to balance, or None if the encoded ones single out no unit for its blanks.

    Balancing the indicator of k units holds the treated among them close to k·π. With unequal arms and k·π
    below 1, that can mean none of them, ever. So can a gap filled with the mean, if the other covariates make
    that value an outlier. Both show as leverage: an indicator of k units takes 1/k of what each had left.
    """
    n = len(encoded.matrix)
    smaller_share = float(base.p.min())
    gaps = {source: encoded.gaps(source) for source in encoded.sources}
    # With equal arms every unit's chance is the same, and with as many columns as units every leverage is 1.
    if base.has_equal_arms or not any(gap.any() for gap in gaps.values()) or len(encoded.columns) >= n - 1:
        return None
    if base.cluster is not None:  # a person's leverage says little about a cluster's
        return None

    scarce = [s for s, gap in gaps.items() if gap.mean() > 0.5 and np.sum(~gap) * smaller_share < _LEAST_OBSERVED]
    indicators = [j for j in range(len(encoded.columns)) if encoded.is_indicator(j)]
    kept = [j for j, source in enumerate(encoded.sources) if j not in indicators and source not in scarce]
    if not kept:
        return None
    matrix = _filled(encoded, kept, gaps)
    without_indicators = _leverage(matrix[:, kept])
    if not _singles_out(without_indicators, _leverage(encoded.matrix), smaller_share):
        return None

    for j in indicators:
        if not _singles_out(without_indicators, _leverage(matrix[:, [*kept, j]]), smaller_share):
            kept = sorted([*kept, j])
    return replace(
        encoded,
        matrix=matrix[:, kept],
        columns=[encoded.columns[j] for j in kept],
        sources=[encoded.sources[j] for j in kept],
    )


def _leverage(x: Array) -> Array:
    return 1 / len(x) + np.sum(column_space(centre(x)) ** 2, axis=1)


def _singles_out(before: Array, after: Array, smaller_share: float) -> bool:
    return bool(np.any(after - before > smaller_share * (1 - before) + _SAME_LEVERAGE))


def _filled(encoded: Encoded, columns: list[int], gaps: dict[str, Array]) -> Array:
    """The matrix with each gap in these columns predicted from the other covariates, where it has least leverage."""
    matrix = encoded.matrix.copy()
    for j in columns * _SWEEPS:
        gap = gaps[encoded.sources[j]]
        if not gap.any():
            continue
        others = unit_columns(centre(matrix[:, [k for k in columns if encoded.sources[k] != encoded.sources[j]]]))
        others -= others[~gap].mean(axis=0)
        known = others[~gap]
        values = matrix[~gap, j]
        slopes = np.linalg.solve(known.T @ known + _RIDGE * np.eye(known.shape[1]), known.T @ values)
        matrix[gap, j] = values.mean() + others[gap] @ slopes
    return matrix
