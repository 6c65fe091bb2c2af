"""Digests of the code behind each step, so that whatever can change its result reruns it.

A digest covers every module that the step's imports lead to, ours or the user's, without comments, docstrings
and layout. A library counts by its version. In a module that the config names, only what the step can use counts.
"""

import ast
import hashlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from rerand._files import files_named_in
from rerand._imports import module_of, name_of
from rerand._sources import ImportGraph, locate, package_of, parsed
from rerand.estimators import paths
from rerand.learners.registry import compiled_module
from rerand.pipeline.used_code import Part, part_of
from rerand.study.dgps.base import Dgp
from rerand.study.simulate.specs import Job

# The distribution of each library that we import. Those without one can change no result.
_LIBRARIES = {
    **{name: name for name in ("numpy", "scipy", "numba", "llvmlite", "pandas", "pyarrow", "openpyxl", "pyreadstat")},
    **{name: name for name in ("matplotlib", "jinja2", "rustworkx")},
    **{"sklearn": "scikit-learn", "PIL": "pillow", "fontTools": "fonttools"},
    **dict.fromkeys(("filelock", "pydantic", "threadpoolctl", "yaml", "rich", "typer", "snakemake")),
}
# Modules that load only where a job has the scenario, design or DGP that needs them.
_STEPWISE = "rerand.estimators.stepwise"
_TABLE_READERS = frozenset({"rerand.tables.reading", "rerand.design.encoding"})
_MATCHING = "rerand.design.matching"
_OTHER_ESTIMANDS = "rerand.study.simulate.other_estimands"
_OPTIONAL = frozenset({_STEPWISE, _MATCHING, _OTHER_ESTIMANDS, *_TABLE_READERS})
_TEMPLATE = Path(__file__).parents[1] / "plots" / "report" / "page.html.jinja"


@dataclass(frozen=True)
class Needs:
    """Where the search for a step's code starts."""

    modules: frozenset[str]
    objects: frozenset[str] = frozenset()  # import paths in the config
    unused: frozenset[str] = _OPTIONAL
    data: frozenset[Path] = frozenset()


def of_step(step: str, import_paths: Iterable[str] = (), data: Iterable[Path] = ()) -> Needs:
    modules = {"rerand.pipeline.steps", f"rerand.pipeline.rules.{step}"}
    return Needs(frozenset(modules), frozenset(import_paths), data=frozenset(data))


def of_report() -> Needs:
    return of_step("html_report", data=[_TEMPLATE])


def of_population(dgp: Dgp) -> Needs:
    unused = _OPTIONAL - _TABLE_READERS if dgp.kind == "table" else _OPTIONAL
    return replace(of_step("population", dgp.import_paths()), unused=unused)


def of_simulation(step: str, job: Job) -> Needs:
    population = of_population(job.population.dgp)
    modules = set(of_step(step).modules | population.modules)
    objects = {*population.objects, *job.design.import_paths(), *job.own_functions}
    used = {_STEPWISE for scenario in job.scenarios.values() if scenario.stepwise}
    if job.design.match:
        used.add(_MATCHING)
    if job.has_other_estimands:
        used |= {_OTHER_ESTIMANDS, _STEPWISE, *_TABLE_READERS}  # which the toolkit imports
    for estimator in job.estimators.values():
        modules |= paths.modules_of(estimator.method, paths.GENERAL if job.has_other_estimands else job.path)
        if estimator.learner:
            twin = compiled_module(estimator.learner, estimator.parameters) if job.engine == "compiled" else None
            if twin:
                modules.add(f"rerand.learners.{twin}")
            else:
                objects.add(estimator.learner)
    data = files_named_in([job.design.parameters, *(estimator.parameters for estimator in job.estimators.values())])
    return Needs(frozenset(modules), frozenset(objects), population.unused - used, frozenset(data))


