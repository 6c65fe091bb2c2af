"""Lays a study's files and command-line overrides over the paper's config. Mappings merge; all else is replaced."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import rerand._yaml as yaml
from rerand._errors import RerandError, unknown
from rerand.study.config.inherited_words import Place, outdated, places_of_words, without
from rerand.study.fields import NAME_PATTERN

Values = dict[str, Any]


def merge_layers(base: Path, overlays: Sequence[Path], overrides: Mapping[str, Any]) -> tuple[Values, set[Place]]:
    """The merged values, and the places of the words that an earlier layer than the last has written."""
    paper = yaml.read_mapping(base, keep_spelling=True)
    layers = [_with_files_found(yaml.read_mapping(file, keep_spelling=True), file) for file in overlays]
    layers += [_typed(dict(overrides))] if overrides else []
    values = paper
    inherited: set[Place] = set()
    for whole_layer in layers:
        layer = _less_repeats(whole_layer, values)
        values = without(values, outdated(values, layer))
        inherited = places_of_words(values) - places_of_words(layer)
        values = merged(values, layer)
    given = {key for layer in layers for key in layer}
    if overlays and "study" not in given:
        values["study"] = _named_after(overlays[-1], paper["study"])
    added = [name for name in _section(values, "settings") if name not in paper["settings"]]
    run_all = bool(added or values.get("readings")) and "run" not in given
    if run_all:
        values["run"] = added
    return _with_readings(values, run_all=run_all), inherited


def setting_name(setting: str, reading: str) -> str:
    return f"{setting}-{reading}"


def _with_readings(values: Values, *, run_all: bool) -> Values:
    """Each reading adds a changed copy of the settings that it names. A copy runs if its original does."""
    if not _section(values, "readings"):
        return values
    settings = dict(_section(values, "settings"))
    run = list(values["run"]) if isinstance(values["run"], list) else [values["run"]]
    for name, reading in values["readings"].items():
        for base, own in _section(reading, "settings").items():
            copy = setting_name(base, name)
            if not isinstance(settings.get(base), dict):
                raise RerandError(f"readings.{name}.settings: {unknown('setting', base, values['settings'])}")
            if copy in settings:
                raise RerandError(f"readings.{name}: its setting would be named '{copy}', which is taken; rename one.")
            label = f"{settings[base].get('label') or base} ({reading.get('label') or name})"
            changed = merged(settings[base], {"changes": reading.get("changes", {}), "label": label})
            settings[copy] = merged(changed, {} if own is None else own)
            if (run_all or base in run) and copy not in run:
                run.append(copy)
    return values | {"settings": settings, "run": run}


def merged(base: Any, overlay: Any) -> Any:
    if isinstance(base, dict) and isinstance(overlay, dict):
        return base | {key: merged(base.get(key), value) for key, value in overlay.items()}
    return overlay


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


def _section(values: Any, name: str) -> Values:
    """Empty for one of the wrong shape, which the model will refuse."""
    return values[name] if isinstance(values, dict) and isinstance(values.get(name), dict) else {}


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

    for dgp in _section(values, "dgps").values():
        if isinstance(dgp, dict) and isinstance(dgp.get("path"), str) and not dgp.get("package"):
            dgp["path"] = found(dgp["path"])
    for setting in _section(values, "settings").values():
        vary = _section(setting, "vary")
        if isinstance(vary.get("path"), list):
            vary["path"] = [found(path) if isinstance(path, str) else path for path in vary["path"]]
    if isinstance(values.get("reference_metrics"), str):
        values["reference_metrics"] = found(values["reference_metrics"])
    return values


def _typed(value: Any) -> Any:
    """Snakemake passes nested `--config` values as strings."""
    if isinstance(value, dict):
        return {str(key): _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"[\w.+-]*\w[\w.+-]*", value):
        return yaml.parse(value, "--config", keep_spelling=True)
    return value
