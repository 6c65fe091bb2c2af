"""Coverage of the default analysis where awkward features meet.

Every row has blank covariates, missing outcomes, a rare level, and a covariate that is constant in an arm.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from awkward_experiments import Case, experiment_of

EXPERIMENTS = 500


def awkward(assigned: str, strata: str, arms: str, design: str, size: int, *more: str, skewed: bool = False) -> Case:
    degenerate = ("rare level", "constant in an arm", *more)
    return Case(assigned, strata, arms, design, size, True, True, degenerate, skewed, "default", "auto", 0)


ROWS = {
    "48 people, unequal arms, an outlying covariate": awkward(
        "people", "none", "two, unequal", "unknown", 24, "outlier"
    ),
    "72 people, small strata, 3 arms": awkward("people", "small", "three", "rerandomized", 24, "collinear in an arm"),
    "84 pairs": awkward("people", "matched", "two", "unknown", 84),
    "12 clusters": awkward("unequal clusters", "none", "two", "rerandomized", 6, "of the cluster"),
    "36 clusters, 2 strata, 3 arms": awkward(
        "unequal clusters", "large", "three", "rerandomized", 12, "of the stratum"
    ),
    "20 pairs of clusters, skewed": awkward("unequal clusters", "matched", "two", "unknown", 20, skewed=True),
    "48 clusters, small strata, 2 × 2": awkward("unequal clusters", "small", "factorial", "rerandomized", 12),
    "24 clusters in 2 waves": awkward("unequal clusters", "none", "two", "waves", 12, "centred in the cluster"),
    "Split plot, 24 plots": awkward("whole plots", "none", "factorial", "rerandomized", 12, "of the cluster"),
    "200 clusters": awkward("unequal clusters", "none", "two", "unknown", 100, "of the cluster"),
}


def measure(name: str, experiments: int = EXPERIMENTS) -> pd.DataFrame:
    """A row for each experiment, which has a population of its own."""
    rows = []
    for seed in range(experiments):
        uneven = experiment_of(replace(ROWS[name], seed=10_000 * list(ROWS).index(name) + seed))
        truth = uneven.weights @ np.arange(len(uneven.names)) * uneven.gain.mean()
        no_effect = replace(uneven, y=uneven.y - uneven.z * uneven.gain)
        fit, plain, other = no_effect.estimate(), no_effect.estimate(method="difference"), uneven.estimate()
        rows.append(
            {
                "method": fit.method,
                "covers": fit.ci_low <= 0 <= fit.ci_high,
                "covers_uneven": other.ci_low <= truth <= other.ci_high,
                "is_finite": np.isfinite(fit.ci_high - fit.ci_low),
                "length": fit.ci_high - fit.ci_low,
                "plain_length": plain.ci_high - plain.ci_low,
            }
        )
    return pd.DataFrame(rows)


def rows_of(name: str) -> Iterator[dict]:
    results = measure(name)
    for effects, column in (("constant", "covers"), ("uneven", "covers_uneven")):
        yield {
            "design": name,
            "effects": effects,
            "method": results["method"].mode()[0],
            "runs": len(results),
            "coverage": results[column].mean(),
            "finite": results["is_finite"].mean(),
            "length_ratio": results["length"].median() / results["plain_length"].median(),
        }
