"""What is measured of a study's draws. Each metric is a `Metric`, with an entry in `METRICS`.
A user's metrics join these for their own study, through `own.py`.

Configs and figures read this too, so nothing here loads the draws or a table library.
"""

from rerand.study.measure.metrics import coherence, errors, facts, intervals, precision
from rerand.study.measure.metrics.base import Metric
from rerand.study.simulate.specs import RECIPES

METRICS: dict[str, Metric] = {
    "precision": precision.PRECISION,
    "coherence": coherence.COHERENCE,
    "coverage": intervals.COVERAGE,
    "power": intervals.POWER,
    "cost": facts.COST,
    "bias": errors.BIAS,
    "rmse": errors.RMSE,
    "length": intervals.LENGTH,
    "covariates": facts.COVARIATES,
    "r2": facts.R2,
    "effect_size": facts.EFFECT_SIZE,
    "population_r2": facts.POPULATION_R2,
    "variance_factor": facts.VARIANCE_FACTOR,
}
VERSIONS = [f"{name}_{recipe}" for name, metric in METRICS.items() if metric.by_recipe for recipe in RECIPES]
LOOKS = {name: metric.look for name, metric in METRICS.items() if metric.look}
RATIOS = {name for name in LOOKS if METRICS[name].against_baseline}
OF_DRAWS = ("distribution", "zip")  # figures of the draws themselves


def kind_of(name: str) -> str:
    """The metric behind a name in `metrics.csv`, which may end in a recipe."""
    return name.rpartition("_")[0] if name in VERSIONS else name


DRAWN = [*(name for name in (*METRICS, *VERSIONS) if kind_of(name) in LOOKS), *OF_DRAWS, "conjecture"]
