"""CPU time against the last release, commit 4f508c7. `make bench-release` runs it, in a git clone.

The two versions take short turns on one core, so that a change in the machine's speed hits both.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
RELEASE = "4f508c7"
PAPER_DRAWS = 1000
TURN_SECONDS = 0.05
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PINNED_KERNEL = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
# Users have bytecode caches, without which every start would compile our source.
UNSET = (*PINNED_KERNEL, "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in UNSET} | ONE_THREAD
RERAND = [sys.executable, "-c", "from rerand.cli.main import main; main()"]
# Some draws of the paper's jobs, timed without start-up. The first draw, which loads the kernels, is not timed.
DRAWS = """
import gc, json, sys, time
from pathlib import Path
import pandas as pd
try:
    from rerand.pipeline.plan import Plan
    from rerand.study.simulate.simulation import Simulation
except ImportError:
    from rerand.study.planning import Plan
    from rerand.study.simulation import Simulation

gc.set_threshold(100_000)
root, count, overrides = Path(sys.argv[1]), int(sys.argv[2]), json.loads(sys.argv[3])
rows, seconds = [], {}
for (setting, _, _), job in Plan(root, [], overrides).jobs.items():
    simulation = Simulation(job, job.population.generate(0), 0)
    if setting not in seconds:
        simulation.rows(range(1))
    started = time.process_time()
    for first in range(0, count, simulation.draws_at_once):
        rows += simulation.rows(range(count)[first : first + simulation.draws_at_once])
    seconds[setting] = seconds.get(setting, 0) + time.process_time() - started
