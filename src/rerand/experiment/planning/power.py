"""Power, sample size and the minimum detectable effect, from assumptions that are put in terms of assignment units."""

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
from rerand.experiment.analysis.options import Options
from rerand.inference.planning import LinPlan, Plan

_UNITS_PER_COVARIATE = 10
# From `benchmarks/realised_power.py`: past these, the power realised can be more than 0.05 from that planned.
_UNEVEN_CLUSTERS = 0.008  # the squared coefficient of variation of their sizes, over their number
_UNEQUAL_ARMS = 3  # the ratio of their sizes
_UNBALANCED_BY_LOSSES = 0.1  # the variance that losses give back to the covariates, over the unexplained
_ENOUGH_FOR_ANY_SKEW = 1000  # units in the smaller arm
_EFFECTS_SEARCHED = (-10, 1e6)  # in standard errors; a test that cannot reject at the upper end never will
_EFFECT_PRECISION = 1e-9  # in standard errors, which is more digits than are printed
_NO_EFFECT = 1e-9  # in standard deviations; detecting less would take over 10¹⁸ units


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
        return Options(alpha=self.alpha, alternative=self.alternative).side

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
                f"The design's gain comes from large-sample theory, which is optimistic for {units} {self._noun} and "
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


@dataclass(frozen=True)
class SampleSize:
    """The smallest experiment that gives the power.

    Attributes
    ----------
    n, n_treated, n_control
        Everyone; those in all the treated arms; and those in the control.
    unrounded
        The large-sample formula's total.
    clusters
        How many clusters that makes, or None.
    """

    n: int
    n_treated: int
    n_control: int
    unrounded: float
    clusters: int | None = None


def power(
    n: int,
    *,
    effect: float,
    sd: float,
    sd_treated: float | None = None,
    sd_effect: float | None = None,
    r2: float = 0.0,
    n_covariates: int | None = None,
    acceptance: float | None = None,
    criterion: str = "mahalanobis",
    method: str = "difference",
    treated_share: float | None = None,
    arms: int = 2,
    cluster_size: float | None = None,
    icc: float | None = None,
    cluster_size_cv: float = 0.0,
    n_strata: int = 1,
    strata_r2: float = 0.0,
    take_up: float = 1.0,
    attrition: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    large_sample: bool = False,
) -> float:
    """The chance that the default test detects `effect`, with `n` people in all.

    Parameters
    ----------
    sd, sd_treated, sd_effect : float
        Standard deviations: of the outcome under control; under treatment, if different; and of the unit
        effects, by default the least that those two allow.
    n_covariates, r2, acceptance
        How many covariates there are, the share of the variance that they explain (of the clusters' means, if
        there are clusters), and the acceptance, by default that of `rerand.Design`.
    criterion : str
        mahalanobis, to rerandomize on those covariates if there are any; or complete, not to.
    method : str
        difference, for the unadjusted difference in means; or lin, to adjust for those covariates.
    arms, treated_share
        The test is of one arm against the control. The treated arms split their share evenly, and by default
        all arms are equal.
    cluster_size, icc, cluster_size_cv : float
        The mean size of a cluster, the outcome's intraclass correlation, and the sizes' SD over their mean.
    n_strata, strata_r2
        How many equal strata, and the share of the variance that lies between them. `r2` is then of the rest.
    take_up : float
        The share of the treated who take the treatment, less that of the control. `effect` is then that on compliers.
    attrition : float
        The share of people whose outcome is lost, at random. `n` counts them too.
    alpha, alternative
        As in `rerand.estimate`. To allow for several tests, divide `alpha` by their number.
    large_sample : bool
        Use the published formula, which overstates a small experiment's power.

    Examples
    --------
    >>> import rerand
    >>> round(rerand.power(100, effect=0.5, sd=1), 2)
    0.69
    >>> round(rerand.power(100, effect=0.5, sd=1, n_covariates=3, r2=0.5), 2)
    0.93
    >>> round(rerand.power(100, effect=0.5, sd=1, n_covariates=3, r2=0.5, criterion="complete", method="lin"), 2)
    0.93
    """
    assumed = Assumed.of(locals())
    return assumed.power(assumed.tested(effect), assumed.units(n))


