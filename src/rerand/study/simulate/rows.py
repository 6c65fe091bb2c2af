"""The columns of a draws file, and an estimate as one of its rows."""

import math
from typing import Any

import pyarrow as pa

from rerand.estimators.sample import MODES, Effect
from rerand.inference.intervals import half_width
from rerand.inference.laws import truncated_law
from rerand.study.simulate.assigners import Assigner
from rerand.study.simulate.own_estimator import Reported
from rerand.study.simulate.specs import RECIPES, Job

Row = dict[str, Any]
_NUMBERS = [
    "estimate", "std_error", "r2", "ci_low", "ci_high", "effect",
    *(f"{name}_{mode}" for mode in MODES for name in ("std_error", "r2")),
    *(f"margin_{recipe}" for recipe in RECIPES),
]  # fmt: skip
SCHEMA = pa.schema(
    {"scenario": pa.string(), "estimator": pa.string(), "draw": pa.int64()}
    | dict.fromkeys(_NUMBERS, pa.float64())
    | dict.fromkeys(("population", "candidates", "covariates"), pa.int64())
    | {"clipped": pa.bool_(), "fallback": pa.bool_(), "failure": pa.string()}
)
_BLANK = dict.fromkeys(_NUMBERS, math.nan) | {"clipped": False, "fallback": False, "failure": None}


def failed_row(failure: str) -> Row:
    return _BLANK | {"failure": failure}


class Intervals:
    """Those of one design, under every recipe that it has."""

    def __init__(self, job: Job, assigner: Assigner) -> None:
        self.job = job
        self.modes = job.path.modes
        self.tail = job.alpha / 2
        self.quantile = assigner.law.law.quantile_function(self.tail)
        self.printed_quantile = self.quantile
        if "printed" in job.recipes and (d := assigner.law.balanced.shape[1]):
            printed = truncated_law(d, assigner.printed_bound() ** 2)  # the paper's recipe truncates χ at a, not χ²
            self.printed_quantile = printed.quantile_function(self.tail)

    def row(self, effect: Effect | Reported) -> Row:
        if isinstance(effect, Reported):  # a user's function, or another estimand, has its own interval
            return _BLANK | vars(effect)
        job = self.job
        n = job.population.n
        spreads = {mode: effect.spread(mode) for mode in self.modes}
        if not math.isfinite(effect.estimate) or any(math.isnan(s.variance + s.r2) for s in spreads.values()):
            raise FloatingPointError("the estimate or its variance is not a number")
        row: Row = {"estimate": effect.estimate, "failure": None}
        for mode, spread in spreads.items():
            row[f"std_error_{mode}"] = math.sqrt(spread.variance / n)
            row[f"r2_{mode}"] = spread.r2
            row[f"margin_{mode}"] = half_width(spread, n, self.quantile(spread.r2, spread.direction), self.tail)
        if "paper" in spreads:
            quantile = self.printed_quantile(row["r2_paper"], None)
            row["margin_printed"] = half_width(spreads["paper"], n, quantile, self.tail)
        margin = row[f"margin_{job.chosen_recipe}"]
        chosen = spreads[job.variance]
        return row | {
            "std_error": row[f"std_error_{job.variance}"],
            "r2": chosen.r2,
            "ci_low": effect.estimate - margin,
            "ci_high": effect.estimate + margin,
            "clipped": bool(chosen.clipped),
            "fallback": bool(chosen.fallback),
        }
