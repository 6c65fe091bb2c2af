"""Power, sample size and the minimum detectable effect."""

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
from rerand.inference.planning import Plan

_UNITS_PER_COVARIATE = 10
_EFFECTS_SEARCHED = (-10, 1e6)  # in standard errors; a test that cannot reject at the upper end never will
_EFFECT_PRECISION = 1e-9  # in standard errors, which is more digits than are printed
_NO_EFFECT = 1e-9  # in standard deviations; detecting less would take over 10¹⁸ units
# From `benchmarks/realised_power.py`: past these, the power realised can be more than 0.05 from that planned.
_UNEVEN_CLUSTERS = 0.008  # the squared coefficient of variation of their sizes, over their number
_UNEQUAL_ARMS = 3  # the ratio of their sizes
_ENOUGH_FOR_ANY_SKEW = 1000  # units in the smaller arm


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
    treated_share: float | None = None,
    arms: int = 2,
    cluster_size: float | None = None,
    icc: float | None = None,
    cluster_size_cv: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    large_sample: bool = False,
) -> float:
    """The chance that the default test of the difference in means detects `effect`, with `n` people in all.

    Parameters
    ----------
    sd, sd_treated, sd_effect : float
        Standard deviations: of the outcome under control; under treatment, if different; and of the unit
        effects, by default the least that those two allow.
    n_covariates, r2, acceptance
        For Mahalanobis rerandomization: how many covariates, the share of the variance that they explain (of
        the clusters' means, if there are clusters), and the acceptance, by default that of `rerand.Design`.
    arms, treated_share
        The test is of one arm against the control. The treated arms split their share evenly, and by default
        all arms are equal.
    cluster_size, icc, cluster_size_cv : float
        The mean size of a cluster, the outcome's intraclass correlation, and the sizes' SD over their mean.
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
    """
    assumed = _Assumed.of(locals())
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
    treated_share: float | None = None,
    arms: int = 2,
    cluster_size: float | None = None,
    icc: float | None = None,
    cluster_size_cv: float = 0.0,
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

    assumed = _Assumed.of(locals())
    units = assumed.units(n)
    wanted = assumed.checked_power(power)
    scale = math.sqrt(assumed.plan(units).estimated_variance / units)
    least, most = _EFFECTS_SEARCHED
    if assumed.power(most * scale, units) < wanted:
        raise RerandError(
            f"{n} units give too few assignments for the test to reject at {alpha:g}, whatever the effect."
        )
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
    treated_share: float | None = None,
    arms: int = 2,
    cluster_size: float | None = None,
    icc: float | None = None,
    cluster_size_cv: float = 0.0,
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
    assumed = _Assumed.of(locals())
    plan = assumed.plan()
    size = assumed.cluster_size or 1
    others = assumed.arms - 1
    if abs(effect := assumed.tested(effect)) < _NO_EFFECT * math.sqrt(plan.variance):
        raise RerandError("effect must not be 0, or next to it: no sample size detects that.")
    if effect < 0:
        raise RerandError(f"an effect of this sign is never detected by a test of '{alternative}'.")
    unrounded = plan.units_by_formula(effect, assumed.checked_power(power))
    if large_sample and assumed.plan(math.ceil(unrounded)) != plan:  # few clusters have another default acceptance
        unrounded = assumed.plan(math.ceil(unrounded)).units_by_formula(effect, power)
    treated, control = (max(math.ceil(unrounded * share), 2) for share in (plan.share / others, 1 - plan.share))
    by_formula = others * treated + control
    if not large_sample:
        step = assumed.arms if math.isclose(plan.share, others / assumed.arms) else 1
        units = step * math.ceil(max(by_formula, plan.n_covariates + 2) / step)
        while assumed.power(effect, units) < power:
            units += step * (1 + units // 1_000_000)
        treated, control = plan.split(units)
    if large_sample or min(treated, control) < plan.n_covariates + 2:
        assumed.check_possible(by_formula)
    units = others * treated + control
    assumed.warn_of_doubts(units)
    n_treated = math.ceil(others * treated * size)
    n_control = math.ceil(control * size)
    return SampleSize(n_treated + n_control, n_treated, n_control, unrounded * size, units if cluster_size else None)


@dataclass(frozen=True)
class _Assumed:
    """The arguments that the three functions share."""

    sd: float
    sd_treated: float | None
    sd_effect: float | None
    r2: float
    n_covariates: int | None
    acceptance: float | None
    treated_share: float | None
    arms: int
    cluster_size: float | None
    icc: float | None
    cluster_size_cv: float
    alpha: float
    alternative: str
    large_sample: bool

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "_Assumed":
        assumed = cls(**{field.name: arguments[field.name] for field in fields(cls)})
        assumed = replace(assumed, arms=check.integer("arms", assumed.arms, 2, MOST_ARMS))
        if assumed.plan().variance <= 0:
            raise RerandError("these standard deviations leave the estimate with no variance; sd must be positive.")
        if assumed.n_covariates is None and assumed.r2 > 0:
            raise RerandError("r2 matters only under rerandomization; give n_covariates too, or leave r2 out.")
        return assumed

    @property
    def side(self) -> int:
        return Hypothesis.checked("auto", self.alpha, self.alternative, "difference", None).side

    def plan(self, units: int | None = None) -> Plan:
        control = check.number("sd", self.sd, 0, 1e100)
        treated = control if self.sd_treated is None else check.number("sd_treated", self.sd_treated, 0, 1e100)
        least = abs(treated - control)
        effect = (
            least if self.sd_effect is None else check.number("sd_effect", self.sd_effect, least, treated + control)
        )
        scale = self._scale_of_a_unit()
        covariates = 0
        acceptance = 1.0
        if self.n_covariates is not None:
            covariates = check.integer("n_covariates", self.n_covariates, 1) + (self.cluster_size_cv > 0)
            usual = default_acceptance(units if self.cluster_size else None)
            acceptance = check.probability("acceptance", usual if self.acceptance is None else self.acceptance)
        share = 1 - 1 / self.arms if self.treated_share is None else self.treated_share
        return Plan(
            sd_control=scale * control,
            sd_treated=scale * treated,
            sd_effect=scale * effect,
            r2=check.number("r2", self.r2, 0, 1),
            n_covariates=covariates,
            acceptance=acceptance,
            share=check.probability("treated_share", share),
            alpha=check.probability("alpha", self.alpha),
            sides=1 if self.side else 2,
            arms=self.arms,
            size_cv=self.cluster_size_cv,
        )

    def _scale_of_a_unit(self) -> float:
        """The SD of a cluster's total over the mean size, when a person's is 1."""
        if self.cluster_size is None and self.icc is None and not self.cluster_size_cv:
            return 1.0
        if self.cluster_size is None or self.icc is None:
            raise RerandError("clusters need both cluster_size and icc.")
        size = check.number("cluster_size", self.cluster_size, 1)
        icc = check.number("icc", self.icc, 0, 1)
        return math.sqrt(
            icc * (1 + check.number("cluster_size_cv", self.cluster_size_cv, 0, 10) ** 2) + (1 - icc) / size
        )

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
        plan = self.plan(units)
        if self.large_sample:
            return plan.chance_beyond(plan.critical(plan.alpha), effect, units)
        return plan.power(effect, units)

    @property
    def _noun(self) -> str:
        return "clusters" if self.cluster_size else "units"

    def check_possible(self, units: int) -> None:
        if units <= self.plan().n_covariates + 1:
            raise RerandError(
                f"{units} {self._noun} cannot be rerandomized on {self.n_covariates} covariates; balance fewer."
            )

    def warn_of_doubts(self, units: int) -> None:
        for message in self._doubts(units):
            warnings.warn(message, RerandWarning, stacklevel=4)

    def _doubts(self, units: int) -> Iterator[str]:
        plan = self.plan()
        if units < _UNITS_PER_COVARIATE * plan.n_covariates * (self.arms - 1):
            yield (
                f"The design's gain comes from a large-sample law, which is optimistic for {units} {self._noun} and "
                f"{self.n_covariates} covariates."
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
