"""Power and sample size for the difference in means and the default interval, with normal outcomes.

The large-sample formula is that of Branson, Li and Ding. With p the treated share, V = s₁²/p + s₀²/(1 − p) − s_τ²
is the true variance. The analyst's estimate tends to Ṽ = V + s_τ², and the analyst's R² to V·R²/Ṽ. The far tail
of the two-sided test is ignored.

The test that is really run estimates Ṽ, so its critical value is Student's and its power is an average over that
estimate. It also needs the randomization test to reject, whose level is below α when assignments are few.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

import rerand._checks as check
from rerand._errors import RerandError, RerandWarning
from rerand.design.thresholds import chi2_quantile
from rerand.inference.laws import Law, truncated_law

_UNITS_PER_COVARIATE = 10
_NODES = 100
_BOTH_MUST_REJECT = 0.15  # fitted to simulations, where it costs 1 to 5 points of power


@dataclass(frozen=True)
class SampleSize:
    """The smallest arms that give the power, and their total `n`. `unrounded` is the large-sample formula's total."""

    n: int
    n_treated: int
    n_control: int
    unrounded: float


@dataclass(frozen=True, kw_only=True)
class _Plan:
    sd_control: float
    sd_treated: float
    sd_effect: float
    r2: float
    n_covariates: int
    acceptance: float
    share: float
    alpha: float

    @cached_property
    def law(self) -> Law:
        d = self.n_covariates
        return truncated_law(d, chi2_quantile(self.acceptance, d)) if d else Law()

    @property
    def estimated_variance(self) -> float:
        return self.sd_treated**2 / self.share + self.sd_control**2 / (1 - self.share)

    @property
    def variance(self) -> float:
        return self.estimated_variance - self.sd_effect**2

    def critical(self, alpha: float) -> float:
        """For √n times the estimate, in large samples."""
        r2 = self.variance * self.r2 / self.estimated_variance
        return self.law.quantile(alpha / 2, r2) * math.sqrt(self.estimated_variance)

    def chance_beyond(self, critical: float, effect: float, n: float) -> float:
        return self.law.tail((critical - abs(effect) * math.sqrt(n)) / math.sqrt(self.variance), self.r2)

    def power(self, effect: float, n_treated: int, n_control: int) -> float:
        n, level = n_treated + n_control, self._level(n_treated, n_control)
        if level == 0:
            return 0.0
        sized = replace(self, share=n_treated / n)
        parts = [(self.sd_treated**2 / n_treated, n_treated), (self.sd_control**2 / n_control, n_control)]
        df = sum(part for part, _ in parts) ** 2 / sum(part**2 / (size - 1) for part, size in parts)
        if self.n_covariates and min(n_treated, n_control) < self.n_covariates + 2:
            # The arms are too small to estimate the design's gain, so the interval claims none.
            critical = replace(sized, r2=0.0).critical(level)
        else:
            critical, df = sized.critical(level), min(df, n - 2 - 2 * self.n_covariates)
        critical *= stdtrit(df, level / 2) / ndtri(level / 2)
        critical *= 1 + _BOTH_MUST_REJECT / math.sqrt(df)
        estimated_sds = np.sqrt(chdtri(df, (np.arange(_NODES) + 0.5) / _NODES) / df)
        return float(np.mean([sized.chance_beyond(critical * sd, effect, n) for sd in estimated_sds]))

    def _level(self, n_treated: int, n_control: int) -> float:
        """The largest p-value up to α that the randomization test can give."""
        count = math.comb(n_treated + n_control, min(n_treated, n_control, 30))
        if count > 1e12:
            return self.alpha
        distinct = count * self.acceptance / (2 if n_treated == n_control else 1)
        return math.floor(self.alpha * distinct + 1e-9) / distinct

    def arms(self, n: int) -> tuple[int, int]:
        n_treated = min(max(round(n * self.share), 2), n - 2)
        return n_treated, n - n_treated

    def check_possible(self, n: int) -> None:
        if n <= self.n_covariates + 1:
            raise RerandError(f"{n} units cannot be rerandomized on {self.n_covariates} covariates; balance fewer.")

    def warn_if_small(self, n: int) -> None:
        if n < _UNITS_PER_COVARIATE * self.n_covariates:
            message = (
                f"The design's gain comes from a large-sample law, which is optimistic for {n} units and "
                f"{self.n_covariates} covariates."
            )
            warnings.warn(message, RerandWarning, stacklevel=3)