pd.DataFrame(rows).to_parquet("rows.parquet")
Path("seconds.json").write_text(json.dumps(seconds))
"""
LIFT = """
import numpy as np, rerand
rng, unit = np.random.default_rng(0), np.arange(200_000)
x = rng.normal(size=(len(unit), 10))
rerand.estimate(50 + x.sum(axis=1) + rng.normal(size=len(x)), unit % 2, strata=unit // 10_000, adjust=x, scale="lift")
"""
# An editable install puts our Snakemake plugin on the path, and it cannot load beside the release's code.
ONLY_OWN_PLUGIN = """
import os, sys
sys.path[:] = [p for p in sys.path if p == {source!r} or not os.path.isdir(p + "/snakemake_logger_plugin_rerand")]
"""


class Version:
    def __init__(self, root: Path, folder: Path) -> None:
        self.root, self.folder = root, folder
        (folder / "site").mkdir(parents=True)
        (folder / "site/sitecustomize.py").write_text(ONLY_OWN_PLUGIN.format(source=str(root / "src")))

    def start(self, command: list[str]) -> subprocess.Popen[bytes]:
        with (self.folder / "log").open("w") as log:
            return subprocess.Popen(
                [part.replace("<root>", str(self.root)) for part in command],
                cwd=self.folder,
                env=ENVIRONMENT | {"PYTHONPATH": f"{self.root}/src:{self.folder}/site"},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )


def take_turns(versions: list[Version], command: list[str]) -> np.ndarray:
    """The CPU seconds of the command under each version, its child processes included."""
    running: dict[int, subprocess.Popen[bytes]] = {}
    seconds = np.full(len(versions), np.nan)
    try:
        while np.isnan(seconds).any():
            for index in np.flatnonzero(np.isnan(seconds)):
                if index not in running:
                    running[index] = versions[index].start(command)
                os.killpg(running[index].pid, signal.SIGCONT)
                time.sleep(TURN_SECONDS)
                ended, status, usage = os.wait4(running[index].pid, os.WNOHANG)
                if not ended:
                    os.killpg(running[index].pid, signal.SIGSTOP)
                    continue
                del running[index]
                if status:
                    sys.exit((versions[index].folder / "log").read_text())
                seconds[index] = usage.ru_utime + usage.ru_stime
    finally:
        for process in running.values():
            os.killpg(process.pid, signal.SIGKILL)
    return seconds


def show(name: str, seconds: np.ndarray) -> None:
    print(f"{name:<52}{seconds[0]:>10.2f}{seconds[1]:>10.2f}{seconds[0] / seconds[1]:>8.2f}×", flush=True)


def draw(versions: list[Version], count: int, **overrides: object) -> pd.DataFrame:
    """CPU seconds by version and setting."""
    take_turns(versions, [sys.executable, "-c", DRAWS, "<root>", str(count), json.dumps(overrides)])
    return pd.DataFrame(json.loads((version.folder / "seconds.json").read_text()) for version in versions)


def simulations(versions: list[Version], count: int) -> None:
    seconds = draw(versions, count) * PAPER_DRAWS / count
    for setting in seconds:
        show(f"Draws of {setting}, scaled from {count} a job", seconds[setting].to_numpy())
    show(f"Draws of the paper, scaled from {count} a job", seconds.sum(axis=1).to_numpy())
    before, after = (pd.read_parquet(version.folder / "rows.parquet") for version in versions)
    same = ((before == after[before.columns]) | (before.isna() & after[before.columns].isna())).all(axis=1)
    print(f"{same.sum():,} of their {len(same):,} rows are the same to the last bit.", flush=True)


def quick(versions: list[Version], name: str, *arguments: str) -> None:
    draw(versions, 0, sample_sizes=200)  # compiles the kernels
    command = [*RERAND, "study", "quick", "results/quick/jobs.csv", *arguments, "--cores", "1"]
    show(name, take_turns(versions, command))
    jobs = [pd.read_csv(version.folder / "results/quick/jobs.csv") for version in versions]
    show("    its simulation jobs", np.array([table["cpu_seconds"].sum() for table in jobs]))
    for version in versions:
        shutil.rmtree(version.folder / "results")


def quarter_of_quick(versions: list[Version]) -> None:
    """Every fourth figure, and one of the four sizes."""
    figures = (ROOT / "tests/released/figures.txt").read_text().split()[1::4]
    quick(versions, "A quarter of the quick study", *figures, "--config", "sample_sizes=400")


def repeated(name: str, versions: list[Version], command: list[str]) -> None:
    runs = [take_turns(versions, command) for _ in range(10)]
    show(name, np.median(runs[1:], axis=0))


def analyze(versions: list[Version]) -> None:
    rng = np.random.default_rng(0)
    units = pd.DataFrame(rng.normal(size=(100, 3)), columns=["a", "b", "y"]).rename_axis("id")
    for version in versions:
        units.to_csv(version.folder / "units.csv")
    design = ["design", "units.csv", "--id", "id", "--covariates", "a,b", "--seed", "1", "--out", "assigned.csv"]
    take_turns(versions, [*RERAND, *design])
    arguments = ["analyze", "assigned.csv", "--outcome", "y", "--design", "assigned.design.json", "--method", "lin"]
    repeated("rerand analyze, 100 rows", versions, [*RERAND, *arguments])


def lift(versions: list[Version]) -> None:
    repeated("An adjusted lift, 200,000 rows in 20 strata", versions, [sys.executable, "-c", LIFT])


def dry_run(versions: list[Version]) -> None:
    repeated("A dry run of the paper", versions, [sys.executable, "-m", "snakemake", "-n", "-s", "<root>/Snakefile"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="any of simulations, quick, quarter, analyze, lift and dry-run")
    parser.add_argument("--draws", type=int, default=10, help="of each of the paper's jobs")
    parser.add_argument("--release", type=Path, help="a checkout of the release, whose compiled kernels then last")
    asked = parser.parse_args()
    rows = {
        "simulations": lambda versions: simulations(versions, asked.draws),
        "quick": lambda versions: quick(versions, "The quick study", "all"),
        "quarter": quarter_of_quick,
        "analyze": analyze,
        "lift": lift,
        "dry-run": dry_run,
    }
    if unknown := set(asked.rows) - rows.keys():
        parser.error(f"unknown row '{unknown.pop()}'")
    with tempfile.TemporaryDirectory() as scratch:
        release = asked.release.resolve() if asked.release else Path(scratch, "release")
        if not asked.release:
            release.mkdir()
            archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
            subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        versions = [Version(release, Path(scratch, "before")), Version(ROOT, Path(scratch, "after"))]
        print(f"{'CPU seconds':<52}{RELEASE:>10}{'now':>10}{'faster':>9}")
        for name in asked.rows or [name for name in rows if name != "quarter"]:
            rows[name](versions)


if __name__ == "__main__":
    main()
