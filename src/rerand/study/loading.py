"""Lays a study's files, and any keys from the command line or Python, over the paper's config."""

import os
import re
from collections.abc import KeysView, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import rerand._yaml as yaml
from rerand._errors import RerandError
from rerand._words import listed
from rerand.study.conditions import Values, merged, section_of, with_clear_keys, with_readings
from rerand.study.config import Config, check_references
from rerand.study.fields import NAME_PATTERN, validated
from rerand.study.words import WordsAt, outdated, places_of_words, without

_DEFINED_BY = {"dgps": "kind", "designs": "criterion", "estimators": "method", "settings": "dgp"}
_PAPERS_VARIANCE = (
    "`variance` is left at the paper's formula, whose intervals are too short in small samples; "
    "add `variance: corrected`."
)


@dataclass(frozen=True)
class Loaded:
    config: Config
    inherited_words: set[WordsAt]  # written by an earlier layer than the last
    notes: list[str]  # on what its author may not have meant


def load_config(files: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Loaded:
    """The paper's file, then any overlays, then the overrides."""
    paper = as_config(yaml.read_mapping(files[0], keep_spelling=True))
    layers = [_with_files_found(as_config(yaml.read_mapping(file, keep_spelling=True)), file) for file in files[1:]]
    layers += [as_config(overrides)] if overrides else []
    given = {key for layer in layers for key in layer}
    in_files = layers[: len(files) - 1] or layers
    if not any("run" in layer or "readings" in layer for layer in in_files):
        paper = _without_redefined_settings(paper, in_files)
    values = paper
    inherited: set[WordsAt] = set()
    for layer in layers:
        changes = _less_repeats(layer, values)
        stale = outdated(values, changes)
        inherited = places_of_words(values) - stale - places_of_words(changes)
        values = without(merged(values, layer), stale - places_of_words(changes))
    if len(files) > 1 and "study" not in given:
        values["study"] = _named_after(files[-1], paper["study"])
    added = [name for name in section_of(values, "settings") if name not in paper["settings"]]
    run_all = bool(added or values.get("readings")) and "run" not in given
    if run_all:
        values["run"] = added
    config = validated(Config, with_readings(values, run_all=run_all))
    check_references(config)
    notes = [note for layer in layers for note in _notes_on_names(paper, layer)]
    if run_all and not config.readings:
        changed = [name for layer in layers for name in section_of(_less_repeats(layer, paper), "settings")]
        notes += [f"settings.{name} does not run, unless `run` lists it." for name in changed if name not in added]
    settings = [config.settings[name] for name in config.run]
    chooses = given | {key for own in settings for key in (*own.changes, *own.vary)}
    if set(config.run) <= set(added) and chooses.isdisjoint({"variance", "study.variance", "truncation"}):
        notes.append(_PAPERS_VARIANCE)
    return Loaded(with_clear_keys(config), inherited, list(dict.fromkeys(notes)))


def as_config(value: Any, key: object = None) -> Any:
    """Python's and NumPy's containers as those of YAML, with text for keys. A user's own values stay as they are."""
    if key == "parameters" and isinstance(value, Mapping):
        return {str(name): _as_given(item) for name, item in value.items()}
    if key in ("vary", "values") and isinstance(value, Mapping):
        return {str(name): as_config(item, key) for name, item in value.items()}
    if isinstance(value, Mapping):
        return {str(name): as_config(item, name) for name, item in value.items()}
    if isinstance(value, set):
        value = sorted(value)
    if isinstance(value, list | tuple | range | KeysView | ValuesView) or getattr(value, "ndim", 0) > 0:
        return [_as_given(item) if key in ("vary", "values") else as_config(item) for item in value]
    return os.fspath(value) if isinstance(value, Path) else _as_python(value)


def _as_given(value: Any) -> Any:
    return yaml.as_values(_as_python(value))


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def _without_redefined_settings(paper: Values, layers: list[Values]) -> Values:
    """Among settings of the user's own, one that gives its `dgp` is the user's too, whatever its name."""
    written = {name: own for layer in layers for name, own in section_of(layer, "settings").items()}
    if written.keys() <= paper["settings"].keys():
        return paper
    redefined = {
        name
        for name, own in paper["settings"].items()
        if isinstance(written.get(name), dict) and "dgp" in written[name] and written[name] != own
    }
    if not redefined:
        return paper
    figures = {
        name: figure
        for name, figure in paper["figures"].items()
        if redefined.isdisjoint(np.atleast_1d(figure["setting"]))
    }
    settings = {name: own for name, own in paper["settings"].items() if name not in redefined}
    return without(paper, {("answer",)}) | {"settings": settings, "figures": figures}


def _notes_on_names(paper: Values, layer: Values) -> list[str]:
    """An entry that reads as a whole definition is still merged with the paper's entry of that name."""
    notes = []
    for section, defining in _DEFINED_BY.items():
        for name, entry in section_of(layer, section).items():
            if isinstance(entry, dict) and defining in entry and name in section_of(paper, section):
                kept = merged(paper[section][name], entry).keys() - entry.keys() - {"label", "symbol", "threshold"}
                if kept:
                    notes.append(
                        f"{section}.{name} is a name of the paper's, and so takes its {listed(sorted(kept))} too. "
                        "To start afresh, choose another name."
                    )
    return notes


def _less_repeats(layer: Values, values: Values) -> Values:
    """What the layer changes. One that began as a copy of the paper's file did not write the words that it repeats."""
    changed = {}
    for key, value in layer.items():
        if isinstance(value, dict) and isinstance(values.get(key), dict):
            if inner := _less_repeats(value, values[key]):
                changed[key] = inner
        elif key not in values or _as_text(value) != _as_text(values[key]):
            changed[key] = value
    return changed


def _as_text(value: Any) -> Any:
    return list(map(str, value)) if isinstance(value, list) else str(value)


def _named_after(file: Path, taken: str) -> str:
    """A file without `study` must not write over the paper's results."""
    if not re.fullmatch(NAME_PATTERN, file.stem) or file.stem.lower() == taken:
        raise RerandError(f"{file} needs a line such as `study: mine`, to name its folder under results/.")
    return file.stem


def _with_files_found(values: Values, file: Path) -> Values:
    """A table that is not in the working folder may be beside the file that names it."""

    def found(path: str) -> str:
        beside = file.parent / path
        return os.path.relpath(beside) if not os.path.exists(path) and os.path.exists(beside) else path

    for dgp in section_of(values, "dgps").values():
        if isinstance(dgp, dict) and isinstance(dgp.get("path"), str) and not dgp.get("package"):
            dgp["path"] = found(dgp["path"])
    for setting in section_of(values, "settings").values():
        vary = section_of(setting, "vary")
        if isinstance(vary.get("path"), list):
            vary["path"] = [found(path) if isinstance(path, str) else path for path in vary["path"]]
    if isinstance(values.get("reference_metrics"), str):
        values["reference_metrics"] = found(values["reference_metrics"])
    return values
