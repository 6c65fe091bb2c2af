"""The study config, key by key. `config/README.md` explains each."""

import json
import os
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from rerand._columns import COUNT_ROUNDING
from rerand._errors import RerandError, unknown
from rerand._imports import short_name
from rerand._yaml import as_values
from rerand.design.arms import MOST_ARMS, Arms, arms_and_amounts, rounded
from rerand.design.scheme import split_options
from rerand.learners.registry import MOST_HIDDEN_UNITS, NETWORK
from rerand.study.claims import ReadingSpec, Selection
from rerand.study.dgps import AnyDgp
from rerand.study.fields import (
    Count,
    GrowingSection,
    Integer,
    Name,
    Number,
    Section,
    Several,
    Share,
    at,
    is_plain_data,
    require,
)
from rerand.study.jobs import DesignSpec, EstimatorSpec, Stepwise
from rerand.study.metrics import DRAWN, METRICS, VERSIONS, MetricSpec, kind_of
from rerand.study.placeholders import VERDICT_KEYS

if TYPE_CHECKING:
    _Measured = str
else:
    _Measured = Literal[tuple(METRICS)]
_Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_Factor = Annotated[Number, Field(ge=0, le=10_000)]
_SHARE_AS_TYPED = 0.005  # by which each arm's share may be off, so that thirds can be written 0.33
_CHANGEABLE = (
    "populations", "folds", "variance", "truncation", "r2_covariance", "printed_bound", "undefined_intervals",
    "lin_df", "stepwise", "scenarios", "estimators",
)  # fmt: skip


