"""How time and memory grow with draws, n, jobs and outcomes. Each row is a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from rerand.pipeline.fork_server import LAUNCHER
from rerand.pipeline.schedule import Schedule
from rerand.study import storage
from rerand.study.job_run import JobRun
from rerand.study.planning import Plan

ROOT = Path(__file__).parents[1]
FACTS = dict.fromkeys(("started", "seconds", "cpu_seconds", "peak_mb", "seconds_per_assignment"), 0)
SAMPLING = "import numpy as np, rerand; rerand.Design(np.random.default_rng(0).normal(size=(100_000, 50))).draw(100)"
DESIGNS = ("match=True", "match=True, arms=3", "criterion='kernel'", "match=True, criterion='kernel'")
DESIGN = "import numpy as np, rerand; rerand.Design(np.random.default_rng(0).normal(size=({n}, 10)), {asked}).draw()"
ESTIMANDS = ("", "received='took'", "per='w'", "weights='w'", "by='g'", "quantile=0.5", "bounds='lee'")
COMMAND = "import io, sys; from rerand.cli.main import main; sys.stderr = io.StringIO(); main()"
MOST_FOR_ADJUSTING = 4  # times the cost of a table of 100 outcomes, for --holm or --stepdown
ANALYSIS = """
import warnings, numpy as np, pandas as pd, rerand
warnings.simplefilter("ignore", rerand.RerandWarning)
rng, unit = np.random.default_rng(0), np.arange({n})
data = pd.DataFrame(rng.normal(size=(len(unit), 6)), columns=list("abcdey"))
data = data.assign(treatment=unit % 2, took=unit % 4 == 1, w=1 + unit % 7, g=unit % 3, site=5 * unit // len(unit))
data["y"] = data["y"].where(rng.random(len(unit)) < 0.95)
rerand.analyze(data, "y", strata="site", adjust=list("abcde"), {asked})
"""


def show(name: str, command: list[object], folder: Path, stdin: str = "") -> float:
    """Returns the CPU seconds."""
    with tempfile.TemporaryFile("w+") as spec:
        spec.write(stdin)
        spec.seek(0)
        process = subprocess.Popen(
            [sys.executable, *map(str, command)], cwd=folder, stdin=spec, stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{name}: failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{name}: {usage.ru_utime + usage.ru_stime:.1f} CPU s, {megabytes:.0f} MB", flush=True)
    return usage.ru_utime + usage.ru_stime


def step(arguments: str) -> list[object]:
    return ["-P", LAUNCHER, *arguments.split(), "--log", "log"]


def simulating(folder: Path) -> None:
    for n, draws in ((100, 2), (100, 100), (100, 1000), (1000, 10), (10_000, 10)):
        job = Plan(ROOT, [], {"draws": draws, "sample_sizes": n}).jobs["linear", n, "mahalanobis"]
        storage.write_populations(folder / "population", job.population)
        command = step("simulate --population population --draws draws")
        show(f"Linear job, n = {n:,}, {draws} draws", command, folder, job.canonical())


def sampling(folder: Path) -> None:
    show("100 assignments, n = 100,000, d = 50", ["-c", SAMPLING], folder)


def measuring(folder: Path, draws: int = 100_000, real: int = 200) -> None:
    """The files repeat a few real draws, which take as much memory to measure as any others."""
    plan = Plan(ROOT, [], {"draws": draws, "sample_sizes": 100, "run": "linear"})
    for (_, _, design), job in plan.jobs.items():
        (table,) = JobRun(job, []).part(job.population.generate(0), 0, range(real))
        storage.write(folder / design, "draws", job, [table] * (draws // real), lambda: FACTS)
    storage.write_populations(folder / "population", job.population)
    inputs = "--populations population --draws complete mahalanobis --controls"
    command = step(f"measure {inputs} --metrics m --diagnostics d --jobs j")
    spec = Schedule(plan).task("measure", setting="linear").spec
    show(f"Measuring {draws:,} draws of 25 cells under 2 designs", command, folder, spec)


def planning(folder: Path) -> None:
    dry_run = ["-m", "snakemake", "--dry-run", "--snakefile", ROOT / "Snakefile"]
    show("Dry run of the paper", dry_run, folder)
    show(
        "Dry run of its 5,070 pieces at 6,500 draws", [*dry_run, "--config", "draws=6500", "draws_per_job=100"], folder
    )


def sweeping(folder: Path) -> None:
    for jobs in (100, 1000):
        setting = {"scenarios": "1", "estimator_sets": "main", "vary": {"effect": list(range(jobs // 2))}}
        figures = {"curve": {"setting": "curve", "metric": "power", "x": "effect"}}
        study = {"study": "sweep", "run": "curve", "sample_sizes": 40, "draws": 2, "figures": figures}
        study |= {"settings": {"curve": setting | {"dgp": "linear"}}}
        (folder / "sweep.yaml").write_text(json.dumps(study))
        command = ["-m", "snakemake", "--dry-run", "--snakefile", ROOT / "Snakefile", "--configfile", "sweep.yaml"]
        show(f"Dry run of a sweep of {jobs:,} jobs", command, folder)


def designs(folder: Path) -> None:
    for asked in DESIGNS:
        for n in (2000, 20_000):
            show(f"{asked}, n = {n:,}", ["-c", DESIGN.format(n=n, asked=asked)], folder)


def estimands(folder: Path) -> None:
    for asked in ESTIMANDS:
        for n in (50_000, 500_000):
            show(f"{asked or 'The average effect'}, n = {n:,}", ["-c", ANALYSIS.format(n=n, asked=asked)], folder)


def outcomes(folder: Path) -> None:
    """The effects range from none to six standard errors, so that many p-values lie close to their levels."""
    z = np.arange(200) % 2
    for count in (25, 100, 400):
        effects = np.linspace(0, 12 / np.sqrt(len(z)), count)
        table = pd.DataFrame(np.random.default_rng(0).normal(size=(len(z), count)) + np.outer(z, effects))
        table = table.add_prefix("y")
        table.assign(treatment=z).to_csv(folder / "outcomes.csv", index=False)
        command = ["-c", COMMAND, "analyze", "outcomes.csv", "--outcome", ",".join(table)]
        plain = show(f"{count} outcomes", command, folder)
        for flag in ("--holm", "--stepdown"):
            ratio = show(f"{count} outcomes with {flag}", [*command, flag], folder) / plain
            if count == 100 and ratio > MOST_FOR_ADJUSTING:
                sys.exit(f"{flag} costs {ratio:.1f} times the table without it, and the limit is {MOST_FOR_ADJUSTING}")


def main() -> None:
    # A child's peak memory is at least this process's, which `measuring` raises. So that comes last.
    rows = {
        row.__name__: row for row in (simulating, sampling, designs, planning, sweeping, estimands, outcomes, measuring)
    }
    for name in sys.argv[1:] or rows:
        with tempfile.TemporaryDirectory() as folder:
            rows[name](Path(folder))


if __name__ == "__main__":
    main()
