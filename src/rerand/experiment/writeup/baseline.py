"""The baseline table: each covariate's mean and spread, or its levels' shares, in each arm.

It has no p-values. The arms were randomized, so any gap between them is chance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.design.encoding import typed
from rerand.experiment.design.checked_assignment import Trial
from rerand.experiment.display import to_digits_of
from rerand.experiment.writeup.effects import Shown

_MEAN = "mean (SD)"
_MISSING = "missing"
_ONES = "1"
KEY_COLUMNS = ["covariate", "level"]


@dataclass(frozen=True)
class Baseline:
    """`frame` has a row for each covariate and level, with the arms' numbers in full."""

    frame: pd.DataFrame
    arms: dict[str, int]  # with their sizes
    is_weighted: bool

    @classmethod
    def of(cls, covariates: pd.DataFrame, trial: Trial) -> "Baseline":
        """Where strata have different shares of an arm, people count by the inverse of their chance of theirs."""
        z = trial.z[: trial.size_as_given]
        weights = 1 / trial.base.chance_of(trial.z)[: len(z)]
        members = {name: z == code for code, name in enumerate(trial.base.arms.names)}
        rows = [
            {"covariate": str(name), "level": level} | _by_arm(values, level == _MEAN, members, weights)
            for name, column in covariates.items()
            for level, values in _parts(typed(column))
        ]
        is_weighted = any(np.ptp(weights[own]) > 0 for own in members.values() if own.any())
        return cls(pd.DataFrame(rows), {name: int(own.sum()) for name, own in members.items()}, is_weighted)

    def shown(self) -> Shown:
        header = ["Covariate", "", *(f"{arm} (n = {size:,})" for arm, size in self.arms.items()), "Std. diff."]
        rows = []
        before = None
        for row in self.frame.to_dict("records"):
            gap = "" if math.isnan(row["standardized_difference"]) else f"{row['standardized_difference']:z.2f}"
            level = row["level"] if row["level"] == _MEAN else f"{row['level']}, n (%)"
            rows.append(["" if row["covariate"] == before else row["covariate"], level, *self._cells(row), gap])
            before = row["covariate"]
        return Shown([header, *rows], 2)

    def _cells(self, row: dict[str, Any]) -> Iterator[str]:
        shown = to_digits_of(max(np.nan_to_num(row[f"{arm} sd"]) for arm in self.arms), 3)
        for arm in self.arms:
            mean = row[f"{arm} mean"]
            if math.isnan(mean):
                yield ""
            elif row["level"] != _MEAN:
                yield f"{row[f'{arm} n']} ({100 * mean:.1f})"
            else:
                yield shown(mean) + ("" if math.isnan(row[f"{arm} sd"]) else f" ({shown(row[f'{arm} sd'])})")

    def caption(self) -> str:
        gap = "the second arm less the first" if len(self.arms) == 2 else "the widest gap between two arms"
        weighted = " Means and shares weight people by the inverse of their chance of their arm." * self.is_weighted
        return (
            f"Std. diff. is {gap}, in standard deviations of everyone. A level's share is of those who are not "
            f"missing.{weighted}"
        )


def _parts(column: pd.Series) -> Iterator[tuple[str, Array]]:
    """Each row's level, and its values, with NaN where the covariate is missing."""
    is_missing = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        for level in column.cat.categories:
            yield str(level), np.where(is_missing, np.nan, column == level)
    else:
        yield _ONES if column.dropna().isin((0, 1)).all() else _MEAN, column.to_numpy()
    if is_missing.any():
        yield _MISSING, 1.0 * is_missing


def _by_arm(values: Array, is_a_number: bool, members: dict[str, Array], weights: Array) -> dict[str, Any]:
    """`n` counts those who have a number, or who have the level."""
    is_known = ~np.isnan(values)
    row: dict[str, Any] = {}
    for arm, own in members.items():
        seen = values[own & is_known]
        own_weights = weights[own & is_known]
        row[f"{arm} n"] = len(seen) if is_a_number else int(seen.sum())
        row[f"{arm} mean"] = float(np.average(seen, weights=own_weights)) if len(seen) else math.nan
        has_a_spread = is_a_number and len(seen) > 1
        row[f"{arm} sd"] = float(np.sqrt(np.cov(seen, aweights=own_weights))) if has_a_spread else math.nan
    means = np.array([row[f"{arm} mean"] for arm in members])
    gap = means[1] - means[0] if len(means) == 2 else np.ptp(means)
    spread = values[is_known].std(ddof=1) if is_known.sum() > 1 else 0.0
    return row | {"standardized_difference": float(gap / spread) if spread else math.nan}
