"""Bias and root mean squared error."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rerand._types import Array
from rerand.study.measure import monte_carlo as mc
from rerand.study.measure.metrics.base import Cell, Look, Metric, Row, Run, of_each_cell, row

if TYPE_CHECKING:
    from rerand.study.measure.draws import Draws


def _errors(draws: "Draws", cell: Cell) -> Array:
    return draws.column(cell) - draws.column(cell, "effect")


def _rmse(draws: "Draws", cell: Cell) -> mc.Measured:
    return mc.root(draws.mean_square(_errors(draws, cell), cell))


def _bias(run: Run) -> Iterator[Row]:
    draws = run.own
    for cell in run.cells:
        bias = replace(mc.mean(_errors(draws, cell), draws.group), unstable=_rmse(draws, cell).unstable)
        _, estimator = draws.specs_of(cell)
        yield row(cell, bias, theory=0.0 if estimator.traits.is_unbiased else np.nan, **draws.counts(cell))


BIAS = Metric(
    _bias,
    Look(
        heading="Bias",
        axis="Bias",
        meaning="The mean gap between the estimate and the true average effect.",
        flat_theory="No bias",
    ),
)
RMSE = Metric(
    of_each_cell(_rmse),
    Look(
        heading="Root mean squared error",
        axis="Root mean squared error",
        meaning="The root of the mean squared gap between the estimate and the true average effect.",
        starts_at_zero=True,
    ),
)
