"""The rows of `metrics.csv`, from the draws of one setting's variant at one n."""

from collections.abc import Sequence
from functools import cache

from rerand.estimators import paths
from rerand.study.dgps.base import Population
from rerand.study.measure.comparisons import Comparisons
from rerand.study.measure.draws import Draws
from rerand.study.measure.metrics import METRICS
from rerand.study.measure.metrics.base import Row, Run
from rerand.study.measure.metrics.own import OwnMetric
from rerand.study.measure.theory import NoTheory, Theory
from rerand.study.measure.two_arm_theory import TwoArmTheory
from rerand.study.simulate.specs import Job

_THEORIES = {paths.GENERAL: Theory, paths.TWO_ARMS: TwoArmTheory}


def _theory(job: Job, populations: Sequence[Population]) -> Theory:
    if job.design.function or job.population.dgp.has_interference():
        return NoTheory(job, populations)
    return (Theory if job.design.regroups else _THEORIES[job.path])(job, populations)


def design_rows(plan: Comparisons, own: Draws, baseline: Draws, populations: Sequence[Population]) -> list[Row]:
    """One design's part of the table."""
    job = own.job

    @cache
    def theory_of(design: str) -> Theory:
        return _theory(job.under(plan.designs[design]), populations)

    run = Run(plan, own, baseline, theory_of)
    shared = {
        "setting": plan.setting,
        "n": job.population.n,
        "design": job.design_name,
        "populations": job.population.count,
        "zero_width": False,
    }
    rows = []
    metrics = METRICS | {name: OwnMetric(spec).as_metric() for name, spec in plan.metrics.items()}
    for name, metric in metrics.items():
        if not (metric.against_baseline and job.design_name == plan.baseline):
            for row in metric.rows(run):
                version = row.pop("version", "")
                rows.append(shared | row | {"metric": f"{name}_{version}" if version else name})
    return rows
