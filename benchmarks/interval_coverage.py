"""Coverage and length of the default interval, for awkward outcomes."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from awkward_populations import CASES, Case, lose_outcomes, population

import rerand

POPULATIONS = 20
# Assignments for each population. The learners cost several times as much.
DRAWS = {"difference": 50, "lin": 50, "dr_linear": 15, "dr_forest": 15, "dr_neural": 15}
MOST_UNITS_FOR_LEARNERS = 1000


def measure(case: Case, draws: Mapping[str, int], populations: int) -> pd.DataFrame:
    """A row for each population, assignment and method."""
    rows = []
    for index in range(populations):
        rng = np.random.default_rng([CASES.index(case), index])
        x, y0, y1 = population(case.kind, case.n, rng)
        design = rerand.Design(x, case.n_treated, criterion="mahalanobis" if case.rerandomized else "complete")
        effect = np.mean(y1 - y0)
        for number, z in enumerate(design.draw(max(draws.values()), rng=rng)):
            y = np.where(z, y1, y0)
            if case.incomplete:
                y = lose_outcomes(y, z, x, rng)
            for method in (method for method, count in draws.items() if number < count):
                default = rerand.estimate(y, z, design, method=method)
                row = {"method": method, "noted": any("may cover" in note for note in default.notes)}
                fits = {"default": default}
                if not method.startswith("dr_"):
                    fits["limit"] = rerand.estimate(y, z, design, method=method, interval="limit")
                for name, fit in fits.items():
                    row[f"{name}_covers"] = fit.ci_low - 1e-12 <= effect <= fit.ci_high + 1e-12
                    row[f"{name}_length"] = fit.ci_high - fit.ci_low
                rows.append(row)
    return pd.DataFrame(rows)


def methods_for(case: Case) -> dict[str, int]:
    draws = dict(DRAWS)
    if case.incomplete:  # biased there, and so not the default
        del draws["difference"]
    if case.n > MOST_UNITS_FOR_LEARNERS:
        draws = {method: count for method, count in draws.items() if not method.startswith("dr_")}
    return draws


def rows_of(number: int) -> Iterator[dict]:
    case = CASES[number]
    results = measure(case, methods_for(case), POPULATIONS)
    for method, own in results.groupby("method", sort=False):
        yield {
            "outcome": case.kind + ", incomplete" * case.incomplete,
            "n": case.n,
            "treated": case.n_treated,
            "rerandomized": case.rerandomized,
            "method": method,
            "runs": len(own),
            "coverage": own["default_covers"].mean(),
            "limit_coverage": own["limit_covers"].astype(float).mean(),
            "length_ratio": own["default_length"].median() / own["limit_length"].median(),
            "noted": own["noted"].mean(),
        }
