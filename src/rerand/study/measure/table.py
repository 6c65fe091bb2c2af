"""The rows of `metrics.csv`, from the draws of one (setting, n)."""

from collections.abc import Sequence
from functools import cache

from rerand.estimators import paths
from rerand.study.dgps.base import Population
from rerand.study.measure.comparisons import Comparisons
from rerand.study.measure.draws import Draws
from rerand.study.measure.metrics import METRICS
from rerand.study.measure.metrics.base import Row, Run
from rerand.study.measure.theory import Theory
from rerand.study.measure.two_arm_theory import TwoArmTheory

COLUMNS = [
    "setting", "n", "scenario", "design", "metric", "estimator", "other", "value", "mc_se", "theory",
    "approximation", "draws", "failed", "unstable", "populations", "zero_width",
]  # fmt: skip
_THEORIES = {paths.GENERAL: Theory, paths.TWO_ARMS: TwoArmTheory}


def design_rows(plan: Comparisons, own: Draws, baseline: Draws, populations: Sequence[Population]) -> list[Row]:
    """One design's part of the table."""
    job = own.job

    @cache
    def theory_of(design: str) -> Theory:
        return _THEORIES[job.path](job, plan.designs[design], populations)

    run = Run(plan, own, baseline, theory_of)
    shared = {
        "setting": plan.setting,
        "n": job.population.n,
        "design": job.design_name,
        "populations": job.population.count,
        "zero_width": False,
    }
    rows = []
    for name, metric in METRICS.items():
        if not (metric.against_baseline and job.design_name == plan.baseline):
            for row in metric.rows(run):
                version = row.pop("version", "")
                rows.append(shared | row | {"metric": f"{name}_{version}" if version else name})
    return rows
