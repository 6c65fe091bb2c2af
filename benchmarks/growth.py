"""How time and memory grow with draws and with n. Each row is a process of its own."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rerand.pipeline.plan import Plan
from rerand.study.simulate import storage

ROOT = Path(__file__).parents[1]
SAMPLING = """
import time, numpy as np, rerand
from rerand.pipeline.steps import peak_megabytes
started = time.time()
rerand.Design(np.random.default_rng(0).normal(size=(100_000, 50))).draw(100, rng=0)
print(f"100 assignments, n = 100,000, d = 50: {time.time() - started:.1f} s, {peak_megabytes():.0f} MB")
"""


def run_job(n: int, draws: int, folder: Path) -> None:
    job = Plan(ROOT, [], {"draws": draws, "sample_sizes": n}).jobs["linear", n, "mahalanobis"]
    population, output = folder / "population.parquet", folder / "draws.parquet"
    storage.write_populations(population, job.population)
    step = [sys.executable, "-m", "rerand.pipeline.steps", "simulate", "--spec", job.canonical()]
    subprocess.run(
        [*step, "--input", population, "--output", output, "--log", folder / "log"], check=True, capture_output=True
    )
    facts = storage.read(output, "draws").metadata
    print(f"Linear job, n = {n:,}, {draws} draws: {facts['seconds']:.1f} s, {facts['peak_mb']:.0f} MB", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for n, draws in ((100, 2), (100, 300), (100, 3000), (1000, 30), (10_000, 30), (100_000, 3)):
            run_job(n, draws, Path(folder))
        subprocess.run([sys.executable, "-c", SAMPLING], check=True)
        started = time.time()
        subprocess.run(
            [sys.executable, "-m", "snakemake", "-n", "-s", ROOT / "Snakefile"],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        print(f"Dry run of the paper: {time.time() - started:.1f} s")


if __name__ == "__main__":
    main()
