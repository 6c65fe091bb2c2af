"""The baseline table: each covariate's mean and spread, or its levels' shares, in each arm.

It has no p-values. The arms were randomized, so any difference between them is chance.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.design.encoding import typed
from rerand.experiment.analysis.trial import Trial
from rerand.experiment.display import Shown, to_digits_of

_MEAN = "mean (SD)"
_MISSING = "missing"
_ONES = "1"
KEY_COLUMNS = ["covariate", "level"]


@dataclass(frozen=True)
class Baseline:
    """`frame` has a row for each covariate and level, with the arms' numbers in full."""

    frame: pd.DataFrame
    arms: dict[str, int]  # with their sizes
    labels: Sequence[str]  # of the arms, in the user's words
    is_weighted: bool

    @classmethod
    def of(cls, covariates: pd.DataFrame, trial: Trial, labels: Sequence[str]) -> "Baseline":
        """Counts, shares and means are plain. Only the standardized difference is weighted, as an estimate is."""
        z = trial.z[: trial.size_as_given]
        weights = 1 / trial.base.probability_of(trial.z)[: len(z)]
        members = {name: z == code for code, name in enumerate(trial.base.arms.names)}
        rows = [
            {"covariate": str(name), "level": level} | _by_arm(values, level == _MEAN, members, weights)
            for name, column in covariates.items()
            for level, values in _parts(typed(column))
        ]
        is_weighted = any(np.ptp(weights[own]) > 0 for own in members.values() if own.any())
        return cls(pd.DataFrame(rows), {name: int(own.sum()) for name, own in members.items()}, labels, is_weighted)

    def shown(self) -> Shown:
        arms = (f"{label} (n = {size:,})" for label, size in zip(self.labels, self.arms.values(), strict=True))
        header = ["Covariate", "", *arms, "Std. diff."]
        rows = []
        before = None
        for row in self.frame.to_dict("records"):
            difference = "" if math.isnan(row["standardized_difference"]) else f"{row['standardized_difference']:z.2f}"
            level = row["level"] if row["level"] == _MEAN else f"{row['level']}, n (%)"
            rows.append(["" if row["covariate"] == before else row["covariate"], level, *self._cells(row), difference])
            before = row["covariate"]
        return Shown([header, *rows], 2)

    def _cells(self, row: dict[str, Any]) -> Iterator[str]:
        shown = to_digits_of(max(np.nan_to_num(row[f"{arm} sd"]) for arm in self.arms), 3)
        for arm in self.arms:
            mean = row[f"{arm} mean"]
            if math.isnan(mean):
                yield ""
            elif row["level"] != _MEAN:
                yield f"{row[f'{arm} n']:,} ({100 * mean:.1f})"
            else:
                yield shown(mean) + ("" if math.isnan(row[f"{arm} sd"]) else f" ({shown(row[f'{arm} sd'])})")

    def caption(self) -> str:
        difference = (
            "the second arm less the first" if len(self.arms) == 2 else "the largest difference between two arms"
        )
        weighted = " It allows for the strata, which have different shares of an arm." * self.is_weighted
        return (
            f"Std. diff. is {difference}, in standard deviations of everyone.{weighted} A level's share is of "
            "those who are not missing."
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
    weighted_means = []
    for arm, own in members.items():
        seen = values[own & is_known]
        weighted_means.append(np.average(seen, weights=weights[own & is_known]) if len(seen) else math.nan)
        row[f"{arm} n"] = len(seen) if is_a_number else int(seen.sum())
        row[f"{arm} mean"] = float(seen.mean()) if len(seen) else math.nan
        has_a_spread = is_a_number and len(seen) > 1
        row[f"{arm} sd"] = float(seen.std(ddof=1)) if has_a_spread else math.nan
    means = np.array(weighted_means)
    difference = means[1] - means[0] if len(means) == 2 else np.ptp(means)
    spread = values[is_known].std(ddof=1) if is_known.sum() > 1 else 0.0
    return row | {"standardized_difference": float(difference / spread) if spread else math.nan}
