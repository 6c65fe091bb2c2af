"""What `control_variates: true` gains, and whether it is right, as in `docs/methods.md`.

`make bench` has the gain. `make coverage` has the check, over independent repeats on the same populations.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import stats
from threadpoolctl import threadpool_limits

from rerand.study import monte_carlo as mc
from rerand.study.conditions import JobKey
from rerand.study.job_run import JobRun
from rerand.study.measure import Draws
from rerand.study.planning import Plan
from rerand.study.simulation import control_tables
from rerand.study.storage import Stored

ROOT = Path(__file__).parents[1]
COSTLY = ("dr_forest", "dr_neural")
REPEATS = 200


class Run:
    """One job's draws, read with and without its controls, and the CPU seconds behind each."""

    def __init__(self, plan: Plan, key: JobKey, repeat: int = 0, same_populations: bool = True) -> None:
        # A design's name keys its random streams, and so gives each repeat its own.
        renamed = {"design_name": f"{key[2]}-{repeat}"} if repeat else {}
        job = plan.jobs[key].model_copy(update=renamed)
        first = 0 if same_populations else repeat * job.population.count
        populations = [job.population.generate(first + index) for index in range(job.population.count)]
        started = time.process_time()
        stored = Stored(pa.concat_tables(JobRun(job, populations).tables()), {"spec": job.model_dump()})
        self.plain = self.sharp = Draws(stored)
        self.plain_seconds = time.process_time() - started
        if spec := plan.controls.get(key):
            spec = spec.model_copy(update={"job": spec.job.model_copy(update=renamed)})
            table = pa.concat_tables(control_tables(spec, populations))
            self.sharp = Draws(stored, Stored(table, {"spec": spec.model_dump()}))
        self.sharp_seconds = time.process_time() - started


def precision(own: Draws, baseline: Draws, estimator: str) -> mc.Measured:
    return mc.ratio(own.variance(("1", estimator)), baseline.variance(("1", estimator)))


def gains(draws: int = 400) -> pd.Series:
    """By how much the CPU time for a given error falls. Each job has the paper's first scenario and five estimators."""
    names = ("linear", "nonlinear", "linear100", "euclidean")
    settings = {name: {"scenarios": ["1"], "estimator_sets": ["main", "models"]} for name in names}
    study = {"sample_sizes": [200, 600], "draws": draws, "control_variates": True, "settings": settings}
    Run(Plan(ROOT, [], study | {"draws": 2}), ("linear", 200, "mahalanobis"))  # loads the kernels
    plan = Plan(ROOT, [], study)
    found = {}
    for setting, n, design in plan.jobs:
        if design != "complete":
            own, baseline = (Run(plan, (setting, n, name)) for name in (design, "complete"))
            time_ratio = (own.plain_seconds + baseline.plain_seconds) / (own.sharp_seconds + baseline.sharp_seconds)
            for estimator in COSTLY:
                plain = precision(own.plain, baseline.plain, estimator)
                sharp = precision(own.sharp, baseline.sharp, estimator)
                error_ratio = (plain.mc_se / plain.value) / (sharp.mc_se / sharp.value)
                found[estimator, setting, n] = time_ratio * error_ratio**2
    return pd.Series(found)


def show_gains() -> None:
    found = gains()
    means = ", ".join(f"{name} {np.exp(np.log(found[name]).mean()):.1f}×" for name in COSTLY)
    print(
        f"Control variates, CPU time for the same error: {np.exp(np.log(found).mean()):.1f}× less ({means}; "
        f"from {found.min():.1f} to {found.max():.1f})"
    )


def measures(own: Draws, baseline: Draws, estimator: str) -> dict[str, mc.Measured]:
    cells = ("1", estimator), ("1", "lin")
    errors = own.column(cells[0]) - own.column(cells[0], "effect")
    count = own.shared_draws(*cells)
    return {
        "variance": own.variance(cells[0]),
        "baseline's variance": baseline.variance(cells[0]),
        "precision": precision(own, baseline, estimator),
        "coherence": mc.ratio(own.squared_difference(*cells, count), baseline.squared_difference(*cells, count)),
        "RMSE": mc.root(own.mean_square(errors, cells[0])),
    }


def repeated(study: dict[str, Any], estimators: tuple[str, ...], repeats: int) -> pd.DataFrame:
    """A row for each repeat, estimator and metric. With several populations, each repeat has new ones."""
    only = {"run": "nonlinear", "control_variates": True, "estimator_sets": {"main": ["lin", *estimators]}}
    plan = Plan(ROOT, [], only | {"settings": {"nonlinear": {"scenarios": ["1"], "estimator_sets": "main"}}} | study)
    rows = []
    for repeat in range(1, repeats + 1):
        baseline, own = (Run(plan, key, repeat, plan.config.populations == 1) for key in plan.jobs)
        for estimator in estimators:
            plain = measures(own.plain, baseline.plain, estimator)
            for metric, sharp in measures(own.sharp, baseline.sharp, estimator).items():
                rows.append((estimator, metric, plain[metric].value, sharp.value, sharp.mc_se))
    return pd.DataFrame(rows, columns=["estimator", "metric", "plain", "sharp", "stated"])


def show_check(repeats: int) -> None:
    header = (
        "Populations × draws",
        "Estimator",
        "Metric",
        "Less plain, %",
        "Stated ÷ true error",
        "Covers",
        "Variance cut by",
    )
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for populations, draws in ((1, 200), (5, 40)):
        table = repeated({"sample_sizes": 100, "populations": populations, "draws": draws}, COSTLY, repeats)
        critical = stats.t.ppf(0.975, populations - 1 or np.inf)
        for (estimator, metric), own in table.groupby(["estimator", "metric"], sort=False):
            gaps = 100 * (own["sharp"] - own["plain"]) / own["sharp"].mean()
            spread = own["sharp"].std()
            covers = np.mean(abs(own["sharp"] - own["sharp"].mean()) <= critical * own["stated"])
            stated = (own["stated"] ** 2).mean() ** 0.5 / spread
            cut = (own["plain"].std() / spread) ** 2
            numbers = f"{gaps.mean():+.1f} ± {gaps.sem():.1f} | {stated:.2f} | {covers:.2f} | {cut:.1f}"
            print(f"| {populations} × {draws} | {estimator} | {metric} | {numbers} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["gain", "check"])
    parser.add_argument("--repeats", type=int, default=REPEATS)
    asked = parser.parse_args()
    with threadpool_limits(1):
        show_gains() if asked.what == "gain" else show_check(asked.repeats)


if __name__ == "__main__":
    main()
