"""A study's plan: its conditions, jobs and figures. All that can be refused before a job starts is refused here."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand._files import files_named_in
from rerand._streams import stream_seed
from rerand.design.arms import Arms
from rerand.design.scheme import Scheme
from rerand.learners.registry import compiled_module, is_classifier, make_learner
from rerand.study import costs
from rerand.study.conditions import Condition, JobKey, conditions_of
from rerand.study.fields import at, require
from rerand.study.figures import plan_figures, plan_tables
from rerand.study.jobs import ControlSpec, Job, PopulationSpec, ScenarioSpec
from rerand.study.loading import load_config
from rerand.study.metrics import ForecastSpec
from rerand.study.populations import AssumedEffect, Population, parse_subgroup
from rerand.study.tables import in_words
from rerand.study.user_functions import DESIGN, ESTIMAND, ESTIMATOR, METRIC, UserFunction, load
from rerand.study.words import problems_with_words

_SHARED_KEYS = (
    "alpha", "folds", "engine", "variance", "truncation", "r2_covariance", "printed_bound", "max_failure_share",
    "sampling", "lin_df",
)  # fmt: skip
_MOST_SEARCHED = 16
_LARGEST_PILOTED = 10_000  # a larger n accepts about as much as this one does


class Plan:
    """With `pilot`, the user's functions and any design that might accept nothing are tried first."""

    def __init__(
        self,
        root: Path,
        overlays: Sequence[Path] = (),
        overrides: Mapping[str, Any] | None = None,
        *,
        pilot: bool = True,
    ) -> None:
        self.root = root
        self.files = [root / "config" / "config.yaml", *overlays]
        loaded = load_config(self.files, overrides)
        self.config = loaded.config
        self.notes = loaded.notes
        self.conditions = conditions_of(self.config)
        self.jobs: dict[JobKey, Job] = {}
        self.condition_of: dict[JobKey, Condition] = {}  # the first that has the job
        self.populations: dict[tuple[str, int], PopulationSpec] = {}  # by folder and n
        for condition in self.conditions:
            self._add_jobs(condition, pilot)
        self.figures = plan_figures(self.config, self.conditions)
        self.tables = plan_tables(self.config, self.conditions)
        self._settle_words(loaded.inherited_words)
        self.twins = _twins(self.jobs)
        planned = {key: costs.controls_for(job) for key, job in self.jobs.items() if self.config.control_variates}
        self.controls: dict[JobKey, ControlSpec] = {key: spec for key, spec in planned.items() if spec}
        self._data_times = _times_of(self.data_files())
        self._user_seconds = self._rehearse() if pilot else {}

    def _add_jobs(self, condition: Condition, pilot: bool) -> None:
        _check_entries(condition)
        designs = [name for name in condition.designs if condition.job_key(condition.sizes[0], name) not in self.jobs]
        for key, job in _jobs_of(condition, designs, pilot).items():
            self.jobs[key] = job
            self.condition_of[key] = condition
            other = self.populations.setdefault((condition.population_folder, key[1]), job.population)
            if other is not job.population and other.canonical() != job.population.canonical():
                how = "changes `populations`" if other.count != job.population.count else "varies it in this way"
                raise RerandError(
                    f"settings.{condition.setting}: another setting has other populations of the DGP "
                    f"'{condition.dgp_name}' under the same path. One that {how} needs a DGP of its own."
                )

    def _settle_words(self, inherited: set[tuple[str, ...]]) -> None:
        """A narrower run lacks some of the cells that inherited words quote, and gets computed ones in their place."""
        for place, problem in problems_with_words(self.config, self.conditions, self.figures).items():
            if place not in inherited:
                raise RerandError(f"{'.'.join(place)}: {problem}")
            if place == ("answer",):
                self.config = self.config.model_copy(update={"answer": None})
            else:
                name = place[1]
                self.figures[name] = self.figures[name].model_copy(update={"finding": None})
                self.config.figures[name] = self.config.figures[name].model_copy(update={"finding": None})

    def _rehearse(self) -> dict[JobKey, float]:
        if not self.has_users_code():
            return {}
        from rerand.study.rehearsal import rehearse  # it loads the compiler

        return rehearse(self.conditions, self.jobs)

    def import_paths(self) -> set[str]:
        """Of every function and learner that the study names."""
        paths = {path for job in self.jobs.values() for path in job.import_paths()}
        return paths | {path for condition in self.conditions for path in condition.comparisons().import_paths()}

    def has_users_code(self) -> bool:
        return any(not path.startswith("sklearn.") for path in self.import_paths())

    def data_files(self) -> list[Path]:
        """The tables, and the files that `parameters` name."""
        files = []
        for own in self.conditions:
            entries: list[Any] = [*own.estimators.values(), *own.designs.values(), *own.metrics.values()]
            files += [*own.dgp.files(), *files_named_in([entry.parameters for entry in entries])]
        return list(dict.fromkeys(files))

    def input_files(self) -> list[Path]:
        """Those data files that the user's functions did not write to when they were tried."""
        return [file for file, time in _times_of(self.data_files()).items() if self._data_times.get(file) == time]

    def workload(self, key: JobKey) -> costs.Workload:
        job = self.jobs[key]
        return costs.Workload(job, job.population.count, job.draws, self._user_seconds.get(key, 0))

    def forecast_spec(self, condition: Condition) -> ForecastSpec:
        jobs = [self.jobs[condition.job_key(n, condition.baseline)] for n in condition.sizes]
        ours = {name: spec for name, spec in jobs[0].estimators.items() if not spec.function}
        return ForecastSpec.model_construct(
            comparisons=condition.comparisons().model_copy(update={"metrics": {}}),
            designs={name: design.spec() for name, design in condition.designs.items()},
            jobs=[job.model_copy(update={"estimators": ours, "fewer_draws": {}}) for job in jobs],
        )

    def has_forecast(self, condition: Condition) -> bool:
        return self.config.forecast and len(condition.designs) > 1


