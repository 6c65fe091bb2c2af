"""A job's design and estimators, ours or the user's, and an estimate as a row of the draws."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.base import Base
from rerand.design.thresholds import chi2_quantile
from rerand.estimators.paths import Estimator
from rerand.estimators.sample import MODES, Effect, Sample
from rerand.inference.asymptotics import asymptotics_of, complete_asymptotics
from rerand.inference.distributions import truncated_distribution
from rerand.inference.intervals import half_width
from rerand.learners.registry import compiled_module, make_learner, scaled
from rerand.study.jobs import VARIANCE_TYPES, EstimatorSpec, Job, ScenarioSpec
from rerand.study.populations import Population, members
from rerand.study.user_functions import (
    DESIGN,
    ESTIMATOR,
    UserFunction,
    as_floats,
    as_number,
    described,
    failure_of,
    load,
    seeded,
)


@dataclass(frozen=True)
class Assignment:
    """`z` has each person's arm, and `base` is the randomization that the analysis assumes."""

    z: Array
    base: Base
    candidates: int | None  # scored to find it, if that is known


class BySampler:
    """One of our designs. `key` names the random streams of its draws."""

    def __init__(self, job: Job, population: Population, columns: list[int], key: int) -> None:
        self.seed_of = partial(stream_seed, key, "assignment")
        self.scheme = job.scheme(population, columns)
        self.scheme.draw(stream_seed, 0)  # refuses a hopeless design, and loads the kernels untimed
        self.asymptotics = asymptotics_of(self.scheme)

    def assign(self, draw: int) -> Assignment:
        z, scored = self.scheme.draw(self.seed_of, draw)
        return Assignment(self.scheme.base.people.from_units(z), self.scheme.base, scored)


class ByFunction:
    """The function is called once for each stratum. Where clusters are assigned, a row of x is a cluster's mean.

    We know no distribution for it, so intervals are those of plain randomization with the arms' realised sizes.
    """

    scheme = None

    def __init__(self, job: Job, population: Population, columns: list[int], key: int) -> None:
        assert job.design.function is not None
        self.function = UserFunction(DESIGN, job.design.function, job.design.parameters)
        self.key = key
        self.base = job.base(population)
        self.asymptotics = complete_asymptotics(self.base.units, known=False)
        self.x = population.x[:, columns]
        if self.base.cluster is not None:
            self.x = self.base.people.totals(self.x) / self.base.sizes[:, None]
        self.strata = [np.flatnonzero(self.base.stratum == code) for code in range(len(self.base.counts))]

    def assign(self, draw: int) -> Assignment | str:
        """Or the reason why this draw has none."""
        z = np.empty(self.base.units, dtype=np.int8)
        try:
            for code, units in enumerate(self.strata):
                seed = stream_seed(self.key, "assignment", draw, code)
                returned = self.function(seed, x=self.x[units], n_treated=int(self.base.counts[code, 1]))
                z[units] = self._codes_in(returned, len(units))
        except Exception as error:
            return f"the design failed with {failure_of(error)}"
        base = self.base if self.base.holds(z) else Base.of(self.base.arms, self.base.stratum, z, self.base.cluster)
        if base.counts.min() < 1 or base.counts.sum(axis=0).min() < 2:
            return "the design left an arm with fewer than two units, or a stratum without an arm"
        return Assignment(base.people.from_units(z), base, None)

    def _codes_in(self, returned: Any, units: int) -> Array:
        try:
            z = as_floats(returned)
        except (TypeError, ValueError):
            raise self.function.wrong_return(f"{described(returned)} that does not hold numbers") from None
        if returned is not None and z.shape in ((), (units,)) and np.isnan(z).any():
            raise FloatingPointError("it returned NaN or a masked value")
        if z.shape != (units,):
            what = described(z if z.ndim else returned)
            raise self.function.wrong_return(f"{what} for {units} rows")
        if len(strays := z[(z != 0) & (z != 1)]):
            raise self.function.wrong_return(f"the value {strays[0]:g}")
        return z


def estimator_of(spec: EstimatorSpec, engine: str) -> Estimator:
    """One of ours, with its learner."""
    if not spec.learner:
        return Estimator(spec.method)
    is_compiled = engine == "compiled" and compiled_module(spec.learner, spec.parameters)
    if not is_compiled:
        load(spec.learner)
    learner = make_learner(spec.learner, spec.parameters, engine, spec.hidden_units)
    if not is_compiled:
        learner = seeded(spec.learner, learner, lambda x, y, x_new, seed: seed)
    return Estimator(spec.method, learner if spec.scaling == "none" else scaled(learner, spec.scaling), spec.calibrate)


