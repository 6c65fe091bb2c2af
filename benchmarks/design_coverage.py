"""Coverage under each kind of design."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from trials import TRIALS, Population, Trial, clusters

import rerand

POPULATIONS = 10
DRAWS = {"difference": 50, "lin": 50, "dr_forest": 20}  # for each population
FEW_CLUSTERS = (12, 20, 30, 40, 60)


def covers(fit: rerand.Estimate, truth: float) -> bool:
    return fit.ci_low - 1e-12 <= truth <= fit.ci_high + 1e-12


def measure(trial: Trial, draws: dict[str, int], populations: int) -> pd.DataFrame:
    """A row for each population, assignment, kind of effect and method."""
    rows = []
    for index in range(populations):
        rng = np.random.default_rng([TRIALS.index(trial), index])
        population = Population(trial, rng)
        for number in range(max(draws.values())):
            design, z = population.assign(rng)
            for uneven in (False, True):
                y, truth = population.observe(z, uneven, rng), population.truth(uneven)
                for method in (method for method, count in draws.items() if number < count):
                    fit = population.estimate(y, z, design, method=method)
                    row = {"uneven": uneven, "method": method, "covers": covers(fit, truth)}
                    if method != "dr_forest":
                        limit = population.estimate(y, z, design, method=method, interval="limit")
                        row["limit_covers"] = covers(limit, truth)
                        row["longer"] = (fit.ci_high - fit.ci_low) / (limit.ci_high - limit.ci_low)
                    rows.append(row)
    return pd.DataFrame(rows)


def rows_of(number: int) -> Iterator[dict]:
    trial = TRIALS[number]
    draws = {
        method: count for method, count in DRAWS.items() if (method, trial.outcome) != ("difference", "incomplete")
    }
    results = measure(trial, draws, POPULATIONS)
    for (uneven, method), own in results.groupby(["uneven", "method"], sort=False):
        yield {
            "design": trial.name,
            "effects": "uneven" if uneven else "constant",
            "method": method,
            "runs": len(own),
            "coverage": own["covers"].mean(),
            "limit_coverage": own["limit_covers"].astype(float).mean(),
            "length_ratio": results["longer"][~results["uneven"]].median(),
        }


def few_clusters_rows(count: int) -> Iterator[dict]:
    """The limit interval alone, under a constant effect: 20 populations of 150 assignments."""
    methods = ("difference", "lin")
    for acceptance in (0.01, 0.1):
        coverage = np.zeros((20, 2))
        for index, own in enumerate(coverage):
            rng = np.random.default_rng([1000, count, index])
            population = Population(Trial("", clusters(count), {"acceptance": acceptance}), rng)
            for z in population.design.draw(150, rng=rng):
                y = population.observe(z, False, rng)
                for column, method in enumerate(methods):
                    fit = population.estimate(y, z, population.design, method=method, interval="limit")
                    own[column] += covers(fit, population.truth(False)) / 150
        for method, own in zip(methods, coverage.T, strict=True):
            names = {"clusters": count, "acceptance": acceptance, "method": method}
            yield names | {"runs": 20 * 150, "limit_coverage": own.mean(), "worst_population": own.min()}
