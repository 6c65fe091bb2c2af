"""Times each fast path beside its baseline, warm and on one thread. `make bench` runs it."""

import json
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
# Baselines get the best kernel for this processor, whatever the environment has pinned.
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)

import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from control_variates import show_gains
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import PredefinedSplit
from threadpoolctl import threadpool_info

import rerand
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.rejection import Candidates
from rerand.design.scheme import Scheme
from rerand.estimators import stepwise
from rerand.learners import registry
from rerand.study.dgps import Gaussian
from rerand.study.job_run import JobRun
from rerand.study.planning import Plan

ROOT = Path(__file__).parents[1]
Work = Callable[[], object]
ROWS = (25, 125, 250)


def data(n: int, d: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    population = Gaussian(kind="gaussian", covariates=d, correlation=0.7, noise=0.2).generate(
        n, np.random.default_rng(seed)
    )
    return population.x, population.y0


def mean_seconds(work: Work, at_least: float) -> float:
    started, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - started < at_least:
        work()
        calls += 1
    return (time.perf_counter() - started) / calls


def race(ours: Work, baseline: Work, rounds: int = 7, warm_baseline: bool = True) -> np.ndarray:
    """Median seconds of each. They take turns, so that a change in the machine's speed hits both."""
    ours()
    if warm_baseline:
        baseline()
    return np.median([[mean_seconds(work, 0.15) for work in (ours, baseline)] for _ in range(rounds)], axis=0)


def show(name: str, seconds: np.ndarray) -> None:
    ours, baseline = seconds
    print(f"{name:<44}{1e3 * ours:>11.4g}{1e3 * baseline:>13.5g}{baseline / ours:>9.0f}×", flush=True)


def learner(path: str, parameters: dict[str, int], d: int) -> np.ndarray:
    engines = [registry.make_learner(path, parameters, engine) for engine in ("compiled", "sklearn")]
    return sum(
        race(*(partial(learn, *data(rows, d), data(2 * rows, d, 1)[0], 0) for learn in engines)) for rows in ROWS
    )


def selection(d: int) -> np.ndarray:
    """The baseline has the lighter task: it takes the same number of steps, without the treatment's column."""
    x, y = data(500, d)
    z, fold = np.arange(500) % 2, stepwise.random_folds(500, 5, np.random.default_rng(0))
    ours = partial(stepwise.select, x, y, z, fold, d // 2)
    selector = SequentialFeatureSelector(
        LinearRegression(), n_features_to_select=len(ours()), scoring="neg_mean_squared_error", cv=PredefinedSplit(fold)
    )
    return race(ours, partial(selector.fit, x, y), rounds=7 if d == 10 else 1, warm_baseline=d == 10)


def sampling(d: int, arms: int = 2, strata: int = 1) -> np.ndarray:
    """Seconds per 1000 candidates, at n = 1000. The baseline permutes each stratum of a batch, and scores it."""
    stratum = np.arange(1000) // (1000 // strata)
    base = Base.of(Arms.numbered(arms), stratum, np.arange(1000) % arms)
    rule, rng = Scheme(data(1000, d)[0], base).rule, np.random.default_rng(0)
    candidates, batch = Candidates(rule), np.tile(np.arange(1000) % arms, (1000, 1)).astype(float)

    def ours() -> int:
        return sum(candidates.first_acceptable(seed, 10**6)[1] for seed in range(100))

    def baseline() -> np.ndarray:
        z = rng.permuted(batch.reshape(1000, strata, -1), axis=2).reshape(1000, 1000)
        return z[rule.score(z) <= 1]

    return race(ours, baseline) / [ours() / 1000, 1]


def large_cluster_trial() -> None:
    """In a process of its own, so that the time holds the imports and the peak memory is its own."""
    program = """
import resource, numpy as np, rerand
rng = np.random.default_rng(0)
cluster, x = rng.integers(2000, size=100_000), rng.normal(size=(100_000, 10))
design = rerand.Design(x, arms=3, clusters=cluster, strata=cluster % 20)
z = design.draw(rng=1)
y = x.sum(axis=1) + rng.normal(size=2000)[cluster] + z
for method in ("difference", "lin"):
    rerand.estimate(y, z, design, contrast="arm1", method=method)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""
    for _ in range(2):  # the first may compile
        started = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", program], text=True).strip()
    seconds = time.perf_counter() - started
    print(f"100,000 units, 2,000 clusters, 20 strata, 3 arms: a design and two estimates in {seconds:.1f} s, {peak} MB")


def job(engine: str, draws: int) -> Work:
    spec = Plan(ROOT, [], {"engine": engine, "draws": draws}).jobs["linear", 500, "mahalanobis"]
    return lambda: list(JobRun(spec, [spec.population.generate(0)]).tables())


def study_in_python() -> None:
    study = partial(
        rerand.run_study,
        sample_sizes=100,
        draws=200,
        estimator_sets={"main": ["lin"]},
        settings={"own": {"dgp": "linear"}},
        progress=False,
    )
    study()
    seconds = np.median([mean_seconds(study, 0) for _ in range(5)])
    print(f"run_study, 200 draws of Lin under each of two designs, n = 100: {seconds:.2f} s")


def forecasts() -> None:
    for study in ("paper", "sharp"):
        started = time.process_time()
        rerand.forecast(study, cores=1, progress=False)
        print(f"The forecast of {study}: {time.process_time() - started:.0f} CPU s")


def superpopulation() -> None:
    def study(sampling: str) -> Work:
        setting = {"dgp": "linear", "designs": "mahalanobis", "baseline": "mahalanobis", "sampling": sampling}
        keys = {"sample_sizes": 100, "draws": 400, "cores": 1, "progress": False}
        return partial(rerand.run_study, settings={"own": setting}, **keys)

    sampled, fixed = race(study("superpopulation"), study("finite"), rounds=3)
    print(f"400 rerandomized draws of three estimators, n = 100: {sampled:.1f} s on new units, {fixed:.1f} s on fixed")


def adding_an_estimator(dgp: str, min_n: int) -> None:
    """At the paper's sample sizes. It is the CPU time of the whole command, with its figures and report."""
    study = {"variance": "corrected", "settings": {"own": {"dgp": dgp, "min_n": min_n}}}
    command = [Path(sys.executable).with_name("rerand"), "study", "network.yaml"]
    seconds = []
    with TemporaryDirectory() as folder:
        for members in (["dr_neural"], ["dr_neural", "lin"]):
            Path(folder, "network.yaml").write_text(json.dumps(study | {"estimator_sets": {"main": members}}))
            before = sum(os.times()[2:4])
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            seconds.append(sum(os.times()[2:4]) - before)
    print(f"The network on {dgp} takes {seconds[0]:.0f} CPU s, and adding Lin {seconds[1] / seconds[0]:.3f} of that")


def default_interval() -> None:
    """Each call has a new assignment, so that no reference draws are reused."""
    for n in (500, 100_000):
        x, y = data(n, 10)
        design = rerand.Design(x)
        seconds: dict[str, list[float]] = {"auto": [], "limit": []}
        for z in design.draw(8, rng=0):
            for interval, times in seconds.items():
                times.append(mean_seconds(partial(rerand.estimate, y, z, design, method="lin", interval=interval), 0))
        default, limit = (np.median(times[1:]) for times in seconds.values())
        print(f"Lin, n = {n:,}, d = 10: {default:.3f} s by default, {limit:.3f} s with the large-sample interval")


def other_scales(n: int = 200_000) -> None:
    x, y = data(n, 10)
    design = rerand.Design(x)
    z = design.draw(rng=0)
    took = z * (np.arange(n) % 3 > 0)
    for name, known in (("rerandomized", {"design": design}), ("20 strata", {"strata": np.arange(n) % 20})):
        fit = partial(rerand.estimate, 50 + y + took, z, adjust=x, **known)
        lift, difference = race(partial(fit, scale="lift"), fit, rounds=3)
        compliers, again = race(partial(fit, received=took), fit, rounds=3)
        ratios = f"a lift {lift / difference:.1f} times that, compliers {compliers / again:.1f}"
        print(f"Lin, n = {n:,}, {name}: a difference takes {difference:.2f} s, {ratios}")


def main() -> None:
    warnings.simplefilter("ignore", rerand.RerandWarning)
    print(f"{platform.machine()}, Python {platform.python_version()}, one thread")
    kernels = {f"{pool['internal_api']} {pool.get('architecture', '')}" for pool in threadpool_info()}
    print(f"Kernels: {', '.join(sorted(kernels))}\n")
    print(f"{'':<44}{'rerand, ms':>11}{'baseline, ms':>13}{'ratio':>10}")
    for d in (10, 100):
        show(f"Forest, {d} covariates", learner(registry.FOREST, {"n_estimators": 15}, d))
    network = {d: learner(registry.NETWORK, {"max_iter": 100}, d) for d in (10, 100)}
    for d in (10, 100):
        show(f"Network, {d} covariates", network[d])
    for d in (10, 100):
        show(f"Stepwise, {d} covariates", selection(d))
    for d in (10, 100):
        show(f"Rejection sampling, d = {d}, 1000 candidates", sampling(d))
    show("The same, d = 10, 3 arms", sampling(10, arms=3))
    show("The same, d = 10, 20 strata", sampling(10, strata=20))
    job("compiled", 2)()
    # Fewer draws for the baseline, which would take half an hour at full size.
    show("Whole job, linear, n = 500, per draw", race(job("compiled", 200), job("sklearn", 6), 2, False) / [200, 6])

    square = np.ones((1000, 1000), dtype=np.float32)
    peak = 2 / min(mean_seconds(lambda: square @ square, 0.3) for _ in range(3))
    print(f"\nFloat32 matrix product: {peak:.0f} GFLOP/s")
    for d, (seconds, _) in network.items():
        rate = 4 * sum(ROWS) * d * 100 * 100 / seconds / 1e9  # two products an epoch, of 2·rows·d·100 each
        print(f"Network, {d} covariates: {rate:.0f} GFLOP/s, {rate / peak:.0%} of that")
    x = data(1000, 10)[0]
    seconds = np.median([mean_seconds(lambda: rerand.Design(x).draw(1000, rng=0), 0) for _ in range(5)])
    print(f"1000 acceptable assignments, n = 1000, d = 10: {seconds:.2f} s")
    study_in_python()
    forecasts()
    superpopulation()
    adding_an_estimator("linear", 100)
    adding_an_estimator("linear100", 200)
    default_interval()
    large_cluster_trial()
    other_scales()
    show_gains()


if __name__ == "__main__":
    main()
