"""Imports point one way, as `docs/architecture.md` says."""

import ast

import pytest
from helpers import ROOT

PACKAGE = ROOT / "src/rerand"
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")
LAYERS = [
    ["cli"], ["pipeline"], ["plots"],
    ["study.config"], ["study.measure"], ["study.simulate"], ["study.dgps"], ["study.fields", "experiment"],
    ["tables"], ["inference"], ["estimators"], ["design", "learners"], ["_compiled"],
]  # fmt: skip


def place(module):
    """A module's room and how deep it lies. The shared `_*.py` files lie below everything."""
    for depth, rooms in enumerate(LAYERS):
        for room in rooms:
            if f"{module}.".startswith(f"rerand.{room}."):
                return room, depth
    return "shared", len(LAYERS)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("room", [room for rooms in LAYERS for room in rooms] + ["shared"])
def test_a_room_imports_only_from_below_and_never_from_the_root(room):
    for path in MODULES:
        own_room, own_depth = place(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        if own_room != room:
            continue
        for module in imports(path):
            assert module != "rerand", path
            if module.startswith("rerand."):
                other_room, other_depth = place(module)
                assert other_room == room or other_depth > own_depth, f"{path} imports {module}"
