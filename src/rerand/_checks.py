"""Checks of scalar arguments."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from rerand._errors import RerandError, unknown


def integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if not _is_real(value) or value != int(value) or not least <= value <= most:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise RerandError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if not _is_real(value) or not least <= value <= most:
        limits = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}"
        raise RerandError(f"{name} must be a finite number{limits if least > -math.inf else ''}, not {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    if not _is_real(value) or not 0 < value < 1:
        raise RerandError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if type(value).__name__ != "bool":  # numpy's has that name too, and importing it would slow `rerand --help`
        raise RerandError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(kind: str, value: Any, valid: Collection[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        raise RerandError(unknown(kind, value, valid))
    return value


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