def text_of(value: Any) -> str:
    """A varied value as tables and paths name it. 1 and 1.0 are one value."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    if not (is_plain_data(value) or isinstance(value, np.ndarray)):
        return short_name(value)
    try:
        return json.dumps(value, ensure_ascii=False, sort_keys=True, default=_as_plain_data)
    except TypeError:  # its keys cannot be sorted
        return repr(value)


def texts_of(values: list[Any]) -> list[str]:
    """Objects from Python that share a name, as lambdas do, are numbered."""
    texts = [text_of(value) for value in values]
    return [
        text if is_plain_data(value) or texts.count(text) == 1 else f"{text} {texts[: place + 1].count(text)}"
        for place, (value, text) in enumerate(zip(values, texts, strict=True))
    ]


def _as_plain_data(value: Any) -> Any:
    if isinstance(value, set):
        return sorted(value, key=repr)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _flattened(vary: Any) -> Any:
    """`{effect_slopes: {x1: […]}}` becomes `{effect_slopes.x1: […]}`, and one value stands for a list of one."""
    if not isinstance(vary, dict):
        return {} if vary is None else vary
    flat: dict[str, Any] = {}
    for key, values in vary.items():
        if isinstance(values, dict) and (inner := _flattened(values)):
            flat |= {f"{key}.{name}": own for name, own in inner.items()}
        elif values is not None:  # with which an overlay stops a key from being varied
            flat[str(key)] = as_values(values if isinstance(values, list) else [values])
    return flat


def _named_apart(values: list[Any]) -> list[Any]:
    texts = texts_of(values)
    if len(set(texts)) < len(texts):
        raise ValueError(f"'{max(texts, key=texts.count)}' is listed twice; remove one")
    if not texts or "" in texts:
        raise ValueError("it needs values, and none may be blank")
    return values


_Sweep = Annotated[dict[str, Annotated[list[Any], AfterValidator(_named_apart)]], BeforeValidator(_flattened)]


class DesignConfig(DesignSpec):
    label: str | None = None
    theory_as: Name | None = None

    def spec(self) -> DesignSpec:
        return DesignSpec(**self.without("label", "theory_as"))


class EstimatorConfig(EstimatorSpec):
    label: str | None = None
    symbol: Annotated[str, Field(pattern=r"^[A-Za-z0-9]+$")] | None = None
    hidden_units: Annotated[Count, Field(le=MOST_HIDDEN_UNITS)] | None = None

    @model_validator(mode="after")
    def _only_a_network_has_hidden_units(self) -> "EstimatorConfig":
        if self.hidden_units and self.learner != NETWORK:
            raise ValueError(f"`hidden_units` is for the learner {NETWORK} alone; remove it")
        if self.hidden_units and "hidden_layer_sizes" in self.parameters:
            raise ValueError("give `hidden_units` or the parameter hidden_layer_sizes, not both")
        return self

    def spec(self) -> EstimatorSpec:
        return EstimatorSpec(**self.without("label", "symbol"))


class Scenario(GrowingSection):
    """An estimand that has no key here is asked for by its argument."""

    model_config = ConfigDict(extra="allow")
    _newer = ("quantile", "subgroup", "label")

    balance: Several[str] = Field(default=["all"])
    adjust: Several[str] = Field(default=["all"])
    stepwise: bool = False
    compare_with: Name | None = None
    separate: bool = False
    contrast: str | dict[str, Number] | None = None
    quantile: Share | None = None
    subgroup: str | None = None
    label: str | None = None

    @model_validator(mode="after")
    def _other_keys_are_estimands(self) -> "Scenario":
        for key in self.other_estimand or {}:
            from rerand.study.other_estimands import can_be_simulated  # which loads the toolkit

            if not can_be_simulated(key):
                raise ValueError(unknown("key", key, type(self).model_fields))
        return self

    @property
    def other_estimand(self) -> dict[str, Any] | None:
        return self.model_extra or None

    @property
    def estimand(self) -> str:
        """In words. Empty for the average effect on everyone."""
        kinds = {None: "average effect", 0.5: "median effect"}
        kind = kinds.get(self.quantile) or f"{self.quantile:g} quantile effect"
        if self.other_estimand:
            kind = ", ".join(f"effect with {key} {value}" for key, value in self.other_estimand.items())
        if self.subgroup:
            return f"{kind} where {self.subgroup.strip()}"
        return kind if self.quantile or self.other_estimand else ""


class MoreDraws(Section):
    """Some estimators go on drawing after the others stop. Left out, `scenarios` and `sample_sizes` mean all."""

    estimators: Several[Name]
    scenarios: Several[Name] | None = None
    sample_sizes: Several[Integer] | None = None
    factor: Annotated[Number, Field(ge=1, le=10_000)]

    def covers(self, n: int, scenario: str, estimator: str) -> bool:
        return (
            estimator in self.estimators
            and (self.scenarios is None or scenario in self.scenarios)
            and (self.sample_sizes is None or n in self.sample_sizes)
        )


class SettingOptions(Section):
    """The keys of a setting that its conditions keep as they stand."""

    treated_share: Share = 0.5
    arms: Annotated[Integer, Field(ge=2, le=MOST_ARMS)] | list[Name] | dict[Name, Share] | None = None
    sampling: Literal["finite", "superpopulation"] = "finite"
    baseline_estimator: Name | None = None
    draws_factor: dict[Integer, _Factor] = Field(default_factory=dict)

    def arms_and_shares(self) -> tuple[Arms, list[float]]:
        if self.arms is None:
            return Arms(), [1 - self.treated_share, self.treated_share]
        arms, shares = arms_and_amounts(self.arms)
        if self.treated_share != 0.5:
            raise RerandError("give arms or treated_share, not both")
        if shares and abs(sum(shares) - 1) > _SHARE_AS_TYPED * len(arms):
            raise RerandError(f"the arms' shares must add up to 1, not {sum(shares):g}")
        return arms, shares or [1 / len(arms)] * len(arms)

    def n_treated(self, n: int) -> int:
        """Two `arms` are rounded as `rerand.Design` rounds them, and `treated_share` is rounded down."""
        arms, shares = self.arms_and_shares()
        if self.arms is not None and len(arms) == 2:
            return int(rounded(n, np.array(shares))[1])
        return int(n * sum(shares[1:]) + COUNT_ROUNDING)


class Setting(SettingOptions):
    dgp: Name
    vary: _Sweep = Field(default_factory=dict)
    designs: Several[Name] = Field(default=["complete", "mahalanobis"])
    baseline: Name = "complete"
    scenarios: Several[Name] = Field(default=["1"])
    estimator_sets: Several[Name] = Field(default=["main"])
    min_n: Integer = 0
    more_draws: list[MoreDraws] = Field(default_factory=list)
    changes: dict[str, Any] = Field(default_factory=dict)
    label: str | None = None

    @field_validator("changes")
    @classmethod
    def _changeable(cls, changes: dict[str, Any]) -> dict[str, Any]:
        if fixed := [key for key in changes if key not in _CHANGEABLE]:
            raise ValueError(f"a setting cannot change '{fixed[0]}'; it can change {', '.join(_CHANGEABLE)}")
        return changes


class ReadingConfig(Section):
    """Another way to run some settings. Loading has made a setting of each, named `<setting>-<reading>`."""

    label: str | None = None
    changes: dict[str, Any] = Field(default_factory=dict)
    settings: dict[Name, dict[str, Any] | None]
    metrics: Several[_Measured] | None = None
    series: Annotated[list[Selection], Field(min_length=1)] | None = None
    all_claims: bool = False


_PER_INCH = {"in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}


def _inches(width: Any) -> Any:
    found = re.fullmatch(r"\s*(\d*\.?\d+)\s*(in|cm|mm|pt)\s*", width) if isinstance(width, str) else None
    if not found and isinstance(as_values(width), str):
        raise ValueError(f"write a width such as 3.3in, 8.5cm, 85mm or 240pt, not '{width}'")
    return float(found[1]) / _PER_INCH[found[2]] if found else width


class Style(Section):
    """`palette` is grey, or else is seaborn's."""

    width: Annotated[Number, Field(ge=2, le=30), BeforeValidator(_inches)] = 7.2
    font: _Words | None = None
    font_size: Annotated[Number, Field(ge=5, le=30)] = 9
    palette: _Words | list[str] | None = None
    captions: bool = True


