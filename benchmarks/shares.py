"""Where a rerandomized job's time goes, from cProfile."""

import cProfile
import pstats
from pathlib import Path

from threadpoolctl import threadpool_limits

from rerand.study.job_run import JobRun
from rerand.study.planning import Plan

PARTS = {
    "network": ("network.py", "fit_predict"),
    "forest": ("forest.py", "fit_predict"),
    "linear": ("linear.py", "fit_predict"),
    "Lin": ("lin.py", "lin"),
    "variances and intervals": ("methods.py", "row"),
    "stepwise": ("stepwise.py", "select"),
    "sampling": ("methods.py", "assign"),
}


def main() -> None:
    for setting, draws in (("linear", 200), ("linear100", 50)):
        for count in (2, draws):  # the first pass warms up
            job = Plan(Path(__file__).parents[1], [], {"draws": count}).jobs[setting, 600, "mahalanobis"]
            with threadpool_limits(1), cProfile.Profile() as profile:
                list(JobRun(job, [job.population.generate(0)]).tables())
        stats = pstats.Stats(profile)
        seconds = {(Path(file).name, name): row[3] for (file, _, name), row in stats.stats.items()}
        shares = {part: seconds[key] / stats.total_tt for part, key in PARTS.items()}
        shares["the rest"] = 1 - sum(shares.values())
        print(f"{setting}, n = 600: " + ", ".join(f"{part} {share:.0%}" for part, share in shares.items()))


if __name__ == "__main__":
    main()
