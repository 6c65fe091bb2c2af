"""Digests of the code behind each step, so that whatever can change its result reruns it.

A digest covers every module that the step's imports lead to, ours or the user's, without comments, docstrings
and layout. A library counts by its version.
"""

import ast
import hashlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from rerand._files import files_named_in
from rerand._imports import module_of
from rerand._sources import ImportGraph, locate, package_of, parsed
from rerand.estimators import paths
from rerand.learners.registry import compiled_module
from rerand.study.dgps.base import Dgp
from rerand.study.simulate.specs import Job

# The distribution of each library that we import. Those without one can change no result.
_LIBRARIES = {
    **{name: name for name in ("numpy", "scipy", "numba", "llvmlite", "pandas", "pyarrow", "openpyxl", "pyreadstat")},
    **{name: name for name in ("matplotlib", "seaborn", "jinja2")},
    **{"sklearn": "scikit-learn", "PIL": "pillow", "fontTools": "fonttools"},
    **dict.fromkeys(("filelock", "pydantic", "threadpoolctl", "yaml", "rich", "typer", "snakemake")),
}
# Modules that load only where a job has the scenario or DGP that needs them.
_STEPWISE = "rerand.estimators.stepwise"
_TABLE_READERS = frozenset({"rerand.tables.reading", "rerand.design.encoding"})
_OPTIONAL = frozenset({_STEPWISE, *_TABLE_READERS})
_TEMPLATE = Path(__file__).parents[1] / "plots" / "report" / "page.html.jinja"


@dataclass(frozen=True)
class Needs:
    """Where the search for a step's code starts."""

    modules: frozenset[str]
    unused: frozenset[str] = _OPTIONAL
    data: frozenset[Path] = frozenset()


def of_step(step: str, import_paths: Iterable[str] = (), data: Iterable[Path] = ()) -> Needs:
    modules = {"rerand.pipeline.steps", f"rerand.pipeline.rules.{step}", *map(module_of, import_paths)}
    return Needs(frozenset(modules), data=frozenset(data))


def of_report() -> Needs:
    return of_step("html_report", data=[_TEMPLATE])


def of_population(dgp: Dgp) -> Needs:
    unused = _OPTIONAL - _TABLE_READERS if dgp.kind == "table" else _OPTIONAL
    return Needs(of_step("population", dgp.import_paths()).modules, unused)


def of_simulation(step: str, job: Job) -> Needs:
    population = of_population(job.population.dgp)
    modules = set(of_step(step, job.design.import_paths()).modules | population.modules)
    used = {_STEPWISE for scenario in job.scenarios.values() if scenario.stepwise}
    for estimator in job.estimators.values():
        modules |= paths.modules_of(estimator.method, job.path)
        if estimator.learner:
            twin = compiled_module(estimator.learner, estimator.parameters) if job.engine == "compiled" else None
            modules.add(f"rerand.learners.{twin}" if twin else module_of(estimator.learner))
    data = files_named_in([estimator.parameters for estimator in job.estimators.values()])
    return Needs(frozenset(modules), population.unused - used, frozenset(data))


class Code:
    """The code as it is now. Each file is read once."""

    def __init__(self, named: Iterable[str]) -> None:
        """`named` holds the import paths in the config, whose packages are the user's wherever they are."""
        self._named = {"rerand", *(package_of(module_of(path)) for path in named)}
        self._graph = ImportGraph(self._is_read)
        self._file_digest = cache(_file_digest)
        self._version = cache(_version)
        self.digest = cache(self._digest)

    def _is_read(self, package: str) -> bool:
        if package in _LIBRARIES or package in sys.stdlib_module_names:
            return False
        return package in self._named or not self._version(package)

    def contents(self, needs: Needs) -> dict[str, str]:
        """A digest for each module, and a version for each library."""
        files, libraries = self._graph.reach(needs.modules, needs.unused)
        packages = (libraries | set(map(package_of, files))) - {"rerand", *sys.stdlib_module_names}
        versions = {f"{name} version": self._version(name) for name in packages}
        modules = {module: self._file_digest(file) for module, file in files.items()}
        return modules | {name: version for name, version in versions.items() if version}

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
    return _short(source if tree is None else repr(_meaning(tree)).encode())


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
