"""A study's `answer` and its figures' `finding`s: whether they can be filled in, and when they are outdated.

Their numbers are always filled in afresh, but their words were true of one study. So a later layer of the config drops
them if it changes what is simulated, or takes fewer draws. Another seed, or more draws, leaves them standing.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from rerand._errors import RerandError, listing
from rerand.study.claims import CHANGES, VERDICTS
from rerand.study.conditions import Condition, Values, levels_of, section_of
from rerand.study.config import Config
from rerand.study.fields import at, require
from rerand.study.figures import FigureSpec, distinct
from rerand.study.metrics import METRICS, VERSIONS
from rerand.study.placeholders import VERDICT_KEYS, Placeholder, replaced

WordsAt = tuple[str, ...]  # ("answer",) or ("figures", name, "finding")

_NAMED_ENTRIES = {"dgps", "designs", "scenarios", "estimators", "estimator_sets", "metrics", "settings", "readings"}
_CHANGES_NO_RESULT = {
    "study", "seed", "run", "sample_sizes", "draws", "populations", "draws_per_job", "engine", "max_failure_share",
    "question", "answer", "figures", "forecast", "tables", "style",
}  # fmt: skip
_CHANGES_NO_ENTRY = {
    "label", "symbol", "min_n", "draws_factor", "more_draws", "title", "y_range", "lead", "number", "also_printed",
    "style", "baseline_estimator",
}  # fmt: skip


def places_of_words(values: Values) -> set[WordsAt]:
    figures = section_of(values, "figures")
    places: set[WordsAt] = {("figures", name, "finding") for name in figures if "finding" in section_of(figures, name)}
    return places | {("answer",)} if "answer" in values else places


def outdated(before: Values, layer: Values) -> set[WordsAt]:
    """The words in `before` that may be false once the layer is laid over it. The layer holds only what it changes."""
    places = places_of_words(before)
    if _changes_results(before, layer) or _takes_fewer_draws(before, layer):
        return places
    changed: set[WordsAt] = {("answer",)} if "question" in layer else set()
    for name, figure in section_of(layer, "figures").items():
        if _changes_entry(section_of(before, "figures").get(name), figure):
            changed.add(("figures", name, "finding"))
    return places & changed


def without(values: Values, places: set[WordsAt]) -> Values:
    kept = {key: value for key, value in values.items() if (key,) not in places}
    for _, name, key in (place for place in places if len(place) > 1):
        figure = {other: value for other, value in kept["figures"][name].items() if other != key}
        kept["figures"] = kept["figures"] | {name: figure}
    return kept


def _changes_results(before: Values, layer: Values) -> bool:
    for key, value in layer.items():
        if key in _NAMED_ENTRIES:
            old = section_of(before, key)
            if any(_changes_entry(old[name], entry) for name, entry in section_of(layer, key).items() if name in old):
                return True
        elif key not in _CHANGES_NO_RESULT and value != before.get(key):
            return True
    return False


def _changes_entry(old: Any, new: Any) -> bool:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return True
    return not new.keys() <= _CHANGES_NO_ENTRY


def _takes_fewer_draws(before: Values, layer: Values) -> bool:
    try:
        old, new = (float(values["draws"]) * float(values["populations"]) for values in (before, before | layer))
    except (TypeError, ValueError):  # which the model will refuse, with the key's name
        return True
    return new < old


Levels = Mapping[str, Sequence[str]]  # by key of a cell


def problems_with_words(
    config: Config, conditions: Sequence[Condition], figures: Mapping[str, FigureSpec]
) -> dict[WordsAt, str]:
    """By the place of each text that cannot be filled in."""
    texts: dict[WordsAt, tuple[str | None, FigureSpec | None]] = {("answer",): (config.answer, None)}
    texts |= {("figures", name, "finding"): (spec.finding, spec) for name, spec in figures.items()}
    problems = {}
    for place, (text, figure) in texts.items():
        own = [condition for condition in conditions if not figure or condition.setting in figure.settings]
        try:
            replaced(text or "", partial(_checked, config, own, figure))
        except RerandError as error:
            problems[place] = str(error)
    return problems


def _checked(config: Config, conditions: list[Condition], figure: FigureSpec | None, placeholder: Placeholder) -> str:
    with at(placeholder.text):
        if placeholder.is_about_verdicts:
            levels = _levels_of_verdicts(config, placeholder, figure)
        else:
            require("metric", [placeholder.subject], [*METRICS, *VERSIONS, *config.metrics, *VERDICT_KEYS])
            running = distinct(condition.setting for condition in conditions)
            require("setting", placeholder.where.get("setting", []), running)
            settings = placeholder.where.get("setting") or (config.figures[figure.name].setting if figure else running)
            if absent := [name for name in settings if name not in running]:
                raise RerandError(f"the setting '{absent[0]}' does not run")
            levels = _levels([one for one in conditions if one.setting in settings], placeholder.subject)
            require("key", placeholder.where, levels)
        for key, valid in levels.items():
            require(key, placeholder.where.get(key, []), valid)
        if placeholder.needs_one_cell and not placeholder.is_about_verdicts:
            _check_is_one_cell(placeholder, levels, figure)
    return placeholder.text


def _levels_of_verdicts(config: Config, placeholder: Placeholder, figure: FigureSpec | None) -> Levels:
    if figure:
        raise RerandError("only the `answer` can quote verdicts")
    if placeholder.subject == "readings" and not config.readings:
        raise RerandError("this study has no readings")
    verdicts = dict.fromkeys(("verdict", "verdict_printed", "verdict_before"), VERDICTS)
    return {"reading": list(config.readings), "change": [*CHANGES, "none"], **verdicts}


def _check_is_one_cell(placeholder: Placeholder, levels: Levels, figure: FigureSpec | None) -> None:
    """Which estimators a metric has shows only in its rows, so they are checked when the number is filled in."""
    shown = figure.scope() if figure else {}
    for key in (key for key in levels if key not in ("estimator", "other")):
        if key == "scenario" and figure and figure.against_full:  # only some scenarios have such rows
            continue
        wanted = placeholder.where.get(key) or shown.get(key) or levels[key]
        meant = [level for level in levels[key] if level in wanted]
        if len(meant) > 1:
            raise RerandError(f"say which `{key}`, of {listing(meant)}")


def _levels(conditions: Sequence[Condition], metric: str) -> Levels:
    is_ratio = metric in METRICS and METRICS[metric].against_baseline
    estimators = distinct(key for own in conditions for key in own.estimators)
    return {
        "setting": distinct(own.setting for own in conditions),
        "n": distinct(str(n) for own in conditions for n in own.sizes),
        "scenario": distinct(key for own in conditions for key in own.scenarios),
        "design": distinct(key for own in conditions for key in own.designs if not (is_ratio and key == own.baseline)),
        "estimator": [*estimators, "overall"],
        "other": [*estimators, *distinct(key for own in conditions for key in own.estimator_sets), "full"],
    } | {column: list(filter(None, texts)) for column, texts in levels_of(conditions).items()}