def _times_of(files: list[Path]) -> dict[Path, int]:
    return {file: file.stat().st_mtime_ns for file in files}


def _twins(jobs: Mapping[JobKey, Job]) -> dict[JobKey, JobKey]:
    """For each job that is equal to an earlier one, that one."""
    alike: dict[object, list[JobKey]] = {}
    for key, job in jobs.items():
        alike.setdefault((job.population.name, *key[1:]), []).append(key)
    firsts: dict[str, JobKey] = {}
    found = {key: firsts.setdefault(jobs[key].canonical(), key) for keys in alike.values() if keys[1:] for key in keys}
    return {key: first for key, first in found.items() if key != first}


def _check_entries(condition: Condition) -> None:
    """That each function can be imported, and takes what it will be given."""
    for name, estimator in condition.estimators.items():
        with at(_where(f"estimators.{name}", condition)):
            if estimator.function:
                UserFunction(ESTIMATOR, estimator.function, estimator.parameters)
            if estimator.estimand:
                UserFunction(ESTIMAND, estimator.estimand, {})
            if estimator.learner and not compiled_module(estimator.learner, estimator.parameters):
                load(estimator.learner)
                make_learner(estimator.learner, estimator.parameters)
    for name, design in condition.designs.items():
        with at(_where(f"designs.{name}", condition)):
            if design.function:
                UserFunction(DESIGN, design.function, design.parameters)
    for name, metric in condition.metrics.items():
        with at(_where(f"metrics.{name}", condition)):
            UserFunction(METRIC, metric.function, metric.parameters)
    for name, scenario in condition.scenarios.items():
        other = condition.scenarios.get(scenario.compare_with or "")
        if other and other.estimand != scenario.estimand:
            raise RerandError(
                f"settings.{condition.setting}: '{name}' is compared with '{scenario.compare_with}', "
                "so they need the same `quantile` and `subgroup`."
            )


def _where(key: str, condition: Condition, *section: str) -> str:
    """With the varied values that bear on this section of the condition."""
    values = condition.values_at(section)
    return f"{key} ({in_words(values)})" if values else key