def _checked_plan(
    sd: float,
    sd_treated: float | None,
    sd_effect: float | None,
    r2: float,
    n_covariates: int | None,
    acceptance: float,
    treated_share: float,
    alpha: float,
) -> _Plan:
    control = check.number("sd", sd, 0, 1e100)
    treated = control if sd_treated is None else check.number("sd_treated", sd_treated, 0, 1e100)
    least = abs(treated - control)
    plan = _Plan(
        sd_control=control,
        sd_treated=treated,
        sd_effect=least if sd_effect is None else check.number("sd_effect", sd_effect, least, treated + control),
        r2=check.number("r2", r2, 0, 1),
        n_covariates=0 if n_covariates is None else check.integer("n_covariates", n_covariates, 1),
        acceptance=1.0 if n_covariates is None else check.probability("acceptance", acceptance),
        share=check.probability("treated_share", treated_share),
        alpha=check.probability("alpha", alpha),
    )
    if plan.variance <= 0:
        raise RerandError("these standard deviations leave the estimate with no variance; sd must be positive.")
    if n_covariates is None and r2 > 0:
        raise RerandError("r2 matters only under rerandomization; give n_covariates too, or leave r2 out.")
    return plan


def power(
    n: int,
    *,
    effect: float,
    sd: float,
    sd_treated: float | None = None,
    sd_effect: float | None = None,
    r2: float = 0.0,
    n_covariates: int | None = None,
    acceptance: float = 0.01,
    treated_share: float = 0.5,
    alpha: float = 0.05,
    large_sample: bool = False,
) -> float:
    """The power of the default two-sided test with `n` units in all, or that of the `large_sample` formula.

    `sd` is the outcome's standard deviation under control, and under treatment unless `sd_treated` is
    given. `sd_effect`, that of the unit effects, defaults to the least that those two allow.
    Give `n_covariates` and their `r2` with the outcome for Mahalanobis rerandomization.
    """
    plan = _checked_plan(sd, sd_treated, sd_effect, r2, n_covariates, acceptance, treated_share, alpha)
    effect, n = check.number("effect", effect), check.integer("n", n, 4)
    plan.check_possible(n)
    plan.warn_if_small(n)
    if large_sample:
        return plan.chance_beyond(plan.critical(alpha), effect, n)
    return plan.power(effect, *plan.arms(n))


def sample_size(
    power: float = 0.8,
    *,
    effect: float,
    sd: float,
    sd_treated: float | None = None,
    sd_effect: float | None = None,
    r2: float = 0.0,
    n_covariates: int | None = None,
    acceptance: float = 0.01,
    treated_share: float = 0.5,
    alpha: float = 0.05,
    large_sample: bool = False,
) -> SampleSize:
    """The number of units that gives this power. The other arguments are those of `rerand.power`."""
    plan = _checked_plan(sd, sd_treated, sd_effect, r2, n_covariates, acceptance, treated_share, alpha)
    if abs(check.number("effect", effect)) < 1e-9 * math.sqrt(plan.variance):
        raise RerandError("effect must not be 0, or next to it: no sample size detects that.")
    if check.probability("power", power) <= alpha:
        raise RerandError(f"power must exceed alpha, {alpha:g}.")
    beyond = 0.0 if power == 0.5 else math.copysign(plan.law.quantile(min(power, 1 - power), plan.r2), power - 0.5)
    unrounded = ((plan.critical(alpha) + beyond * math.sqrt(plan.variance)) / effect) ** 2
    treated, control = (max(math.ceil(unrounded * share), 2) for share in (plan.share, 1 - plan.share))
    by_formula = treated + control
    if not large_sample:
        n, step = max(by_formula, plan.n_covariates + 2), 2 if plan.share == 0.5 else 1
        n += n % step
        while plan.power(effect, *plan.arms(n)) < power:
            n += step * (1 + n // 1_000_000)
        treated, control = plan.arms(n)
    if large_sample or min(treated, control) < plan.n_covariates + 2:
        plan.check_possible(by_formula)
    plan.warn_if_small(treated + control)
    return SampleSize(treated + control, treated, control, unrounded)
