"""The power that `rerand.power` promises beside that of the default test, as in `docs/evidence.md`.

`make coverage` runs it. Outcomes are normal, clusters' sizes are gamma, and the effect is planned for a power of 0.8.
"""

import argparse
import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import rerand

POPULATIONS, ASSIGNMENTS = 250, 4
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


def rejections(plan: dict[str, Any], effect: float, rng: np.random.Generator) -> list[bool]:
    """Under several assignments of a new population."""
    size, cv, icc = plan.get("cluster_size", 1), plan.get("cluster_size_cv", 0), plan.get("icc", 0)
    units, r2 = plan["n"] // size, plan.get("r2", 0)
    sizes = np.maximum(np.rint(rng.gamma(cv**-2, size * cv**2, units)), 1).astype(int) if cv else size
    cluster = np.repeat(np.arange(units), sizes)
    parts = icc**0.5 * rng.normal(size=(units, 4))[cluster] + (1 - icc) ** 0.5 * rng.normal(size=(len(cluster), 4))
    x = parts[:, :3]
    y = (r2 / 3) ** 0.5 * x.sum(axis=1) + (1 - r2) ** 0.5 * parts[:, 3]
    between = plan.get("strata_r2", 0)
    strata = {"strata": cluster % plan["n_strata"]} if between else {}
    if strata:
        y = (1 - between) ** 0.5 * y + between**0.5 * rng.normal(size=plan["n_strata"])[strata["strata"]]
    if "take_up" in plan:
        effect = effect * (rng.random(len(y)) < plan["take_up"])
    if "attrition" in plan:
        y = np.where(rng.random(len(y)) < plan["attrition"], np.nan, y)
    sized = {"arms": plan["arms"]} if "arms" in plan else {"n_treated": plan.get("treated_share", 0.5)}
    design = rerand.Design(x, clusters=cluster, criterion="mahalanobis" if r2 else "complete", **sized, **strata)
    assignments = design.draw(2 * ASSIGNMENTS, rng=rng)[::2]  # every other, since they may come as mirror images
    options = {"contrast": design.arms[1], "method": "difference"}
    fits = [rerand.estimate(y + effect * (z == 1), z, design, **options) for z in assignments]
    return [fit.p_value <= 0.05 for fit in fits]


def measure(name: str, populations: int = POPULATIONS) -> tuple[list[bool], bool]:
    """Whether each experiment rejected, and whether the plan came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rerand.RerandWarning)
        effect = rerand.minimum_detectable_effect(**PLANS[name], sd=1)
        is_warned, rng = bool(caught), np.random.default_rng(list(PLANS).index(name))
        return [each for _ in range(populations) for each in rejections(PLANS[name], effect, rng)], is_warned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=range(len(PLANS)), help="row numbers, from 0")
    print("| Planned for 0.80 | Realised | Warned |\n|---|---|---|")
    with threadpool_limits(1):
        for name in (list(PLANS)[number] for number in parser.parse_args().rows):
            rejected, is_warned = measure(name)
            print(f"| {name} | {np.mean(rejected):.2f} | {'yes' * is_warned} |", flush=True)


if __name__ == "__main__":
    main()
