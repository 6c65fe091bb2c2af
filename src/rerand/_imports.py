"""Users' own classes and functions, named by import path."""

import importlib
import importlib.machinery
import sys
from pathlib import Path
from typing import Any

from rerand._errors import RerandError


def _split(path: str) -> tuple[str, str]:
    module, _, name = path.replace(":", ".").rpartition(".")
    if not module or not all(part.isidentifier() for part in [*module.split("."), name]):
        raise RerandError(f"'{path}' is not an import path; write it as module.name.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return module, name


def import_object(path: str) -> Any:
    """The object at `module.name` or `module:name`. The working directory is searched last."""
    module, name = _split(path)
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise RerandError(f"cannot import '{path}' ({type(error).__name__}: {error}).") from error


def source_file(path: str) -> Path | None:
    """The file of the module that `path` names, found without importing anything."""
    search: list[str] | None = None
    origin = None
    for part in _split(path)[0].split("."):
        spec = importlib.machinery.PathFinder.find_spec(part, search)
        if spec is None:
            return None
        search, origin = list(spec.submodule_search_locations or []), spec.origin
    return Path(origin) if origin else None
