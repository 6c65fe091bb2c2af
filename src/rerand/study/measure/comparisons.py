"""What the `measure` step is told."""

from pydantic import Field

from rerand.study.fields import Section
from rerand.study.measure.metrics.own import MetricSpec
from rerand.study.simulate.specs import DesignSpec


class Comparisons(Section):
    """What to compare in one setting's draws."""

    setting: str
    baseline: str
    designs: dict[str, DesignSpec]  # the design whose theory each is drawn against
    scenarios: dict[str, str | None]  # the scenario that is each one's "full" version
    estimators: list[str]
    sets: dict[str, list[str]]
    undefined_intervals: str = "clip"
    values: dict[str, str] = Field(default_factory=dict)  # of the keys that the setting varies
    metrics: dict[str, MetricSpec] = Field(default_factory=dict)  # the user's
