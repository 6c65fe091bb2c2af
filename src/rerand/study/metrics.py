"""What is measured of a study's draws. Each metric is a `Metric`, with an entry in `METRICS`.

Configs and figures read this too, so nothing here loads the draws or a table library.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import Field

from rerand._streams import stream, stream_seed
from rerand._types import Array
from rerand.study import monte_carlo as mc
from rerand.study.fields import Parameters, Section
from rerand.study.jobs import VARIANCE_TYPES, Cell, DesignSpec, Job, ScenarioSpec
from rerand.study.monte_carlo import Measured
from rerand.study.user_functions import METRIC, UserFunction, as_number, described, failure_of

if TYPE_CHECKING:
    import pandas as pd

    from rerand.study.measure import Draws
    from rerand.study.theory import Theory


Row = dict[str, Any]  # of `metrics.csv`


class Gain(NamedTuple):
    """A row of precision or coherence. It is the mean of some `parts`, each a ratio for one cell or for a pair."""

    metric: str
    cell: Cell
    other: str
    parts: list[tuple[Cell, ...]]

    @property
    def cells(self) -> list[Cell]:
        return list(dict.fromkeys(cell for part in self.parts for cell in part))

    def names(self) -> Row:
        return {"metric": self.metric, "scenario": self.cell[0], "estimator": self.cell[1], "other": self.other}


class MetricSpec(Section):
    function: str
    parameters: Parameters = Field(default_factory=dict)
    label: str | None = None


class Comparisons(Section):
    """What to compare in one condition's draws."""

    setting: str
    baseline: str
    designs: dict[str, DesignSpec]  # the design whose theory each is drawn against
    scenarios: dict[str, str | None]  # the scenario that is each one's "full" version
    estimators: list[str]
    sets: dict[str, list[str]]
    baseline_estimator: str | None = None
    estimands: dict[str, str] = Field(default_factory=dict)  # of the estimators that name their own
    undefined_intervals: str = "clip"
    values: dict[str, str] = Field(default_factory=dict)  # of the keys that the setting varies
    job_values: dict[str, dict[str, str]] = Field(default_factory=dict)  # those of them that bear on each design's job
    metrics: dict[str, MetricSpec] = Field(default_factory=dict)  # the user's

    def import_paths(self) -> list[str]:
        """A design's theory calls its `matrix`, but never a design that is a function."""
        matrices = [path for design in self.designs.values() if not design.function for path in design.import_paths()]
        return [*matrices, *(metric.function for metric in self.metrics.values())]

    def share_an_estimand(self, first: str, second: str) -> bool:
        return self.estimands.get(first) == self.estimands.get(second)

    def gains(self, job: Job) -> Iterator[Gain]:
        """Coherence is for each pair in a set, for their mean, and for an estimator with and without selection."""
        for cell in itertools.product(self.scenarios, self.estimators):
            yield Gain("precision", cell, "", [(cell,)])
        for scenario, full in self.scenarios.items():
            pairs = {
                name: [
                    ((scenario, first), (scenario, second))
                    for first, second in itertools.combinations([key for key in self.estimators if key in members], 2)
                    if self.share_an_estimand(first, second)
                ]
                for name, members in self.sets.items()
            }
            for first, second in dict.fromkeys(itertools.chain.from_iterable(pairs.values())):
                yield Gain("coherence", first, second[1], [(first, second)])
            yield from (Gain("coherence", (scenario, "overall"), name, [*own]) for name, own in pairs.items() if own)
            for key in self.estimators:
                if full and (key not in job.estimators or job.estimators[key].traits.adjusts):
                    yield Gain("coherence", (scenario, key), "full", [((scenario, key), (full, key))])


