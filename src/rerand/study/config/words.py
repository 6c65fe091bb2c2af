"""Checks that a study will have the numbers that its `answer` and its figures' `finding`s ask for."""

from collections.abc import Iterable, Mapping, Sequence

from rerand._errors import RerandError, listing, unknown
from rerand.study.config.default_figures import with_its_cells
from rerand.study.config.inherited_words import Place
from rerand.study.config.model import Config, Figure
from rerand.study.config.sweeps import text_of
from rerand.study.measure.checks import CHANGES, VERDICTS
from rerand.study.measure.metrics import METRICS, VERSIONS
from rerand.study.measure.placeholders import VERDICT_KEYS, Placeholder, placeholders_in

Levels = Mapping[str, Sequence[str]]  # by key of a cell


def problems_with_words(config: Config) -> dict[Place, str]:
    """By the place of each text that cannot be filled in."""
    texts: dict[Place, tuple[str | None, Figure | None]] = {("answer",): (config.answer, None)}
    for name, figure in config.figures.items():
        if set(figure.setting) & set(config.active_settings()):
            texts["figures", name, "finding"] = figure.finding, with_its_cells(config, figure)
    problems = {}
    for place, (text, owner) in texts.items():
        try:
            for placeholder in placeholders_in(text or ""):
                _check(config, placeholder, owner)
        except RerandError as error:
            problems[place] = str(error)
    return problems


def _check(config: Config, placeholder: Placeholder, figure: Figure | None) -> None:
    if placeholder.is_about_verdicts:
        _check_verdicts(config, placeholder, figure)
        return
    subjects = [*METRICS, *VERSIONS, *config.metrics, *VERDICT_KEYS]
    if placeholder.subject not in subjects:
        raise RerandError(f"{placeholder.text}: {unknown('metric', placeholder.subject, subjects)}")
    running = [name for name in config.active_settings() if not figure or name in figure.setting]
    _require(placeholder, {"setting": running})
    settings = placeholder.where.get("setting") or (figure.setting if figure else running)
    if absent := [name for name in settings if name not in running]:
        raise RerandError(f"{placeholder.text}: the setting '{absent[0]}' does not run.")
    levels = _levels(config, settings, placeholder.subject)
    if strays := [key for key in placeholder.where if key not in levels]:
        raise RerandError(f"{placeholder.text}: {unknown('key', strays[0], levels)}")
    _require(placeholder, levels)
    if placeholder.needs_one_cell:
        _check_is_one_cell(placeholder, levels, figure)


def _check_is_one_cell(placeholder: Placeholder, levels: Levels, figure: Figure | None) -> None:
    """Which estimators a metric has shows only in its rows, so they are checked when the number is filled in."""
    shown = _shown_in(figure) if figure else {}
    for key in (key for key in levels if key not in ("estimator", "other")):
        if key == "scenario" and figure and figure.against_full:  # only some scenarios have such rows
            continue
        wanted = placeholder.where.get(key) or shown.get(key) or levels[key]
        meant = [level for level in levels[key] if level in wanted]
        if len(meant) > 1:
            raise RerandError(f"{placeholder.text}: say which `{key}`, of {listing(meant)}.")


def _shown_in(figure: Figure) -> Mapping[str, Sequence[str] | None]:
    sizes = [str(n) for n in figure.sample_sizes or []]
    values = {key: list(map(text_of, own)) for key, own in figure.values.items()}
    return {"scenario": figure.scenarios, "design": figure.designs, "n": sizes} | values


def _levels(config: Config, names: Sequence[str], metric: str) -> Levels:
    settings = [config.settings[name] for name in names]
    is_ratio = metric in METRICS and METRICS[metric].against_baseline
    varied = {
        key: _distinct(text_of(value) for setting in settings for value in setting.vary.get(key, []))
        for key in _distinct(key for setting in settings for key in setting.vary)
    }
    estimators = _distinct(key for name in names for key in config.estimators_of(name))
    return {
        "setting": names,
        "n": _distinct(str(n) for name in names for n in config.sizes(name)),
        "scenario": _distinct(key for setting in settings for key in setting.scenarios),
        "design": _distinct(key for own in settings for key in own.designs if not (is_ratio and key == own.baseline)),
        "estimator": [*estimators, "overall"],
        "other": [*estimators, *_distinct(key for setting in settings for key in setting.estimator_sets), "full"],
    } | varied


def _check_verdicts(config: Config, placeholder: Placeholder, figure: Figure | None) -> None:
    if figure:
        raise RerandError(f"{placeholder.text}: only the `answer` can quote verdicts.")
    if placeholder.subject == "readings" and not config.readings:
        raise RerandError(f"{placeholder.text}: this study has no readings.")
    verdicts = dict.fromkeys(("verdict", "verdict_printed", "verdict_before"), VERDICTS)
    _require(placeholder, {"reading": list(config.readings), "change": [*CHANGES, "none"], **verdicts})


def _require(placeholder: Placeholder, levels: Levels) -> None:
    for key, valid in levels.items():
        for value in placeholder.where.get(key, []):
            if value not in valid:
                raise RerandError(f"{placeholder.text}: {unknown(key, value, valid)}")


def _distinct(values: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(values))
