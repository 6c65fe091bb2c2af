"""A subgroup of a population, from words such as `x1 > 0.5` or `region = north`."""

import math
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array

_RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt, "=": operator.eq}
_RELATIONS["!="] = operator.ne  # which only leaves out blanks
_AS_NUMBERS = {"yes": "1", "true": "1", "no": "0", "false": "0"}


class Condition(NamedTuple):
    """On one column of x. A subgroup's members meet all of its conditions."""

    column: int
    relation: str
    value: float


def parsed(words: str) -> tuple[str, str, str]:
    """The covariate, the relation and the value."""
    found = re.fullmatch(r"\s*(.+?)\s*(<=|>=|<|>|==?)\s*(.+?)\s*", words)
    if not found or found[1].endswith("!"):
        raise RerandError(f"a subgroup reads like 'x1 > 0.5' or 'region = north', not '{words}'")
    return found[1], found[2].replace("==", "="), found[3]


def on_a_number(name: str, column: int, relation: str, value: str) -> Condition:
    try:
        number = float(_AS_NUMBERS.get(value.casefold(), value))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise RerandError(f"the covariate '{name}' holds numbers, and '{value}' is not one")
    return Condition(column, relation, number)


def members(x: Array, conditions: Sequence[Condition] | None) -> Array:
    """Without conditions, everyone."""
    is_member = np.ones(len(x), dtype=bool)
    for column, relation, value in conditions or ():
        is_member &= _RELATIONS[relation](x[:, column], value)
    return is_member