class Cells(Section):
    """The rows of the metrics that a figure or a table shows. Left out, a key means all."""

    setting: Several[Name]
    metric: Several[str]
    estimators: Several[Name] | None = None
    scenarios: Several[Name] | None = None
    designs: Several[Name] | None = None
    sample_sizes: Several[Integer] | None = None
    values: _Sweep = Field(default_factory=dict)


class Table(Cells):
    rows: Several[str] = Field(default=["estimator"])
    columns: Several[str] = Field(default=["n"])


class FigureOptions(Section):
    """The keys of a figure that are passed on as they stand."""

    set: Name | None = None
    against_full: bool = False
    x: str = "n"  # or acceptance, or a varied key
    lines: str = "estimator"  # or design, setting, n or a varied key
    approximation: bool = False
    number: Count | None = None
    title: str | None = None
    finding: _Words | None = None
    y_range: tuple[Number, Number] | None = None
    lead: bool = False


class Figure(Cells, FigureOptions):
    style: Style = Field(default_factory=Style)
    also_printed: bool = False

    @model_validator(mode="after")
    def _one_kind_of_metric(self) -> "Figure":
        if len(set(map(kind_of, self.metric))) > 1:
            raise ValueError("a figure's metrics must be versions of one, such as coverage_paper and coverage_printed")
        if self.y_range and self.y_range[0] >= self.y_range[1]:
            raise ValueError("y_range goes from the lower limit to the higher")
        if self.x == self.lines:
            raise ValueError(f"{self.x} cannot be both x and lines; set x to acceptance, or to a key that is varied")
        return self


class Options(Section):
    """The top-level keys that decide a study's numbers."""

    seed: Annotated[Integer, Field(ge=0)]
    draws: Annotated[Integer, Field(ge=2, le=10_000_000)]
    populations: Annotated[Count, Field(le=1000)]
    alpha: Annotated[Number, Field(ge=1e-6, le=0.5)]
    folds: Annotated[Integer, Field(ge=2)]
    engine: Literal["compiled", "sklearn"]
    variance: Literal["paper", "corrected"]
    truncation: Literal["correct", "printed"]
    r2_covariance: Literal["arm", "sample"] = "arm"
    printed_bound: Literal["chi2", "design"] = "chi2"
    undefined_intervals: Literal["clip", "succeed"] = "clip"
    lin_df: Literal["arm", "residual"] = "arm"
    max_failure_share: Annotated[Number, Field(ge=0, lt=1)]
    stepwise: Stepwise

    @model_validator(mode="after")
    def _printed_is_the_papers(self) -> "Options":
        if self.truncation == "printed" and self.variance != "paper":
            raise ValueError("truncation: printed is part of the paper's formula; set variance to paper too")
        return self


class Config(Options):
    study: Name
    question: _Words | None = None
    answer: _Words | None = None
    draws_per_job: Count | None = None
    control_variates: bool = False
    forecast: bool = True
    preview: bool
    sample_sizes: Several[Annotated[Integer, Field(ge=4, le=1_000_000)]]
    run: Several[Name]
    dgps: dict[Name, AnyDgp]
    designs: dict[Name, DesignConfig]
    scenarios: dict[Name, Scenario]
    estimators: dict[Name, EstimatorConfig]
    estimator_sets: dict[Name, Several[Name]]
    metrics: dict[Name, MetricSpec] = Field(default_factory=dict)
    settings: dict[Name, Setting]
    figures: dict[Name, Figure]
    tables: dict[Name, Table] = Field(default_factory=dict)
    style: Style = Field(default_factory=Style)
    readings: dict[Name, ReadingConfig] = Field(default_factory=dict)
    reference_metrics: str | None = None

    @field_validator("study")
    @classmethod
    def _not_published(cls, name: str) -> str:
        if name.lower() == "published":
            raise ValueError("'published' is kept for the publish target; choose another name")
        return name

    def reading_specs(self) -> dict[str, ReadingSpec]:
        return {
            name: ReadingSpec(
                settings={copy: base for base in reading.settings if (copy := f"{base}-{name}") in self.run},
                **reading.without("label", "changes", "settings"),
            )
            for name, reading in self.readings.items()
        }

    def is_a_readings_copy(self, setting: str) -> bool:
        return any(f"{base}-{name}" == setting for name, reading in self.readings.items() for base in reading.settings)


