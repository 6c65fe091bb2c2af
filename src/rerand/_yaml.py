"""YAML as people expect it: `1e-2` is a number, `no` is a word, `010` is ten, and keys are unique text."""

import re
from pathlib import Path
from typing import Any

import yaml

from rerand._errors import RerandError

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (replaces YAML 1.1's rules)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        for key, _ in node.value:
            if key.tag != _TAG + "merge":
                key.tag = _TAG + "str"
        return super().construct_mapping(node, deep)

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                problem = f"the key '{key.value}' appears twice; remove or rename one"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return node


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d[\d_]*",
    "float": r"[-+]?(\.\d+|\d+\.?\d*)([eE][-+]?\d+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _tag, re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))


class Spelled(str):
    """Text such as 2024_01 or 1.50, which is a name or a `number` depending on where it stands."""

    number: float


def as_numbers(value: Any) -> Any:
    """`value` with each `Spelled` in it read as a number."""
    if isinstance(value, dict):
        return {key: as_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_numbers(item) for item in value]
    return value.number if isinstance(value, Spelled) else value


class _SpellingLoader(_Loader):
    def construct_number(self, node: yaml.ScalarNode) -> Any:
        number = _Loader.yaml_constructors[node.tag](self, node)
        if str(number) == node.value:
            return number
        spelled = Spelled(node.value)
        spelled.number = number
        return spelled


for _tag in ("int", "float"):
    _SpellingLoader.add_constructor(_TAG + _tag, _SpellingLoader.construct_number)


def parse(text: str | bytes, source: object, *, keep_spelling: bool = False) -> Any:
    try:
        return yaml.load(text, _SpellingLoader if keep_spelling else _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise RerandError(f"{source}{line}: {error.problem}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise RerandError(f"{source} is not UTF-8 YAML text ({str(error).splitlines()[0]}).") from None


def read_mapping(path: Path, *, keep_spelling: bool = False) -> dict[str, Any]:
    try:
        content = parse(path.read_bytes(), path, keep_spelling=keep_spelling)
    except OSError as error:
        raise RerandError(f"cannot read {path}: {error.strerror}.") from None
    if not isinstance(content, dict):
        raise RerandError(f"{path} must hold `key: value` lines.")
    return content
