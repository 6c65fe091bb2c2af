"""From a config to its jobs. Everything that can be refused before a job starts is refused here."""

import hashlib
import re
from contextlib import AbstractContextManager

import numpy as np

from rerand._errors import RerandError, unknown
from rerand._streams import stream_seed
from rerand.design.arms import Arms
from rerand.design.scheme import Scheme
from rerand.learners.registry import compiled_module, make_learner
from rerand.study.config.model import Config
from rerand.study.config.references import at, require
from rerand.study.config.sweeps import Variant
from rerand.study.dgps import subgroups
from rerand.study.dgps.base import AssumedEffect, Dgp, Population
from rerand.study.measure.columns import in_words
from rerand.study.own_functions import DESIGN, ESTIMATOR, METRIC, OwnFunction
from rerand.study.simulate.specs import Job, PopulationSpec, ScenarioSpec

JobKey = tuple[str, int, str]  # the name of a setting's variant, n and design
_SHARED_KEYS = (
    "alpha",
    "folds",
    "engine",
    "variance",
    "truncation",
    "r2_covariance",
    "printed_bound",
    "max_failure_share",
)
_MOST_SEARCHED = 16
_LARGEST_PILOTED = 10_000  # a larger n accepts about as much as this one does


def plan_jobs(config: Config, *, pilot: bool = True) -> dict[JobKey, Job]:
    """With `pilot`, a design that might accept nothing is tried on its first populations."""
    jobs: dict[JobKey, Job] = {}
    for name in config.active_settings():
        changed = config.for_setting(name)
        _check_functions(changed, name)
        for variant in config.variants(name):
            jobs |= _jobs_of(changed, variant, pilot)
    for name, metric in config.metrics.items():
        with at(f"metrics.{name}"):
            OwnFunction(METRIC, metric.function, metric.parameters)
    counts: dict[str, int] = {}
    for (name, _, _), job in jobs.items():
        if counts.setdefault(job.population.name, job.population.count) != job.population.count:
            setting = name.partition("/")[0]
            raise RerandError(f"settings.{setting}: a setting that changes `populations` needs a DGP of its own.")
    return jobs


def _check_functions(config: Config, setting: str) -> None:
    """That the user's own can be imported, and take what they will be given."""
    for key in config.estimators_of(setting):
        estimator = config.estimators[key]
        with at(f"estimators.{key}"):
            if estimator.function:
                OwnFunction(ESTIMATOR, estimator.function, estimator.parameters)
            elif estimator.learner and not compiled_module(estimator.learner, estimator.parameters):
                make_learner(estimator.learner, estimator.parameters)
    for key in config.settings[setting].designs:
        design = config.designs[key]
        if design.function:
            with at(f"designs.{key}"):
                OwnFunction(DESIGN, design.function, design.parameters)


