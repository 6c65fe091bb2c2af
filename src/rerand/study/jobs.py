"""What a job is told: everything that decides its numbers, and nothing else."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from rerand._errors import RerandError
from rerand._files import short_digest
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.design.arms import Arms, allocate_by_shares, pool_small_strata
from rerand.design.base import Base, Observations
from rerand.design.features import FEATURES
from rerand.design.scheme import Scheme
from rerand.estimators import paths
from rerand.estimators.registry import METHODS, OWN, Method
from rerand.estimators.sample import MODES
from rerand.study.dgps import AnyDgp
from rerand.study.fields import (
    Count,
    Free,
    GrowingSection,
    Integer,
    Number,
    Parameters,
    Section,
    Share,
    needs_yaml,
    to_json,
)
from rerand.study.populations import Filter, Population, members
from rerand.study.user_functions import SAME_BUT_FOR_ROUNDING, guarded, load, not_repeated, seeded

VARIANCE_TYPES = (*MODES, "printed")  # the paper's comes as it was meant, and as it was printed

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[tuple(name for name, method in METHODS.items() if method.in_study)]

Cell = tuple[str, str]  # scenario, estimator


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


class DesignSpec(GrowingSection):
    """Any further keys are options of the criterion or the sampler."""

    model_config = ConfigDict(extra="allow")
    _newer = ("function", "parameters", "match", "ignore_clusters")

    criterion: str
    match: bool = False
    ignore_clusters: bool = False
    acceptance: Share = 0.01
    threshold: Free = "auto"
    sampler: str = "rejection"
    function: str | None = None
    parameters: Parameters = Field(default={})

    @model_validator(mode="before")
    @classmethod
    def _own_criterion(cls, values: Any) -> Any:
        values = _marked_as_own(values, "criterion")
        is_matched = isinstance(values, dict) and values.get("match")
        return {"criterion": "mahalanobis"} | values if is_matched else values  # as in `rerand.Design`

    @model_validator(mode="after")
    def _options_fit(self) -> "DesignSpec":
        if self.parameters and not self.function:
            raise ValueError("`parameters` go with a `function`; a criterion's options stand beside it")
        defaults = type(self).model_fields
        ours = ("match", "acceptance", "threshold", "sampler")
        changed = [key for key in ours if getattr(self, key) != defaults[key].default]
        if self.function and (strays := [*changed, *(self.model_extra or {})]):
            raise ValueError(f"a design that is a function has no key '{strays[0]}'; put it in its `parameters`")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether it looks at no covariate."""
        return self.criterion == "complete" and not self.match

    @property
    def regroups(self) -> bool:
        """Whether its strata or clusters differ from the population's."""
        return self.match or self.ignore_clusters

    @property
    def balances_features(self) -> bool:
        return self.criterion in FEATURES

    def import_paths(self) -> list[str]:
        paths = [self.function, (self.model_extra or {}).get("matrix")]
        return [path for path in paths if isinstance(path, str)]

    def scheme(self, x: Array, base: Base, sources: list[str]) -> Scheme:
        if self.match:
            from rerand.design.matching import leaves_imbalance

            if not leaves_imbalance(x, base):
                return Scheme(x, base, criterion="complete")
        options = dict(self.model_extra or {})
        if isinstance(options.get("matrix"), str):
            options["matrix"] = seeded(options["matrix"], load(options["matrix"]), lambda sigma: 0)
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


class EstimatorSpec(GrowingSection):
    _newer = ("scaling", "hidden_units", "function", "calibrate", "estimand")

    method: MethodName
    learner: str | None = None
    parameters: Parameters = Field(default_factory=dict)
    scaling: Literal["none", "min_max", "standard"] = "none"
    hidden_units: Count | None = None
    function: str | None = None
    calibrate: Literal["predictions", "covariates"] | None = None
    estimand: str | None = None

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
        if self.estimand and not self.function:
            raise ValueError("`estimand` goes with a `function`, since ours estimate a difference; remove it")
        if self.calibrate and self.method != "doubly_robust":
            raise ValueError(f"`calibrate` is for the method doubly_robust, and not for {self.method}; remove it")
        return self


class Stepwise(Section):
    folds: Annotated[Integer, Field(ge=2)] = 5
    max_share: Annotated[Number, Field(gt=0, le=1)] = 0.5