class ForecastSpec(Section):
    """`jobs` has the baseline's at each n, without the user's estimators. A small study gets fewer pilots."""

    comparisons: Comparisons
    designs: dict[str, DesignSpec]
    jobs: list[Job]

    def populations_of(self, job: Job) -> int:
        return 12 if job.is_sampled else min(job.population.count, 12)

    def pilots_of(self, job: Job) -> int:
        """For each population: 24 in all, but at least the two that are compared."""
        return max(math.ceil(min(24, job.population.count * job.draws / 4) / self.populations_of(job)), 2)

    def batch_of(self, job: Job) -> int:
        """For each pilot of a design without a known distribution: 2000 assignments in all."""
        total = min(2000, job.population.count * job.draws)
        return max(math.ceil(total / self.populations_of(job) / self.pilots_of(job)), 2)


@dataclass(frozen=True)
class Run:
    """One design's draws in one setting at one n, beside the baseline design's."""

    comparisons: Comparisons
    own: "Draws"
    baseline: "Draws"
    theory_of: Callable[[str], "Theory"]  # by the design's name

    @property
    def cells(self) -> Iterator[Cell]:
        return itertools.product(self.comparisons.scenarios, self.comparisons.estimators)

    @property
    def theory(self) -> "Theory":
        return self.theory_of(self.own.job.design_name)

    @property
    def baseline_theory(self) -> "Theory":
        return self.theory_of(self.comparisons.baseline)

    def paired_counts(self, *cells: Cell) -> Row:
        """The fewer draws of the two designs, and the failures of both."""
        mine = self.own.counts(*cells)
        theirs = self.baseline.counts(*cells)
        return {"draws": min(mine["draws"], theirs["draws"]), "failed": mine["failed"] + theirs["failed"]}


@dataclass(frozen=True)
class Metric:
    """How it is measured, and how it is drawn. One without a `heading` is only tabulated.

    `axis` and `meaning` may hold the intervals' `{level}`, with its space, and `axis` the `{baseline}` design or
    the baseline `{estimator}`.
    """

    rows: Callable[[Run], Iterable[Row]] = lambda run: ()
    heading: str = ""
    axis: str = ""
    meaning: str = ""
    flat_theory: str | None = None  # the label of a theory that is one flat line
    starts_at_zero: bool = False
    against_baseline: bool = False  # the baseline design itself then has no rows
    by_variance_type: bool = False  # it has a version for each variance type, such as coverage_paper


def row(cell: Cell, measured: Measured, **more: Any) -> Row:
    scenario, estimator = cell
    numbers = {"value": measured.value, "mc_se": measured.mc_se, "unstable": measured.unstable}
    return {"scenario": scenario, "estimator": estimator} | numbers | more


def _precision(run: Run) -> Iterator[Row]:
    """Var(τ̂) under a design, over that under the baseline."""
    is_against_complete = run.baseline.job.design.is_plain
    for cell in run.cells:
        specs = run.own.specs_of(cell)
        known = {"theory": np.nan, "approximation": np.nan}
        if not specs[0].has_other_estimand:
            known["theory"] = run.theory.precision(*specs) / run.baseline_theory.precision(*specs)
            known["approximation"] = run.theory.approximation(*specs) if is_against_complete else np.nan
        ratio = mc.ratio(run.own.variance(cell), run.baseline.variance(cell))
        yield row(cell, ratio, **known, **run.paired_counts(cell))


def _coherence(run: Run) -> Iterator[Row]:
    """E(τ̂₁ − τ̂₂)² under a design, over that under the baseline. A mean over pairs takes the draws that all have."""
    job = run.own.job
    for gain in (gain for gain in run.comparisons.gains(job) if gain.metric == "coherence"):
        count = run.own.shared_draws(*gain.cells)
        ratios = [
            mc.ratio(*(draws.squared_difference(first, second, count) for draws in (run.own, run.baseline)))
            for first, second in gain.parts
        ]
        scenario, estimator = gain.cell
        limit = math.nan
        if {estimator, gain.other} <= job.estimators.keys() and not job.scenarios[scenario].has_other_estimand:
            specs = job.scenarios[scenario], job.estimators[estimator], job.estimators[gain.other]
            limit = run.theory.coherence(*specs) / run.baseline_theory.coherence(*specs)
        yield row(gain.cell, mc.average(ratios), other=gain.other, theory=limit, **run.paired_counts(*gain.cells))


_NO_EFFECT = 1e-12  # a population's mean effect that is 0 but for rounding


