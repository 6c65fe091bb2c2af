"""What is measured of a study's draws. Each metric is a `Metric`, with an entry in `METRICS`.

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


def kind_of(name: str) -> str:
    """The metric behind a name in `metrics.csv`, which may end in a recipe."""
    return name if name in METRICS else name.rpartition("_")[0] or name
