"""What is estimated. Each file here but `base.py` holds one estimand, which registers itself."""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand.experiment.analysis.estimands.base import ESTIMANDS, AverageEffect, Estimand

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def named(name: str) -> type[Estimand]:
    return next((kind for kind in ESTIMANDS.values() if kind.name == name), AverageEffect)


def estimands_of(arguments: Mapping[str, Any]) -> list[Estimand]:
    """With no argument, it is the average effect. Several values, such as of a quantile, make an estimand each."""
    given = [(name, value) for name, value in arguments.items() if value is not None]
    if len(given) > 1:
        raise RerandError(f"{given[0][0]} and {given[1][0]} ask for different estimands, and cannot be given together.")
    if not given:
        return [AverageEffect()]
    name, value = given[0]
    kind = ESTIMANDS[name]
    if not (kind.takes == "numbers" and np.ndim(value)):
        return [kind(value)]
    if not len(value) or len(set(value)) < len(value):
        raise RerandError(f"{name} needs one or more different levels, such as 0.25 and 0.5.")
    return [kind(level) for level in value]