_KEYS = ("estimate", "std_error", "ci_low", "ci_high")
_OTHER_SPELLINGS = {"se": "std_error", "standard_error": "std_error", "lower": "ci_low", "upper": "ci_high"}
_OTHER_COLUMNS = ("setting", "n", "design", "no_effect", "effect_se", "warning")


@dataclass(frozen=True)
class Reported:
    """NaN stands for what the function did not give. `more` has any further columns of its draw."""

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    more: Mapping[str, float] = field(default_factory=dict)


class UserEstimator:
    """Unless it names `contrast`, the function sees only the two arms that are compared, coded 0 and 1.

    In a scenario with a subgroup, it sees only the members.
    """

    def __init__(self, spec: EstimatorSpec, population: Population, job: Job) -> None:
        assert spec.function is not None
        self.function = UserFunction(ESTIMATOR, spec.function, spec.parameters)
        self.population = population
        self.alpha = job.alpha
        self.has_strata = population.stratum is not None or job.design.match
        self.clusters = None if job.design.ignore_clusters else population.cluster
        for scenario in job.scenarios.values():
            if scenario.other_estimand:
                raise RerandError(f"{self.function.path} cannot be asked for `{min(scenario.other_estimand)}`.")
            self._check_serves(scenario.weights(job.arm_count), scenario.quantile)

    def _check_serves(self, contrast: Array, quantile: float | None) -> None:
        if sorted(contrast[contrast != 0]) != [-1, 1] and not self.function.names("contrast"):
            raise RerandError(
                f"{self.function.path} compares two arms, but a scenario weights them {contrast.tolist()}. "
                "Give it an argument `contrast`, and it gets those weights and every arm."
            )
        if quantile is not None and not self.function.names("quantile"):
            raise RerandError(
                f"{self.function.path} estimates an average effect, but a scenario asks for the {quantile:g} "
                "quantile. Give it an argument `quantile`, and it gets that level."
            )

    def __call__(self, sample: Sample, x: Array, scenario: ScenarioSpec, seed: int) -> Reported:
        sees_all = self.function.names("contrast")
        rows = members(self.population.x, scenario.subgroup) & (sees_all or sample.is_compared)
        z = sample.z if sees_all else sample.contrast[sample.z] > 0
        returned = self.function(
            seed,
            y=sample.y[rows],
            z=z[rows].astype(np.int64),
            x=x[rows],
            strata=sample.base.stratum_of_people[rows] if self.has_strata else None,
            clusters=None if self.clusters is None else self.clusters[rows],
            contrast=sample.contrast,
            quantile=scenario.quantile,
        )
        numbers = self._numbers_in(returned)
        more = {key: numbers.pop(key) for key in list(numbers) if key not in _KEYS}
        return Reported(*_with_interval(numbers, self.alpha), more)

    def _numbers_in(self, returned: Any) -> dict[str, float]:
        if not hasattr(returned, "keys"):
            if (estimate := as_number(returned)) is None:
                raise self.function.wrong_return(described(returned))
            return {"estimate": estimate}
        given = dict(returned)
        for key in (key for key in given if key not in _KEYS):
            self._check_names_a_column(key, [own for own in _KEYS if own not in given])
        if given.get("estimate") is None:
            raise self.function.wrong_return("a mapping without an estimate")
        numbers = {}
        for key, value in given.items():
            if (number := as_number(value)) is not None:
                numbers[key] = number
            elif value is not None:
                raise self.function.wrong_return(f"{described(value)} as its {key}")
        return numbers

    def _check_names_a_column(self, key: Any, lacking: list[str]) -> None:
        """A misspelt `std_error` must not pass for a further number, and leave the estimate without an interval."""
        if not isinstance(key, str) or key in (*SCHEMA.names, *_OTHER_COLUMNS):
            raise self.function.wrong_return(f"a mapping with the key {key!r}, which cannot name a new column")
        if meant := difflib.get_close_matches(_OTHER_SPELLINGS.get(key.lower(), key.lower()), lacking, cutoff=0.75):
            raise self.function.wrong_return(f"a mapping with the key {key!r}, but no '{meant[0]}'")


