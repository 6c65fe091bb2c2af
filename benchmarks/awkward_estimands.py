"""What each estimand needs of an awkward experiment, and its true value there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from awkward_experiments import Experiment, Rng

import rerand


@dataclass(frozen=True)
class Question:
    """`experiment` has the outcome that goes with these `arguments` of `rerand.estimate`. `by` marks a subgroup."""

    experiment: Experiment
    arguments: dict[str, Any]
    truth: float
    by: np.ndarray | None = None
    row: int = 0  # of the subgroups' table

    def estimate(self, **options: Any) -> Any:
        """An `Estimate`, or the row of a table, which has the same fields. A row that failed raises too."""
        if self.by is None:
            return self.experiment.estimate(**self.arguments | options)
        row = self.table(by="group", **options).iloc[self.row]
        if isinstance(failure := row.get("failure"), str) and failure:
            raise rerand.RerandError(failure)
        return row

    def table(self, **options: Any) -> pd.DataFrame:
        experiment = self.experiment
        given = experiment.arguments() | experiment.choices(**options)
        z = pd.DataFrame(given.pop("z")).rename(columns=str)
        named = {kind: given.pop(kind) for kind in ("strata", "clusters") if kind in given} | self.arguments
        columns = {name: own for name, own in named.items() if np.ndim(own)}
        data = pd.DataFrame({"y": experiment.y, "group": self.by, **columns, **z})
        contrasts = [given.pop("contrast")]
        return rerand.analyze(
            data, "y", list(z), contrasts=contrasts, **given | named | {name: name for name in columns}
        )


def _outcomes(experiment: Experiment) -> np.ndarray:
    """Person × arm, with nobody missing."""
    return experiment.untreated[:, None] + experiment.gain[:, None] * np.arange(len(experiment.names))


def _with_outcomes(experiment: Experiment, outcomes: np.ndarray) -> Experiment:
    seen = outcomes[np.arange(len(outcomes)), experiment.z]
    return replace(experiment, y=np.where(np.isnan(experiment.y), np.nan, seen))


def compliers(experiment: Experiment, rng: Rng, share: float = 0.5) -> Question:
    """Those with the highest outcomes take it anyway, and those with the lowest never do."""
    rank = pd.Series(experiment.untreated + rng.normal(0, 2, len(experiment.z))).rank(pct=True).to_numpy()
    complies = abs(rank - 0.5) < share / 2
    takes = (rank > 0.5 + share / 2)[:, None] | (complies[:, None] & (experiment.weights > 0))
    outcomes = experiment.untreated[:, None] + takes * (1 + experiment.gain[:, None])
    received = 1.0 * takes[np.arange(len(rank)), experiment.z]
    return Question(_with_outcomes(experiment, outcomes), {"received": received}, 1 + experiment.gain[complies].mean())


def ratio_metric(experiment: Experiment, rng: Rng) -> Question:
    """Treatment brings more visits, and some people make none."""
    n = len(experiment.z)
    visits = rng.poisson(rng.gamma(2, 1.5, n))[:, None] + (rng.random((n, 1)) < 0.3) * np.arange(len(experiment.names))
    outcomes = visits * (10 + _outcomes(experiment))
    truth = experiment.weights @ (outcomes.sum(axis=0) / visits.sum(axis=0))
    return Question(_with_outcomes(experiment, outcomes), {"per": visits[np.arange(n), experiment.z]}, truth)


def weighted(experiment: Experiment, rng: Rng) -> Question:
    weights = np.exp(0.7 * rng.normal(size=len(experiment.z)) + 0.3 * experiment.gain)
    truth = experiment.weights @ np.average(_outcomes(experiment), axis=0, weights=weights)
    return Question(experiment, {"weights": weights}, truth)


def subgroup(experiment: Experiment, rng: Rng, row: int = 1) -> Question:
    """Two in five are members, and gain more. Rows 0 and 1 are the others and the members, and 2 is their gap."""
    is_member = rng.random(len(experiment.z)) < 0.25 + 0.3 * (experiment.gain > 0.5)
    others, members = (experiment.weights @ _outcomes(experiment)[is_member == own].mean(axis=0) for own in (0, 1))
    return Question(experiment, {}, [others, members, members - others][row], is_member, row)


def quantile(experiment: Experiment, rng: Rng, level: float = 0.5, step: float = 0.0) -> Question:
    """With a `step`, outcomes are rounded to multiples of that many standard deviations."""
    outcomes = _outcomes(experiment)
    if step:
        outcomes = np.round(outcomes / (step * outcomes.std()))
    truth = experiment.weights @ np.quantile(outcomes, level, axis=0, method="inverted_cdf")
    return Question(_with_outcomes(experiment, outcomes), {"quantile": level}, truth)


def bounded(experiment: Experiment, rng: Rng) -> Question:
    """The best off respond only in one arm, and the effect is constant. So the truth lies on a bound."""
    arms = np.flatnonzero(experiment.weights)[[0, -1]]
    pair = np.zeros(len(experiment.names))
    pair[arms] = -1, 1
    y0 = experiment.untreated
    responds = (rng.random(len(y0)) < 0.9) & ((y0 < np.quantile(y0, 0.85)) | (experiment.z == arms[1]))
    y = np.where(responds, y0 + (experiment.z == arms[1]), np.nan)
    return Question(replace(experiment, y=y, weights=pair), {"bounds": "lee"}, 1.0)


QUESTIONS: dict[str, Callable[[Experiment, Rng], Question]] = {
    "compliers": compliers,
    "weak compliers": lambda experiment, rng: compliers(experiment, rng, 0.1),
    "ratio metric": ratio_metric,
    "weights": weighted,
    "subgroup": subgroup,
    "gap": lambda experiment, rng: subgroup(experiment, rng, 2),
    "median": quantile,
    "upper decile": lambda experiment, rng: quantile(experiment, rng, 0.9),
    "tied median": lambda experiment, rng: quantile(experiment, rng, step=0.1),
    "bounds": bounded,
}


def question_of(name: str, experiment: Experiment) -> Question:
    return QUESTIONS[name](experiment, np.random.default_rng([experiment.case.seed, 2]))
