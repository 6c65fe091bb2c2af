"""The base of every config section, its errors in plain words, and its values as JSON."""

import datetime
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_serializer,
    model_validator,
)

from rerand._errors import RerandError, unknown
from rerand._yaml import YesOrNo, as_values

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}"
AS_WRITTEN = ("parameters", "vary", "values")  # the keys under which a user's values are kept just as they are
_AS_YAML = "__yaml__"


def _check_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(f"'{name}' cannot name a file; use up to 80 letters, digits, - and _")
    return name


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"write a number, not {str(value).lower()}")
    return as_values(value)


def _distinct(values: list[Any]) -> list[Any]:
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"'{value}' is listed twice; remove one")
    return values


def is_plain_data(value: Any) -> bool:
    """Whether YAML can hold it."""
    if type(value) in (dict, list, tuple, set):
        return all(map(is_plain_data, value.items() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | bytes | datetime.date | None)


class _Object:
    """Keeps an object from Python whole in a dump, where pydantic would make a dataclass a dict."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _without_bare_words(value: Any) -> Any:
    if isinstance(value, YesOrNo):
        raise ValueError(f"a bare {value} would arrive as a word. Write true or false, or '{value}' in quotes")
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _without_bare_words(item)
    return value


Item = TypeVar("Item")
Name = Annotated[str, AfterValidator(_check_name)]
Integer = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number)]
# A value that is passed on unchecked.
Free = Annotated[
    Any,
    BeforeValidator(lambda value: value.value if isinstance(value, _Object) else as_values(value)),
    PlainSerializer(lambda value: value if is_plain_data(value) else _Object(value)),
]
Count = Annotated[Integer, Field(ge=1)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Parameters = dict[str, Annotated[Free, AfterValidator(_without_bare_words)]]  # of a user's function or learner
# One value stands for a list of one.
Several = Annotated[
    list[Item],
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    AfterValidator(_distinct),
]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        extra = {key: as_values(value) for key, value in values.items() if key not in cls.model_fields}
        if extra and cls.model_config.get("extra") != "allow":
            raise ValueError(unknown("key", next(iter(extra)), cls.model_fields))
        return values | extra

    def given(self) -> dict[str, Any]:
        """The keys that were set, with the very objects that they hold."""
        return {key: value for key, value in self if key in self.model_fields_set}

    def without(self, *keys: str) -> dict[str, Any]:
        return {key: value for key, value in self if key not in keys}


class GrowingSection(Section):
    """Keys newer than format 1 are written only when used, so that files stored without them keep their digests."""

    _newer: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unused_options(self, serialize: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        unused = {key for key in self._newer if getattr(self, key) == type(self).model_fields[key].default}
        return {key: value for key, value in serialize(self).items() if key not in unused}


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: Any) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise RerandError("\n".join(map(_describe, error.errors()[:5]))) from None


def _describe(error: Any) -> str:
    key = ".".join(str(part) for part in error["loc"] if part != "[key]")
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"]).rstrip(".")
    elif error["type"] == "missing":
        problem = "this key is required; add it"
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"should hold `key: value` entries, not {error['input']!r}"
    else:
        problem = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r}"
    return f"{key}: {problem}." if key else f"{problem}."


@contextmanager
def at(key: str) -> Iterator[None]:
    """Puts the config's key before an error's message."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise RerandError(f"{key}: {str(error).rstrip('.')}.") from None


def require(kind: str, names: Iterable[str | None], valid: Collection[str]) -> None:
    for name in names:
        if name is not None and name not in valid:
            raise RerandError(unknown(kind, name, dict.fromkeys(valid)))


def to_json(value: Any, *, canonical: bool = False, **layout: Any) -> str:
    """`from_json` gives a user's values back in their order and with their types. `canonical` sorts all other keys."""

    def prepared(item: Any) -> Any:
        if isinstance(item, dict):
            keys = sorted(item) if canonical else item
            return {key: (_storable if key in AS_WRITTEN else prepared)(item[key]) for key in keys}
        return [prepared(inner) for inner in item] if isinstance(item, (list, tuple)) else item

    return json.dumps(prepared(value), **layout)


def from_json(text: str | bytes) -> Any:
    return json.loads(text, object_hook=lambda own: yaml.safe_load(own[_AS_YAML]) if _AS_YAML in own else own)


def needs_yaml(value: Any) -> bool:
    """Whether it holds something that plain JSON cannot, such as a key that is a number."""
    return f'"{_AS_YAML}"' in to_json(value)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(YesOrNo, lambda dumper, word: dumper.represent_str(str(word)))
_Dumper.add_representer(set, lambda dumper, items: dumper.represent_set(sorted(items, key=repr)))


def _storable(value: Any) -> Any:
    value = as_values(value)
    if type(value) is list:
        return [_storable(item) for item in value]
    if type(value) is dict and all(isinstance(key, str) and key != _AS_YAML for key in value):
        return {key: _storable(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    if is_plain_data(value):
        return {_AS_YAML: yaml.dump(value, Dumper=_Dumper, sort_keys=False)}
    return f"object {id(value.value if isinstance(value, _Object) else value)}"  # never stored, but it tells jobs apart
