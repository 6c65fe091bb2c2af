"""Power and sample size for the difference in means (Branson, Li and Ding).

With p the treated share, V = s₁²/p + s₀²/(1 − p) − s_τ² is the true variance. The analyst's estimate
tends to Ṽ = V + s_τ², and the analyst's R² to V·R²/Ṽ. The far tail of the two-sided test is ignored.
"""

import math
import warnings
from dataclasses import dataclass

import rerand._checks as check
from rerand._errors import RerandError, RerandWarning
from rerand.design.thresholds import chi2_quantile
from rerand.inference.laws import Law, truncated_law

_UNITS_PER_COVARIATE = 10


@dataclass(frozen=True)
class SampleSize:
    """Arm sizes rounded up, their total `n`, and the formula's `unrounded` total."""

    n: int
    n_treated: int
    n_control: int
    unrounded: float


class _Plan:
    def __init__(
        self, sd: float, sd_treated: float | None, sd_effect: float | None, r2: float,
        n_covariates: int | None, acceptance: float, treated_share: float, alpha: float,
    ) -> None:  # fmt: skip
        control = check.number("sd", sd, 0, 1e100)
        treated = control if sd_treated is None else check.number("sd_treated", sd_treated, 0, 1e100)
        least = abs(treated - control)
        effects = least if sd_effect is None else check.number("sd_effect", sd_effect, least, treated + control)
        share = check.probability("treated_share", treated_share)
        estimated = treated**2 / share + control**2 / (1 - share)
        self.variance = estimated - effects**2
        if self.variance <= 0:
            raise RerandError("these standard deviations leave the estimate with no variance; sd must be positive.")
        self.n_covariates = n_covariates or 0
        self.r2, self.law = check.number("r2", r2, 0, 1), Law()
        if n_covariates is not None:
            d = check.integer("n_covariates", n_covariates, 1)
            self.law = truncated_law(d, chi2_quantile(check.probability("acceptance", acceptance), d))
        elif r2 > 0:
            raise RerandError("r2 matters only under rerandomization; give n_covariates too, or leave r2 out.")
        tail = check.probability("alpha", alpha) / 2
        self.critical = self.law.quantile(tail, self.variance * self.r2 / estimated) * math.sqrt(estimated)

    def check_size(self, n: int) -> None:
        if n <= self.n_covariates + 1:
            raise RerandError(f"{n} units cannot be rerandomized on {self.n_covariates} covariates; balance fewer.")
        if n < _UNITS_PER_COVARIATE * self.n_covariates:
            message = (
                f"The formula is for large samples, and is optimistic for {n} units and {self.n_covariates} covariates."
            )
            warnings.warn(message, RerandWarning, stacklevel=3)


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
) -> float:
    """The large-sample power of a two-sided test with `n` units in all.

    `sd` is the outcome's standard deviation under control, and under treatment unless `sd_treated` is
    given. `sd_effect`, that of the unit effects, defaults to the least that those two allow.
    Give `n_covariates` and their `r2` with the outcome for Mahalanobis rerandomization.
    """
    plan = _Plan(sd, sd_treated, sd_effect, r2, n_covariates, acceptance, treated_share, alpha)
    signal = abs(check.number("effect", effect)) * math.sqrt(check.integer("n", n, 4))
    plan.check_size(n)
    return plan.law.tail((plan.critical - signal) / math.sqrt(plan.variance), plan.r2)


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
) -> SampleSize:
    """The number of units that gives this power. The other arguments are those of `rerand.power`."""
    plan = _Plan(sd, sd_treated, sd_effect, r2, n_covariates, acceptance, treated_share, alpha)
    if abs(check.number("effect", effect)) < 1e-9 * math.sqrt(plan.variance):
        raise RerandError("effect must not be 0, or next to it: no sample size detects that.")
    if check.probability("power", power) <= alpha:
        raise RerandError(f"power must exceed alpha, {alpha:g}.")
    beyond = 0.0 if power == 0.5 else math.copysign(plan.law.quantile(min(power, 1 - power), plan.r2), power - 0.5)
    total = ((plan.critical + beyond * math.sqrt(plan.variance)) / effect) ** 2
    treated, control = (max(math.ceil(total * share), 2) for share in (treated_share, 1 - treated_share))
    plan.check_size(treated + control)
    return SampleSize(treated + control, treated, control, total)
