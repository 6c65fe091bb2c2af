"""What a job is told: everything that decides its numbers, and nothing else."""

import hashlib
import json
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, model_validator

from rerand._imports import import_object
from rerand._streams import stream
from rerand._types import Array
from rerand.design.scheme import Scheme
from rerand.study.dgps import AnyDgp
from rerand.study.dgps.base import Population
from rerand.study.fields import Count, Free, Integer, Number, Section, Share


class DesignSpec(Section):
    """Any further keys are options of the criterion or the sampler."""

    model_config = ConfigDict(extra="allow")

    criterion: str
    acceptance: Share = 0.01
    threshold: Free = "auto"
    sampler: str = "rejection"

    def import_paths(self) -> list[str]:
        matrix = (self.model_extra or {}).get("matrix")
        return [matrix] if isinstance(matrix, str) else []

    def scheme(self, x: Array, n_treated: int, sources: list[str]) -> Scheme:
        options = dict(self.model_extra or {})
        if isinstance(options.get("matrix"), str):
            options["matrix"] = import_object(options["matrix"])
        return Scheme(
            x,
            n_treated,
            sources=sources,
            criterion=self.criterion,
            acceptance=self.acceptance,
            threshold=self.threshold,
            sampler=self.sampler,
            options=options,
        )


class EstimatorSpec(Section):
    method: Literal["difference", "lin", "doubly_robust", "smallest_p"]
    learner: str | None = None
    parameters: dict[str, Free] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _learner_fits_method(self) -> "EstimatorSpec":
        if self.method == "doubly_robust" and not self.learner:
            raise ValueError("doubly_robust needs a `learner`, such as sklearn.linear_model.Ridge")
        if self.method != "doubly_robust" and (self.learner or self.parameters):
            raise ValueError(f"{self.method} takes no learner; remove it, or use doubly_robust")
        return self


class Stepwise(Section):
    folds: Annotated[Integer, Field(ge=2)] = 5
    max_share: Annotated[Number, Field(gt=0, le=1)] = 0.5


class ScenarioSpec(Section):
    """Columns of x, counted from 0."""

    balance: list[int]
    adjust: list[int]
    stepwise: Stepwise | None = None


class Spec(Section):
    def canonical(self) -> str:
        return json.dumps(self.model_dump(), sort_keys=True, separators=(",", ":"))

    def digest(self) -> str:
        return hashlib.sha256(self.canonical().encode()).hexdigest()[:16]


class PopulationSpec(Spec):
    seed: int
    name: str
    dgp: AnyDgp
    n: int
    count: Count
    sources: list[str]
    file_digests: list[str]

    def generate(self, index: int) -> Population:
        return self.dgp.generate(self.n, stream("population", self.seed, self.name, self.n, index))


class Job(Spec):
    """One (setting, n, design). The setting's name is not here, since no number depends on it."""

    population: PopulationSpec
    n_treated: int
    design_name: str
    design: DesignSpec
    scenarios: dict[str, ScenarioSpec]
    estimators: dict[str, EstimatorSpec]
    draws: int
    alpha: float
    folds: int
    engine: str
    variance: str
    truncation: str
    max_failure_share: float

    def scheme(self, x: Array, balance: list[int], design: DesignSpec | None = None) -> Scheme:
        sources = [self.population.sources[j] for j in balance]
        return (design or self.design).scheme(x[:, balance], self.n_treated, sources)


class Piece(Spec):
    """The draws from `first` on, of the last population, of a job that has been cut short."""

    job: Job
    first: int

    @classmethod
    def of(cls, job: Job, population: int, draws: range) -> "Piece":
        """It knows nothing of what comes after it, so it stays valid when the job grows."""
        populations = job.population.model_copy(update={"count": population + 1})
        cut = job.model_copy(update={"population": populations, "draws": draws.stop, "max_failure_share": 1.0})
        return cls.model_construct(job=cut, first=draws.start)

    @property
    def population(self) -> int:
        return self.job.population.count - 1

    @property
    def draws(self) -> range:
        return range(self.first, self.job.draws)


def chosen_recipe(variance: str, truncation: str) -> str:
    """The interval recipe that a config's two switches select."""
    return "printed" if truncation == "printed" else variance


class Comparisons(Section):
    """What to compare in one setting's draws."""

    setting: str
    baseline: str
    designs: dict[str, DesignSpec]  # the design whose theory each is drawn against
    scenarios: dict[str, str | None]  # the scenario that is each one's "full" version
    estimators: list[str]
    sets: dict[str, list[str]]
