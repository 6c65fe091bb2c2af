"""Checks that every name which a config uses is one that it defines."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from rerand._errors import RerandError, unknown
from rerand.design.scheme import split_options
from rerand.study.config.model import Config, Figure
from rerand.study.config.sweeps import text_of
from rerand.study.measure.checks import Cells
from rerand.study.measure.metrics import DRAWN, METRICS, VERSIONS
from rerand.study.measure.placeholders import VERDICT_KEYS

_RESERVED = {"overall", "full"}


@contextmanager
def at(key: str) -> Iterator[None]:
    """Puts the config's key before an error's message."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise RerandError(f"{key}: {str(error).rstrip('.')}.") from None


def require(kind: str, names: Iterable[str | None], valid: Collection[str]) -> None:
    for name in names:
        if name is not None and name not in valid:
            raise RerandError(unknown(kind, name, dict.fromkeys(valid)))


def check_references(config: Config) -> None:
    with at("run"):
        require("setting", config.run, config.settings)
    if not config.active_settings():
        raise RerandError("sample_sizes: every size is below the min_n of every setting in `run`; add a larger one.")
    if taken := _RESERVED & (config.estimators.keys() | config.estimator_sets.keys()):
        raise RerandError(f"estimators: '{min(taken)}' has a meaning in metrics.csv; choose another name.")
    if taken := config.metrics.keys() & {*METRICS, *VERSIONS, *DRAWN, *VERDICT_KEYS}:
        raise RerandError(f"metrics: '{min(taken)}' is one of ours; choose another name.")
    for name, members in config.estimator_sets.items():
        with at(f"estimator_sets.{name}"):
            require("estimator", members, config.estimators)
    for name, design in config.designs.items():
        with at(f"designs.{name}"):
            require("design", [design.theory_as], config.designs)
            if not design.function:
                split_options(design.criterion, design.sampler, design.model_extra or {})
    for name, scenario in config.scenarios.items():
        with at(f"scenarios.{name}.compare_with"):
            require("scenario", [scenario.compare_with], config.scenarios)
    for name, setting in config.settings.items():
        changed = config.for_setting(name)
        with at(f"settings.{name}"):
            require("dgp", [setting.dgp], config.dgps)
            require("design", setting.designs, config.designs)
            require("scenario", setting.scenarios, config.scenarios)
            require("estimator set", setting.estimator_sets, config.estimator_sets)
            require("scenario", changed.scenarios, config.scenarios)
            require("estimator", changed.estimators, config.estimators)
            if name in config.run:
                _check_compared_scenarios(changed, setting.scenarios)
            for entry in setting.more_draws:
                require("estimator", entry.estimators, config.estimators_of(name))
                require("scenario", entry.scenarios or [], setting.scenarios)
            if setting.baseline not in setting.designs:
                raise RerandError(f"designs must include the baseline, '{setting.baseline}'; add it, or set `baseline`")
    for name, reading in config.readings.items():
        if swept := [key for key in config.settings_of_reading(name) if config.settings[key].vary]:
            raise RerandError(f"readings.{name}: the claims cannot be judged on '{swept[0]}', which has `vary`.")
        for cells in reading.series or []:
            with at(f"readings.{name}.series"):
                _check_series(config, cells)
    if config.reference_metrics and not os.path.isfile(config.reference_metrics):
        raise RerandError(f"reference_metrics: there is no file {config.reference_metrics}.")
    for name, figure in config.figures.items():
        with at(f"figures.{name}"):
            require("setting", figure.setting, config.settings)
            require("estimator set", [figure.set], config.estimator_sets)
            require("estimator", figure.estimators or [], config.estimators)
            require("scenario", figure.scenarios or [], config.scenarios)
            require("design", figure.designs or [], config.designs)
            _check_axes(config, figure)


def _check_compared_scenarios(config: Config, names: list[str]) -> None:
    for name in names:
        other = config.scenarios[name].compare_with
        if other in names and config.scenarios[other].estimand != config.scenarios[name].estimand:
            raise RerandError(f"'{name}' is compared with '{other}', so they need the same `quantile` and `subgroup`")


def _check_axes(config: Config, figure: Figure) -> None:
    require("metric", figure.metric, [*DRAWN, *config.metrics])
    sweeps = [config.settings[name].vary for name in figure.setting]
    varied_in_all = [key for key in sweeps[0] if all(key in sweep for sweep in sweeps)]
    require("x", [figure.x], ["n", "acceptance", *varied_in_all])
    require("value of `lines`", [figure.lines], ["estimator", "design", "setting", "n", *varied_in_all])
    require("varied key", figure.values, [key for sweep in sweeps for key in sweep])
    for key, values in figure.values.items():
        require(key, map(text_of, values), [text_of(value) for sweep in sweeps for value in sweep.get(key, [])])


def _check_series(config: Config, cells: Cells) -> None:
    if cells.n:
        raise RerandError("a series is replaced at every size; remove `n`")
    require("setting", cells.setting or [], config.settings)
    require("metric", cells.metric or [], METRICS)
    require("design", cells.design or [], config.designs)
    require("scenario", cells.scenario or [], config.scenarios)
    require("estimator", cells.estimator or [], [*config.estimators, "overall"])
    require("estimator or set", cells.other or [], [*config.estimators, *config.estimator_sets, "full"])
