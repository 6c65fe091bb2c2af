"""A setting that `vary`s keys of its DGP has a variant for each combination of their values."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rerand._errors import RerandError, unknown
from rerand._yaml import as_numbers
from rerand.study.dgps.base import Dgp
from rerand.study.fields import validated
from rerand.study.measure.columns import COLUMNS, in_words

MOST_VARIANTS = 10_000
VARIANT_PATTERN = r"[\w-]+(?:/[\w.+-]+_[\w.+-]+)*"  # of their names
_PARAMETERS = "parameters."
_TAKEN = (*COLUMNS, "acceptance")  # by metrics.csv and the figures
_SAFE_IN_A_PATH = r"[a-z0-9_.+-]{0,39}[a-z0-9]"  # also where the file system ignores case


@dataclass(frozen=True)
class Variant:
    """`values` has each varied key's value, as text. A setting that varies nothing has one variant, with none.

    The DGP keeps its name, which keys the random streams. So variants share their noise and their candidates.
    """

    setting: str
    dgp_name: str
    dgp: Dgp
    values: dict[str, str]

    @property
    def name(self) -> str:
        """Its folder under `draws/`, such as curve/effect_0.5."""
        return self.setting + self._folders

    @property
    def population_name(self) -> str:
        """Its folder under `populations/`."""
        return self.dgp_name + self._folders

    @property
    def _folders(self) -> str:
        return "".join(f"/{_in_a_path(key)}_{_in_a_path(text)}" for key, text in sorted(self.values.items()))


def flattened(vary: Any) -> Any:
    """`{effect_slopes: {x1: […]}}` becomes `{effect_slopes.x1: […]}`. A parameter needs no such prefix."""
    if not isinstance(vary, dict):
        return {} if vary is None else vary
    flat = {}
    for key, values in vary.items():
        if values is None:  # as an overlay stops a key from being varied
            continue
        inner = flattened(values) if isinstance(values, dict) else None
        for name, own in ({f"{key}.{k}": v for k, v in inner.items()} if inner else {str(key): values}).items():
            short = name.removeprefix(_PARAMETERS)
            flat[name if short in _TAKEN else short] = as_numbers(own)
    return flat


def text_of(value: Any) -> str:
    """A value as tables and figures name it. 1 and 1.0 are one value."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False, sort_keys=True)


def variants_of(setting: str, dgp_name: str, dgp: Dgp, vary: Mapping[str, list[Any]]) -> list[Variant]:
    """The first key changes slowest."""
    if not vary:
        return [Variant(setting, dgp_name, dgp, {})]
    if (count := math.prod(map(len, vary.values()))) > MOST_VARIANTS:
        raise RerandError(f"its values cross to {count:,} combinations, and the limit is {MOST_VARIANTS:,}")
    places = {key: _places_of(key, dgp) for key in vary}
    variants = []
    for chosen in itertools.product(*vary.values()):
        entry = dgp.model_dump(exclude_unset=True)
        for key, value in zip(vary, chosen, strict=True):
            for place in places[key]:
                entry = _with_value(entry, place, value)
        texts = dict(zip(vary, map(text_of, chosen), strict=True))
        try:
            variants.append(Variant(setting, dgp_name, validated(type(dgp), entry), texts))
        except RerandError as error:
            raise RerandError(f"at {in_words(texts)}, {error}") from None
    return variants


def _places_of(key: str, dgp: Dgp) -> list[list[str]]:
    """A key that is both the DGP's and one of its parameters, as `covariates` may be, is set in both places."""
    own_keys = [name for name in type(dgp).model_fields if name != "kind"]
    parameters = getattr(dgp, "parameters", None)
    path = key.split(".")
    if key == "n":
        raise RerandError("n is varied by `sample_sizes`")
    if key in _TAKEN and parameters is not None:
        raise RerandError(f"metrics.csv has a column '{key}' of its own; write the key as {_PARAMETERS}{key}")
    if path[0] in own_keys:
        return [path, ["parameters", *path]] if path[0] in (parameters or {}) else [path]
    if parameters is None:
        raise RerandError(unknown("key of the DGP", key, own_keys))
    return [["parameters", *path]]


def _with_value(entry: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    entry = entry if isinstance(entry, dict) else {}
    return entry | {path[0]: _with_value(entry.get(path[0]), path[1:], value)}


def _in_a_path(text: str) -> str:
    if re.fullmatch(_SAFE_IN_A_PATH, text):
        return text
    readable = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:30]
    return f"{readable}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