def _jobs_of(condition: Condition, designs: list[str], pilot: bool) -> dict[JobKey, Job]:
    dgp = condition.dgp
    with at(_where(f"dgps.{condition.dgp_name}", condition, "dgp")):
        dgp.check()
        sources = dgp.sources()
        digests = [hashlib.sha256(file.read_bytes()).hexdigest() for file in dgp.files()]
        require("effect_slopes column", dgp.effect_slopes if isinstance(dgp, AssumedEffect) else [], sources)
    with at(_where(f"settings.{condition.setting}", condition)):
        arms, shares = condition.arms_and_shares()
    scenarios = {name: _scenario(condition, name, arms) for name in sorted(condition.scenarios)}
    estimators = {name: estimator.spec() for name, estimator in sorted(condition.estimators.items())}
    units: dict[str, Any] = {"seed": condition.seed, "name": condition.dgp_name, "count": condition.populations}
    jobs = {}
    for n in condition.sizes:
        population = PopulationSpec(dgp=dgp, n=n, sources=sources, file_digests=digests, **units)
        draws = {s: {e: condition.draws_of(n, s, e) for e in estimators} for s in scenarios}
        most = max(count for counts in draws.values() for count in counts.values())
        for design in designs:
            jobs[condition.job_key(n, design)] = Job(
                population=population,
                n_treated=condition.n_treated(n),
                # Two arms of people are given by `n_treated`, as format 1 stores them.
                arms=list(zip(arms.names, shares, strict=True)) if len(arms) > 2 or dgp.groups() else None,
                design_name=design,
                design=condition.designs[design].spec(),
                scenarios=scenarios,
                estimators=estimators,
                draws=most,
                fewer_draws=draws,
                **{key: getattr(condition, key) for key in _SHARED_KEYS},
            ).cut_to(most)
    for design in designs:
        _check_design(condition.setting, [jobs[condition.job_key(n, design)] for n in condition.sizes], pilot)
    return jobs


def _check_design(setting: str, jobs: list[Job], pilot: bool) -> None:
    """Of one design's jobs, from the smallest n on."""
    first = jobs[0]
    design = first.design
    if design.ignore_clusters and "cluster" not in first.population.dgp.groups():
        raise RerandError(f"designs.{first.design_name}: the DGP '{first.population.name}' has no clusters to ignore.")
    if design.function and first.arm_count > 2:
        raise RerandError(f"designs.{first.design_name}: a design that is a function assigns two arms, not more.")
    _check_supported(setting, first)
    if pilot:
        _check_classifiers(first)
    if first.arms or design.match:  # only a population can show these to be possible
        doubtful = [first]
    else:
        if design.sampler == "mirror" and (odd := [j.population.n for j in jobs if 2 * j.n_treated != j.population.n]):
            raise RerandError(
                f"designs.{first.design_name}: mirror needs equal arms, which n = {odd[0]} lacks; use rejection."
            )
        _check_smallest(setting, first)
        may_fail = any(_may_accept_nothing(first, scheme) for scheme in _stand_ins(setting, first))
        doubtful = jobs if may_fail else [first] * first.has_other_estimands
    for job in doubtful:
        if pilot and (job.population.n <= _LARGEST_PILOTED or (job is first and doubtful is jobs)):
            _pilot(setting, job)


def _scenario(condition: Condition, name: str, arms: Arms) -> ScenarioSpec:
    scenario = condition.scenarios[name]
    dgp = condition.dgp
    with at(_where(f"scenarios.{name}", condition)):
        weights = arms.contrast(scenario.contrast).weights.tolist() if scenario.contrast else None
        if len(arms) == 2 and weights not in (None, [-1, 1]):
            raise RerandError("with two arms the contrast is the second less the first; leave it out")
        return ScenarioSpec(
            balance=dgp.select_columns(scenario.balance),
            adjust=dgp.select_columns(scenario.adjust),
            stepwise=condition.stepwise if scenario.stepwise else None,
            separate=scenario.separate,
            contrast=weights,
            quantile=scenario.quantile,
            other_estimand=scenario.other_estimand,
            subgroup=None if scenario.subgroup is None else dgp.subgroup(*parse_subgroup(scenario.subgroup)),
        )


