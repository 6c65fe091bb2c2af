"""Coverage under each kind of design, as the two tables of `docs/evidence.md`. `make coverage` runs it."""

import argparse
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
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


def design_row(trial: Trial) -> str:
    draws = {
        method: count for method, count in DRAWS.items() if (method, trial.outcome) != ("difference", "incomplete")
    }
    results, cells = measure(trial, draws, POPULATIONS), []
    for uneven in (False, True):
        for method in DRAWS:
            own = results[(results["uneven"] == uneven) & (results["method"] == method)]
            cell = f"{own['covers'].mean():.3f}" if len(own) else ""
            if len(own) and method != "dr_forest":
                cell += f" ({own['limit_covers'].mean():.3f})"
            cells.append(cell)
    return f"| {trial.name} | {' | '.join(cells)} | {results.query('not uneven')['longer'].median():.2f} |"


def few_clusters_row(count: int) -> str:
    """The limit interval alone, under a constant effect: 20 populations of 150 assignments."""
    cells = []
    for acceptance in (0.01, 0.1):
        coverage = np.zeros((20, 2))
        for index, own in enumerate(coverage):
            rng = np.random.default_rng([1000, count, index])
            population = Population(Trial("", clusters(count), {"acceptance": acceptance}), rng)
            for z in population.design.draw(150, rng=rng):
                y = population.observe(z, False, rng)
                for column, method in enumerate(("difference", "lin")):
                    fit = population.estimate(y, z, population.design, method=method, interval="limit")
                    own[column] += covers(fit, population.truth(False)) / 150
        cells += [f"{own.mean():.3f} ({own.min():.2f})" for own in coverage.T]
    return f"| {count} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, help="row numbers, from 0, through both tables")
    warnings.simplefilter("ignore", rerand.RerandWarning)
    rows = [(design_row, trial) for trial in TRIALS] + [(few_clusters_row, count) for count in FEW_CLUSTERS]
    with threadpool_limits(1):
        for number in parser.parse_args().rows or range(len(rows)):
            row, case = rows[number]
            print(row(case), flush=True)


if __name__ == "__main__":
    main()
