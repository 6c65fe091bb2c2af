"""Digests of the code behind each step, so that whatever can change its result reruns it.

A digest covers every module that the step's imports lead to, ours or the user's, without comments, docstrings
and layout. A library counts by its version. In a module that the config names, only what the step can use counts.
"""

import ast
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from rerand._files import files_named_in, short_digest
from rerand._imports import module_of, name_of
from rerand._sources import ImportGraph, imports_in, locate, package_of, parsed, remembered
from rerand.estimators import paths
from rerand.learners.registry import compiled_module
from rerand.pipeline.steps import MODULES
from rerand.study.jobs import Job
from rerand.study.populations import Dgp

# The distribution of each library that we import. Those without one can change no result.
_LIBRARIES = {
    **{name: name for name in ("numpy", "scipy", "numba", "llvmlite", "pandas", "pyarrow", "openpyxl", "pyreadstat")},
    **{name: name for name in ("matplotlib", "seaborn", "jinja2", "rustworkx")},
    **{"sklearn": "scikit-learn", "PIL": "pillow"},
    **dict.fromkeys(("filelock", "pydantic", "threadpoolctl", "yaml", "rich", "typer", "snakemake")),
}
# Modules that load only where a job has the scenario, design or DGP that needs them.
_STEPWISE = "rerand.estimators.stepwise"
_TABLE_READERS = frozenset({"rerand.tables.reading", "rerand.design.encoding"})
_MATCHING = "rerand.design.matching"
_OTHER_ESTIMANDS = "rerand.study.other_estimands"
_ESTIMANDS = "rerand.experiment.analysis.estimands."  # which their package finds for itself
_OPTIONAL = frozenset({_STEPWISE, _MATCHING, _OTHER_ESTIMANDS, *_TABLE_READERS, *paths.modules_loaded_on_demand()})
_PACKAGE = Path(__file__).parents[1]
TEMPLATE = _PACKAGE / "plots" / "report.html.jinja"


@dataclass(frozen=True)
class Needs:
    """Where the search for a step's code starts."""

    modules: frozenset[str]
    objects: frozenset[str] = frozenset()  # import paths in the config
    unused: frozenset[str] = _OPTIONAL
    data: frozenset[Path] = frozenset()


def of_step(step: str, import_paths: Iterable[str] = (), data: Iterable[Path] = ()) -> Needs:
    return Needs(frozenset([MODULES[step]]), frozenset(import_paths), data=frozenset(data))


def of_population(dgp: Dgp) -> Needs:
    unused = _OPTIONAL - _TABLE_READERS if dgp.kind == "table" else _OPTIONAL
    return replace(of_step("population", dgp.import_paths()), unused=unused)


def of_simulation(job: Job) -> Needs:
    population = of_population(job.population.dgp)
    modules = set(population.modules)
    objects = {*population.objects, *job.design.import_paths(), *job.user_functions}
    used = {_STEPWISE for scenario in job.scenarios.values() if scenario.stepwise}
    if job.design.match:
        used.add(_MATCHING)
    if job.has_other_estimands:
        used |= {_OTHER_ESTIMANDS, _STEPWISE, *_TABLE_READERS}  # which the toolkit imports
        modules |= {name for name in our_modules() if name.startswith(_ESTIMANDS)}
    for estimator in job.estimators.values():
        method = "lin" if estimator.calibrate else estimator.method
        modules |= paths.modules_of(method, paths.GENERAL if job.has_other_estimands else job.path)
        if estimator.learner:
            twin = compiled_module(estimator.learner, estimator.parameters) if job.engine == "compiled" else None
            if twin:
                modules.add(f"rerand.learners.{twin}")
            else:
                objects.add(estimator.learner)
    data = files_named_in([job.design.parameters, *(estimator.parameters for estimator in job.estimators.values())])
    return Needs(frozenset(modules), frozenset(objects), population.unused - used, frozenset(data))


