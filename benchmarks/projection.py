"""The paper's wall time on more cores, projected from the job times of a finished run.

Pieces share their job's time equally, each adds a start-up, and the longest waiting one takes the next free core.
"""

import argparse
import heapq
import math
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
CORES = (2, 16, 128, 1000)
PLANS = ((1000, None), (1000, 100), (1000, 20), (100_000, None), (100_000, 1000))  # draws, draws_per_job


def wall_seconds(jobs: list[float], cores: int) -> float:
    busy_until = [0.0] * cores
    for seconds in sorted(jobs, reverse=True):
        heapq.heapreplace(busy_until, busy_until[0] + seconds)
    return max(busy_until)


def in_words(seconds: float) -> str:
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=Path, default=ROOT / "results/published/jobs.csv", help="of a 1000-draw run")
    parser.add_argument("--start-up", type=float, default=6, help="seconds that each job adds")
    parser.add_argument("--rest", type=float, default=90, help="seconds for the metrics, figures and report")
    asked = parser.parse_args()
    per_draw = pd.read_csv(asked.jobs)["cpu_seconds"] / 1000
    print("| `draws` | `draws_per_job` | Jobs | " + " | ".join(f"{cores} cores" for cores in CORES) + " |")
    print("|---" * (3 + len(CORES)) + "|")
    for draws, most in PLANS:
        pieces = math.ceil(draws / (most or draws))
        jobs = [asked.start_up + seconds * draws / pieces for seconds in per_draw] * pieces
        times = (in_words(wall_seconds(jobs, cores) + asked.rest) for cores in CORES)
        print(f"| {draws:,} | {most or 'unset'} | {len(jobs):,} | {' | '.join(times)} |")


if __name__ == "__main__":
    main()