def _check_folds(setting: str, job: Job, arm: int) -> None:
    needed = 2 * job.folds if any(spec.learner for spec in job.estimators.values()) else 2
    if arm < needed:
        raise RerandError(
            f"sample_sizes: n = {job.population.n} leaves {arm} units in an arm of setting '{setting}', but "
            f"{job.folds} folds need {needed}. Raise the size or lower folds."
        )


def _check_smallest(setting: str, job: Job) -> None:
    n = job.population.n
    methods = {spec.method for spec in job.estimators.values()}
    arm = min(job.n_treated, n - job.n_treated)
    _check_folds(setting, job, arm)
    for name, scenario in job.scenarios.items():
        if scenario.stepwise and scenario.stepwise.folds > n:
            raise RerandError(f"stepwise.folds: {scenario.stepwise.folds} folds need more than n = {n} units.")
        if "smallest_p" in methods and len(scenario.adjust) > min(_MOST_SEARCHED, arm - 3):
            raise RerandError(
                f"scenarios.{name}: at n = {n}, smallest_p can search at most "
                f"{max(min(_MOST_SEARCHED, arm - 3), 0)} covariates; adjust for fewer."
            )


def _check_supported(setting: str, job: Job) -> None:
    """Some estimators, and the paper's variance, are only for the average effect between two plain arms."""

    def refuse(feature: str, lacks_the_variance: bool, methods: list[str], scenarios: list[ScenarioSpec]) -> None:
        if lacks_the_variance:
            raise RerandError(f"with {feature}, the paper's variance is not defined; add `variance: corrected`.")
        if refused := methods + ["stepwise selection" for scenario in scenarios if scenario.stepwise]:
            raise RerandError(f"with {feature}, {refused[0]} is not supported.")

    ours = [spec for spec in job.estimators.values() if not spec.function]
    with at(f"settings.{setting}"):
        if job.is_sampled:
            lacking = [spec.method for spec in ours if not spec.traits.in_toolkit] + _beyond_two_plain_arms(job)
            refuse("`sampling: superpopulation`", bool(ours) and job.variance != "corrected", lacking, [])
        for name, spec in job.estimators.items():
            for scenario in job.scenarios.values() if spec.estimand else []:
                if scenario.estimand_argument or not np.isin(scenario.weights(job.arm_count), (-1, 0, 1)).all():
                    raise RerandError(f"the `estimand` of {name} compares two arms, without a `quantile` or weights.")
        if others := [scenario for scenario in job.scenarios.values() if scenario.has_other_estimand]:
            lacking = [spec.method for spec in ours if not spec.traits.in_toolkit]
            refuse("a quantile or a subgroup", job.variance != "corrected", lacking, others)
        if job.arms or job.design.match:
            lacking = [spec.method for spec in ours if not job.path.module_for(spec.traits)]
            feature = "matched sets" if job.design.match else "several arms, strata or clusters"
            refuse(feature, job.variance not in job.path.modes, lacking, list(job.scenarios.values()))


def _beyond_two_plain_arms(job: Job) -> list[str]:
    groups = job.population.dgp.groups()
    features = {
        "a stratum": "stratum" in groups,
        "a cluster": "cluster" in groups,
        "a third arm": job.arm_count > 2,
        "matching": job.design.match,
        "a quantile or a subgroup": job.has_other_estimands,
        "interference": job.population.dgp.has_interference(),
    }
    return [name for name, is_used in features.items() if is_used]


def _check_classifiers(job: Job) -> None:
    for name, spec in job.estimators.items():
        if spec.learner and not compiled_module(spec.learner, spec.parameters):
            learner = load(spec.learner)(**spec.parameters)
            if is_classifier(learner) and not np.isin(job.population.generate(0).outcomes(2), (0, 1)).all():
                raise RerandError(f"estimators.{name}: the learner is a classifier, so the outcome must be 0 or 1.")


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
    for name, scenario in job.scenarios.items():
        with at(f"scenarios.{name}"):
            scenario.members_in(population)
    if any(spec.learner for spec in job.estimators.values()):
        _check_folds(setting, job, job.base(population, range(population.x.shape[1])).counts.sum(axis=0).min())
