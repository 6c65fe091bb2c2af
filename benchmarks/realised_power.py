"""The power that `rerand.power` promises beside that of the default test.

The effect is planned for a power of 0.8.
Outcomes are normal and clusters' sizes are gamma, but for the two public tables.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from real_coverage import Source

import rerand

POPULATIONS, ASSIGNMENTS = 250, 4
FOUR_WAY_POPULATIONS = 100
_BALANCED = {"n_covariates": 3, "r2": 0.5}


def _clusters(count: int, cv: float, icc: float = 0.1, **more: Any) -> dict[str, Any]:
    return {"n": 20 * count, "cluster_size": 20, "icc": icc, "cluster_size_cv": cv, **more}


PLANS: dict[str, dict[str, Any]] = {
    "20 people": {"n": 20},
    "100 people, 10 treated": {"n": 100, "treated_share": 0.1},
    "100 people, 4 treated": {"n": 100, "treated_share": 0.04},
    "60 people, 3 arms": {"n": 60, "arms": 3},
    "40 people, rerandomized": {"n": 40, **_BALANCED},
    "200 people, 40 treated, rerandomized": {"n": 200, "treated_share": 0.2, **_BALANCED},
    "12 equal clusters": _clusters(12, 0),
    "12 clusters, CV 0.5": _clusters(12, 0.5),
    "20 clusters, CV 0.5": _clusters(20, 0.5),
    "20 clusters, CV 1": _clusters(20, 1),
    "40 clusters, CV 0.5": _clusters(40, 0.5),
    "40 clusters, CV 1": _clusters(40, 1),
    "40 clusters, CV 1, ICC 0.01": _clusters(40, 1, 0.01),
    "40 clusters, CV 1, ICC 0.5": _clusters(40, 1, 0.5),
    "100 clusters, CV 1": _clusters(100, 1),
    "40 equal clusters, rerandomized": _clusters(40, 0, **_BALANCED),
    "60 clusters, CV 0.5, rerandomized": _clusters(60, 0.5, **_BALANCED),
    "120 people, 6 strata, rerandomized": {"n": 120, "n_strata": 6, "strata_r2": 0.4, **_BALANCED},
    "200 people, half take it up": {"n": 200, "take_up": 0.5},
    "100 people, 30% lost": {"n": 100, "attrition": 0.3},
    "40 pairs, 20% lost": {"n": 80, "n_strata": 40, "strata_r2": 0.5, "attrition": 0.2},
    "40 equal clusters, 60% take it up, 20% lost": _clusters(40, 0, take_up=0.6, attrition=0.2),
}
# Each is planned and run under both designs, with and without adjustment.
FOUR_WAYS: dict[str, dict[str, Any]] = {
    "30 people, 3 covariates": {"n": 30, **_BALANCED},
    "60 people, 10 covariates": {"n": 60, "n_covariates": 10, "r2": 0.5},
    "120 people, 30 treated": {"n": 120, "treated_share": 0.25, **_BALANCED},
    "60 people, 3 arms": {"n": 60, "arms": 3, **_BALANCED},
    "60 people, 6 strata": {"n": 60, "n_strata": 6, "strata_r2": 0.4, **_BALANCED},
    "30 pairs": {"n": 60, "n_strata": 30, "strata_r2": 0.5, **_BALANCED},
    "100 people, 30% lost": {"n": 100, "attrition": 0.3, **_BALANCED},
    "100 people, 60% take it up": {"n": 100, "take_up": 0.6, **_BALANCED},
    "40 equal clusters": _clusters(40, 0, **_BALANCED),
    "60 clusters, CV 0.5": _clusters(60, 0.5, **_BALANCED),
}
WAYS = [
    {"criterion": criterion, "method": method}
    for method in ("difference", "lin")
    for criterion in ("complete", "mahalanobis")
]


class RealTable(NamedTuple):
    """The whole table is the pilot. An experiment resamples so many `units`, which are people or clusters."""

    source: Source
    units: int


_OF_MEN = ("age", "educ", "black", "marr", "re74", "re75")
REAL = {
    "Earnings of 150 men": RealTable(Source("", "causaldata.cps_mixtape", "re78", covariates=_OF_MEN), 150),
    "Life expectancy in 50 countries": RealTable(
        Source("", "causaldata.gapminder", "lifeExp", "country", ("gdpPercap",)), 50
    ),
}


class Population(NamedTuple):
    """`y` is the untreated outcome, and `takes` says who would take the treatment. `layout` is for `rerand.Design`."""

    x: np.ndarray
    y: np.ndarray
    takes: np.ndarray
    layout: dict[str, Any]


def normal_population(plan: dict[str, Any], rng: np.random.Generator) -> Population:
    size, cv, icc = plan.get("cluster_size", 1), plan.get("cluster_size_cv", 0), plan.get("icc", 0)
    units, r2, d = plan["n"] // size, plan.get("r2", 0), plan.get("n_covariates", 3)
    sizes = np.maximum(np.rint(rng.gamma(cv**-2, size * cv**2, units)), 1).astype(int) if cv else size
    cluster = np.repeat(np.arange(units), sizes)
    shared = rng.normal(size=(units, d + 1))[cluster]
    parts = icc**0.5 * shared + (1 - icc) ** 0.5 * rng.normal(size=shared.shape)
    x = parts[:, :d]
    y = (r2 / d) ** 0.5 * x.sum(axis=1) + (1 - r2) ** 0.5 * parts[:, d]
    between = plan.get("strata_r2", 0)
    strata = {"strata": cluster % plan["n_strata"]} if between else {}
    if strata:
        y = (1 - between) ** 0.5 * y + between**0.5 * rng.normal(size=plan["n_strata"])[strata["strata"]]
    takes = rng.random(len(y)) < plan["take_up"] if "take_up" in plan else np.ones(len(y))
    if "attrition" in plan:
        y = np.where(rng.random(len(y)) < plan["attrition"], np.nan, y)
    sized = {"arms": plan["arms"]} if "arms" in plan else {"n_treated": plan.get("treated_share", 0.5)}
    return Population(x, y, takes, {"clusters": cluster, **sized, **strata})


def real_plan(real: RealTable) -> tuple[dict[str, Any], Callable[[np.random.Generator], Population]]:
    """The plan that the table gives as a pilot, and what draws a population from it."""
    source = real.source
    table = source.table()
    x, y = table[list(source.covariates)].to_numpy(float), table[source.outcome].to_numpy(float)
    cluster = table[source.clusters].factorize()[0] if source.clusters else None
    pilot = rerand.from_pilot(y, x, clusters=cluster)
    members = list(table.groupby(np.arange(len(y)) if cluster is None else cluster).indices.values())

    def population(rng: np.random.Generator) -> Population:
        chosen = [members[unit] for unit in rng.integers(len(members), size=real.units)]
        rows = np.concatenate(chosen)
        labels = np.repeat(np.arange(real.units), list(map(len, chosen)))
        return Population(x[rows], y[rows], np.ones(len(rows)), {"clusters": labels})

    return pilot | {"n": math.ceil(real.units * pilot.get("cluster_size", 1))}, population


def rejections(plan: dict[str, Any], effect: float, rng: np.random.Generator) -> list[bool]:
    """Under several assignments of a new population."""
    x, y, takes, layout = normal_population(plan, rng)
    design = rerand.Design(x, criterion="mahalanobis" if plan.get("r2") else "complete", **layout)
    assignments = design.draw(2 * ASSIGNMENTS, rng=rng)[::2]  # every other, since they may come as mirror images
    options = {"contrast": design.arms[1], "method": "difference"}
    fits = [rerand.estimate(y + effect * takes * (z == 1), z, design, **options) for z in assignments]
    return [fit.p_value <= 0.05 for fit in fits]


def four_ways(name: str, populations: int = FOUR_WAY_POPULATIONS, ways: Sequence[dict[str, str]] = WAYS) -> np.ndarray:
    """Population × way: the share that the test finds of two effects, the planned one and its negative.

    An effect moves the interval by as much. So one interval, from outcomes without the mean effect, tests both.
    """
    if name in REAL:
        plan, population = real_plan(REAL[name])
    else:
        plan, population = FOUR_WAYS[name] | {"sd": 1}, partial(normal_population, FOUR_WAYS[name])
    effects = [rerand.minimum_detectable_effect(**plan, **way) for way in ways]
    take_up = plan.get("take_up", 1)
    rng = np.random.default_rng([1, [*FOUR_WAYS, *REAL].index(name)])
    criteria = {way["criterion"] for way in ways}
    found = np.empty((populations, len(ways)))
    for row in found:
        x, y, takes, layout = population(rng)
        designs = {criterion: rerand.Design(x, criterion=criterion, **layout) for criterion in criteria}
        for column, (way, effect) in enumerate(zip(ways, effects, strict=True)):
            design = designs[way["criterion"]]
            z = design.draw(rng=rng)
            outcome = y + effect * (takes - take_up) * (z == 1)
            fit = rerand.estimate(outcome, z, design, contrast=design.arms[1], method=way["method"])
            row[column] = np.mean([fit.ci_low > -effect * take_up, fit.ci_high < effect * take_up])
    return found


def measure(name: str, populations: int = POPULATIONS) -> tuple[list[bool], bool]:
    """Whether each experiment rejected, and whether the plan came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rerand.RerandWarning)
        effect = rerand.minimum_detectable_effect(**PLANS[name], sd=1)
        is_warned, rng = bool(caught), np.random.default_rng(list(PLANS).index(name))
        return [each for _ in range(populations) for each in rejections(PLANS[name], effect, rng)], is_warned


def plan_rows(name: str) -> Iterator[dict]:
    rejected, is_warned = measure(name)
    yield {"plan": name, "runs": len(rejected), "power": np.mean(rejected), "warned": is_warned}


def four_way_rows(name: str) -> Iterator[dict]:
    """Each run tests two effects."""
    for way, found in zip(WAYS, four_ways(name).T, strict=True):
        yield {"plan": name} | way | {"runs": len(found), "power": found.mean()}