def of_forecast(jobs: Iterable[Job]) -> Needs:
    each = [of_simulation(job) for job in jobs]
    return Needs(
        frozenset([MODULES["forecast_condition"]]).union(*(needs.modules for needs in each)),
        frozenset().union(*(needs.objects for needs in each)),
        _OPTIONAL.intersection(*(needs.unused for needs in each)),
        frozenset().union(*(needs.data for needs in each)),
    )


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
        imported = {name for _, imports in parts.values() for name in imports}
        files, libraries = self._graph.reach(needs.modules | wholes, needs.unused, imported)
        packages = (libraries | set(map(package_of, [*files, *parts]))) - {"rerand", *sys.stdlib_module_names}
        versions = {f"{name} version": self._version(name) for name in packages}
        modules = {module: _tree_digest(tree) for module, (tree, _) in parts.items()}
        modules |= {module: self._file_digest(file) for module, file in files.items()}  # whole, if anything imports it
        return modules | {name: version for name, version in versions.items() if version}

    def behind(self, import_paths: Iterable[str]) -> tuple[dict[str, Path], set[str]]:
        """The user's modules that importing these can load, and the libraries that those import."""
        graph = ImportGraph(
            lambda package: package != "rerand" and self._is_read(package) and not self._version(package)
        )
        return graph.reach(map(module_of, import_paths))

    def _parts(self, objects: Iterable[str]) -> dict[str, tuple[ast.Module, set[str]]]:
        """Of each of the user's modules, what these objects can use. So a metric may share a file with an estimator."""
        names: dict[str, set[str]] = {}
        for path in objects:
            names.setdefault(module_of(path), set()).add(name_of(path))
        read = {module: own for module, own in names.items() if self._is_read(package_of(module))}
        return {module: part for module, own in read.items() if (part := self._part_of(module, frozenset(own)))}

    def _digest(self, needs: Needs) -> str:
        data = [self._file_digest(file) for file in sorted(needs.data)]
        return short_digest(repr([sorted(self.contents(needs).items()), data]).encode())


def our_modules() -> dict[str, Path]:
    names = {file: ".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts) for file in _PACKAGE.rglob("*.py")}
    return {name.removesuffix(".__init__"): file for file, name in names.items()}


def _file_digest(file: Path) -> str:
    content = file.read_bytes()
    return _source_digest(content) if file.suffix == ".py" else short_digest(content)


@remembered
def _source_digest(source: bytes) -> str:
    tree = parsed(source)
    return short_digest(source) if tree is None else _tree_digest(tree)


def _tree_digest(tree: ast.Module) -> str:
    return short_digest(repr(_meaning(tree)).encode())


def _meaning(node: Any) -> Any:
    """A syntax tree as plain lists, without its positions or any string that stands alone."""
    kind = type(node)
    if kind is ast.Name:  # the commonest kinds come first, since every plan reads about a hundred modules
        return (node.id,)
    if kind is ast.Attribute:
        return (_meaning(node.value), node.attr)
    if kind is list:
        return [_meaning(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        return [kind.__name__, *[_meaning(getattr(node, name, None)) for name in node._fields]]
    return node


def _is_docstring(node: Any) -> bool:
    return type(node) is ast.Expr and type(node.value) is ast.Constant and type(node.value.value) is str


def yaml_digest(file: Path) -> str:
    """Without its comments."""
    events = yaml.parse(file.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    try:
        return short_digest(repr(list(events)).encode())
    except yaml.YAMLError:  # the step that reads it says what is wrong
        return short_digest(file.read_bytes())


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


# With any of these, code can reach a name without writing it out.
_INDIRECT = {"globals", "vars", "eval", "exec", "importlib", "import_module", "__import__"}
_IMPORTED_ONLY_FOR_USE = {"numpy", "scipy", "pandas", *sys.stdlib_module_names}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def part_of(module: str, names: Collection[str]) -> tuple[ast.Module, set[str]] | None:
    """What these names can use of a user's module, and what that imports. In doubt it is None, and all counts."""
    file = locate(module)
    tree = parsed(file.read_bytes()) if file and file.suffix == ".py" else None
    if file is None or tree is None:
        return None
    used = ast.Module(_used(tree.body, {*names, "__getattr__"}), [])
    if _reaches_indirectly(used):
        return None
    imports = imports_in(used, module, file)
    packages = {module.rpartition(".")[0]} - {""}
    return used, imports.on_loading | imports.in_functions | packages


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
