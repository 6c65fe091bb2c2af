"""What a metric is given, and what it gives back."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rerand.study.measure.monte_carlo import Measured

if TYPE_CHECKING:
    from rerand.study.measure.comparisons import Comparisons
    from rerand.study.measure.draws import Draws
    from rerand.study.measure.theory import Theory

Row = dict[str, Any]  # of `metrics.csv`
Cell = tuple[str, str]  # scenario, estimator


@dataclass(frozen=True)
class Run:
    """One design's draws in one setting at one n, beside the baseline design's."""

    plan: "Comparisons"
    own: "Draws"
    baseline: "Draws"
    theory_of: Callable[[str], "Theory"]  # by the design's name

    @property
    def cells(self) -> Iterator[Cell]:
        return itertools.product(self.plan.scenarios, self.plan.estimators)

    @property
    def theory(self) -> "Theory":
        return self.theory_of(self.own.job.design_name)

    @property
    def baseline_theory(self) -> "Theory":
        return self.theory_of(self.plan.baseline)

    def paired_counts(self, *cells: Cell) -> Row:
        """The fewer draws of the two designs, and the failures of both."""
        mine = self.own.counts(*cells)
        theirs = self.baseline.counts(*cells)
        return {"draws": min(mine["draws"], theirs["draws"]), "failed": mine["failed"] + theirs["failed"]}


@dataclass(frozen=True)
class Look:
    """How a metric is drawn. `axis` and `meaning` may hold the intervals' `{level}`, and `axis` the `{baseline}`."""

    heading: str
    axis: str
    meaning: str
    flat_theory: str | None = None  # the label of a theory that is one flat line
    starts_at_zero: bool = False


@dataclass(frozen=True)
class Metric:
    """One without a `look` is only tabulated."""

    rows: Callable[[Run], Iterable[Row]]
    look: Look | None = None
    against_baseline: bool = False  # the baseline design itself then has no rows
    by_recipe: bool = False  # it has a version for each recipe, such as coverage_paper


def row(cell: Cell, measured: Measured, **more: Any) -> Row:
    scenario, estimator = cell
    return {
        "scenario": scenario,
        "estimator": estimator,
        "value": measured.value,
        "mc_se": measured.mc_se,
        "unstable": measured.unstable,
    } | more


def of_each_cell(measure: Callable[["Draws", Cell], Measured]) -> Callable[[Run], Iterator[Row]]:
    """The rows of a metric that needs one cell's draws alone."""
    return lambda run: (row(cell, measure(run.own, cell), **run.own.counts(cell)) for cell in run.cells)
