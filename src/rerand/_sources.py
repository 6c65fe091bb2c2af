"""What a module imports, read from its source without running it."""

import ast
import atexit
import importlib.util
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from rerand._files import short_digest

_MOST_REMEMBERED = 2000  # sources


@dataclass
class _Imports:
    """Full names. For `from a import b` there are both a and a.b, since b may be a module."""

    on_loading: set[str] = field(default_factory=set)
    in_functions: set[str] = field(default_factory=set)
    for_typing: set[str] = field(default_factory=set)
    exports_on_demand: bool = False  # it has a `__getattr__`, which loads what it lists for type checkers


def locate(module: str) -> Path | None:
    """The file of a module, wherever and however it is installed."""
    top, *parts = module.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    for part in parts:
        if spec is None or not spec.submodule_search_locations:
            return None
        spec = PathFinder.find_spec(part, list(spec.submodule_search_locations))
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def package_of(module: str) -> str:
    return module.partition(".")[0]


@cache
def parsed(source: bytes) -> ast.Module | None:
    """None for anything but valid Python."""
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):
        return None


def remembered(read: Callable[..., Any]) -> Callable[..., Any]:
    """Keeps what it reads from a source beside the bytecode, since parsing is an eighth of a dry run.

    The arguments are the key, and they hold the source itself, so nothing can go stale. The result must suit JSON.
    """
    reader = short_digest(Path(read.__code__.co_filename).read_bytes())
    file = Path(importlib.util.cache_from_source(__file__)).with_suffix(f".{read.__name__}.{reader}.json")
    used: dict[str, Any] = {}
    known: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        known = json.loads(file.read_bytes())

    def save() -> None:
        if used.keys() - known.keys():
            scratch = file.with_suffix(f".{os.getpid()}")
            with suppress(OSError):
                scratch.write_text(json.dumps(known | used if len(known) < _MOST_REMEMBERED else used))
                scratch.replace(file)

    def recall(*arguments: Any) -> Any:
        key = short_digest(repr(arguments).encode())
        if key not in used:
            used[key] = known[key] if key in known else read(*arguments)
        return used[key]

    atexit.register(save)
    return recall


class ImportGraph:
    """Reads each file once, and only in the packages that it is told to `enter`."""

    def __init__(self, enter: Callable[[str], bool]) -> None:
        self._enter = cache(enter)
        self._locate = cache(locate)
        self._imports = cache(_read_imports)

    def reach(
        self, roots: Iterable[str], unused: Collection[str] = (), imported: Collection[str] = ()
    ) -> tuple[dict[str, Path], set[str]]:
        """The files of all that `roots` can load, by module, and the packages that they import but we do not enter.

        A module in `unused` is left out only if every import of it is inside a function.
        `imported` are further roots that some code imports, and so may ask for what they export on demand.
        """
        files: dict[str, Path] = {}
        outside: set[str] = set()
        seen: set[str] = set()
        waiting = [*roots, *imported, *(name for module in imported for name in self._exported_on_demand(module))]
        while waiting:
            module = waiting.pop()
            if module in seen:
                continue
            seen.add(module)
            if not self._enter(package_of(module)):
                outside.add(package_of(module))
                continue
            if "." in module:
                waiting.append(module.rpartition(".")[0])
            if file := self._locate(module):
                files[module] = file
                imports = self._imports(module, file)
                waiting += imports.on_loading
                waiting += [name for name in imports.in_functions if not _within(name, unused)]
                for name in imports.on_loading | imports.in_functions:
                    waiting += self._exported_on_demand(name)
        return files, outside

    def _exported_on_demand(self, module: str) -> set[str]:
        file = self._locate(module) if self._enter(package_of(module)) else None
        if file and self._imports(module, file).exports_on_demand:
            return self._imports(module, file).for_typing
        return set()


def _within(name: str, modules: Collection[str]) -> bool:
    return name in modules or name.rpartition(".")[0] in modules


def _read_imports(module: str, file: Path) -> _Imports:
    if file.suffix != ".py":
        return _Imports()
    on_loading, in_functions, for_typing, exports_on_demand = _listed_imports(file.read_bytes(), module, file.name)
    return _Imports(set(on_loading), set(in_functions), set(for_typing), exports_on_demand)


@remembered
def _listed_imports(source: bytes, module: str, file_name: str) -> list[Any]:
    tree = parsed(source)
    found = _Imports() if tree is None else imports_in(tree, module, Path(file_name))
    return [sorted(found.on_loading), sorted(found.in_functions), sorted(found.for_typing), found.exports_on_demand]


def imports_in(tree: ast.Module, module: str, file: Path) -> _Imports:
    imports = _Imports()
    package = module if file.stem == "__init__" else module.rpartition(".")[0]

    def visit(node: ast.AST, found: set[str]) -> None:
        if isinstance(node, ast.Import | ast.ImportFrom):
            found.update(_names(node, package))
        elif isinstance(node, ast.If) and _is_type_checking(node.test):
            for child in node.body:
                visit(child, imports.for_typing)
            for child in node.orelse:
                visit(child, found)
        else:
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                found = imports.in_functions
            for block in ("body", "orelse", "finalbody", "handlers", "cases"):
                for child in getattr(node, block, ()):
                    visit(child, found)

    visit(tree, imports.on_loading)
    imports.exports_on_demand = any(getattr(node, "name", None) == "__getattr__" for node in tree.body)
    return imports


def _is_type_checking(test: ast.expr) -> bool:
    return "TYPE_CHECKING" in (getattr(test, "id", None), getattr(test, "attr", None))


def _names(node: ast.Import | ast.ImportFrom, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
        return
    try:
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
    except ImportError:  # relative, but outside a package
        return
    yield base
    yield from (f"{base}.{alias.name}" for alias in node.names)