class ScenarioSpec(GrowingSection):
    """Columns of x, counted from 0. A `separate` scenario shares its assignments with no other.

    `contrast` has a weight for each arm, if it is not the first treated arm against the control.
    The estimand is that contrast of the arms' means, or of a `quantile`, among everyone or in a `subgroup`.
    """

    _newer = ("separate", "contrast", "quantile", "subgroup", "other_estimand")

    balance: list[int]
    adjust: list[int]
    stepwise: Stepwise | None = None
    separate: bool = False
    contrast: list[float] | None = None
    quantile: float | None = None
    subgroup: list[Filter] | None = None
    other_estimand: dict[str, Any] | None = None  # the argument of one that has no field here

    @property
    def estimand_argument(self) -> dict[str, Any]:
        """As the toolkit takes it. It is empty for the average effect."""
        return ({} if self.quantile is None else {"quantile": self.quantile}) | (self.other_estimand or {})

    @property
    def has_other_estimand(self) -> bool:
        """Whether it asks for something else than the average effect on everyone."""
        return bool(self.estimand_argument) or self.subgroup is not None

    def members_in(self, population: Population) -> Array:
        inside = members(population.x, self.subgroup)
        if not inside.any():
            raise RerandError(f"a population of {len(inside)} has nobody in the subgroup.")
        return inside

    def weights(self, arms: int) -> Array:
        return np.array(self.contrast) if self.contrast else first_against_control(arms)


def first_against_control(arms: int) -> Array:
    return np.array([-1.0, 1.0, *[0.0] * (arms - 2)])


class Spec(GrowingSection):
    @property
    def stored_format(self) -> int:
        """The oldest that can hold its file. `docs/files.md` says what each format added."""
        raise NotImplementedError

    def canonical(self) -> str:
        return to_json(self.model_dump(), canonical=True, separators=(",", ":"))

    def digest(self) -> str:
        return short_digest(self.canonical().encode())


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
        if getattr(self.dgp, "r2", None) or needs_yaml(self.model_dump()):
            return 4
        if self.dgp.has_interference():
            return 3
        return 2 if self.dgp.groups() else 1

    @property
    def _function(self) -> str:
        return next(iter(self.dgp.import_paths()), self.name)

    def generate(self, index: int, *sample: object) -> Population:
        """With the names of a `sample`, those units are drawn from the superpopulation."""
        seed = stream_seed("population", self.seed, self.name, self.n, index, *sample)
        with guarded(self._function, seed, new_generators=False):
            population = (self.dgp.sample if sample else self.dgp.generate)(self.n, np.random.default_rng(seed))
        # In the layout of a stored one, since the order of a sum follows the layout.
        x, y0, y1 = map(np.ascontiguousarray, (population.x, population.y0, population.y1))
        return replace(population, x=x, y0=y0, y1=y1)

    def superpopulation(self) -> tuple[Array, Array]:
        """Y(0) and Y(1) of so many units that they stand for it."""
        seed = stream_seed("superpopulation", self.seed, self.name, self.n)
        with guarded(self._function, seed, new_generators=False):
            return self.dgp.superpopulation(self.n, np.random.default_rng(seed))

    def check_same(self, population: Population, fingerprint: list[float]) -> None:
        """Refuses a DGP whose population had another fingerprint when it was made again."""
        if not np.allclose(population.fingerprint(), fingerprint, rtol=SAME_BUT_FOR_ROUNDING, atol=0):
            raise RerandError(not_repeated(self._function))


