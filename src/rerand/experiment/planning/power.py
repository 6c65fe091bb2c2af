"""Power, sample size and the minimum detectable effect."""

import math
from dataclasses import dataclass

from rerand._errors import RerandError
from rerand.experiment.planning.assumptions import Assumed

_EFFECTS_SEARCHED = (-10, 1e6)  # in standard errors; a test that cannot reject at the upper end never will
_EFFECT_PRECISION = 1e-9  # in standard errors, which is more digits than are printed
_NO_EFFECT = 1e-9  # in standard deviations; detecting less would take over 10¹⁸ units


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