class Code:
    """The code as it is now. Each file is read once."""

    def __init__(self, named: Iterable[str]) -> None:
        """`named` holds the import paths in the config, whose packages are the user's wherever they are."""
        self._named = {"rerand", *(package_of(module_of(path)) for path in named)}
        self._graph = ImportGraph(self._is_read)
        self._file_digest = cache(_file_digest)
        self._part_of = cache(part_of)
        self._version = cache(_version)
        self.digest = cache(self._digest)

    def _is_read(self, package: str) -> bool:
        if package in _LIBRARIES or package in sys.stdlib_module_names:
            return False
        return package in self._named or not self._version(package)

    def contents(self, needs: Needs) -> dict[str, str]:
        """A digest for each module, and a version for each library."""
        parts = self._parts(needs.objects)
        wholes = {module_of(path) for path in needs.objects} - parts.keys()
        imported = {name for part in parts.values() for name in part.imports}
        files, libraries = self._graph.reach(needs.modules | wholes, needs.unused, imported)
        packages = (libraries | set(map(package_of, [*files, *parts]))) - {"rerand", *sys.stdlib_module_names}
        versions = {f"{name} version": self._version(name) for name in packages}
        modules = {module: _tree_digest(part.tree) for module, part in parts.items()}
        modules |= {module: self._file_digest(file) for module, file in files.items()}  # whole, if anything imports it
        return modules | {name: version for name, version in versions.items() if version}

    def files_behind(self, import_paths: Iterable[str]) -> list[Path]:
        """The user's modules that importing these can load."""
        files, _ = self._graph.reach(map(module_of, import_paths))
        return [file for module, file in files.items() if package_of(module) != "rerand"]

    def _parts(self, objects: Iterable[str]) -> dict[str, Part]:
        """Of each of the user's modules, what these objects can use. So a metric may share a file with an estimator."""
        names: dict[str, set[str]] = {}
        for path in objects:
            names.setdefault(module_of(path), set()).add(name_of(path))
        read = {module: own for module, own in names.items() if self._is_read(package_of(module))}
        return {module: part for module, own in read.items() if (part := self._part_of(module, frozenset(own)))}

    def _digest(self, needs: Needs) -> str:
        data = [self._file_digest(file) for file in sorted(needs.data)]
        return _short(repr([sorted(self.contents(needs).items()), data]).encode())


def _short(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _file_digest(file: Path) -> str:
    content = file.read_bytes()
    return _source_digest(content) if file.suffix == ".py" else _short(content)


@cache
def _source_digest(source: bytes) -> str:
    tree = parsed(source)
    return _short(source) if tree is None else _tree_digest(tree)


def _tree_digest(tree: ast.Module) -> str:
    return _short(repr(_meaning(tree)).encode())


def _meaning(node: Any) -> Any:
    """A syntax tree as plain lists, without its positions or any string that stands alone."""
    if type(node) is list:
        return [_meaning(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        return [type(node).__name__, *[_meaning(getattr(node, name, None)) for name in node._fields]]
    return node


def _is_docstring(node: Any) -> bool:
    return type(node) is ast.Expr and type(node.value) is ast.Constant and type(node.value.value) is str


def yaml_digest(file: Path) -> str:
    """Without its comments."""
    events = yaml.parse(file.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    try:
        return _short(repr(list(events)).encode())
    except yaml.YAMLError:  # the step that reads it says what is wrong
        return _short(file.read_bytes())


def _version(package: str) -> str:
    """The version of a published library; empty for code that was installed from a folder, or not at all."""
    if package in _LIBRARIES:
        name = _LIBRARIES[package]
        try:
            return metadata.version(name) if name else ""
        except metadata.PackageNotFoundError:
            return ""
    return " ".join(found.version for found in _distributions(package) if _is_published(found))


def _distributions(package: str) -> list[metadata.Distribution]:
    """Those that installed the copy of `package` which Python would import."""
    file = locate(package)
    if file is None:
        return []
    folder = file.parents[1] if file.stem == "__init__" else file.parent
    top = file.relative_to(folder).as_posix()
    beside = metadata.distributions(path=[str(folder)])
    return [found for found in beside if f"\n{top}," in f"\n{found.read_text('RECORD')}"]


def _is_published(distribution: metadata.Distribution) -> bool:
    """pip notes where a package came from unless that was an index. conda's packages carry such a note too."""
    from_conda = "conda" in (distribution.read_text("INSTALLER") or "")
    return from_conda or distribution.read_text("direct_url.json") is None
