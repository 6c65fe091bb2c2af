"""The table of conditions: a config resolves once, into rows, and everything later reads those.

A setting is a row. A reading copies it, its `changes` patch it, and `vary` makes a row for each combination of values.
"""

import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from rerand._errors import RerandError, unknown
from rerand.estimators.registry import OWN
from rerand.study.config import (
    Config,
    DesignConfig,
    EstimatorConfig,
    MoreDraws,
    Options,
    Scenario,
    SettingOptions,
    text_of,
    texts_of,
)
from rerand.study.dgps import AnyDgp, FromFunction
from rerand.study.fields import AS_WRITTEN, Section, at, require, validated
from rerand.study.metrics import Comparisons, MetricSpec
from rerand.study.populations import Dgp
from rerand.study.tables import COLUMNS, in_words

Values = dict[str, Any]
Place = tuple[str, ...]  # in a row, such as ("designs", "mahalanobis", "acceptance")
JobKey = tuple[str, int, str]  # a job's folder under `draws/`, its n and its design

MOST_COMBINATIONS = 10_000
FOLDER_PATTERN = r"[\w-]+(?:/[\w.+-]+_[\w.+-]+)*"  # such as curve/effect_0.5
_SAFE_IN_A_PATH = r"[a-z0-9_.+-]{0,39}[a-z0-9]"  # also where the file system ignores case
_ENTRIES = ("designs", "estimators", "scenarios", "metrics")
_OF_EVERY_DESIGN = ("acceptance", "threshold", "sampler")
_STUDY_KEYS = (*Options.model_fields, "treated_share", "arms", "sampling", *_OF_EVERY_DESIGN, *_ENTRIES)
_OF_EVERY_JOB = [(key,) for key in ("dgp", *_STUDY_KEYS) if key not in ("designs", "metrics", "undefined_intervals")]
_TAKEN = (*COLUMNS, "acceptance")  # by metrics.csv and the figures
_IN_PLACE_OF = {"r2": "noise", "noise": "r2"}
_VARIED_ELSEWHERE = {
    "n": "n is varied by `sample_sizes`",
    "sample_sizes": "n is varied by `sample_sizes`",
    "dgp": "give each DGP a setting of its own, and draw them with `lines: setting`",
}


class Varied(Section):
    """A varied key as it was written, where it goes in the row, and its value there as text."""

    key: str
    places: list[Place]
    text: str = ""
    is_text: bool = False  # though it may look like a number, as 007 does


