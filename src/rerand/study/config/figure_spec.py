"""All that drawing one figure needs to know."""

from pydantic import Field

from rerand.study.fields import GrowingSection, Section


class Covariates(GrowingSection):
    """A scenario's covariates in one setting, by name."""

    _newer = ("estimand",)

    balance: list[str]
    adjust: list[str]
    stepwise: bool
    contrast: str = ""  # if the scenario names one
    estimand: str = ""  # if not the average effect on everyone


class Look(Section):
    """An estimator's names, and the slot that gives it the same colour and marker everywhere."""

    label: str
    symbol: str | None
    slot: int
    method: str


class DrawsFile(Section):
    """One that a figure of the draws themselves reads."""

    variant: str
    setting: str
    values: dict[str, str]
    n: int
    design: str


class FigureSpec(GrowingSection):
    """A figure with every default filled in. Mappings go from names to labels, in drawing order."""

    _newer = ("has_interference",)

    name: str
    number: int | None
    title: str | None
    finding: str | None = None  # the author's, with its placeholders
    metrics: list[str]
    settings: dict[str, str]
    designs: dict[str, str]
    acceptance: dict[str, float]
    baselines: list[str]
    borrowed_theory: dict[str, str]
    scenarios: dict[str, dict[str, Covariates]]  # by scenario, then variant
    estimators: dict[str, Look]
    set: str | None
    against_full: bool
    x: str  # n, acceptance or a varied key
    lines: str  # estimator, design, setting, n or a varied key
    approximation: bool
    preview: bool
    populations: int
    alpha: float
    recipe: str
    sizes: list[int] | None = None  # if not all
    varied: dict[str, list[str]] = Field(default_factory=dict)  # the values shown of each key
    variants: list[str] = Field(default_factory=list)  # whose metrics it reads
    draws_files: list[DrawsFile] = Field(default_factory=list)
    own_metric: tuple[str, str] | None = None  # its label and function
    y_range: tuple[float, float] | None = None
    lead: bool = False
    has_groups: bool = False  # strata or clusters
    has_interference: bool = False
    printed_version_of: str | None = None
    effect: float | None = None  # if the settings share one
    second_batch_from: float | None = None  # the n past which a network's training rows fill more than one batch

    @property
    def has_other_estimands(self) -> bool:
        return any(one.estimand for by_setting in self.scenarios.values() for one in by_setting.values())

    @property
    def selects(self) -> bool:
        return any(one.stepwise for by_setting in self.scenarios.values() for one in by_setting.values())