def _jobs_of(config: Config, variant: Variant, pilot: bool) -> dict[JobKey, Job]:
    name = variant.setting
    setting = config.settings[name]
    dgp = variant.dgp
    with at(f"dgps.{setting.dgp}" + (f" ({in_words(variant.values)})" if variant.values else "")):
        sources = dgp.sources()
        digests = [hashlib.sha256(file.read_bytes()).hexdigest() for file in dgp.files()]
        require("effect_slopes column", dgp.effect_slopes if isinstance(dgp, AssumedEffect) else [], sources)
    with at(f"settings.{name}"):
        arms, shares = setting.arms_and_shares()
    scenarios = {scenario: _scenario(config, scenario, dgp, arms) for scenario in setting.scenarios}
    # Two arms of people are given by `n_treated`, as format 1 stores them.
    by_shares = list(zip(arms.names, shares, strict=True)) if len(arms) > 2 or dgp.groups() else None
    estimators = {key: config.estimators[key].spec() for key in config.estimators_of(name)}
    jobs = {}
    sizes = config.sizes(name)
    doubtful = {}
    for n in sizes:
        population = PopulationSpec(
            seed=config.seed,
            name=setting.dgp,
            dgp=dgp,
            n=n,
            count=config.populations,
            sources=sources,
            file_digests=digests,
        )
        draws = {s: {e: config.draws_of(name, n, s, e) for e in estimators} for s in scenarios}
        most = max(count for counts in draws.values() for count in counts.values())
        for design in setting.designs:
            job = jobs[variant.name, n, design] = Job(
                population=population,
                n_treated=setting.n_treated(n),
                arms=by_shares,
                design_name=design,
                design=config.designs[design].spec(),
                scenarios=scenarios,
                estimators=estimators,
                draws=most,
                fewer_draws=draws,
                **{key: getattr(config, key) for key in _SHARED_KEYS},
            ).cut_to(most)
            if job.has_other_estimands:
                _check_other_estimands(name, job, pilot and n == sizes[0])
            if job.design.ignore_clusters and "cluster" not in dgp.groups():
                raise RerandError(f"designs.{design}: the DGP '{setting.dgp}' has no clusters to ignore.")
            if by_shares or job.design.match:
                _check_any_design(name, job, pilot and n == sizes[0])
                continue
            if job.design.sampler == "mirror" and 2 * job.n_treated != n:
                raise RerandError(f"designs.{design}: mirror needs equal arms, which n = {n} lacks; use rejection.")
            if n == sizes[0]:
                _check_smallest(name, job)
                doubtful[design] = any(_may_accept_nothing(job, scheme) for scheme in _stand_ins(name, job))
            if pilot and doubtful[design] and n <= max(sizes[0], _LARGEST_PILOTED):
                _pilot(name, job)
    return jobs


def select_columns(selectors: list[str], dgp: Dgp) -> list[int]:
    """The columns meant by `all`, `first 6`, `last 60%` or names."""
    sources = dgp.sources()
    names = list(dict.fromkeys(sources))
    chosen: set[str] = set()
    for selector in selectors:
        if selector in names or selector in dgp.dropped():
            chosen.add(selector)
        elif selector == "all":
            chosen.update(names)
        elif match := re.fullmatch(r"(first|last) +(\d+) *(%?)", selector):
            count = round(int(match[2]) * len(names) / 100) if match[3] else int(match[2])
            if not 1 <= count <= len(names):
                raise RerandError(f"'{selector}' asks for {count} of the DGP's {len(names)} covariates")
            chosen.update(names[:count] if match[1] == "first" else names[-count:])
        else:
            raise RerandError(unknown("column", selector, ["all", "first N", "last N%", *names]))
    if chosen.isdisjoint(sources):
        raise RerandError(f"{', '.join(selectors)}: no covariate here varies")
    return [j for j, source in enumerate(sources) if source in chosen]


def _scenario(config: Config, name: str, dgp: Dgp, arms: Arms) -> ScenarioSpec:
    scenario = config.scenarios[name]
    with at(f"scenarios.{name}"):
        weights = arms.contrast(scenario.contrast).weights.tolist() if scenario.contrast else None
        if len(arms) == 2 and weights not in (None, [-1, 1]):
            raise RerandError("with two arms the contrast is the second less the first; leave it out")
        return ScenarioSpec(
            balance=select_columns(scenario.balance, dgp),
            adjust=select_columns(scenario.adjust, dgp),
            stepwise=config.stepwise if scenario.stepwise else None,
            separate=scenario.separate,
            contrast=weights,
            quantile=scenario.quantile,
            subgroup=None if scenario.subgroup is None else dgp.subgroup(*subgroups.parsed(scenario.subgroup)),
        )


def _check_smallest(setting: str, job: Job) -> None:
    n = job.population.n
    methods = {spec.method for spec in job.estimators.values()}
    cross_fits = any(spec.learner for spec in job.estimators.values())
    arm = min(job.n_treated, n - job.n_treated)
    needed = 2 * job.folds if cross_fits else 2
    if arm < needed:
        raise RerandError(
            f"sample_sizes: n = {n} leaves {arm} units in an arm of setting '{setting}', but "
            f"{job.folds} folds need {needed}. Raise the size or lower folds."
        )
    for name, scenario in job.scenarios.items():
        if scenario.stepwise and scenario.stepwise.folds > n:
            raise RerandError(f"stepwise.folds: {scenario.stepwise.folds} folds need more than n = {n} units.")
        if "smallest_p" in methods and len(scenario.adjust) > min(_MOST_SEARCHED, arm - 3):
            raise RerandError(
                f"scenarios.{name}: at n = {n}, smallest_p can search at most "
                f"{max(min(_MOST_SEARCHED, arm - 3), 0)} covariates; adjust for fewer."
            )