class Job(Spec):
    """One (setting, n, design). The setting's name is not here, since no number depends on it."""

    _newer = ("r2_covariance", "printed_bound", "fewer_draws", "arms", "sampling", "lin_df")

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
    sampling: str = "finite"
    lin_df: str = "arm"

    @property
    def stored_format(self) -> int:
        is_newest = self.is_sampled or any(own.calibrate or own.estimand for own in self.estimators.values())
        is_newest |= self.lin_df != "arm" or any(own.other_estimand for own in self.scenarios.values())
        if is_newest or self.population.stored_format == 4 or needs_yaml(self.model_dump()):
            return 4
        has_a_new_design = self.design.regroups or self.design.balances_features
        if self.user_functions or has_a_new_design or self.has_other_estimands or self.population.stored_format == 3:
            return 3
        return 1 if self.arms is None else 2

    @property
    def user_functions(self) -> list[str]:
        """The import paths of a design, estimators and estimands that are the user's."""
        paths = [path for estimator in self.estimators.values() for path in (estimator.function, estimator.estimand)]
        return [path for path in (self.design.function, *paths) if path]

    @property
    def is_sampled(self) -> bool:
        """Whether each draw has new units."""
        return self.sampling == "superpopulation"

    def import_paths(self) -> list[str]:
        """Of every function and learner that it names."""
        learners = [estimator.learner for estimator in self.estimators.values() if estimator.learner]
        return [*self.population.dgp.import_paths(), *self.design.import_paths(), *self.user_functions, *learners]

    @property
    def arm_count(self) -> int:
        return len(self.arms) if self.arms else 2

    @property
    def path(self) -> paths.Path:
        groups = set(self.population.dgp.groups()) - ({"cluster"} if self.design.ignore_clusters else set())
        return paths.planned_path(self.arm_count, bool(groups) or self.design.match)

    @property
    def has_other_estimands(self) -> bool:
        return any(scenario.has_other_estimand for scenario in self.scenarios.values())

    def under(self, design: DesignSpec) -> "Job":
        return self.model_copy(update={"design": design})

    @property
    def variance_types(self) -> tuple[str, ...]:
        return VARIANCE_TYPES if "paper" in self.path.modes else self.path.modes

    @property
    def variance_type(self) -> str:
        return variance_type(self.variance, self.truncation)

    def draws_of(self, scenario: str, estimator: str) -> int:
        return self.fewer_draws.get(scenario, {}).get(estimator, self.draws)

    def assignment_groups(self) -> dict[tuple[tuple[int, ...], str | None], list[str]]:
        """The scenarios that share their assignments, by the columns balanced and the name of a `separate` one."""
        groups: dict[tuple[tuple[int, ...], str | None], list[str]] = {}
        for name, scenario in sorted(self.scenarios.items()):
            balanced = () if self.design.is_plain else tuple(scenario.balance)
            groups.setdefault((balanced, name if scenario.separate else None), []).append(name)
        return groups

    def cut_to(self, draws: int) -> "Job":
        """The first so many draws of each population."""
        fewer = {
            scenario: shorter
            for scenario, counts in self.fewer_draws.items()
            if (shorter := {estimator: count for estimator, count in counts.items() if count < draws})
        }
        return self.model_copy(update={"draws": draws, "fewer_draws": fewer})

    def narrowed_to(self, scenario: str, estimator: str) -> "Job":
        """All that decides the numbers of one cell's draws, however many there are."""
        own = {"scenarios": {scenario: self.scenarios[scenario]}, "estimators": {estimator: self.estimators[estimator]}}
        counts = {"population": self.population.model_copy(update={"count": 1}), "draws": 1, "fewer_draws": {}}
        return self.model_copy(update=own | counts | {"max_failure_share": 1.0})

    def base(self, population: Population, balance: Sequence[int] = ()) -> Base:
        """Only a matched design's depends on the columns that it is to `balance`."""
        n = len(population.x)
        if self.arms is None and not self.design.match:
            return Base.two_arms(n, self.n_treated)
        arms = dict(self.arms or zip(Arms().names, (n - self.n_treated, self.n_treated), strict=True))
        names = tuple(arms)
        shares = np.array(list(arms.values()))
        people = Observations.in_clusters(n, None if self.design.ignore_clusters else population.cluster)
        stratum = np.zeros(n, dtype=np.intp) if population.stratum is None else population.stratum
        if not people.agree_within_units(stratum):
            raise RerandError(f"DGP '{self.population.name}' has a cluster in two strata.")
        if people.units < 2 * len(names):
            raise RerandError(
                f"{len(names)} arms need at least {2 * len(names)} units or clusters, not {people.units}."
            )
        stratum, _ = pool_small_strata(people.to_units(stratum), len(names))
        if self.design.match:
            from rerand.design.matching import matched_sets, points_of, set_pattern

            points = points_of(*self._columns(population, balance), people)
            stratum = matched_sets(points, stratum, set_pattern(shares, people.units).sum())
        return Base(Arms(names), stratum, allocate_by_shares(np.bincount(stratum), shares, least=2), people)

    def scheme(self, population: Population, balance: list[int]) -> Scheme:
        x, sources = self._columns(population, balance)
        return self.design.scheme(x, self.base(population, balance), sources)

    def _columns(self, population: Population, columns: Sequence[int]) -> tuple[Array, list[str]]:
        return population.x[:, list(columns)], [self.population.sources[j] for j in columns]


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
        return max(self.job.stored_format, 3)

    @property
    def first_further(self) -> int:
        """An even number, so that no mirror pair is split."""
        return self.job.draws + self.job.draws % 2


def variance_type(variance: str, truncation: str) -> str:
    """The one that a config's two switches select."""
    return "printed" if truncation == "printed" else variance
