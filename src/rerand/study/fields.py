"""The base of every config section, and its errors in plain words."""

import re
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_serializer,
    model_validator,
)

from rerand._errors import RerandError, unknown
from rerand._yaml import as_numbers

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}"


def _check_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(f"'{name}' cannot name a file; use up to 80 letters, digits, - and _")
    return name


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"write a number, not {str(value).lower()}")
    return as_numbers(value)


def _distinct(values: list[Any]) -> list[Any]:
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"'{value}' is listed twice; remove one")
    return values


Item = TypeVar("Item")
Name = Annotated[str, AfterValidator(_check_name)]
Integer = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number)]
Free = Annotated[Any, BeforeValidator(as_numbers)]  # a value that is passed on unchecked
Count = Annotated[Integer, Field(ge=1)]
Share = Annotated[Number, Field(gt=0, lt=1)]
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
        extra = {key: as_numbers(value) for key, value in values.items() if key not in cls.model_fields}
        if extra and cls.model_config.get("extra") != "allow":
            raise ValueError(unknown("key", next(iter(extra)), cls.model_fields))
        return values | extra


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
