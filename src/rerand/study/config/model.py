"""The study config, key by key. `config/README.md` explains each."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, field_validator, model_validator

from rerand._columns import COUNT_ROUNDING
from rerand._errors import RerandError
from rerand.design.allocation import rounded
from rerand.design.arms import MOST_ARMS, Arms, arms_and_amounts
from rerand.learners.registry import MOST_HIDDEN_UNITS, NETWORK
from rerand.study.config.layers import merged, setting_name
from rerand.study.config.sweeps import Variant, flattened, text_of, variants_of
from rerand.study.dgps import AnyDgp
from rerand.study.fields import Count, GrowingSection, Integer, Name, Number, Section, Several, Share, validated
from rerand.study.measure.checks import Cells
from rerand.study.measure.metrics import METRICS, kind_of
from rerand.study.measure.metrics.own import MetricSpec
from rerand.study.simulate.specs import DesignSpec, EstimatorSpec, Stepwise

if TYPE_CHECKING:
    _Measured = str
else:
    _Measured = Literal[tuple(METRICS)]
_Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_Factor = Annotated[Number, Field(ge=0, le=10_000)]
_SHARE_AS_TYPED = 0.005  # by which each arm's share may be off, so that thirds can be written 0.33
_CHANGEABLE = (
    "populations", "folds", "variance", "truncation", "r2_covariance", "printed_bound", "undefined_intervals",
    "stepwise", "scenarios", "estimators",
)  # fmt: skip


def _named_apart(values: list[Any]) -> list[Any]:
    texts = [text_of(value) for value in values]
    if "" in texts or len(set(texts)) < len(texts):
        raise ValueError("each value must be there once, and none blank")
    return values


_Sweep = Annotated[dict[str, Annotated[Several[Any], AfterValidator(_named_apart)]], BeforeValidator(flattened)]


class DesignConfig(DesignSpec):
    label: str | None = None
    theory_as: Name | None = None

    def spec(self) -> DesignSpec:
        return DesignSpec(**self.model_dump(exclude={"label", "theory_as"}))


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
        return EstimatorSpec(**self.model_dump(exclude={"label", "symbol"}))


class MetricConfig(MetricSpec):
    label: str | None = None

    def spec(self) -> MetricSpec:
        return MetricSpec(**self.model_dump(exclude={"label"}))


class Scenario(GrowingSection):
    _newer = ("quantile", "subgroup")

    balance: Several[str] = Field(default=["all"])
    adjust: Several[str] = Field(default=["all"])
    stepwise: bool = False
    compare_with: Name | None = None
    separate: bool = False
    contrast: str | dict[str, Number] | None = None
    quantile: Share | None = None
    subgroup: str | None = None

    @property
    def estimand(self) -> str:
        """In words. Empty for the average effect on everyone."""
        kinds = {None: "average effect", 0.5: "median effect"}
        kind = kinds.get(self.quantile) or f"{self.quantile:g} quantile effect"
        if self.subgroup:
            return f"{kind} where {self.subgroup.strip()}"
        return "" if self.quantile is None else kind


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


class Setting(Section):
    dgp: Name
    vary: _Sweep = Field(default_factory=dict)
    designs: Several[Name] = Field(default=["complete", "mahalanobis"])
    baseline: Name = "complete"
    scenarios: Several[Name] = Field(default=["1"])
    estimator_sets: Several[Name] = Field(default=["main"])
    treated_share: Share = 0.5
    arms: Annotated[Integer, Field(ge=2, le=MOST_ARMS)] | list[Name] | dict[Name, Share] | None = None
    min_n: Integer = 0
    draws_factor: dict[Integer, _Factor] = Field(default_factory=dict)
    more_draws: list[MoreDraws] = Field(default_factory=list)
    changes: dict[str, Any] = Field(default_factory=dict)
    label: str | None = None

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

    @field_validator("changes")
    @classmethod
    def _changeable(cls, changes: dict[str, Any]) -> dict[str, Any]:
        if fixed := [key for key in changes if key not in _CHANGEABLE]:
            raise ValueError(f"a setting cannot change '{fixed[0]}'; it can change {', '.join(_CHANGEABLE)}")
        return changes


class Reading(Section):
    """Another way to run some settings. `layers.py` has made a setting of each, named `<setting>-<reading>`."""

    label: str | None = None
    changes: dict[str, Any] = Field(default_factory=dict)
    settings: dict[Name, dict[str, Any] | None]
    metrics: Several[_Measured] | None = None
    series: Annotated[list[Cells], Field(min_length=1)] | None = None
    all_claims: bool = False


class Figure(Section):
    setting: Several[Name]
    metric: Several[str]
    set: Name | None = None
    estimators: Several[Name] | None = None
    scenarios: Several[Name] | None = None
    designs: Several[Name] | None = None
    sample_sizes: Several[Integer] | None = None
    values: _Sweep = Field(default_factory=dict)
    against_full: bool = False
    x: str = "n"
    lines: str = "estimator"
    approximation: bool = False
    number: Count | None = None
    title: str | None = None
    finding: _Words | None = None
    y_range: tuple[Number, Number] | None = None
    also_printed: bool = False
    lead: bool = False

    @model_validator(mode="after")
    def _one_kind_of_metric(self) -> "Figure":
        if len(set(map(kind_of, self.metric))) > 1:
            raise ValueError(
                "a figure's metrics must be versions of one, such as coverage_paper and coverage_corrected"
            )
        if self.y_range and self.y_range[0] >= self.y_range[1]:
            raise ValueError("y_range goes from the lower limit to the higher")
        if self.x == self.lines:
            raise ValueError(f"{self.x} cannot be both x and lines; set x to acceptance, or to a key that is varied")
        return self


class Config(Section):
    study: Name
    question: _Words | None = None
    answer: _Words | None = None
    seed: Annotated[Integer, Field(ge=0)]
    draws: Annotated[Integer, Field(ge=2, le=10_000_000)]
    draws_per_job: Count | None = None
    populations: Annotated[Count, Field(le=1000)]
    alpha: Annotated[Number, Field(ge=1e-6, le=0.5)]
    folds: Annotated[Integer, Field(ge=2)]
    engine: Literal["compiled", "sklearn"]
    variance: Literal["paper", "corrected"]
    truncation: Literal["correct", "printed"]
    r2_covariance: Literal["arm", "sample"] = "arm"
    printed_bound: Literal["chi2", "design"] = "chi2"
    undefined_intervals: Literal["clip", "succeed"] = "clip"
    max_failure_share: Annotated[Number, Field(ge=0, lt=1)]
    control_variates: bool = False
    preview: bool
    sample_sizes: Several[Annotated[Integer, Field(ge=4, le=1_000_000)]]
    run: Several[Name]
    stepwise: Stepwise
    dgps: dict[Name, AnyDgp]
    designs: dict[Name, DesignConfig]
    scenarios: dict[Name, Scenario]
    estimators: dict[Name, EstimatorConfig]
    estimator_sets: dict[Name, Several[Name]]
    metrics: dict[Name, MetricConfig] = Field(default_factory=dict)
    settings: dict[Name, Setting]
    figures: dict[Name, Figure]
    readings: dict[Name, Reading] = Field(default_factory=dict)
    reference_metrics: str | None = None

    @field_validator("study")
    @classmethod
    def _not_published(cls, name: str) -> str:
        if name.lower() == "published":
            raise ValueError("'published' is kept for the publish target; choose another name")
        return name

    @model_validator(mode="after")
    def _printed_is_the_papers(self) -> "Config":
        if self.truncation == "printed" and self.variance != "paper":
            raise ValueError("truncation: printed is part of the paper's recipe; set variance to paper too")
        return self

    def sizes(self, setting: str) -> list[int]:
        own = self.settings[setting]
        return sorted(n for n in self.sample_sizes if n >= own.min_n and own.draws_factor.get(n) != 0)

    def variants(self, setting: str) -> list[Variant]:
        if setting not in self._variants:
            own = self.settings[setting]
            try:
                self._variants[setting] = variants_of(setting, own.dgp, self.dgps[own.dgp], own.vary)
            except RerandError as error:
                raise RerandError(f"settings.{setting}.vary: {str(error).rstrip('.')}.") from None
        return self._variants[setting]

    @cached_property
    def _variants(self) -> dict[str, list[Variant]]:
        """Kept, since a DGP holds the table that it has read."""
        return {}

    def middle_variant(self, setting: str) -> Variant:
        """The one that summaries speak of: each varied key at the middle of its list."""
        middle = {key: text_of(values[len(values) // 2]) for key, values in self.settings[setting].vary.items()}
        return next(variant for variant in self.variants(setting) if variant.values == middle)

    def draws_of(self, setting: str, n: int, scenario: str, estimator: str) -> int:
        own = self.settings[setting]
        more = max((entry.factor for entry in own.more_draws if entry.covers(n, scenario, estimator)), default=1)
        return max(round(self.draws * own.draws_factor.get(n, 1) * more), 2)

    def for_setting(self, setting: str) -> "Config":
        """With that setting's `changes`."""
        changes = self.settings[setting].changes
        if not changes:
            return self
        try:
            return validated(Config, dict(self) | merged(self.model_dump(include=set(changes)), changes))
        except RerandError as error:
            raise RerandError(f"settings.{setting}.changes: {error}") from None

    def settings_of_reading(self, reading: str) -> dict[str, str]:
        """Those of its settings that run, each with the setting that it stands for."""
        named = {setting_name(base, reading): base for base in self.readings[reading].settings}
        return {name: base for name, base in named.items() if name in self.active_settings()}

    def own_settings(self) -> list[str]:
        """Those that run, but for the readings' copies."""
        copies = {name for reading in self.readings for name in self.settings_of_reading(reading)}
        return [name for name in self.active_settings() if name not in copies]

    def active_settings(self) -> list[str]:
        return [name for name in self.run if self.sizes(name)]

    def own_methods(self, setting: str) -> list[str]:
        """The labels of its estimators and designs that are the user's functions."""
        estimators = {name: self.estimators[name] for name in self.estimators_of(setting)}
        designs = {name: self.designs[name] for name in self.settings[setting].designs}
        entries: list[tuple[str, EstimatorConfig | DesignConfig]] = [*estimators.items(), *designs.items()]
        return [entry.label or name for name, entry in entries if entry.function]

    def estimators_of(self, setting: str) -> list[str]:
        """In the order in which the config defines them."""
        used = {name for group in self.settings[setting].estimator_sets for name in self.estimator_sets[group]}
        return [name for name in self.estimators if name in used]
