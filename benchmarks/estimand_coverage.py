"""Coverage of each estimand's default interval, as in `docs/evidence.md`. `make coverage` runs it.

Effects are uneven, and each experiment has a population of its own. An analysis that is refused is left out.
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from awkward_estimands import QUESTIONS, question_of
from awkward_experiments import Case, experiment_of
from threadpoolctl import threadpool_limits

import rerand

EXPERIMENTS = 400


def case(assigned: str, strata: str, arms: str, design: str, size: int, method: str, *, gaps: bool = False) -> Case:
    return Case(assigned, strata, arms, design, size, gaps, gaps, (), False, method, "auto", 0)


ROWS = {
    "120 people, rerandomized": case("people", "none", "two", "rerandomized", 60, "difference"),
    "300 people, unequal arms, 2 strata, adjusted, gaps": case(
        "people", "large", "two, unequal", "rerandomized", 150, "default", gaps=True
    ),
    "80 pairs, rerandomized": case("people", "matched", "two", "rerandomized", 80, "difference"),
    "240 people, small strata, 3 arms, forest": case("people", "small", "three", "unknown", 80, "dr_forest"),
    "60 clusters, adjusted, gaps": case("unequal clusters", "none", "two", "rerandomized", 30, "default", gaps=True),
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


def in_words(found: np.ndarray) -> str:
    refused = np.isnan(found).mean()
    if refused > 0.9:
        return "refused"
    return f"{np.nanmean(found):.3f}" + (f" ({refused:.0%} refused)" if refused > 0.02 else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("estimands", nargs="*", default=QUESTIONS)
    parser.add_argument("--experiments", type=int, default=EXPERIMENTS)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", rerand.RerandWarning)
    print(f"| Estimand | {' | '.join(ROWS)} |\n|---|{'---|' * len(ROWS)}")
    with threadpool_limits(1):
        for name in asked.estimands:
            cells = (in_words(measure(row, name, asked.experiments)) for row in ROWS)
            print(f"| {name.capitalize()} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
