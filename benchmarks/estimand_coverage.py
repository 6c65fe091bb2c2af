"""Coverage of each estimand's default interval.

Effects are uneven, and each experiment has a population of its own. An analysis that is refused is left out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from awkward_estimands import question_of
from awkward_experiments import Case, experiment_of

import rerand

EXPERIMENTS = 400


def case(assigned: str, strata: str, arms: str, design: str, size: int, method: str, *, gaps: bool = False) -> Case:
    return Case(assigned, strata, arms, design, size, gaps, gaps, (), False, method, "auto", 0)


ROWS = {
    "120 people, rerandomized": case("people", "none", "two", "rerandomized", 60, "difference"),
    "300 people, unequal arms, 2 strata, adjusted, blanks": case(
        "people", "large", "two, unequal", "rerandomized", 150, "default", gaps=True
    ),
    "80 pairs, rerandomized": case("people", "matched", "two", "rerandomized", 80, "difference"),
    "240 people, small strata, 3 arms, forest": case("people", "small", "three", "unknown", 80, "dr_forest"),
    "60 clusters, adjusted, blanks": case("unequal clusters", "none", "two", "rerandomized", 30, "default", gaps=True),
    "20 clusters": case("unequal clusters", "none", "two", "rerandomized", 10, "difference"),
}


def covers(fit: Any, truth: float) -> bool:
    is_excluded = getattr(fit, "excluded_low", None) is not None and fit.excluded_low < truth < fit.excluded_high
    return bool(fit.ci_low <= truth <= fit.ci_high and not is_excluded)


def measure(row: str, name: str, experiments: int = EXPERIMENTS) -> np.ndarray:
    """Whether each experiment's interval covers, or NaN if it was refused."""
    found = np.full(experiments, np.nan)
    for seed in range(experiments):
        question = question_of(name, experiment_of(replace(ROWS[row], seed=10_000 * list(ROWS).index(row) + seed)))
        try:
            found[seed] = covers(question.estimate(), question.truth)
        except rerand.RerandError:
            continue
    return found


def rows_of(name: str) -> Iterator[dict]:
    for row in ROWS:
        found = measure(row, name)
        names = {"estimand": name, "design": row}
        yield names | {"runs": len(found), "coverage": np.nanmean(found), "refused": np.isnan(found).mean()}
