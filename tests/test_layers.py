"""Imports point one way, as `docs/contributing.md` says."""

import ast
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

PACKAGE = ROOT / "src/rerand"
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")
LAYERS = [
    ["cli", "examples", "studies"], ["pipeline"], ["plots"], ["study"],
    ["experiment.from_tables", "experiment.planning", "experiment.writeup"], ["experiment.analysis"],
    ["experiment.design"], ["experiment"],
    ["tables"], ["inference"], ["estimators"], ["design", "learners"], ["_compiled"],
]  # fmt: skip


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def place(module):
    """A module's room and how deep it lies. The shared `_*.py` files lie below everything."""
    for depth, rooms in enumerate(LAYERS):
        for room in rooms:
            if f"{module}.".startswith(f"rerand.{room}."):
                return room, depth
    return "shared", len(LAYERS)


def imports(node, *, for_typing=True):
    """Those inside functions too. Of `from a import b`, the module a.b if there is one, and otherwise a."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{alias.name}" for alias in node.names]
        yield from (name if name in TREES else node.module for name in names)
    elif for_typing or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child, for_typing=for_typing)


TREES = {name_of(path): ast.parse(path.read_text()) for path in MODULES}


@pytest.mark.parametrize("room", [room for rooms in LAYERS for room in rooms] + ["shared"])
def test_a_room_imports_only_from_below_and_never_from_the_root(room):
    for name, tree in TREES.items():
        own_room, own_depth = place(name)
        if own_room != room:
            continue
        for module in imports(tree):
            assert module != "rerand", name
            if module.startswith("rerand."):
                other_room, other_depth = place(module)
                assert other_room == room or other_depth > own_depth, f"{name} imports {module}"


def test_no_modules_import_each_other():
    graph = {name: set(imports(tree, for_typing=False)) & TREES.keys() for name, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_only_one_place_above_the_samplers_asks_whether_a_design_is_simple():
    """But for the refusal of stepwise selection, which names the option."""
    askers = {name for name, tree in TREES.items() if "is_simple" in ast.unparse(tree) and place(name)[0] != "design"}
    assert askers == {"rerand.estimators.paths", "rerand.experiment.analysis.choosing"}


def test_only_paths_imports_the_fast_path():
    for name, tree in TREES.items():
        if not name.startswith(("rerand.estimators.two_arms", "rerand.estimators.paths")):
            assert not any("two_arms" in module for module in imports(tree)), name
