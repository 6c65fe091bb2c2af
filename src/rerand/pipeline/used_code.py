"""The part of a user's module that some of its functions can use, read from its source. In doubt, code is kept."""

import ast
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from rerand._sources import imports_in, locate, parsed

# With any of these, code can reach a name without writing it out.
_INDIRECT = {"globals", "vars", "eval", "exec", "importlib", "import_module", "__import__"}
_IMPORTED_ONLY_FOR_USE = {"numpy", "scipy", "pandas", *sys.stdlib_module_names}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@dataclass(frozen=True)
class Part:
    tree: ast.Module
    imports: frozenset[str]  # with the package that holds the module


def part_of(module: str, names: Collection[str]) -> Part | None:
    """None if the whole module must count."""
    file = locate(module)
    tree = parsed(file.read_bytes()) if file and file.suffix == ".py" else None
    if file is None or tree is None:
        return None
    used = ast.Module(_used(tree.body, {*names, "__getattr__"}), [])
    if _reaches_indirectly(used):
        return None
    imports = imports_in(used, module, file)
    packages = {module.rpartition(".")[0]} - {""}
    return Part(used, frozenset(imports.on_loading | imports.in_functions | packages))


def _used(statements: list[ast.stmt], names: set[str]) -> list[ast.stmt]:
    statements = [part for whole in statements if not _runs_only_as_a_script(whole) for part in _one_by_one(whole)]
    mentioned = _mentions(statements)
    own_classes = {statement.name for statement in statements if isinstance(statement, ast.ClassDef)}
    waiting = {statement: _binds(statement, mentioned, own_classes) for statement in statements}
    kept = [statement for statement, bound in waiting.items() if not bound or bound & names]
    while kept:
        names |= _mentions(kept)
        for statement in kept:
            del waiting[statement]
        kept = [statement for statement, bound in waiting.items() if bound & names]
    return [statement for statement in statements if statement not in waiting]


def _binds(statement: ast.stmt, mentioned: set[str], own_classes: set[str]) -> set[str]:
    """The names that a statement defines, if that is all that it does. Otherwise none.

    A decorator or a base class may register what it is given. An import that nothing mentions is there for its effect.
    """
    if isinstance(statement, _DEFINITIONS):
        bases = _mentions(getattr(statement, "bases", []))
        body = statement.body if isinstance(statement, ast.ClassDef) else []
        acts = any(_has_a_call(inner) for inner in body if not isinstance(inner, _DEFINITIONS))
        return set() if statement.decorator_list or bases & own_classes or acts else {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        (alias,) = statement.names
        bound = {alias.asname or alias.name.partition(".")[0]}
        package = (getattr(statement, "module", None) or alias.name).partition(".")[0]
        if package in _IMPORTED_ONLY_FOR_USE and alias.name != "*" and package != "__future__":
            return bound
    elif isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        bound = set() if _has_a_call(statement) else {getattr(target, "id", "") for target in targets}
    else:
        return set()
    return bound if bound <= mentioned else set()


def _one_by_one(statement: ast.stmt) -> Iterator[ast.stmt]:
    """An import of several names, as one for each."""
    if isinstance(statement, ast.Import):
        yield from (ast.Import([alias]) for alias in statement.names)
    elif isinstance(statement, ast.ImportFrom):
        yield from (ast.ImportFrom(statement.module, [alias], statement.level) for alias in statement.names)
    else:
        yield statement


def _has_a_call(node: ast.AST) -> bool:
    return any(isinstance(inner, ast.Call) for inner in ast.walk(node))


def _mentions(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that are read, as `x += 1` reads x. The words in a string count, since a formula may call one."""
    inside = [inner for node in nodes for inner in ast.walk(node)]
    read = [node for node in inside if not isinstance(getattr(node, "ctx", None), ast.Store)]
    added_to = [node.target for node in inside if isinstance(node, ast.AugAssign)]
    docstrings = {node.value for node in inside if isinstance(node, ast.Expr)}
    constants = [node.value for node in inside if isinstance(node, ast.Constant) and node not in docstrings]
    words = {word for text in constants if isinstance(text, str) for word in re.findall(r"\w+", text)}
    return words | {node.id for node in [*read, *added_to] if isinstance(node, ast.Name)}


def _reaches_indirectly(tree: ast.Module) -> bool:
    """By one of Python's own means, or through `sys.modules`."""
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    return bool(_INDIRECT & names) or "modules" in names | attributes


def _runs_only_as_a_script(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and not statement.orelse
        and ast.unparse(statement.test) == "__name__ == '__main__'"
    )
