"""Writes the tables behind `docs/evidence.md`, from fixed seeds. `make coverage` runs it."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import awkward_coverage
import calibration_coverage
import design_coverage
import estimand_coverage
import interval_coverage
import pandas as pd
import real_coverage
import realised_power
from awkward_estimands import QUESTIONS
from threadpoolctl import threadpool_limits

FOLDER = Path(__file__).parents[1] / "results/published/evidence"
# Each table's function, and the cases for which that gives rows.
TABLES: dict[str, tuple[Callable[[Any], Iterable[dict]], Iterable[Any]]] = {
    "awkward-outcomes": (interval_coverage.rows_of, range(len(interval_coverage.CASES))),
    "real-outcomes": (real_coverage.people_rows, real_coverage.OUTCOMES),
    "real-clusters": (real_coverage.clusters_rows, real_coverage.CLUSTERED),
    "designs": (design_coverage.rows_of, range(len(design_coverage.TRIALS))),
    "few-clusters": (design_coverage.few_clusters_rows, design_coverage.FEW_CLUSTERS),
    "several-difficulties": (awkward_coverage.rows_of, awkward_coverage.ROWS),
    "estimands": (estimand_coverage.rows_of, QUESTIONS),
    "calibration": (calibration_coverage.rows_of, calibration_coverage.ROWS),
    "planned-power": (realised_power.plan_rows, realised_power.PLANS),
    "adjusted-power": (realised_power.four_way_rows, [*realised_power.FOUR_WAYS, *realised_power.REAL]),
}


def _rows(table: str, case: Any) -> list[dict]:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return list(TABLES[table][0](case))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=f"by default all: {', '.join(TABLES)}")
    FOLDER.mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        started = {name: pool.map(partial(_rows, name), TABLES[name][1]) for name in parser.parse_args().tables}
        for name, cases in started.items():
            table = pd.DataFrame(row for rows in cases for row in rows)
            table.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.4g")
            print(f"Wrote {FOLDER / name}.csv", flush=True)


if __name__ == "__main__":
    main()