def _coverage(run: Run) -> Iterator[Row]:
    for cell in run.cells:
        yield from _shares(run, cell, run.own.column(cell, "effect"), inside=True, theory=1 - run.own.job.alpha)


def _power(run: Run) -> Iterator[Row]:
    for cell in run.cells:
        no_effect = run.own.column(cell, "no_effect") if cell[1] in run.comparisons.estimands else np.zeros(1)
        is_null = np.allclose(run.own.column(cell, "effect") - no_effect, 0, atol=_NO_EFFECT)
        yield from _shares(run, cell, no_effect, inside=False, theory=run.own.job.alpha if is_null else np.nan)


def _shares(run: Run, cell: Cell, target: Array, *, inside: bool, theory: float) -> Iterator[Row]:
    """Of the intervals that hold the target, or that do not. A draw without an interval is left out.

    It is under the job's own variance type, and then under each by name.
    """
    draws = run.own
    job = draws.job
    scenario, estimator = draws.specs_of(cell)
    has_one_interval = estimator.function or scenario.has_other_estimand  # whatever the variance type
    for version in ("", *job.variance_types):
        variance_type = version or job.variance_type
        low, high = draws.interval(cell, None if has_one_interval else variance_type)
        if has_one_interval and np.isnan(low).all():
            return
        hits = ((low <= target) & (target <= high)) == inside
        flags_are_its_own = (variance_type == "corrected") == (job.variance == "corrected")
        if run.comparisons.undefined_intervals == "succeed" and flags_are_its_own:
            hits |= draws.column(cell, "clipped") + draws.column(cell, "fallback") > 0
        share = mc.mean(np.where(np.isnan(low), np.nan, hits), draws.group)
        has_no_width = low == high if has_one_interval else draws.column(cell, f"margin_{variance_type}") == 0
        yield row(cell, share, version=version, theory=theory, zero_width=has_no_width.mean() > 0.5, **_counts(low))


def _length(run: Run) -> Iterator[Row]:
    for cell in run.cells:
        low, high = run.own.interval(cell)
        if not np.isnan(low).all():
            yield row(cell, mc.mean(high - low, run.own.group), **_counts(low))


def _counts(low: Array) -> Row:
    failed = int(np.isnan(low).sum())
    return {"draws": low.size - failed, "failed": failed}


def _errors(draws: "Draws", cell: Cell) -> Array:
    return draws.column(cell) - draws.column(cell, "effect")


def _root_mean_square(draws: "Draws", cell: Cell) -> Measured:
    return mc.root(draws.mean_square(_errors(draws, cell), cell))


def _rmse(run: Run) -> Iterator[Row]:
    return (row(cell, _root_mean_square(run.own, cell), **run.own.counts(cell)) for cell in run.cells)


def _relative_mse(run: Run) -> Iterator[Row]:
    """On the draws that both estimators have, so that their shared noise cancels."""
    draws = run.own
    baseline = run.comparisons.baseline_estimator
    for cell in run.cells:
        if baseline and baseline != cell[1] and run.comparisons.share_an_estimand(baseline, cell[1]):
            cells = cell, (cell[0], baseline)
            errors = np.array([_errors(draws, own)[:, : draws.shared_draws(*cells)] for own in cells])
            errors[:, np.isnan(errors).any(axis=0)] = np.nan
            ratio = mc.ratio(*(draws.mean_square(own, *cells) for own in errors), paired=True)
            yield row(cell, ratio, theory=1.0, **draws.counts(*cells))


def _bias(run: Run) -> Iterator[Row]:
    draws = run.own
    for cell in run.cells:
        bias = replace(mc.mean(_errors(draws, cell), draws.group), unstable=_root_mean_square(draws, cell).unstable)
        _, estimator = draws.specs_of(cell)
        error = math.hypot(bias.mc_se, draws.error_of_truth(cell))
        yield row(cell, bias, mc_se=error, theory=0.0 if estimator.traits.is_unbiased else np.nan, **draws.counts(cell))


