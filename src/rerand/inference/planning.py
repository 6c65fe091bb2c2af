"""The power of the difference in means and its default interval, for one arm against the control.

Outcomes are normal, and n counts assignment units. The large-sample formula is that of Branson, Li and Ding. With
p₁ and p₀ the two arms' shares, V = s₁²/p₁ + s₀²/p₀ − s_τ² is the true variance. The analyst's estimate tends to
Ṽ = V + s_τ², and the analyst's R² to V·R²/Ṽ. The far tail of a two-sided test is ignored.

The test that is really run estimates Ṽ, so its critical value is Student's and its power is an average over that
estimate. It also needs the randomization test to reject, whose level is below α when assignments are few.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from rerand._columns import COUNT_ROUNDING
from rerand.design.thresholds import chi2_quantile
from rerand.inference.laws import Law, truncated_law

_NODES = 100
_COUNTLESS = 1e12  # assignments, with which the test can have any level
_BOTH_MUST_REJECT = 0.15  # fitted to simulations, where it costs 1 to 5 points of power


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`share` is that of all the arms but the control, which are equal. `size_cv` is that of the clusters' sizes."""

    sd_control: float
    sd_treated: float
    sd_effect: float
    r2: float
    n_covariates: int
    acceptance: float
    share: float
    alpha: float
    sides: int
    arms: int
    size_cv: float
    strata: int = 1

    @cached_property
    def law(self) -> Law:
        return _law((self.arms - 1) * self.n_covariates, self.acceptance)

    @property
    def estimated_variance(self) -> float:
        return self.sd_treated**2 * (self.arms - 1) / self.share + self.sd_control**2 / (1 - self.share)

    @property
    def variance(self) -> float:
        return self.estimated_variance - self.sd_effect**2

    def critical(self, alpha: float) -> float:
        """For √n times the estimate, in large samples."""
        r2 = self.variance * self.r2 / self.estimated_variance
        return self.law.quantile(alpha / self.sides, r2) * math.sqrt(self.estimated_variance)

    def chance_beyond(self, critical: float, effect: float, n: float) -> float:
        """`effect` is positive in the direction that is tested."""
        return self.law.tail((critical - effect * math.sqrt(n)) / math.sqrt(self.variance), self.r2)

    def units_by_formula(self, effect: float, power: float) -> float:
        beyond = 0.0 if power == 0.5 else math.copysign(self.law.quantile(min(power, 1 - power), self.r2), power - 0.5)
        return ((self.critical(self.alpha) + beyond * math.sqrt(self.variance)) / effect) ** 2

    def split(self, n: int) -> tuple[int, int]:
        """The units of one treated arm, and of the control."""
        others = self.arms - 1
        n_treated = min(max(round(n * self.share / others), 2), (n - 2) // others)
        return n_treated, n - others * n_treated

    def power(self, effect: float, n: int) -> float:
        n_treated, n_control = self.split(n)
        level = self._level(n_treated, n_control)
        if level == 0:
            return 0.0
        sized = replace(self, share=1 - n_control / n)
        parts = [(self.sd_treated**2 / n_treated, n_treated), (self.sd_control**2 / n_control, n_control)]
        has_small_strata = self.strata > 1 and min(n_treated, n_control) < 2 * self.strata
        if has_small_strata:  # each is one row of the variance's regression
            df = min(self.strata, n_treated, n_control) - 1.0
        else:
            df = sum(part for part, _ in parts) ** 2 / sum(part**2 / (size - self.strata) for part, size in parts)
        if self.n_covariates and min(n_treated, n_control) < self.n_covariates + 2:
            # The arms are too small to estimate the design's gain, so the interval claims none.
            critical = replace(sized, r2=0.0).critical(level)
        else:
            critical = sized.critical(level)
            df = min(df, (df if has_small_strata else n_treated + n_control - 2 * self.strata) - 2 * self.n_covariates)
        # Large clusters carry the variance: (E s²)²/E s⁴ of the degrees of freedom remain, for gamma sizes s.
        cv2 = self.size_cv**2
        df = max(df * (1 + cv2) / ((1 + 2 * cv2) * (1 + 3 * cv2)), 1)
        critical *= stdtrit(df, level / self.sides) / ndtri(level / self.sides)
        critical *= 1 + _BOTH_MUST_REJECT / math.sqrt(df)
        estimated_sds = np.sqrt(chdtri(df, (np.arange(_NODES) + 0.5) / _NODES) / df)
        return float(np.mean([sized.chance_beyond(critical * sd, effect, n) for sd in estimated_sds]))

    def _level(self, n_treated: int, n_control: int) -> float:
        """The largest p-value up to α that the randomization test can give."""
        treated, control = (max(size // self.strata, 1) for size in (n_treated, n_control))
        count = math.comb(treated + control, min(treated, control, 30)) ** min(self.strata, n_treated, n_control, 40)
        if count > _COUNTLESS:
            return self.alpha
        distinct = count * self.acceptance / (self.sides if n_treated == n_control else 1)
        return math.floor(self.alpha * distinct + COUNT_ROUNDING) / distinct


@lru_cache(8)
def _law(dimensions: int, acceptance: float) -> Law:
    return truncated_law(dimensions, chi2_quantile(acceptance, dimensions)) if dimensions else Law()