class Condition(Options, SettingOptions):
    """All that is run and measured for one setting, at one value of each varied key. It has jobs by n and design.

    The DGP and the designs keep their names, which key the random streams. So a sweep shares its random numbers.
    """

    setting: str
    label: str
    varied: dict[str, Varied] = Field(default={})  # by column
    sizes: list[int]
    dgp_name: str
    dgp: AnyDgp
    designs: dict[str, DesignConfig]
    baseline: str
    borrowed_theory: dict[str, DesignConfig]  # for each design with `theory_as`, that other one
    scenarios: dict[str, Scenario]
    estimators: dict[str, EstimatorConfig]
    estimator_sets: dict[str, list[str]]
    metrics: dict[str, MetricSpec]
    more_draws: list[MoreDraws]
    recorded_covariates: dict[str, Any] | None = None  # by scenario, where a finished study's table may be gone

    @property
    def values(self) -> dict[str, str]:
        return {column: own.text for column, own in self.varied.items()}

    @property
    def name(self) -> str:
        return _folder(self.setting, self.values)

    @property
    def population_folder(self) -> str:
        return _folder(self.dgp_name, self.values_at(("dgp",), ("seed",), ("populations",)))

    def job_values(self, design: str) -> dict[str, str]:
        """Those that bear on this design's jobs. Conditions that differ only in others share those jobs."""
        return self.values_at(("designs", design), *_OF_EVERY_JOB)

    def job_key(self, n: int, design: str) -> JobKey:
        return _folder(self.setting, self.job_values(design)), n, design

    def job_keys(self) -> list[JobKey]:
        return [self.job_key(n, design) for n in self.sizes for design in self.designs]

    def values_at(self, *sections: Place) -> dict[str, str]:
        """The varied values within these sections of the row."""
        return {
            column: own.text
            for column, own in self.varied.items()
            if any(place[: len(section)] == section for place in own.places for section in sections)
        }

    def draws_of(self, n: int, scenario: str, estimator: str) -> int:
        more = max((entry.factor for entry in self.more_draws if entry.covers(n, scenario, estimator)), default=1)
        return max(round(self.draws * self.draws_factor.get(n, 1) * more), 2)

    def user_methods(self) -> dict[str, str]:
        """The estimators and designs that are the user's functions, by label."""
        entries: list[tuple[str, Any]] = [*self.estimators.items(), *self.designs.items()]
        return {entry.label or name: entry.function for name, entry in entries if entry.function}

    def comparisons(self) -> Comparisons:
        fulls = {name: scenario.compare_with for name, scenario in self.scenarios.items()}
        return Comparisons(
            setting=self.setting,
            baseline=self.baseline,
            baseline_estimator=self.baseline_estimator,
            estimands={name: own.estimand for name, own in self.estimators.items() if own.estimand},
            designs={name: self.borrowed_theory.get(name, design).spec() for name, design in self.designs.items()},
            scenarios={name: full if full in self.scenarios else None for name, full in fulls.items()},
            estimators=list(self.estimators),
            sets=self.estimator_sets,
            undefined_intervals=self.undefined_intervals,
            values=self.values,
            job_values={design: self.job_values(design) for design in self.designs},
            metrics={name: metric.model_copy(update={"label": None}) for name, metric in self.metrics.items()},
        )


def conditions_of(config: Config) -> list[Condition]:
    """Those of the settings that run. Within a setting, the first varied key changes slowest."""
    rows = {name: _changed(config, name) for name, own in config.settings.items() if name in config.run or own.changes}
    conditions = []
    for name in config.run:
        if rows[name].sizes:
            with at(f"settings.{name}.vary"):
                conditions += _swept(rows[name], config.settings[name].vary)
    if not conditions:
        raise RerandError("sample_sizes: every size is below the min_n of every setting in `run`; add a larger one.")
    return conditions


def by_setting(conditions: Iterable[Condition]) -> dict[str, list[Condition]]:
    return {name: list(own) for name, own in itertools.groupby(conditions, lambda condition: condition.setting)}


def levels_of(conditions: Sequence[Condition]) -> dict[str, list[str]]:
    """The values in each varied column. A condition that does not vary it has a blank."""
    columns = dict.fromkeys(column for condition in conditions for column in condition.varied)
    values = [condition.values for condition in conditions]
    return {column: list(dict.fromkeys(own.get(column, "") for own in values)) for column in columns}