def _check_any_design(setting: str, job: Job, pilot: bool) -> None:
    """Of a job with several arms, strata, matched sets or clusters, which only a population can show to be possible."""
    where = f"settings.{setting}: with {'matched sets' if job.design.match else 'several arms, strata or clusters'}"
    if job.variance not in job.path.modes:
        raise RerandError(f"{where}, the paper's variance is not defined; add `variance: corrected`.")
    if job.design.function and job.arm_count > 2:
        raise RerandError(f"designs.{job.design_name}: a design that is a function assigns two arms, not more.")
    ours = [spec for spec in job.estimators.values() if not spec.function]
    refused: list[str] = [spec.method for spec in ours if not job.path.name_for(spec.traits)]
    refused += ["stepwise selection" for scenario in job.scenarios.values() if scenario.stepwise]
    if refused:
        raise RerandError(f"{where}, {refused[0]} is not supported.")
    if pilot and job.population.n <= _LARGEST_PILOTED:
        _pilot(setting, job)
        arm = job.base(job.population.generate(0), range(len(job.population.sources))).counts.sum(axis=0).min()
        if any(spec.learner for spec in job.estimators.values()) and arm < 2 * job.folds:
            raise RerandError(f"{where}, n = {job.population.n} leaves {arm} in an arm, too few for {job.folds} folds.")


def _check_other_estimands(setting: str, job: Job, pilot: bool) -> None:
    where = f"settings.{setting}: with a quantile or a subgroup"
    if job.variance != "corrected":
        raise RerandError(f"{where}, the paper's variance is not defined; add `variance: corrected`.")
    refused: list[str] = [
        spec.method for spec in job.estimators.values() if not (spec.function or spec.traits.in_toolkit)
    ]
    refused += ["stepwise selection" for own in job.scenarios.values() if own.stepwise and own.has_other_estimand]
    if refused:
        raise RerandError(f"{where}, {refused[0]} is not supported.")
    if pilot and job.population.n <= _LARGEST_PILOTED:
        with at(f"dgps.{job.population.name}"):
            population = job.population.generate(0)
        for name, scenario in job.scenarios.items():
            with at(f"scenarios.{name}"):
                scenario.true_effect(population, job.arm_count)


def _balanced_columns(job: Job) -> list[list[int]]:
    """Those of each of its schemes. A design that is a function has none."""
    if job.design.function:
        return []
    return [list(columns) for columns in dict.fromkeys(tuple(s.balance) for s in job.scenarios.values())]


def _at_design(setting: str, job: Job) -> AbstractContextManager[None]:
    return at(f"designs.{job.design_name} (setting '{setting}', n = {job.population.n})")


def _stand_ins(setting: str, job: Job) -> list[Scheme]:
    """The design on made-up covariates of the same shape, which checks its options."""
    n = job.population.n
    columns = len(job.population.sources)
    rows = min(n, 2 * columns + 1000)  # a large n passes every check that this one does
    stand_in = Population(np.random.default_rng(0).standard_normal((rows, columns)), np.zeros(rows), np.zeros(rows))
    scaled = job.model_copy(update={"n_treated": job.n_treated if rows == n else rows // 2})
    with _at_design(setting, job):
        return [scaled.scheme(stand_in, balance) for balance in _balanced_columns(job)]


def _may_accept_nothing(job: Job, scheme: Scheme) -> bool:
    """A bound that is given outright can be out of reach, and so can the χ² one when units are few."""
    if not scheme.blocks:
        return False
    given = job.design.threshold not in ("auto", "monte_carlo") or any(b.threshold is not None for b in scheme.blocks)
    return given or 2 * scheme.imbalance.d > job.population.n


def _pilot(setting: str, job: Job) -> None:
    with at(f"dgps.{job.population.name}"):
        population = job.population.generate(0)
    with _at_design(setting, job):
        for balance in _balanced_columns(job):
            job.scheme(population, balance).draw(stream_seed, 0)
