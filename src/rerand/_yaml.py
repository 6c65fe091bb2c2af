"""YAML as people expect it: `1e-2` is a number, `no` is a word, `010` is ten, and keys are unique text."""

import copy
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from rerand._errors import RerandError

_TAG = "tag:yaml.org,2002:"
_KEY_TAGS = {_TAG + kind: _TAG + f"{kind}-key" for kind in ("null", "bool", "int", "float")}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (replaces YAML 1.1's rules)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        for key, _ in node.value:
            if key.tag not in (_TAG + "merge", *_KEY_TAGS.values()):
                key.tag = _KEY_TAGS.get(key.tag, _TAG + "str")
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
    "yes-or-no": r"yes|Yes|YES|no|No|NO|on|On|ON|off|Off|OFF",
}.items():
    _Loader.add_implicit_resolver(_TAG + _tag, re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))
for _tag in (_TAG + "yes-or-no", *_KEY_TAGS.values()):
    _Loader.add_constructor(_tag, lambda _, node: node.value)


class Spelled(str):
    """Text such as 2024_01 or 1.50, which is a name or a `value` depending on where it stands."""

    value: Any


class YesOrNo(str):
    """A bare yes, no, on or off. It is a word here, and true or false in older YAML."""


def as_values(value: Any) -> Any:
    """With each `Spelled` in it, key or not, read as the value that it spells."""
    if type(value) is dict:
        read = {as_values(key): as_values(item) for key, item in value.items()}
        if len(read) < len(value):
            raise RerandError(f"two of the keys {', '.join(map(str, value))} have the same value; remove one.")
        return read
    if type(value) in (list, tuple, set):
        return type(value)(map(as_values, value))
    return value.value if isinstance(value, Spelled) else value


class _SpellingLoader(_Loader):
    def construct_number(self, node: yaml.ScalarNode) -> Any:
        spelled = self.construct_spelled(node)
        return spelled.value if str(spelled.value) == spelled else spelled

    def construct_spelled(self, node: yaml.ScalarNode) -> Spelled:
        spelled = Spelled(node.value)
        spelled.value = _Loader.yaml_constructors[node.tag.removesuffix("-key")](self, node)
        return spelled


for _tag in ("int", "float"):
    _SpellingLoader.add_constructor(_TAG + _tag, _SpellingLoader.construct_number)
for _tag in _KEY_TAGS.values():
    _SpellingLoader.add_constructor(_tag, _SpellingLoader.construct_spelled)
_SpellingLoader.add_constructor(_TAG + "yes-or-no", lambda _, node: YesOrNo(node.value))


@lru_cache(maxsize=32)
def _loaded(text: str | bytes, keep_spelling: bool) -> Any:
    """Every study reads the paper's config, which takes longer than a small study's draws."""
    return yaml.load(text, _SpellingLoader if keep_spelling else _Loader)


def parse(text: str | bytes, source: object, *, keep_spelling: bool = False) -> Any:
    try:
        return copy.deepcopy(_loaded(text, keep_spelling))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise RerandError(f"{source}{line}: {error.problem}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise RerandError(f"{source} is not UTF-8 YAML text ({str(error).splitlines()[0]}).") from None


def is_yaml(text: str) -> bool:
    """Of a value that was typed on a command line. Anything else is free text, though it holds a colon or a #."""
    return bool(re.fullmatch(r"~|[\w.+-]*\w[\w.+-]*|\[.*\]|\{.*:.*\}|\{\}|'.*'|\".*\"", text, re.DOTALL))


def parse_value(text: str, source: object) -> Any:
    return parse(text, source, keep_spelling=True) if is_yaml(text) else text


def read_mapping(path: Path, *, keep_spelling: bool = False) -> dict[str, Any]:
    try:
        content = parse(path.read_bytes(), path, keep_spelling=keep_spelling)
    except OSError as error:
        raise RerandError(f"cannot read {path}: {error.strerror}.") from None
    if not isinstance(content, dict):
        raise RerandError(f"{path} must hold `key: value` lines.")
    return content
