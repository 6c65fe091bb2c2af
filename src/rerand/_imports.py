"""Users' own classes and functions, named by import path."""

import importlib
import sys
from pathlib import Path
from typing import Any

from rerand._errors import RerandError

_asked_for: set[str] = set()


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
    _asked_for.add(module)
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        message = f"cannot import '{path}' ({type(error).__name__}: {error})."
        if isinstance(error, ModuleNotFoundError) and error.name == module.partition(".")[0]:
            message += f" Install it, or put it in the working folder, {Path.cwd()}."
        raise RerandError(message) from error


def has_run_users_code() -> bool:
    return bool(_asked_for)


def module_of(path: str) -> str:
    """The module that `path` names, which is not imported."""
    return _split(path)[0]


def name_of(path: str) -> str:
    """The object's, within its module."""
    return _split(path)[1]
