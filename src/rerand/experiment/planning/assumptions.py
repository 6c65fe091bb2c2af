"""What a power calculation assumes, checked and put in terms of assignment units."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import rerand._checks as check
from rerand._columns import COUNT_ROUNDING
from rerand._errors import RerandError, RerandWarning
from rerand.design.arms import MOST_ARMS
from rerand.design.thresholds import default_acceptance
from rerand.experiment.analysis.hypothesis import Hypothesis
from rerand.inference.planning import LinPlan, Plan

_UNITS_PER_COVARIATE = 10
# From `benchmarks/realised_power.py`: past these, the power realised can be more than 0.05 from that planned.
_UNEVEN_CLUSTERS = 0.008  # the squared coefficient of variation of their sizes, over their number
_UNEQUAL_ARMS = 3  # the ratio of their sizes
_UNBALANCED_BY_LOSSES = 0.1  # the variance that losses give back to the covariates, over the unexplained
_ENOUGH_FOR_ANY_SKEW = 1000  # units in the smaller arm


@dataclass(frozen=True)
class Assumed:
    """The arguments that the three functions share."""

    sd: float
    sd_treated: float | None
    sd_effect: float | None
    r2: float
    n_covariates: int | None
    acceptance: float | None
    criterion: str
    method: str
    treated_share: float | None
    arms: int
    cluster_size: float | None
    icc: float | None
    cluster_size_cv: float
    n_strata: int
    strata_r2: float
    take_up: float
    attrition: float
    alpha: float
    alternative: str
    large_sample: bool

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Assumed":
        assumed = cls(**{field.name: arguments[field.name] for field in fields(cls)})
        assumed = replace(assumed, arms=check.integer("arms", assumed.arms, 2, MOST_ARMS))
        assumed = replace(assumed, n_strata=check.integer("n_strata", assumed.n_strata, 1))
        check.choice("criterion", assumed.criterion, ("mahalanobis", "complete"))
        check.choice("method", assumed.method, ("difference", "lin"))
        if assumed.adjusts and assumed.n_covariates is None:
            raise RerandError("method 'lin' adjusts for covariates; give n_covariates and r2.")
        if assumed.adjusts and assumed.r2 == 1:
            raise RerandError("an r2 of 1 leaves Lin's estimator with no variance; r2 must be below 1.")
        if not 0 < check.number("take_up", assumed.take_up) <= 1:
            raise RerandError(f"take_up must be above 0 and at most 1, not {assumed.take_up!r}.")
        for name in ("attrition", "strata_r2"):
            if not 0 <= check.number(name, getattr(assumed, name)) < 1:
                raise RerandError(f"{name} must be at least 0 and below 1, not {getattr(assumed, name)!r}.")
        if assumed.strata_r2 and assumed.n_strata == 1:
            raise RerandError("strata_r2 matters only with strata; give n_strata too, or leave it out.")
        if assumed.plan().variance <= 0:
            raise RerandError("these standard deviations leave the estimate with no variance; sd must be positive.")
        if assumed.n_covariates is None and assumed.r2 > 0:
            raise RerandError("r2 matters only with covariates; give n_covariates too, or leave r2 out.")
        return assumed

    @property
    def side(self) -> int:
        return Hypothesis.checked("auto", self.alpha, self.alternative, "difference", None).side

    @property
    def adjusts(self) -> bool:
        return self.method == "lin"

    @property
    def is_rerandomized(self) -> bool:
        return self.criterion != "complete" and self.n_covariates is not None

    def plan(self, units: int | None = None) -> Plan:
        control = check.number("sd", self.sd, 0, 1e100)
        treated = control if self.sd_treated is None else check.number("sd_treated", self.sd_treated, 0, 1e100)
        least = abs(treated - control)
        effect = (
            least if self.sd_effect is None else check.number("sd_effect", self.sd_effect, least, treated + control)
        )
        scale = self._scale_of_a_unit(self.strata_r2)
        r2 = check.number("r2", self.r2, 0, 1)
        covariates = 0
        acceptance = 1.0
        if self.n_covariates is not None:
            covariates = check.integer("n_covariates", self.n_covariates, 1) + (self.cluster_size_cv > 0)
        if self.adjusts:
            scale *= math.sqrt(1 - r2)
        if self.is_rerandomized:
            usual = default_acceptance(units if self.cluster_size else None)
            acceptance = check.probability("acceptance", usual if self.acceptance is None else self.acceptance)
        share = 1 - 1 / self.arms if self.treated_share is None else self.treated_share
        return (LinPlan if self.adjusts else Plan)(
            sd_control=scale * control,
            sd_treated=scale * treated,
            sd_effect=scale * effect,
            r2=r2 if self.is_rerandomized and not self.adjusts else 0.0,
            n_covariates=covariates if self.is_rerandomized or self.adjusts else 0,
            acceptance=acceptance,
            share=check.probability("treated_share", share),
            alpha=check.probability("alpha", self.alpha),
            sides=1 if self.side else 2,
            arms=self.arms,
            size_cv=self.cluster_size_cv,
            strata=self.n_strata,
        )

    def _scale_of_a_unit(self, between_strata: float = 0.0) -> float:
        """The SD of a cluster's total over the mean size, within strata, when a person's is 1."""
        if self.cluster_size is None and self.icc is None and not self.cluster_size_cv:
            return math.sqrt(1 - between_strata)
        if self.cluster_size is None or self.icc is None:
            raise RerandError("clusters need both cluster_size and icc.")
        size = check.number("cluster_size", self.cluster_size, 1) * (1 - self.attrition)
        icc = check.number("icc", self.icc, 0, 1)
        variation = check.number("cluster_size_cv", self.cluster_size_cv, 0, 10)
        if between_strata > icc:
            raise RerandError("strata_r2 cannot exceed icc, since what a stratum's people share, a cluster's do too.")
        return math.sqrt((icc - between_strata) * (1 + variation**2) + (1 - icc) / size)

    def tested(self, effect: float) -> float:
        """The effect, as positive where it lies in the direction that is tested."""
        effect = check.number("effect", effect)
        return self.side * effect if self.side else abs(effect)

    def checked_power(self, power: float) -> float:
        if check.probability("power", power) <= self.alpha:
            raise RerandError(f"power must exceed alpha, {self.alpha:g}.")
        return power

    def units(self, n: int) -> int:
        size = self.cluster_size or 1
        units = math.floor(check.integer("n", n, math.ceil(2 * self.arms * size)) / size + COUNT_ROUNDING)
        self.check_possible(units)
        self.warn_of_doubts(units)
        return units

    def power(self, effect: float, units: int) -> float:
        plan = self._with_take_up(self.plan(units), effect)
        effect *= self.take_up
        kept = self._share_kept(units)
        if self.large_sample:
            return plan.chance_beyond(plan.critical(plan.alpha), effect, kept * units)
        if isinstance(plan, LinPlan):
            plan = replace(plan, kept=kept)
        left = round(kept * units)
        return plan.power(effect, left) if left >= 2 * self.arms else 0.0

    def units_by_formula(self, effect: float, power: float, about: int | None = None) -> float:
        """`about` how many there will be decides the default acceptance."""
        needed = self._with_take_up(self.plan(about), effect).units_by_formula(effect * self.take_up, power)
        return needed if self.cluster_size else needed / (1 - self.attrition)

    def _with_take_up(self, plan: Plan, effect: float) -> Plan:
        """An effect that only some of the treated get adds variance, which no covariate explains."""
        if self.take_up == 1:
            return plan
        added = (effect * self._scale_of_a_unit()) ** 2 * self.take_up * (1 - self.take_up)
        noisier = replace(
            plan, sd_treated=math.sqrt(plan.sd_treated**2 + added), sd_effect=math.sqrt(plan.sd_effect**2 + added)
        )
        return replace(noisier, r2=plan.r2 * plan.variance / noisier.variance)

    def _share_kept(self, units: int) -> float:
        """A cluster that loses people stays. A stratum that loses a whole arm, as a broken pair does, is set aside."""
        if self.cluster_size:
            return 1.0
        in_a_cell = units / self.n_strata / self.arms
        return (1 - self.attrition) * (1 - self.attrition**in_a_cell * (self.n_strata > 1))

    @property
    def least_units(self) -> int:
        return self.arms * self.n_strata

    @property
    def _noun(self) -> str:
        return "clusters" if self.cluster_size else "units"

    def check_possible(self, units: int) -> None:
        if units < self.least_units:
            raise RerandError(f"{units} {self._noun} cannot fill {self.arms} arms in each of {self.n_strata} strata.")
        plan = self.plan()
        if self.adjusts and not plan.can_fit(max(round(self._share_kept(units) * units), 2 * self.arms)):
            raise RerandError(
                f"{units} {self._noun} are too few for Lin's estimator on {self.n_covariates} covariates; "
                "adjust for fewer."
            )
        if units <= plan.n_covariates + 1:
            raise RerandError(
                f"{units} {self._noun} cannot be rerandomized on {self.n_covariates} covariates; balance fewer."
            )

    def warn_of_doubts(self, units: int) -> None:
        for message in self._doubts(units):
            warnings.warn(message, RerandWarning, stacklevel=4)

    def _doubts(self, units: int) -> Iterator[str]:
        plan = self.plan()
        if not self.adjusts and units < _UNITS_PER_COVARIATE * plan.n_covariates * (self.arms - 1):
            yield (
                f"The design's gain comes from a large-sample law, which is optimistic for {units} {self._noun} and "
                f"{self.n_covariates} covariates."
            )
        if not self.cluster_size and self.attrition * plan.r2 > _UNBALANCED_BY_LOSSES * (1 - plan.r2):
            yield (
                "Losses undo part of the balance, so the design's unadjusted answer is optimistic. The one for Lin's "
                "estimator allows for that."
            )
        if self.large_sample:
            return
        if self.cluster_size_cv**2 > _UNEVEN_CLUSTERS * units:
            yield f"For {units} clusters of such unequal sizes the power is cautious, and may be 0.05 to 0.15 higher."
        smaller, larger = sorted(plan.split(units))
        if larger >= _UNEQUAL_ARMS * smaller and smaller < _ENOUGH_FOR_ANY_SKEW:
            yield (
                "This is the power for an outcome that is about normal. With arms so unequal, a skewed outcome or a "
                "rare event can have far less."
            )
