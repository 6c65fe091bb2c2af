"""Users' own classes and functions, named by import path or handed over in Python."""

import importlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from rerand._errors import RerandError

_asked_for: set[str] = set()
_modified: dict[str, tuple[str, int]] = {}  # the file of each local module that we loaded, and its time then
_handed_over: ContextVar[Mapping[str, Any]] = ContextVar("handed_over")


def _split(path: str) -> tuple[str, str]:
    module, _, name = path.replace(":", ".").rpartition(".")
    if not module or not all(part.isidentifier() for part in [*module.split("."), name]):
        raise RerandError(f"'{path}' is not an import path; write it as module.name.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return module, name


def import_object(path: str) -> Any:
    """The object at `module.name` or `module:name`. The working directory is searched last."""
    if path in _handed_over.get({}):
        return _handed_over.get()[path]
    module, name = _split(path)
    _asked_for.add(module)
    try:
        return getattr(sys.modules.get(module) or _first_import(module), name)
    except (Exception, SystemExit) as error:
        refuse_name_clashes([module])
        message = f"cannot import '{path}' ({type(error).__name__}: {error})."
        if isinstance(error, ModuleNotFoundError) and error.name == module.partition(".")[0]:
            message += f" Install it, or put it in the working folder, {Path.cwd()}."
        raise RerandError(message) from error


def is_imported(path: str) -> bool:
    return path in _handed_over.get({}) or path.replace(":", ".").rpartition(".")[0] in sys.modules


def _first_import(module: str) -> Any:
    before = set(sys.modules)
    importlib.invalidate_caches()
    loaded = importlib.import_module(module)
    for name in sys.modules.keys() - before:
        file = getattr(sys.modules[name], "__file__", None) or ""
        if file.startswith(os.path.join(os.getcwd(), name.partition(".")[0])):
            _modified[name] = file, os.stat(file).st_mtime_ns
    return loaded


def forget_outdated_modules() -> None:
    """So that a second study in one process runs the working folder's code as it is now."""
    here = os.path.join(os.getcwd(), "")
    if not all(
        file.startswith(here) and os.path.exists(file) and os.stat(file).st_mtime_ns == time
        for file, time in _modified.values()
    ):
        for name in _modified:
            sys.modules.pop(name, None)
        _modified.clear()


def refuse_name_clashes(modules: Iterable[str]) -> None:
    """Which of two modules of one name Python finds depends on how it was started."""
    here = Path.cwd().resolve()
    elsewhere = [folder for folder in sys.path if Path(folder).resolve() != here]
    for name in sorted({module.partition(".")[0] for module in modules}):
        local = PathFinder.find_spec(name, [str(here)])
        if local and local.origin:
            other = PathFinder.find_spec(name, elsewhere)
            is_another = other and other.origin and not os.path.samefile(other.origin, local.origin)
            if is_another or name in sys.builtin_module_names:
                raise RerandError(
                    f"{os.path.relpath(local.origin)} has the name of an installed module, '{name}'. Rename yours."
                )


def short_name(value: Any) -> str:
    """For a table or a message. It has no memory address, which would differ from run to run."""
    if isinstance(value, partial):
        return _as_a_call(short_name(value.func), value.args, value.keywords)
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen distribution of scipy's
        return _as_a_call(value.dist.name, value.args, value.kwds)
    text = getattr(value, "__name__", None) or " ".join(str(value).split())
    return type(value).__name__ if " at 0x" in text else text.strip("<>")


def _as_a_call(name: str, arguments: Iterable[Any], keywords: Mapping[str, Any]) -> str:
    given = [*map(short_name, arguments), *(f"{key}={short_name(own)}" for key, own in keywords.items())]
    return f"{name}({', '.join(given)})"


def path_for(function: Any, objects: dict[str, Any]) -> str:
    """Adds it to `objects`, under a name that stands for its import path. It need not have one, as a lambda has not."""
    if known := [path for path, other in objects.items() if other is function]:
        return known[0]
    name = short_name(function)
    path = next(own for own in (name, *(f"{name} {k + 2}" for k in range(len(objects)))) if own not in objects)
    objects[path] = function
    return path


@contextmanager
def handed_over(objects: Mapping[str, Any]) -> Iterator[None]:
    """Within this block, `import_object` finds these by name."""
    token = _handed_over.set(objects)
    try:
        yield
    finally:
        _handed_over.reset(token)


def has_run_users_code() -> bool:
    return bool(_asked_for)


def module_of(path: str) -> str:
    """The module that `path` names, which is not imported."""
    return _split(path)[0]


def name_of(path: str) -> str:
    """The name of the object within its module."""
    return _split(path)[1]