def middle_of(conditions: Sequence[Condition]) -> Condition:
    """The one of a setting that summaries speak of: each varied key at the middle of its list."""
    middle = {column: texts[len(texts) // 2] for column, texts in levels_of(conditions).items()}
    return next(condition for condition in conditions if condition.values == middle)


def merged(base: Any, patch: Any, *, as_written: bool = False) -> Any:
    """Mappings merge, and all else is replaced. A user's mapping that is given whole takes its new order."""
    base = base.given() if isinstance(base, Section) else base
    if not (isinstance(base, dict) and isinstance(patch, dict)):
        return patch
    new = {key: merged(base.get(key), own, as_written=as_written or key in AS_WRITTEN) for key, own in patch.items()}
    return new if as_written and new.keys() >= base.keys() else _with_keys(base, new)


def _with_keys(entry: Values, new: Values) -> Values:
    replaced = {_IN_PLACE_OF.get(key) for key in new} if entry.get("kind") == "gaussian" else set()
    return {key: value for key, value in entry.items() if key not in replaced} | new


def with_readings(values: Values, *, run_all: bool) -> Values:
    """Each reading adds a changed copy of the settings that it names. A copy runs if its original does."""
    if not section_of(values, "readings"):
        return values
    settings = dict(section_of(values, "settings"))
    run = list(values["run"]) if isinstance(values["run"], list) else [values["run"]]
    for name, reading in values["readings"].items():
        for base, own in section_of(reading, "settings").items():
            copy = f"{base}-{name}"
            if not isinstance(settings.get(base), dict):
                raise RerandError(f"readings.{name}.settings: {unknown('setting', base, values['settings'])}")
            if copy in settings:
                raise RerandError(f"readings.{name}: its setting would be named '{copy}', which is taken; rename one.")
            label = f"{settings[base].get('label') or base} ({reading.get('label') or name})"
            changed = merged(settings[base], {"changes": reading.get("changes", {}), "label": label})
            settings[copy] = merged(changed, {} if own is None else own)
            if (run_all or base in run) and copy not in run:
                run.append(copy)
    return values | {"settings": settings, "run": run}


def section_of(values: Any, name: str) -> Values:
    """Empty for one of the wrong shape, which the model will refuse."""
    return values[name] if isinstance(values, dict) and isinstance(values.get(name), dict) else {}


def _changed(config: Config, name: str) -> Condition:
    """A setting's row, with its `changes`."""
    setting = config.settings[name]
    designs = {key: config.designs[key] for key in setting.designs}
    row = {key: value for key, value in (*config, *setting) if key in Condition.model_fields}
    row |= {
        "setting": name,
        "label": setting.label or name,
        "sizes": sorted(n for n in config.sample_sizes if n >= setting.min_n and setting.draws_factor.get(n) != 0),
        "dgp_name": setting.dgp,
        "dgp": config.dgps[setting.dgp],
        "designs": designs,
        "borrowed_theory": {key: config.designs[own.theory_as] for key, own in designs.items() if own.theory_as},
        "scenarios": config.scenarios,
        "estimator_sets": {key: config.estimator_sets[key] for key in setting.estimator_sets},
    }
    with at(f"settings.{name}.changes"):
        whole = validated(Condition, merged(row, setting.changes))
    with at(f"settings.{name}"):
        require("scenario", whole.scenarios, config.scenarios)
        require("estimator", whole.estimators, config.estimators)
    used = {member for members in whole.estimator_sets.values() for member in members}
    narrowed = {
        "scenarios": {key: whole.scenarios[key] for key in setting.scenarios},
        "estimators": {key: own for key, own in whole.estimators.items() if key in used},
    }
    return whole.model_copy(update=narrowed)


def _swept(row: Condition, vary: dict[str, list[Any]]) -> list[Condition]:
    if not vary:
        return [row]
    if (count := math.prod(map(len, vary.values()))) > MOST_COMBINATIONS:
        raise RerandError(f"its values cross to {count:,} combinations, and the limit is {MOST_COMBINATIONS:,}")
    varied = _by_column(row, vary)
    conditions = list(_combinations(row, varied, vary.values()))
    for own in varied.values():
        reasons = [_why_it_changes_nothing(condition, place) for condition in conditions for place in own.places]
        if all(reasons):
            raise RerandError(f"{own.key} can change nothing, since {reasons[0]}")
    return conditions


def _combinations(row: Condition, varied: dict[str, Varied], lists: Iterable[list[Any]]) -> Iterator[Condition]:
    dgps: dict[str, Dgp] = {}  # shared, since a DGP holds the table that it has read
    for values in itertools.product(*(zip(own, texts_of(own), strict=True) for own in lists)):
        patched: Values = dict(row)
        chosen = {}
        for (column, own), (value, text) in zip(varied.items(), values, strict=True):
            chosen[column] = own.model_copy(update={"text": text, "is_text": isinstance(value, str)})
            for place in own.places:
                patched = _with_value(patched, place, value)
        try:
            patched["dgp"] = validated(type(row.dgp), patched["dgp"])
            condition = validated(Condition, patched | {"varied": chosen})
        except RerandError as error:
            raise RerandError(f"at {in_words({key: own.text for key, own in chosen.items()})}, {error}") from None
        dgp = dgps.setdefault(condition.population_folder, condition.dgp)
        yield condition.model_copy(update={"dgp": dgp, "borrowed_theory": _theory_that_follows(condition)})


def _theory_that_follows(condition: Condition) -> dict[str, DesignConfig]:
    """A borrowed theory follows the design's acceptance. Along any other of its keys, the design's own is drawn."""
    borrowed = {}
    for name, other in condition.borrowed_theory.items():
        keys = {place[2] for own in condition.varied.values() for place in own.places if place[:2] == ("designs", name)}
        if keys <= {"acceptance"}:
            borrowed[name] = other.model_copy(update={key: getattr(condition.designs[name], key) for key in keys})
    return borrowed


def _with_value(entry: Any, place: Place, value: Any) -> Any:
    """Within a user's own value, a key may be a number, or a position in a list."""
    if not place:
        return value
    key: Any = int(place[0]) if re.fullmatch(r"0|-?[1-9]\d*", place[0]) else place[0]
    if isinstance(entry, list | tuple | np.ndarray):
        if type(entry) is not list or key not in range(len(entry)):
            raise RerandError(f"'{key}' is no position in a list of {len(entry)}; vary the whole list")
        return [*entry[:key], _with_value(entry[key], place[1:], value), *entry[key + 1 :]]
    entry = entry.given() if isinstance(entry, Section) else entry if isinstance(entry, dict) else {}
    key = next((known for known in entry if text_of(known) == place[0]), key)
    return _with_keys(entry, {key: _with_value(entry.get(key), place[1:], value)})


def _by_column(row: Condition, vary: Iterable[str]) -> dict[str, Varied]:
    """A DGP's key is its own column. Another's is its last part, or all of it where that is taken."""
    named = [(key, *_resolved(row, key)) for key in vary]
    places = Counter(place for _, _, own in named for place in own)
    places["dgp", "r2"] += places["dgp", "noise"]
    shorts = Counter([*COLUMNS, *(short for _, short, _ in named)])
    varied = {}
    for key, short, own in named:
        if any(places[place] > 1 for place in own):
            raise RerandError(f"{key} sets what another key sets too; remove one")
        is_clear = own[0][0] == "dgp" or shorts[short] == 1
        varied[short if is_clear else f"study.{key}" if key in COLUMNS else key] = Varied(key=key, places=own)
    return varied


def _resolved(row: Condition, key: str) -> tuple[str, list[Place]]:
    """A key's short name, and its places in the row. A bare key is the DGP's first."""
    head, *rest = parts = key.removeprefix("study.").split(".")
    parameters = getattr(row.dgp, "parameters", None)
    if head in _VARIED_ELSEWHERE and (head == "n" or parameters is None or key.startswith("study.")):
        raise RerandError(_VARIED_ELSEWHERE[head])
    if head == "dgps" and len(rest) > 1:
        if rest[0] != row.dgp_name:
            raise RerandError(f"{key} can change nothing, since this setting's DGP is '{row.dgp_name}'")
        return _of_the_dgp(row.dgp, ".".join(rest[1:]))
    is_in_an_entry = rest and head in (*_ENTRIES, "stepwise") and head not in (parameters or {})
    if not (key.startswith("study.") or is_in_an_entry or (parameters is None and head in _STUDY_KEYS)):
        return _of_the_dgp(row.dgp, key)
    require("key", [head], _STUDY_KEYS)
    if key.removeprefix("study.") in _OF_EVERY_DESIGN:
        names = [name for name, design in row.designs.items() if design.criterion not in ("complete", OWN)]
        if not names:
            raise RerandError(f"{key} can change nothing, since no design of this setting rerandomizes")
        return head, [("designs", name, head) for name in names]
    if head in _ENTRIES:
        if len(rest) < 2:
            raise RerandError(f"{key} names no key of an entry, as designs.mahalanobis.acceptance does")
        if rest[0] not in (held := getattr(row, head)):
            raise RerandError(f"{key} can change nothing here: {unknown(head.removesuffix('s'), rest[0], held)}")
    return parts[-1], [tuple(parts)]


def _of_the_dgp(dgp: Dgp, key: str) -> tuple[str, list[Place]]:
    """A key that is both the DGP's and one of its parameters, as `covariates` may be, is set in both places."""
    own_keys = [name for name in type(dgp).model_fields if name != "kind"]
    parameters = getattr(dgp, "parameters", None)
    short = key.removeprefix("parameters.")
    key = key if short in _TAKEN else short
    if key == "forecast" and parameters is not None:  # a column that is newer than such a parameter may be
        key = "parameters.forecast"
    parts = key.split(".")
    if key in _TAKEN and parameters is not None:
        raise RerandError(f"metrics.csv has a column '{key}' of its own; write the key as parameters.{key}")
    if parts[0] not in own_keys and parameters is None:
        raise RerandError(unknown("key", key, [*own_keys, *_STUDY_KEYS]))
    places: list[Place] = [("dgp", *parts)] if parts[0] in own_keys else []
    return key, places + ([("dgp", "parameters", *parts)] if not places or parts[0] in (parameters or {}) else [])


def with_clear_keys(config: Config) -> Config:
    """Only its signature says whether a key is a function DGP's. One that is not gets the prefix `study.`.

    So a finished study's conditions follow from its config, without the user's code.
    """
    settings = dict(config.settings)
    for name in config.run:
        dgp = config.dgps[settings[name].dgp]
        if isinstance(dgp, FromFunction) and settings[name].vary:
            with at(f"dgps.{settings[name].dgp}"):
                vary = {("study." * _is_the_studys(dgp, key)) + key: own for key, own in settings[name].vary.items()}
            settings[name] = settings[name].model_copy(update={"vary": vary})
    return config.model_copy(update={"settings": settings})


def _is_the_studys(dgp: FromFunction, key: str) -> bool:
    return key in (*_STUDY_KEYS, *_VARIED_ELSEWHERE) and key not in dgp.parameters and not dgp.takes(key)


def _why_it_changes_nothing(condition: Condition, place: Place) -> str | None:
    estimators = condition.estimators.values()
    match place:
        case ("max_failure_share",):
            return "it only decides whether a job fails"
        case ("folds" | "engine",) if not any(estimator.learner for estimator in estimators):
            return "no estimator of this setting has a learner"
        case ("stepwise", *_) if not any(scenario.stepwise for scenario in condition.scenarios.values()):
            return "no scenario of this setting selects covariates"
        case (section, _, "label" | "symbol" | "theory_as") if section in _ENTRIES:
            return "it only bears on figures"
        case ("scenarios", _, "adjust" | "stepwise") if not any(one.traits.adjusts for one in estimators):
            return "no estimator of this setting adjusts"
        case ("scenarios", name, "compare_with") if condition.scenarios[name].compare_with not in condition.scenarios:
            return "this setting does not run that other scenario"
        case ("scenarios", _, "balance") if all(design.is_plain for design in condition.designs.values()):
            return "no design of this setting balances"
        case ("designs", name, "acceptance" | "threshold" as key):
            return _why_the_design_ignores(name, condition.designs[name], key)
    return None


def _why_the_design_ignores(name: str, design: DesignConfig, key: str) -> str | None:
    if design.criterion == "complete":
        return f"the design '{name}' accepts every assignment"
    if design.sampler == "best":
        is_needed = key == "acceptance" and "candidates" not in (design.model_extra or {})
        return None if is_needed else f"the design '{name}' takes the best of a fixed number of candidates"
    if key == "acceptance" and not isinstance(design.threshold, str):
        return f"the design '{name}' is given its threshold"
    return None


def _folder(name: str, values: dict[str, str]) -> str:
    return name + "".join(f"/{_in_a_path(key)}_{_in_a_path(text)}" for key, text in sorted(values.items()))


def _in_a_path(text: str) -> str:
    if re.fullmatch(_SAFE_IN_A_PATH, text):
        return text
    readable = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:30]
    return f"{readable}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
