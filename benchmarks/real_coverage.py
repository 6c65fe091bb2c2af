"""The default interval on real outcomes, beside Welch's and CR2, as in `docs/evidence.md`. `make coverage` runs it.

The data are public, and come with `causaldata` and `statsmodels`. The effect is constant. Its sign alternates, and
its size would give the usual interval a power of about 0.8 if the outcome were normal.
"""

import argparse
import warnings
from collections.abc import Iterator
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from usual_intervals import Usual, cr2, welch

import rerand


class Source(NamedTuple):
    name: str
    module: str
    outcome: str
    clusters: str = ""
    covariates: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        data = import_module(self.module).load_pandas().data
        return data[[self.outcome, *self.covariates, *filter(None, [self.clusters])]].dropna()


OUTCOMES = [
    Source("Earnings", "causaldata.nsw_mixtape", "re78"),
    Source("Credit card bills", "causaldata.credit_cards", "BillApril"),
    Source("Doctors' visits", "statsmodels.datasets.randhie", "mdvis"),
    Source("Districts' populations", "causaldata.black_politicians", "totalpop"),
    Source("GDP per head", "causaldata.gapminder", "gdpPercap"),
    Source("Colleges' working graduates", "causaldata.scorecard", "count_working"),
    Source("Time spent on affairs", "statsmodels.datasets.fair", "affairs"),
    Source("Farms' rice area", "causaldata.social_insure", "ricearea_2010"),
]
SMALL = [(50, 25), (100, 25), (500, 100), (500, 250)]  # n, treated
LARGE = [(5000, 1000), (5000, 2500)]
_OF_COLLEGES = ("year", "count_working", "count_not_working")
CLUSTERED = [
    Source(
        "Households' sizes, in villages", "causaldata.social_insure", "agpop", "address", ("age", "male", "literacy")
    ),
    Source("Life expectancy, in countries", "causaldata.gapminder", "lifeExp", "country", ("year", "gdpPercap")),
    Source("Graduates' earnings, in states", "causaldata.scorecard", "earnings_med", "state_abbr", _OF_COLLEGES),
]
CLUSTERS = (12, 24, 44)
POPULATIONS, DRAWS = 50, 10
MOST_IN_A_CLUSTER = 60
STANDARD_ERRORS = 2.8


def compared(fit: rerand.Estimate, usual: Usual, effect: float) -> dict[str, float]:
    """Both were computed without the effect. Adding it would move both by as much."""
    return {
        "covers": fit.ci_low <= 0 <= fit.ci_high,
        "usual_covers": abs(usual.estimate) <= usual.margin,
        "length": fit.ci_high - fit.ci_low,
        "usual_length": 2 * usual.margin,
        "power": not fit.ci_low <= -effect <= fit.ci_high,
        "usual_power": abs(usual.estimate + effect) > usual.margin,
    }


def of_people(source: Source, n: int, n_treated: int, populations: int = POPULATIONS) -> pd.DataFrame:
    """A row for each assignment. A population is drawn with replacement."""
    values, rows = source.table()[source.outcome].to_numpy(float), []
    for index in range(populations):
        rng = np.random.default_rng([OUTCOMES.index(source), n, n_treated, index])
        y = rng.choice(values, n)
        effect = (-1) ** index * STANDARD_ERRORS * y.std(ddof=1) * (1 / n_treated + 1 / (n - n_treated)) ** 0.5
        for _ in range(DRAWS):
            z = (rng.permutation(n) < n_treated).astype(int)
            rows.append(compared(rerand.estimate(y, z), welch(y, z), effect) | {"population": index})
    return pd.DataFrame(rows)


def cluster_samples(source: Source, count: int, populations: int) -> Iterator[tuple[pd.DataFrame, np.random.Generator]]:
    table = source.table().sample(frac=1, random_state=0).groupby(source.clusters).head(MOST_IN_A_CLUSTER)
    for index in range(populations):
        rng = np.random.default_rng([CLUSTERED.index(source), count, index])
        chosen = rng.choice(table[source.clusters].unique(), count, replace=False)
        yield table[table[source.clusters].isin(chosen)], rng


def of_clusters(source: Source, count: int, adjusted: bool, populations: int = POPULATIONS) -> pd.DataFrame:
    rows = []
    for index, (table, rng) in enumerate(cluster_samples(source, count, populations)):
        cluster = pd.factorize(table[source.clusters])[0]
        y = table[source.outcome].to_numpy(float)
        x = table[list(source.covariates) if adjusted else []].to_numpy(float)
        assignments = [(rng.permutation(count) % 2)[cluster] for _ in range(DRAWS)]
        usuals = [cr2(y, z, cluster, x) for z in assignments]
        effect = (-1) ** index * STANDARD_ERRORS * np.mean([usual.std_error for usual in usuals])
        for z, usual in zip(assignments, usuals, strict=True):
            fit = rerand.estimate(y, z, clusters=cluster, adjust=x if adjusted else None)
            rows.append(compared(fit, usual, effect) | {"population": index})
    return pd.DataFrame(rows)


def length_ratio(results: pd.DataFrame) -> float:
    """The ratio of the mean lengths in each population, averaged."""
    means = results.groupby("population")[["length", "usual_length"]].mean()
    return float((means["length"] / means["usual_length"]).mean())


def cell(results: list[pd.DataFrame]) -> str:
    means = pd.concat(results).mean()
    ratio = np.mean([length_ratio(own) for own in results])
    return (
        f"{means['covers']:.3f} ({means['usual_covers']:.3f}) | {ratio:.2f} | "
        f"{means['power']:.2f} ({means['usual_power']:.2f})"
    )


def people_table() -> None:
    print("| Outcome | n ≤ 500: coverage | length | power | n = 5,000: coverage | length | power |")
    print("|---|---|---|---|---|---|---|")
    small, large = [], []
    for source in OUTCOMES:
        own_small, own_large = ([of_people(source, *size) for size in sizes] for sizes in (SMALL, LARGE))
        print(f"| {source.name} | {cell(own_small)} | {cell(own_large)} |", flush=True)
        small, large = small + own_small, large + own_large
    print(f"| All | {cell(small)} | {cell(large)} |")
    print(f"\nThe least coverage of a cell: {min(own['covers'].mean() for own in small + large):.3f}\n")


def clusters_table() -> None:
    print("| Outcome | Clusters | Unadjusted: coverage | length | power | Adjusted: coverage | length | power |")
    print("|---|---|---|---|---|---|---|---|")
    for source in CLUSTERED:
        for count in CLUSTERS:
            cells = (cell([of_clusters(source, count, adjusted)]) for adjusted in (False, True))
            print(f"| {source.name} | {count} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    tables = {"people": people_table, "clusters": clusters_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables)
    warnings.simplefilter("ignore", rerand.RerandWarning)
    only = parser.parse_args().only
    with threadpool_limits(1):
        for table in [tables[only]] if only else tables.values():
            table()


if __name__ == "__main__":
    main()