def _mean_of(column: str) -> Callable[[Run], Iterator[Row]]:
    def rows(run: Run) -> Iterator[Row]:
        for cell in run.cells:
            values = run.own.column(cell, column)
            if not np.isnan(values).all():  # a user's estimator has no R̂²
                yield row(cell, run.own.mean(cell, values), **run.own.counts(cell))

    return rows


def _cost(run: Run) -> Iterator[Row]:
    if run.own.job.design.function:  # which does not say what it scored
        return
    for scenario in run.comparisons.scenarios:
        scored = run.own.column((scenario, run.comparisons.estimators[0]), "candidates")
        yield row((scenario, ""), mc.mean(scored, run.own.group), draws=scored.size, failed=0)


def _of_populations(values: Callable[["Theory", ScenarioSpec], list[float]]) -> Metric:
    """No draw enters these, so only several populations give an error."""

    def rows(run: Run) -> Iterator[Row]:
        for name in run.comparisons.scenarios:
            by_population = np.array(values(run.theory, run.own.job.scenarios[name]))
            yield row(
                (name, ""), mc.mean(by_population[:, None]), **run.own.counts((name, run.comparisons.estimators[0]))
            )

    return Metric(rows, against_baseline=True)


RESAMPLES = 200  # which fix the error to about 5% of itself
_LEAST_USABLE = 0.9  # the share of resamples that must give a number


