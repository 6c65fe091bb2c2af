"""`study.json`: a study's whole config, from which its conditions follow again without its code or data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rerand._errors import RerandError
from rerand.study.conditions import Condition, by_setting, conditions_of, middle_of
from rerand.study.config import Config
from rerand.study.fields import from_json, needs_yaml, validated
from rerand.study.figures import covariates_of

FORMAT_VERSION = 3  # the newest that we can read; a study has the oldest that can hold it


@dataclass(frozen=True)
class Record:
    config: Config
    conditions: list[Condition]
    stored: dict[str, Any]  # the file's content


def record_of(config: Config, conditions: Sequence[Condition], figures: list[dict[str, Any]]) -> dict[str, Any]:
    notes = (f"{own.dgp_name}: {note}" for own in conditions for note in own.dgp.notes(max(config.sample_sizes)))
    middles = {name: middle_of(own) for name, own in by_setting(conditions).items()}
    values = {"study": config.study} | config.model_dump(exclude_unset=True)
    places = [place for own in conditions for varied in own.varied.values() for place in varied.places]
    has_r2 = any(getattr(dgp, "r2", None) for dgp in [*config.dgps.values(), *(own.dgp for own in conditions)])
    is_newest = config.forecast or has_r2 or needs_yaml(values) or any(place[0] != "dgp" for place in places)
    return {
        "format": 3 if is_newest else 2 if config.metrics or places else 1,
        "config": values,
        "notes": list(dict.fromkeys(notes)),
        "figures": figures,
        "covariates": {
            name: {key: covariates_of(own, key).model_dump() for key in own.scenarios} for name, own in middles.items()
        },
    }


def read_record(path: Path) -> Record:
    try:
        stored = from_json(path.read_bytes())
        version, values = stored["format"], stored["config"]
    except (ValueError, KeyError, TypeError):
        raise RerandError(f"{path} is damaged, or is not the record of a study.") from None
    if version > FORMAT_VERSION:
        raise RerandError(f"{path} has format {version}, from a newer rerand; upgrade to read it.")
    config = validated(Config, values)
    recorded = stored.get("covariates", {})
    return Record(config, [_without_its_table(own, recorded) for own in conditions_of(config)], stored)


def _without_its_table(condition: Condition, recorded: dict[str, Any]) -> Condition:
    """The record names a table's covariates at the middle of a sweep, which need not hold elsewhere."""
    if condition.dgp.kind != "table":
        return condition
    may_differ = condition.values_at(("dgp", "covariates"), ("scenarios",))
    return condition.model_copy(
        update={"recorded_covariates": {} if may_differ else recorded.get(condition.setting, {})}
    )