def _with_interval(given: dict[str, float], alpha: float) -> tuple[float, float, float, float]:
    """Its own bounds, of which one alone makes a one-sided interval. Otherwise the normal one, if it gave an error."""
    for key, value in given.items():
        if math.isnan(value) or (key == "estimate" and math.isinf(value)):
            raise FloatingPointError(f"its {key} is {value}")
    estimate = given["estimate"]
    std_error = given.get("std_error", math.nan)
    if std_error < 0:
        raise ValueError("its std_error is negative")
    if "ci_low" not in given and "ci_high" not in given:
        margin = -ndtri(alpha / 2) * std_error
        return estimate, std_error, estimate - margin, estimate + margin
    low = given.get("ci_low", -math.inf)
    high = given.get("ci_high", math.inf)
    if low > high:
        raise ValueError("its ci_low is above its ci_high")
    return estimate, std_error, low, high


Row = dict[str, Any]
_NUMBERS = [
    "estimate", "std_error", "r2", "ci_low", "ci_high", "effect",
    *(f"{name}_{mode}" for mode in MODES for name in ("std_error", "r2")),
    *(f"margin_{kind}" for kind in VARIANCE_TYPES),
]  # fmt: skip
SCHEMA = pa.schema(
    {"scenario": pa.string(), "estimator": pa.string(), "draw": pa.int64()}
    | dict.fromkeys(_NUMBERS, pa.float64())
    | dict.fromkeys(("population", "candidates", "covariates"), pa.int64())
    | {"clipped": pa.bool_(), "fallback": pa.bool_(), "failure": pa.string()}
)
_BLANK = dict.fromkeys(_NUMBERS, math.nan) | {"clipped": False, "fallback": False, "failure": None}


def table_of(rows: list[Row]) -> pa.Table:
    """With a column for each further number that some row has, and one for the rows' warnings."""
    further = sorted(set().union(*rows) - {*SCHEMA.names, "warning"})
    fields = [*SCHEMA, ("warning", pa.string()), *((name, pa.float64()) for name in further)]
    return pa.Table.from_pylist(rows, pa.schema(fields))


def failed_row(failure: str) -> Row:
    return _BLANK | {"failure": failure}


class Intervals:
    """The intervals of one design, under every variance type that it has."""

    def __init__(self, job: Job, assigner: BySampler | ByFunction) -> None:
        self.job = job
        self.modes = job.path.modes
        self.tail = job.alpha / 2
        self.quantile = assigner.asymptotics.distribution.quantile_function(self.tail)
        self.printed_quantile = self.quantile
        if (
            "printed" in job.variance_types
            and (scheme := assigner.scheme)
            and (d := assigner.asymptotics.balanced.shape[1])
        ):
            if job.printed_bound == "chi2":
                bound = chi2_quantile(scheme.acceptance, d)
            else:  # the design's threshold, on the scale where its criterion averages d, as χ²_d does
                bound = d * sum(scheme.thresholds) / sum(float(np.sum(b.lengths**2)) for b in scheme.blocks)
            printed = truncated_distribution(d, bound**2)  # the paper's formula truncates χ at a, not χ²
            self.printed_quantile = printed.quantile_function(self.tail)

    def row(self, effect: Effect | Reported) -> Row:
        if isinstance(effect, Reported):  # a user's function, or another estimand, has its own interval
            return _BLANK | {key: getattr(effect, key) for key in _KEYS} | dict(effect.more)
        job = self.job
        n = job.population.n
        variance_estimates = {mode: effect.variance_estimate(mode) for mode in self.modes}
        if not math.isfinite(effect.estimate) or any(
            math.isnan(s.variance + s.r2) for s in variance_estimates.values()
        ):
            raise FloatingPointError("the estimate or its variance is not a number")
        row: Row = {"estimate": effect.estimate, "failure": None}
        for mode, estimated in variance_estimates.items():
            row[f"std_error_{mode}"] = math.sqrt(estimated.variance / n)
            row[f"r2_{mode}"] = estimated.r2
            row[f"margin_{mode}"] = half_width(
                estimated, n, self.quantile(estimated.r2, estimated.direction), self.tail
            )
        if "paper" in variance_estimates:
            quantile = self.printed_quantile(row["r2_paper"], None)
            row["margin_printed"] = half_width(variance_estimates["paper"], n, quantile, self.tail)
        margin = row[f"margin_{job.variance_type}"]
        chosen = variance_estimates[job.variance]
        return row | {
            "std_error": row[f"std_error_{job.variance}"],
            "r2": chosen.r2,
            "ci_low": effect.estimate - margin,
            "ci_high": effect.estimate + margin,
            "clipped": bool(chosen.clipped),
            "fallback": bool(chosen.fallback),
        }