class UserMetric:
    """The user's function of one cell's draws. Its Monte Carlo error comes from resampling them."""

    def __init__(self, spec: MetricSpec) -> None:
        self.function = UserFunction(METRIC, spec.function, spec.parameters)

    def value(self, draws: "pd.DataFrame", seed: int) -> float:
        returned = self.function(seed, draws=draws)
        if (number := as_number(returned)) is None:
            raise self.function.wrong_return(described(returned))
        return number

    def rows(self, run: Run) -> Iterator[Row]:
        job = run.own.job
        for cell in run.cells:
            scenario, estimator = cell
            draws = run.own.frame(cell)
            seed = stream_seed(job.population.seed, "metric", job.population.n, job.design_name, cell)
            row = {"scenario": scenario, "estimator": estimator, "unstable": False} | run.own.counts(cell)
            try:
                value = self.value(draws, seed)
            except Exception as error:
                yield row | {"value": math.nan, "mc_se": math.nan, "failure": failure_of(error)}
                continue
            if not math.isfinite(value):
                yield row | {"value": value, "mc_se": math.nan, "failure": f"it returned {value}"}
            else:
                yield row | {"value": value, "mc_se": self.error(draws, run.own.group, seed)}

    def error(self, draws: "pd.DataFrame", group: int, seed: int) -> float:
        """The bootstrap's, within populations. With several, the jackknife's over them if that is larger."""
        resamples = _resamples(draws["population"].to_numpy(), draws["draw"].to_numpy() // group, stream(seed))
        values = self._values(draws, resamples, seed)
        if len(values) < _LEAST_USABLE * RESAMPLES:
            return math.nan
        population = draws["population"].to_numpy()
        codes = np.unique(population)
        others = (np.flatnonzero(population != code) for code in codes)
        without_one = self._values(draws, others, seed) if len(codes) > 1 else np.zeros(0)
        between = (len(codes) - 1) * without_one.var() if len(without_one) > 1 else 0.0
        return math.sqrt(max(values.var(ddof=1), between))

    def _values(self, draws: "pd.DataFrame", subsets: Iterator[Array], seed: int) -> Array:
        """On each set of rows for which the function gives a finite one."""
        values = []
        for number, rows in enumerate(subsets):
            try:
                values.append(self.value(draws.take(rows).reset_index(drop=True), stream_seed(seed, number)))
            except Exception as error:
                failure_of(error)
        return np.array([value for value in values if math.isfinite(value)])


def _resamples(population: Array, group: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Row numbers. Each population keeps its number of groups, and the draws of a group stay together."""
    starts_a_group = np.r_[True, (np.diff(population) != 0) | (np.diff(group) != 0)]
    group_of_row = np.cumsum(starts_a_group) - 1
    _, first, own, counts = np.unique(
        population[starts_a_group], return_index=True, return_inverse=True, return_counts=True
    )
    for _ in range(RESAMPLES):
        chosen = first[own] + rng.integers(counts[own])
        times = np.bincount(chosen, minlength=len(own))
        yield np.repeat(np.arange(len(group_of_row)), times[group_of_row])


METRICS: dict[str, Metric] = {
    "precision": Metric(
        _precision,
        heading="Precision gain",
        axis="Variance, relative to {baseline} (lower is better)",
        meaning="Each estimator's variance under the design shown, divided by that under the baseline "
        "design. Below 1, the design helps.",
        against_baseline=True,
    ),
    "coherence": Metric(
        _coherence,
        heading="Coherence gain",
        axis="Squared disagreement, relative to {baseline} (lower is better)",
        meaning="The mean squared gap between two estimates under the design shown, divided by that under the "
        "baseline design. Below 1, the choice between them matters less.",
        against_baseline=True,
    ),
    "coverage": Metric(
        _coverage,
        heading="Coverage",
        axis="Coverage of {level}intervals",
        meaning="The share of {level}intervals that hold the true average effect.",
        flat_theory="Nominal level",
        by_variance_type=True,
    ),
    "power": Metric(
        _power,
        heading="Power",
        axis="Share of intervals that exclude 0",
        meaning="The share of {level}intervals that exclude zero.",
        flat_theory="Nominal level",
        by_variance_type=True,
    ),
    "cost": Metric(
        _cost,
        heading="Cost",
        axis="Assignments scored per draw",
        meaning="The number of assignments scored for each one returned.",
    ),
    "bias": Metric(
        _bias,
        heading="Bias",
        axis="Bias",
        meaning="The mean gap between the estimate and the true average effect.",
        flat_theory="No bias",
    ),
    "rmse": Metric(
        _rmse,
        heading="Root mean squared error",
        axis="Root mean squared error",
        meaning="The root of the mean squared gap between the estimate and the true average effect.",
        starts_at_zero=True,
    ),
    "relative_mse": Metric(
        _relative_mse,
        heading="Relative error",
        axis="Mean squared error, relative to {estimator}",
        meaning="Each estimator's mean squared error, divided by the baseline estimator's on the same draws.",
        flat_theory="The baseline estimator",
    ),
    "length": Metric(
        _length,
        heading="Interval length",
        axis="Mean interval length",
        meaning="The mean length of the {level}intervals. A point is left out if any of its intervals has no bounds.",
        starts_at_zero=True,
    ),
    "covariates": Metric(
        _mean_of("covariates"),
        heading="Covariates adjusted for",
        axis="Covariates used",
        meaning="The mean number of covariates that the analysis used.",
        starts_at_zero=True,
    ),
    "r2": Metric(_mean_of("r2")),
    "effect_size": _of_populations(lambda theory, scenario: theory.effect_sizes(scenario)),
    "population_r2": _of_populations(lambda theory, scenario: theory.linear_r2s(scenario)),
    "variance_factor": _of_populations(lambda theory, scenario: theory.variance_factors(scenario)),
}
VERSIONS = [
    f"{name}_{variance_type}"
    for name, metric in METRICS.items()
    if metric.by_variance_type
    for variance_type in VARIANCE_TYPES
]
RATIOS = {name for name, metric in METRICS.items() if metric.heading and metric.against_baseline}
SHORT_NAMES = {
    "precision": "Variance ratio", "coherence": "Coherence", "rmse": "RMSE", "relative_mse": "Relative MSE",
    "bias": "Bias", "coverage": "Coverage", "power": "Power", "length": "Length",
}  # fmt: skip
OF_DRAWS = ("distribution", "zip")  # figures of the draws themselves


def kind_of(name: str) -> str:
    """The metric behind a name in `metrics.csv`, which may end in a variance type."""
    return name.rpartition("_")[0] if name in VERSIONS else name


DRAWN = [*(name for name in (*METRICS, *VERSIONS) if METRICS[kind_of(name)].heading), *OF_DRAWS, "conjecture"]
