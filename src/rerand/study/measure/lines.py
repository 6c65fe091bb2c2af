"""The metrics table as the lines of its figures, each over the sample sizes."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rerand._types import Array
from rerand.study.measure.columns import varied_among

if TYPE_CHECKING:
    import pandas as pd


class Key(NamedTuple):
    setting: str
    metric: str
    design: str
    scenario: str
    estimator: str
    other: str


@dataclass(frozen=True)
class Line:
    """Columns of the table, in order of n. The cells come from different populations, and so are independent."""

    n: Array
    value: Array
    mc_se: Array
    theory: Array
    draws: Array
    populations: Array
    unstable: Array

    def where(self, kept: Array) -> "Line":
        return Line(*(column[kept] for column in vars(self).values()))

    def between(self, sizes: tuple[int, int] | None) -> "Line":
        return self.where((sizes[0] <= self.n) & (self.n <= sizes[1])) if sizes else self

    def weights(self) -> Array:
        """Each stable size stands for the stretch of n nearest to it, so that a mean is alike on any grid of sizes."""
        steps = np.diff(self.n)
        stretch = np.r_[steps.min(), steps] + np.r_[steps, steps.min()] if len(steps) else np.ones(len(self.n))
        return stretch[~self.unstable] / stretch[~self.unstable].sum()


Lines = dict[Key, Line]


def lines_of(metrics: "pd.DataFrame") -> Lines:
    varied = varied_among(metrics)
    metrics = metrics[(metrics[varied] == "").all(axis=1)]  # no claim is about a sweep
    # An interval with no width always excludes 0. That is not power, so such a cell is left out as unstable ones are.
    is_no_power = metrics["zero_width"].astype(bool) & metrics["metric"].str.startswith("power")
    metrics = metrics.assign(unstable=metrics["unstable"].astype(bool) | is_no_power).sort_values("n", kind="stable")
    if "populations" not in metrics:  # the oldest tables lack it
        metrics = metrics.assign(populations=1)
    whole = Line(*(metrics[field.name].to_numpy() for field in fields(Line)))
    return {Key(*key): whole.where(rows) for key, rows in metrics.groupby(list(Key._fields)).indices.items()}


def as_printed(lines: Lines) -> Lines:
    """With coverage and power under the paper's interval recipe as it stands."""
    printed = {
        key._replace(metric=key.metric.removesuffix("_printed")): line
        for key, line in lines.items()
        if key.metric.endswith("_printed")
    }
    return lines | printed