def minimum_detectable_effect(
    n: int,
    power: float = 0.8,
    *,
    sd: float,
    sd_treated: float | None = None,
    sd_effect: float | None = None,
    r2: float = 0.0,
    n_covariates: int | None = None,
    acceptance: float | None = None,
    criterion: str = "mahalanobis",
    method: str = "difference",
    treated_share: float | None = None,
    arms: int = 2,
    cluster_size: float | None = None,
    icc: float | None = None,
    cluster_size_cv: float = 0.0,
    n_strata: int = 1,
    strata_r2: float = 0.0,
    take_up: float = 1.0,
    attrition: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    large_sample: bool = False,
) -> float:
    """The effect that `n` people detect with this power. The other arguments are those of `rerand.power`.

    Examples
    --------
    >>> import rerand
    >>> round(rerand.minimum_detectable_effect(1200, sd=1, arms=3, cluster_size=20, icc=0.1), 2)
    0.35
    """
    from scipy.optimize import brentq

    assumed = Assumed.of(locals())
    units = assumed.units(n)
    wanted = assumed.checked_power(power)
    scale = math.sqrt(assumed.plan(units).estimated_variance / units) / assumed.take_up
    least, most = _EFFECTS_SEARCHED
    if assumed.power(most * scale, units) < wanted:
        too_few = "compliers" if take_up < 1 else "assignments"
        raise RerandError(f"{n} units give too few {too_few} for the test to reject at {alpha:g}, whatever the effect.")
    found = brentq(lambda effect: assumed.power(effect * scale, units) - wanted, least, most, xtol=_EFFECT_PRECISION)
    return float(found * scale) * (assumed.side or 1)


def sample_size(
    power: float = 0.8,
    *,
    effect: float,
    sd: float,
    sd_treated: float | None = None,
    sd_effect: float | None = None,
    r2: float = 0.0,
    n_covariates: int | None = None,
    acceptance: float | None = None,
    criterion: str = "mahalanobis",
    method: str = "difference",
    treated_share: float | None = None,
    arms: int = 2,
    cluster_size: float | None = None,
    icc: float | None = None,
    cluster_size_cv: float = 0.0,
    n_strata: int = 1,
    strata_r2: float = 0.0,
    take_up: float = 1.0,
    attrition: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    large_sample: bool = False,
) -> SampleSize:
    """The number of people that gives this power. The other arguments are those of `rerand.power`.

    Examples
    --------
    >>> import rerand
    >>> rerand.sample_size(0.8, effect=0.5, sd=1).n
    130
    """
    assumed = Assumed.of(locals())
    plan = assumed.plan()
    size = assumed.cluster_size or 1
    others = assumed.arms - 1
    if abs(effect := assumed.tested(effect)) < _NO_EFFECT * math.sqrt(plan.variance):
        raise RerandError("effect must not be 0, or next to it: no sample size detects that.")
    if effect < 0:
        raise RerandError(f"an effect of this sign is never detected by a test of '{alternative}'.")
    wanted = assumed.checked_power(power)
    unrounded = assumed.units_by_formula(effect, wanted)
    if large_sample and assumed.plan(math.ceil(unrounded)) != plan:  # few clusters have another default acceptance
        unrounded = assumed.units_by_formula(effect, wanted, math.ceil(unrounded))
    treated, control = (max(math.ceil(unrounded * share), 2) for share in (plan.share / others, 1 - plan.share))
    by_formula = others * treated + control
    if not large_sample:
        step = assumed.arms if math.isclose(plan.share, others / assumed.arms) else 1
        units = step * math.ceil(max(by_formula, plan.n_covariates + 2, assumed.least_units) / step)
        while assumed.power(effect, units) < power:
            units += step * (1 + units // 1_000_000)
        treated, control = plan.split(units)
    if large_sample or (not assumed.adjusts and min(treated, control) < plan.n_covariates + 2):
        assumed.check_possible(by_formula if large_sample else max(by_formula, assumed.least_units))
    units = others * treated + control
    assumed.warn_of_doubts(units)
    n_treated = math.ceil(others * treated * size)
    n_control = math.ceil(control * size)
    return SampleSize(n_treated + n_control, n_treated, n_control, unrounded * size, units if cluster_size else None)
