"""Lays a study's files and command-line overrides over the paper's config. Mappings merge; all else is replaced."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import rerand._yaml as yaml
from rerand._errors import RerandError
from rerand.study.fields import NAME_PATTERN

Values = dict[str, Any]


def merge_layers(base: Path, overlays: Sequence[Path], overrides: Mapping[str, Any]) -> Values:
    paper = yaml.read_mapping(base, keep_spelling=True)
    own: Values = {}
    for file in overlays:
        own = _merged(own, _with_tables_found(yaml.read_mapping(file, keep_spelling=True), file))
    own = _merged(own, _typed(dict(overrides)))
    if overlays and "study" not in own:
        own["study"] = _named_after(overlays[-1], paper["study"])
    added = [name for name in _section(own, "settings") if name not in paper["settings"]]
    if added and "run" not in own:
        own["run"] = added
    return _merged(paper, own)


def _merged(base: Any, overlay: Any) -> Any:
    if isinstance(base, dict) and isinstance(overlay, dict):
        return base | {key: _merged(base.get(key), value) for key, value in overlay.items()}
    return overlay


def _section(values: Values, name: str) -> Values:
    """Empty for one of the wrong shape, which the model will refuse."""
    return values[name] if isinstance(values.get(name), dict) else {}


def _named_after(file: Path, taken: str) -> str:
    """A file without `study` must not write over the paper's results."""
    if not re.fullmatch(NAME_PATTERN, file.stem) or file.stem.lower() == taken:
        raise RerandError(f"{file} needs a line such as `study: mine`, to name its folder under results/.")
    return file.stem


def _with_tables_found(values: Values, file: Path) -> Values:
    """A table that is not in the working folder may be beside the file that names it."""
    for dgp in _section(values, "dgps").values():
        if isinstance(dgp, dict) and isinstance(dgp.get("path"), str) and not dgp.get("package"):
            beside = file.parent / dgp["path"]
            if not os.path.exists(dgp["path"]) and os.path.exists(beside):
                dgp["path"] = os.path.relpath(beside)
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
