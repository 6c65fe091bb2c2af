"""The part of a user's module that some of its functions can use, read from its source. In doubt, code is kept."""

import ast
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from rerand._sources import imports_in, locate, parsed

# With any of these, code can reach a name without writing it out.
_INDIRECT = {"globals", "locals", "vars", "eval", "exec", "importlib", "__import__", "modules", "__getattr__"}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@dataclass(frozen=True)
class Part:
    tree: ast.Module
    imports: frozenset[str]  # with the package that holds the module


def part_of(module: str, names: Collection[str]) -> Part | None:
    """None if the whole module must count."""
    file = locate(module)
    tree = parsed(file.read_bytes()) if file and file.suffix == ".py" else None
    if file is None or tree is None or _INDIRECT & _words_in(tree):
        return None
    used = ast.Module(_used(tree.body, set(names)), [])
    imports = imports_in(used, module, file)
    packages = {module.rpartition(".")[0]} - {""}
    return Part(used, frozenset(imports.on_loading | imports.in_functions | packages))


def _used(statements: list[ast.stmt], names: set[str]) -> list[ast.stmt]:
    statements = [statement for statement in statements if not _runs_only_as_a_script(statement)]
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
        return set() if statement.decorator_list or bases & own_classes else {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        bound = {alias.asname or alias.name.partition(".")[0] for alias in statement.names}
    elif isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        has_call = any(isinstance(node, ast.Call) for node in ast.walk(statement))
        bound = {getattr(target, "id", "") for target in targets} if not has_call else set()
    else:
        return set()
    return bound if bound <= mentioned else set()


def _mentions(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that are read. `x += 1` reads x."""
    inside = [inner for node in nodes for inner in ast.walk(node)]
    read = [node for node in inside if not isinstance(getattr(node, "ctx", None), ast.Store)]
    added_to = [node.target for node in inside if isinstance(node, ast.AugAssign)]
    return {node.id for node in [*read, *added_to] if isinstance(node, ast.Name)}


def _words_in(tree: ast.Module) -> set[str]:
    fields = ("id", "attr", "name", "module")
    return {word for node in ast.walk(tree) for field in fields if isinstance(word := getattr(node, field, 0), str)}


def _runs_only_as_a_script(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and not statement.orelse
        and ast.unparse(statement.test) == "__name__ == '__main__'"
    )
