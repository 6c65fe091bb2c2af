"""Controls: cheap statistics of an assignment that predict the estimators' errors.

Each is a contrast of the arms' means of one fixed column, so it costs little more than the assignment does. The columns
are the outcome, its ranks, its least-squares fit on the population, and each learner's mean prediction in a few pilot
draws. The last matters most: to first order, a cross-fitted estimate is the contrast of the outcome less that column.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from rerand._columns import centre, column_space
from rerand._types import Array
from rerand.design.base import Base
from rerand.study.dgps.base import Population
from rerand.study.simulate.simulation import Simulation
from rerand.study.simulate.specs import ControlSpec, ScenarioSpec

_PILOT = range(2**40, 2**40 + 8)  # draws that no job reaches, so the columns owe nothing to the job's own
_CELLS_AT_ONCE = 200_000


def tables(spec: ControlSpec, populations: list[Population]) -> Iterator[pa.Table]:
    """A row for each population and draw, the further draws last. Columns are named `<scenario>/<control>`."""
    job = spec.job.model_copy(update={"draws": _PILOT.stop})
    for index, population in enumerate(populations):
        simulation = Simulation(job, population, index)
        predictions = simulation.mean_predictions(_PILOT)
        shares = {}
        for name, scenario in job.scenarios.items():
            base = job.base(population, scenario.balance)
            shares[name] = _shares(base, scenario, _columns(population, scenario, base, predictions[name]))
        total = spec.first_further + spec.further
        at_once = max(_CELLS_AT_ONCE // len(population.x), 1)
        for first in range(0, total, at_once):
            drawn = [simulation.assignments_of(draw) for draw in range(first, min(first + at_once, total))]
            columns: dict[str, Array] = {}
            for name, (names, table) in shares.items():
                z = np.array([own[name] for own in drawn])
                values = table[0].sum(axis=0) + sum(
                    (z == arm) @ (table[arm] - table[0]) for arm in range(1, len(table))
                )
                columns |= {f"{name}/{control}": own for control, own in zip(names, values.T, strict=True)}
            yield pa.table(columns)


def _columns(population: Population, scenario: ScenarioSpec, base: Base, learned: dict[str, Array]) -> dict[str, Array]:
    """Each is arm × person."""
    outcomes = np.array([population.y0, *[population.y1] * (len(base.arms) - 1)])
    basis = column_space(centre(population.x[:, scenario.adjust]))
    ranks = np.array([np.searchsorted(np.sort(own), own) for own in outcomes]) / outcomes.shape[1]
    return {"the outcome": outcomes, "its ranks": ranks, "its fit": outcomes @ basis @ basis.T} | learned


def _shares(base: Base, scenario: ScenarioSpec, columns: dict[str, Array]) -> tuple[list[str], Array]:
    """The controls' names, and what each person adds to each if they are in an arm: arm × person × control."""
    values = np.stack(list(columns.values()), axis=-1)
    weights = scenario.weights(len(base.arms))[:, None] / base.p[base.people.unit].T / len(base.people)
    return list(columns), weights[..., None] * (values - values.mean(axis=1, keepdims=True))
