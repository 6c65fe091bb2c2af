"""Data-generating processes, by the `kind` that a config names."""

from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from rerand._errors import unknown
from rerand.study.dgps.base import Dgp
from rerand.study.dgps.function import FromFunction
from rerand.study.dgps.gaussian import Gaussian
from rerand.study.dgps.table import Resampled

DGPS: dict[str, type[Dgp]] = {"gaussian": Gaussian, "table": Resampled, "function": FromFunction}


def _by_kind(values: Any) -> Any:
    if not isinstance(values, dict):
        return values
    kind = str(values.get("kind", ""))
    if kind not in DGPS:
        raise ValueError(unknown("kind", kind, DGPS))
    return DGPS[kind].model_validate(values)


AnyDgp = Annotated[Dgp, BeforeValidator(_by_kind), PlainSerializer(lambda dgp: dgp.model_dump(exclude_unset=True))]
