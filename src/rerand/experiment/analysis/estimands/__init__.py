"""What is estimated. Each estimand is a subclass of `Estimand`, with a file here and an entry in `ESTIMANDS`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rerand._errors import RerandError
from rerand.experiment.analysis.estimands.base import Estimand
from rerand.experiment.analysis.estimands.compliers import Compliers
from rerand.experiment.analysis.estimands.lee_bounds import LeeBounds
from rerand.experiment.analysis.estimands.quantile import Quantile
from rerand.experiment.analysis.estimands.ratio_metric import RatioMetric

# By the argument that asks for each. With none of them, it is the average effect.
ESTIMANDS: dict[str, type[Estimand]] = {
    "received": Compliers,
    "per": RatioMetric,
    "quantile": Quantile,
    "bounds": LeeBounds,
}
BY_NAME = {Estimand.name: Estimand} | {kind.name: kind for kind in ESTIMANDS.values()}


def estimand_of(arguments: Mapping[str, Any]) -> Estimand:
    given = [name for name in ESTIMANDS if arguments.get(name) is not None]
    if len(given) > 1:
        raise RerandError(f"{given[0]} and {given[1]} ask for different estimands, and cannot be given together.")
    return ESTIMANDS[given[0]](arguments[given[0]]) if given else Estimand()


def estimands_of(arguments: Mapping[str, Any]) -> list[Estimand]:
    """Several quantiles make an estimand each."""
    levels: Any = arguments.get("quantile")
    if not np.ndim(levels):
        return [estimand_of(arguments)]
    if not len(levels) or len(set(levels)) < len(levels):
        raise RerandError("quantile needs one or more different levels, such as 0.25 and 0.5.")
    return [estimand_of({**arguments, "quantile": level}) for level in levels]
