"""What a job is told: everything that decides its numbers, and nothing else."""

import hashlib
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import ConfigDict, Field, model_serializer, model_validator

from rerand._errors import RerandError
from rerand._imports import import_object
from rerand._streams import stream
from rerand._types import Array
from rerand.design.allocation import allocate_by_shares, pool_small_strata
from rerand.design.arms import Arms
from rerand.design.base import Base
from rerand.design.observations import Observations
from rerand.design.scheme import Scheme
from rerand.estimators import paths
from rerand.estimators.registry import METHODS, OWN, Method
from rerand.estimators.sample import MODES
from rerand.study.dgps import AnyDgp
from rerand.study.dgps.base import Population
from rerand.study.fields import Count, Free, Integer, Number, Section, Share

RECIPES = (*MODES, "printed")  # for an interval; the paper's comes as it was meant, and as it was printed

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[tuple(name for name, method in METHODS.items() if method.in_study)]


class _Stored(Section):
    """Options newer than format 1 are written only when used, so that files stored without them keep their digests."""

    _newer: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unused_options(self, serialize: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        unused = {key for key in self._newer if getattr(self, key) == type(self).model_fields[key].default}
        return {key: value for key, value in serialize(self).items() if key not in unused}


def _marked_as_own(values: Any, key: str) -> Any:
    """An entry with a `function` has that word as its criterion or method."""
    if not isinstance(values, dict):
        return values
    if values.get("function") is None:
        if values.get(key) == OWN:
            raise ValueError("give the `function` by its import path, as in {function: mine.name}")
        return values
    if values.get(key, OWN) != OWN:
        raise ValueError(f"give `function` or `{key}`, not both; if this name is the paper's, choose another")
    return values | {key: OWN}


class DesignSpec(_Stored):
    """Any further keys are options of the criterion or the sampler."""

    model_config = ConfigDict(extra="allow")
    _newer = ("function", "parameters")

    criterion: str
    acceptance: Share = 0.01
    threshold: Free = "auto"
    sampler: str = "rejection"
    function: str | None = None
    parameters: dict[str, Free] = Field(default={})

    @model_validator(mode="before")
    @classmethod
    def _own_criterion(cls, values: Any) -> Any:
        return _marked_as_own(values, "criterion")

    @model_validator(mode="after")
    def _options_fit(self) -> "DesignSpec":
        if self.parameters and not self.function:
            raise ValueError("`parameters` go with a `function`; a criterion's options stand beside it")
        defaults = type(self).model_fields
        changed = [key for key in ("acceptance", "threshold", "sampler") if getattr(self, key) != defaults[key].default]
        if self.function and (strays := [*changed, *(self.model_extra or {})]):
            raise ValueError(f"a design that is a function has no key '{strays[0]}'; put it in its `parameters`")
        return self

    def import_paths(self) -> list[str]:
        paths = [self.function, (self.model_extra or {}).get("matrix")]
        return [path for path in paths if isinstance(path, str)]

    def scheme(self, x: Array, base: Base, sources: list[str]) -> Scheme:
        options = dict(self.model_extra or {})
        if isinstance(options.get("matrix"), str):
            options["matrix"] = import_object(options["matrix"])
        return Scheme(
            x,
            base,
            sources=sources,
            criterion=self.criterion,
            acceptance=self.acceptance,
            threshold=self.threshold,
            sampler=self.sampler,
            options=options,
        )


class EstimatorSpec(_Stored):
    _newer = ("scaling", "hidden_units", "function")

    method: MethodName
    learner: str | None = None
    parameters: dict[str, Free] = Field(default_factory=dict)
    scaling: Literal["none", "min_max", "standard"] = "none"
    hidden_units: Count | None = None
    function: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _own_method(cls, values: Any) -> Any:
        return _marked_as_own(values, "method")

    @property
    def traits(self) -> Method:
        return METHODS[self.method]

    @model_validator(mode="after")
    def _learner_fits_method(self) -> "EstimatorSpec":
        cross_fitted = self.traits.cross_fits
        if cross_fitted and not self.learner:
            raise ValueError(f"{self.method} needs a `learner`, such as sklearn.linear_model.Ridge")
        if not cross_fitted and (self.learner or (self.parameters and not self.function)):
            raise ValueError(f"{self.method} takes no learner; remove it, or use doubly_robust")
        if not cross_fitted and self.scaling != "none":
            raise ValueError(f"{self.method} has no learner whose inputs `scaling` could scale; remove it")
        return self


class Stepwise(Section):
    folds: Annotated[Integer, Field(ge=2)] = 5
    max_share: Annotated[Number, Field(gt=0, le=1)] = 0.5


class ScenarioSpec(_Stored):
    """Columns of x, counted from 0. A `separate` scenario shares its assignments with no other.

    `contrast` has a weight for each arm, if it is not the first treated arm against the control.
    """

    _newer = ("separate", "contrast")

    balance: list[int]
    adjust: list[int]
    stepwise: Stepwise | None = None
    separate: bool = False
    contrast: list[float] | None = None

    def weights(self, arms: int) -> Array:
        return np.array(self.contrast) if self.contrast else first_against_control(arms)


def first_against_control(arms: int) -> Array:
    return np.array([-1.0, 1.0, *[0.0] * (arms - 2)])


class Spec(_Stored):
    @property
    def stored_format(self) -> int:
        """The oldest that can hold its file. Format 2 added arms and groups, and 3 users' functions and controls."""
        raise NotImplementedError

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

    @property
    def stored_format(self) -> int:
        return 2 if self.dgp.groups() else 1

    def generate(self, index: int) -> Population:
        return self.dgp.generate(self.n, stream("population", self.seed, self.name, self.n, index))


class Job(Spec):
    """One (setting, n, design). The setting's name is not here, since no number depends on it."""

    _newer = ("r2_covariance", "printed_bound", "fewer_draws", "arms")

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
    r2_covariance: str = "arm"
    printed_bound: str = "chi2"
    fewer_draws: dict[str, dict[str, int]] = Field(default={})  # by scenario and estimator, if below `draws`
    arms: list[tuple[str, float]] | None = None  # with their shares, where `n_treated` does not say it all

    @property
    def stored_format(self) -> int:
        if self.own_functions:
            return 3
        return 1 if self.arms is None else 2

    @property
    def own_functions(self) -> list[str]:
        """The import paths of a design and estimators that are the user's."""
        paths = [self.design.function, *(estimator.function for estimator in self.estimators.values())]
        return [path for path in paths if path]

    @property
    def arm_count(self) -> int:
        return len(self.arms) if self.arms else 2

    @property
    def path(self) -> paths.Path:
        return paths.planned_path(self.arm_count, bool(self.population.dgp.groups()))

    @property
    def recipes(self) -> tuple[str, ...]:
        return RECIPES if "paper" in self.path.modes else self.path.modes

    @property
    def chosen_recipe(self) -> str:
        return chosen_recipe(self.variance, self.truncation)

    def draws_of(self, scenario: str, estimator: str) -> int:
        return self.fewer_draws.get(scenario, {}).get(estimator, self.draws)

    def cut_to(self, draws: int) -> "Job":
        """The first so many draws of each population."""
        fewer = {
            scenario: shorter
            for scenario, counts in self.fewer_draws.items()
            if (shorter := {estimator: count for estimator, count in counts.items() if count < draws})
        }
        return self.model_copy(update={"draws": draws, "fewer_draws": fewer})

    def base(self, population: Population) -> Base:
        n = len(population.x)
        if self.arms is None:
            return Base.two_arms(n, self.n_treated)
        names, shares = zip(*self.arms, strict=True)
        people = Observations.in_clusters(n, population.cluster)
        stratum = np.zeros(n, dtype=np.intp) if population.stratum is None else population.stratum
        if not people.agree_within_units(stratum):
            raise RerandError(f"DGP '{self.population.name}' has a cluster in two strata.")
        if people.units < 2 * len(names):
            raise RerandError(
                f"{len(names)} arms need at least {2 * len(names)} units or clusters, not {people.units}."
            )
        stratum, _ = pool_small_strata(people.to_units(stratum), len(names))
        counts = allocate_by_shares(np.bincount(stratum), np.array(shares), least=2)
        return Base(Arms(names), stratum, counts, people)

    def scheme(self, population: Population, balance: list[int], design: DesignSpec | None = None) -> Scheme:
        sources = [self.population.sources[j] for j in balance]
        return (design or self.design).scheme(population.x[:, balance], self.base(population), sources)


class Piece(Spec):
    """The draws from `first` on, of the last population, of a job that has been cut short."""

    job: Job
    first: int

    @classmethod
    def of(cls, job: Job, population: int, draws: range) -> "Piece":
        """It knows nothing of what comes after it, so it stays valid when the job grows."""
        populations = job.population.model_copy(update={"count": population + 1})
        cut = job.cut_to(draws.stop).model_copy(update={"population": populations, "max_failure_share": 1.0})
        return cls.model_construct(job=cut, first=draws.start)

    @property
    def stored_format(self) -> int:
        return self.job.stored_format

    @property
    def population(self) -> int:
        return self.job.population.count - 1

    @property
    def draws(self) -> range:
        return range(self.first, self.job.draws)


class ControlSpec(Spec):
    """The controls of a job's draws, and of so many `further` ones. Of its estimators, it has only the learners."""

    job: Job
    further: int

    @classmethod
    def of(cls, job: Job, further: int) -> "ControlSpec":
        learners = {name: spec for name, spec in job.estimators.items() if spec.learner}
        return cls.model_construct(
            job=job.model_copy(update={"estimators": learners, "fewer_draws": {}}), further=further
        )

    @property
    def stored_format(self) -> int:
        return 3

    @property
    def first_further(self) -> int:
        """An even number, so that no mirror pair is split."""
        return self.job.draws + self.job.draws % 2


def chosen_recipe(variance: str, truncation: str) -> str:
    """The interval recipe that a config's two switches select."""
    return "printed" if truncation == "printed" else variance