_RESERVED = {"overall", "full"}


def check_references(config: Config) -> None:
    """That every name which the config uses is one that it defines."""
    with at("run"):
        require("setting", config.run, config.settings)
    if taken := _RESERVED & (config.estimators.keys() | config.estimator_sets.keys()):
        raise RerandError(f"estimators: '{min(taken)}' has a meaning in metrics.csv; choose another name.")
    # A user's metric may be older than our `relative_mse`, and then takes its place.
    if taken := config.metrics.keys() & {*METRICS, *VERSIONS, *DRAWN, *VERDICT_KEYS} - {"relative_mse"}:
        raise RerandError(f"metrics: '{min(taken)}' is one of ours; choose another name.")
    for name, members in config.estimator_sets.items():
        with at(f"estimator_sets.{name}"):
            require("estimator", members, config.estimators)
    for name, design in config.designs.items():
        with at(f"designs.{name}"):
            require("design", [design.theory_as], config.designs)
            if not design.function:
                split_options(design.criterion, design.sampler, design.model_extra or {})
    for name, scenario in config.scenarios.items():
        with at(f"scenarios.{name}.compare_with"):
            require("scenario", [scenario.compare_with], config.scenarios)
    for name, setting in config.settings.items():
        with at(f"settings.{name}"):
            require("dgp", [setting.dgp], config.dgps)
            require("design", setting.designs, config.designs)
            require("scenario", setting.scenarios, config.scenarios)
            require("estimator set", setting.estimator_sets, config.estimator_sets)
            used = [member for group in setting.estimator_sets for member in config.estimator_sets[group]]
            require("baseline_estimator", [setting.baseline_estimator], used)
            for entry in setting.more_draws:
                require("estimator", entry.estimators, used)
                require("scenario", entry.scenarios or [], setting.scenarios)
            if setting.baseline not in setting.designs:
                raise RerandError(f"designs must include the baseline, '{setting.baseline}'; add it, or set `baseline`")
    valid: dict[str, Any] = {key: getattr(config, f"{key}s") for key in ("setting", "design", "scenario")}
    valid |= {"metric": METRICS, "estimator": [*config.estimators, "overall"]}
    valid["other"] = [*config.estimators, *config.estimator_sets, "full"]
    for name, reading in config.readings.items():
        if swept := [key for key in config.reading_specs()[name].settings if config.settings[key].vary]:
            raise RerandError(f"readings.{name}: the claims cannot be judged on '{swept[0]}', which has `vary`.")
        for cells in reading.series or []:
            with at(f"readings.{name}.series"):
                if cells.n:
                    raise RerandError("a series is replaced at every size; remove `n`")
                for key, names in cells.named.items():
                    require(key, names, valid[key])
    if config.reference_metrics and not os.path.isfile(config.reference_metrics):
        raise RerandError(f"reference_metrics: there is no file {config.reference_metrics}.")
    for name, figure in config.figures.items():
        with at(f"figures.{name}"):
            check_cells(config, figure)
    for name, table in config.tables.items():
        with at(f"tables.{name}"):
            check_cells(config, table)


def check_cells(config: Config, cells: Cells) -> None:
    require("setting", cells.setting, config.settings)
    require("estimator set", [getattr(cells, "set", None)], config.estimator_sets)
    require("estimator", cells.estimators or [], config.estimators)
    require("scenario", cells.scenarios or [], config.scenarios)
    require("design", cells.designs or [], config.designs)
    require("metric", cells.metric, [*(DRAWN if isinstance(cells, Figure) else (*METRICS, *VERSIONS)), *config.metrics])
    is_relative = "relative_mse" in cells.metric and "relative_mse" not in config.metrics
    if is_relative and (lacking := [name for name in cells.setting if not config.settings[name].baseline_estimator]):
        raise RerandError(f"relative_mse needs a `baseline_estimator` in the setting '{lacking[0]}'")
