"""From a config to its jobs. Everything that can be refused before a job starts is refused here."""

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from rerand._errors import RerandError, unknown
from rerand._imports import source_file
from rerand.design.scheme import split_options
from rerand.learners.registry import compiled_module, make_learner
from rerand.study.config.model import Config
from rerand.study.dgps.base import AssumedEffect, Dgp
from rerand.study.simulate.specs import Job, PopulationSpec, ScenarioSpec

JobKey = tuple[str, int, str]  # setting, n, design
_SHARED_KEYS = {"draws", "alpha", "folds", "engine", "variance", "truncation", "max_failure_share"}
_MOST_SEARCHED = 16
_RESERVED = {"overall", "full"}


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise RerandError(f"{key}: {str(error).rstrip('.')}.") from None


def plan_jobs(config: Config) -> dict[JobKey, Job]:
    _check_references(config)
    jobs = {}
    for name in config.active_settings():
        setting = config.settings[name]
        dgp = config.dgps[setting.dgp]
        with _at(f"dgps.{setting.dgp}"):
            sources = dgp.sources()
            digests = [hashlib.sha256(file.read_bytes()).hexdigest() for file in dgp.files()]
            _require("effect_slopes column", dgp.effect_slopes if isinstance(dgp, AssumedEffect) else [], sources)
        scenarios = {scenario: _scenario(config, scenario, dgp) for scenario in setting.scenarios}
        estimators = {key: config.estimators[key].spec() for key in config.estimators_of(name)}
        for key, estimator in estimators.items():
            if estimator.learner and not compiled_module(estimator.learner, estimator.parameters):
                with _at(f"estimators.{key}"):
                    make_learner(estimator.learner, estimator.parameters)
        for n in config.sizes(name):
            population = PopulationSpec(
                seed=config.seed,
                name=setting.dgp,
                dgp=dgp,
                n=n,
                count=config.populations,
                sources=sources,
                file_digests=digests,
            )
            for design in setting.designs:
                job = jobs[name, n, design] = Job(
                    population=population,
                    n_treated=int(n * setting.treated_share + 1e-9),
                    design_name=design,
                    design=config.designs[design].spec(),
                    scenarios=scenarios,
                    estimators=estimators,
                    **{key: getattr(config, key) for key in _SHARED_KEYS},
                )
                if job.design.sampler == "mirror" and 2 * job.n_treated != n:
                    raise RerandError(f"designs.{design}: mirror needs equal arms, which n = {n} lacks; use rejection.")
                if n == config.sizes(name)[0]:
                    _check_smallest(name, job)
    return jobs


def user_code(job: Job) -> list[str]:
    """The files of learners and criteria that a job names by import path, scikit-learn aside."""
    paths = [spec.learner for spec in job.estimators.values()] + [(job.design.model_extra or {}).get("matrix")]
    files = [source_file(path) for path in paths if isinstance(path, str) and not path.startswith("sklearn.")]
    return sorted(str(file) for file in files if file)


def _require(kind: str, names: Iterable[str | None], valid: Collection[str]) -> None:
    for name in names:
        if name is not None and name not in valid:
            raise RerandError(unknown(kind, name, dict.fromkeys(valid)))


def _check_references(config: Config) -> None:
    with _at("run"):
        _require("setting", config.run, config.settings)
    if not config.active_settings():
        raise RerandError("sample_sizes: every size is below the min_n of every setting in `run`; add a larger one.")
    if taken := _RESERVED & (config.estimators.keys() | config.estimator_sets.keys()):
        raise RerandError(f"estimators: '{min(taken)}' has a meaning in metrics.csv; choose another name.")
    for name, members in config.estimator_sets.items():
        with _at(f"estimator_sets.{name}"):
            _require("estimator", members, config.estimators)
    for name, design in config.designs.items():
        with _at(f"designs.{name}"):
            _require("design", [design.theory_as], config.designs)
            split_options(design.criterion, design.sampler, design.model_extra or {})
    for name, scenario in config.scenarios.items():
        with _at(f"scenarios.{name}.compare_with"):
            _require("scenario", [scenario.compare_with], config.scenarios)
    for name, setting in config.settings.items():
        with _at(f"settings.{name}"):
            _require("dgp", [setting.dgp], config.dgps)
            _require("design", setting.designs, config.designs)
            _require("scenario", setting.scenarios, config.scenarios)
            _require("estimator set", setting.estimator_sets, config.estimator_sets)
            if setting.baseline not in setting.designs:
                raise RerandError(f"designs must include the baseline, '{setting.baseline}'; add it, or set `baseline`")
    for name, figure in config.figures.items():
        with _at(f"figures.{name}"):
            _require("setting", figure.setting, config.settings)
            _require("estimator set", [figure.set], config.estimator_sets)
            _require("estimator", figure.estimators or [], config.estimators)
            _require("scenario", figure.scenarios or [], config.scenarios)
            _require("design", figure.designs or [], config.designs)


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


def _scenario(config: Config, name: str, dgp: Dgp) -> ScenarioSpec:
    scenario = config.scenarios[name]
    with _at(f"scenarios.{name}"):
        return ScenarioSpec(
            balance=select_columns(scenario.balance, dgp),
            adjust=select_columns(scenario.adjust, dgp),
            stepwise=config.stepwise if scenario.stepwise else None,
        )


def _check_smallest(setting: str, job: Job) -> None:
    """Check the sizes, and build the design on stand-in covariates of the same shape."""
    n, methods = job.population.n, {spec.method for spec in job.estimators.values()}
    arm, needed = min(job.n_treated, n - job.n_treated), 2 * job.folds if "doubly_robust" in methods else 2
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
    columns = len(job.population.sources)
    rows = min(n, 2 * columns + 1000)  # a large n passes every check that this one does
    stand_in = np.random.default_rng(0).standard_normal((rows, columns))
    scaled = job.model_copy(update={"n_treated": job.n_treated if rows == n else rows // 2})
    for balance in {tuple(scenario.balance) for scenario in job.scenarios.values()}:
        with _at(f"designs.{job.design_name} (setting '{setting}', n = {n})"):
            scaled.scheme(stand_in, list(balance))
