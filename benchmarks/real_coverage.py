"""The default interval on real outcomes, beside Welch's and CR2.

The data are public, and come with `causaldata` and `statsmodels`. The effect is constant. Its sign alternates, and
its size would give the usual interval a power of about 0.8 if the outcome were normal.
"""

from collections.abc import Iterator
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pandas as pd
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


def _summary(results: pd.DataFrame) -> dict:
    means = results.mean()
    coverage = {"runs": len(results), "coverage": means["covers"], "usual_coverage": means["usual_covers"]}
    return coverage | {"length_ratio": length_ratio(results)} | means[["power", "usual_power"]].to_dict()


def people_rows(source: Source) -> Iterator[dict]:
    for n, treated in SMALL + LARGE:
        yield {"outcome": source.name, "n": n, "treated": treated} | _summary(of_people(source, n, treated))


def clusters_rows(source: Source) -> Iterator[dict]:
    for count in CLUSTERS:
        for adjusted in (False, True):
            names = {"outcome": source.name, "clusters": count, "adjusted": adjusted}
            yield names | _summary(of_clusters(source, count, adjusted))
