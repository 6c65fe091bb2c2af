"""How often the intervals of a calibrated forest cover.

Every experiment is rerandomized and has a new population. Half of them have a constant effect, and half an uneven one.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
from causaldata import nsw_mixtape
from trials import BY_NAME, Population

import rerand
from rerand.estimators.registry import CALIBRATIONS

EXPERIMENTS = 250
DEFAULT_EVERY = 5  # experiments, since it is slow; the calibrations take turns
Experiment = tuple[Callable[..., rerand.Estimate], float]  # it takes `rerand.estimate`'s options; and the truth


def of_people(x: np.ndarray, y: np.ndarray, uneven: bool, rng: np.random.Generator) -> Experiment:
    effects = y.std() * (0.5 + 0.3 * uneven * x[:, 0] / x[:, 0].std())
    design = rerand.Design(x[:, :10], acceptance=0.05, threshold="chi2")
    z = design.draw(rng=rng)
    return partial(rerand.estimate, y + effects * z, z, design, adjust=x), effects.mean()


def normal(n: int, d: int, outcome: str, uneven: bool, rng: np.random.Generator) -> Experiment:
    """The covariates are correlated as in the paper."""
    x = 0.7**0.5 * rng.normal(size=(n, 1)) + 0.3**0.5 * rng.normal(size=(n, d))
    signal = {"linear": x, "curved": np.cos(1.5 * x), "unrelated": 0 * x}[outcome].mean(axis=1)
    return of_people(x, signal + 0.2 * rng.normal(size=n), uneven, rng)


def in_ten_folds(uneven: bool, rng: np.random.Generator) -> Experiment:
    estimate, truth = normal(60, 5, "unrelated", uneven, rng)
    return partial(estimate, folds=10), truth


@cache
def _nsw() -> pd.DataFrame:
    return nsw_mixtape.load_pandas().data


def earnings(n: int, uneven: bool, rng: np.random.Generator) -> Experiment:
    men = _nsw().sample(n, random_state=rng)
    x = men[["age", "educ", "black", "marr", "nodegree", "re74"]].to_numpy(float)
    return of_people(x, men["re75"].to_numpy(float), uneven, rng)


def trial(name: str, uneven: bool, rng: np.random.Generator) -> Experiment:
    population = Population(BY_NAME[name], rng)
    design, z = population.assign(rng)
    return partial(population.estimate, population.observe(z, uneven, rng), z, design), population.truth(uneven)


ROWS = {
    "20 people, 2 covariates": partial(normal, 20, 2, "linear"),
    "40 people, 10 covariates": partial(normal, 40, 10, "linear"),
    "60 people, 10 folds": in_ten_folds,
    "100 people, 10 covariates, curved outcome": partial(normal, 100, 10, "curved"),
    "120 people, 40 covariates": partial(normal, 120, 40, "linear"),
    "Earnings of 100 men in NSW": partial(earnings, 100),
    "50 pairs": partial(trial, "50 pairs"),
    "60 clusters": partial(trial, "60 clusters"),
    "3 arms, 4 strata, incomplete": partial(trial, "3 arms, 4 strata, incomplete arm1"),
    "Ratio, skewed outcome, 4 strata": partial(trial, "Ratio, skewed outcome, 4 strata"),
}


# The further splits serve only a note, and would take most of the time.
@mock.patch("rerand.experiment.analysis.fitting._TRIAL_SPLITS", 1)
def covered(name: str, experiments: int = EXPERIMENTS) -> tuple[np.ndarray, list[bool]]:
    """The large-sample interval's hits, by experiment and calibration; and the default's, in some of them."""
    rng = np.random.default_rng(list(ROWS).index(name))
    by_limit, by_default = [], []
    for index in range(experiments):
        estimate, truth = ROWS[name](index % 2 == 1, rng)
        options = [{"method": "dr_forest", "calibrate": calibrate, "rng": index} for calibrate in CALIBRATIONS]
        by_limit.append([_covers(estimate(**own, interval="limit"), truth) for own in options])
        if index % DEFAULT_EVERY == 0:
            by_default.append(_covers(estimate(**options[len(by_default) // 2 % 2]), truth))
    return np.array(by_limit), by_default


def _covers(fit: rerand.Estimate, truth: float) -> bool:
    return fit.ci_low <= truth <= fit.ci_high


def rows_of(name: str) -> Iterator[dict]:
    by_limit, by_default = covered(name)
    for calibrate, hits in zip(CALIBRATIONS, by_limit.T, strict=True):
        yield {"design": name, "calibrate": calibrate, "runs": len(hits), "limit_coverage": hits.mean()}
    yield {"design": name, "calibrate": "each in turn", "runs": len(by_default), "coverage": np.mean(by_default)}
