"""The power of the default test, by the difference in means or by Lin's estimator, of one arm against the control.

Outcomes are normal, and n counts assignment units. The large-sample formula is that of Branson, Li and Ding. With
p₁ and p₀ the two arms' shares, V = s₁²/p₁ + s₀²/p₀ − s_τ² is the true variance. The analyst's estimate tends to
Ṽ = V + s_τ², and the analyst's R² to V·R²/Ṽ. The far tail of a two-sided test is ignored.

The test that is really run estimates Ṽ, so its critical value is Student's and its power is an average over that
estimate. It also needs the randomization test to reject, whose level is below α when assignments are few.

Lin's estimator also pays for extrapolating its fitted slopes across the imbalance, of which a design refunds a part.
The covariates are normal, the linear model is right, and the effect is constant. Given the covariates, arm z adds
σ²·(x̄_z − x̄)′W_z⁻¹(x̄_z − x̄) to the variance, where W_z is its scatter. The arms' split of their pooled scatter W is
independent of W and of the imbalance. So a design acts only through the imbalance measured by W⁻¹, which is
B/(1 − B), with B the Mahalanobis distance over n − 1. `docs/methods.md` has the derivation.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import betainc, chdtri, ndtri, stdtrit

from rerand._columns import COUNT_ROUNDING
from rerand.design.thresholds import chi2_quantile
from rerand.inference.distributions import AsymptoticDistribution, truncated_distribution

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
    def distribution(self) -> AsymptoticDistribution:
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
        return self.distribution.quantile(alpha / self.sides, r2) * math.sqrt(self.estimated_variance)

    def chance_beyond(self, critical: float, effect: float, n: float) -> float:
        """`effect` is positive in the direction that is tested."""
        return self.distribution.tail((critical - effect * math.sqrt(n)) / math.sqrt(self.variance), self.r2)

    def units_by_formula(self, effect: float, power: float) -> float:
        beyond = (
            0.0
            if power == 0.5
            else math.copysign(self.distribution.quantile(min(power, 1 - power), self.r2), power - 0.5)
        )
        return ((self.critical(self.alpha) + beyond * math.sqrt(self.variance)) / effect) ** 2

    def split(self, n: int) -> tuple[int, int]:
        """The units of one treated arm, and of the control."""
        others = self.arms - 1
        n_treated = min(max(round(n * self.share / others), 2), (n - 2) // others)
        return n_treated, n - others * n_treated

    def can_fit(self, n: int) -> bool:
        """Whether so many units give the estimator a finite variance."""
        return True

    def power(self, effect: float, n: int) -> float:
        n_treated, n_control = self.split(n)
        level = self._level(n_treated, n_control)
        if level == 0 or not self.can_fit(n):
            return 0.0
        sized, critical, df = replace(self, share=1 - n_control / n)._as_tested(n_treated, n_control, level)
        # Large clusters carry the variance: (E s²)²/E s⁴ of the degrees of freedom remain, for gamma sizes s.
        cv2 = self.size_cv**2
        df = max(df * (1 + cv2) / ((1 + 2 * cv2) * (1 + 3 * cv2)), 1)
        critical *= stdtrit(df, level / self.sides) / ndtri(level / self.sides)
        critical *= 1 + _BOTH_MUST_REJECT / math.sqrt(df)
        estimated_sds = np.sqrt(chdtri(df, (np.arange(_NODES) + 0.5) / _NODES) / df)
        return float(np.mean([sized.chance_beyond(critical * sd, effect, n) for sd in estimated_sds]))

    def _as_tested(self, n_treated: int, n_control: int, level: float) -> tuple["Plan", float, float]:
        """The plan at this size, the critical value were its variance known, and the degrees of freedom."""
        has_small_strata = self._has_small_strata(n_treated, n_control)
        if has_small_strata:
            df = min(self.strata, n_treated, n_control) - 1.0
        else:
            df = self._welch(n_treated, n_control, n_treated - self.strata, n_control - self.strata)
        if self.n_covariates and min(n_treated, n_control) < self.n_covariates + 2:
            # The arms are too small to estimate the design's gain, so the interval claims none.
            return self, replace(self, r2=0.0).critical(level), df
        df = min(df, (df if has_small_strata else n_treated + n_control - 2 * self.strata) - 2 * self.n_covariates)
        return self, self.critical(level), df

    def _has_small_strata(self, n_treated: int, n_control: int) -> bool:
        """Each is then one row of the variance's regression."""
        return self.strata > 1 and min(n_treated, n_control) < 2 * self.strata

    def _welch(self, n_treated: int, n_control: int, df_treated: float, df_control: float) -> float:
        treated = self.sd_treated**2 / n_treated
        control = self.sd_control**2 / n_control
        return (treated + control) ** 2 / (treated**2 / df_treated + control**2 / df_control)

    def _level(self, n_treated: int, n_control: int) -> float:
        """The largest p-value up to α that the randomization test can give."""
        treated, control = (max(size // self.strata, 1) for size in (n_treated, n_control))
        count = math.comb(treated + control, min(treated, control, 30)) ** min(self.strata, n_treated, n_control, 40)
        if count > _COUNTLESS:
            return self.alpha
        distinct = count * self.acceptance / (self.sides if n_treated == n_control else 1)
        return math.floor(self.alpha * distinct + COUNT_ROUNDING) / distinct


@dataclass(frozen=True, kw_only=True)
class LinPlan(Plan):
    """The standard deviations are those of the residuals, so `r2` is 0, and only the cost of the slopes is left.

    An `acceptance` of 1 is complete randomization. Of the units that were assigned, the share `kept` are analysed.
    """

    kept: float = 1.0

    @cached_property
    def distribution(self) -> AsymptoticDistribution:
        return AsymptoticDistribution()

    def can_fit(self, n: int) -> bool:
        sizes = self.split(n)
        return all(math.isfinite(self._leverage(size, sizes)) for size in sizes)

    def _as_tested(self, n_treated: int, n_control: int, level: float) -> tuple[Plan, float, float]:
        sizes = n_treated, n_control
        (treated, df_treated), (control, df_control) = (self._cost_and_df(size, sizes) for size in sizes)
        costly = replace(
            self,
            sd_treated=self.sd_treated * math.sqrt(1 + treated),
            sd_control=self.sd_control * math.sqrt(1 + control),
        )
        df = df_treated if self._has_small_strata(*sizes) else costly._welch(*sizes, df_treated, df_control)
        return costly, costly.critical(level), df

    def _cost_and_df(self, size: int, sizes: tuple[int, int]) -> tuple[float, float]:
        """What the slopes add to an arm's variance of 1, and Bell and McCaffrey's degrees of freedom."""
        n = (self.arms - 1) * sizes[0] + sizes[1]
        d = self.n_covariates
        threshold = chi2_quantile(self.acceptance, (self.arms - 1) * d)
        left = share_of_cost(n / self.kept - min(self.strata, *sizes) - self.arms + 1, d, d, threshold, self.arms)
        by_assignment = 1.0 if self._has_small_strata(*sizes) else 1 - size / n
        # No design balances who is lost.
        cost = (self.kept * by_assignment * left + 1 - self.kept) * self._leverage(size, sizes)
        rows, df = self._rows_and_df(size, sizes)
        kurtosis = (1 + 6 * cost + 3 * cost**2) / (1 + cost) ** 2  # of weights that are normal about their mean
        return cost, 1 / (1 / df + (kurtosis - 1) / rows)

    def _leverage(self, size: int, sizes: tuple[int, int]) -> float:
        """That of an arm's imbalance. Where the rows are strata, each contrast has one."""
        imbalanced = self.n_covariates * (self.arms - 1 if self._has_small_strata(*sizes) else 1)
        return mean_leverage(self._rows_and_df(size, sizes)[1] + imbalanced, imbalanced)

    def _rows_and_df(self, size: int, sizes: tuple[int, int]) -> tuple[int, int]:
        """Those of the regression that has an arm's slopes. Where its rows are strata, it has every arm's."""
        if self._has_small_strata(*sizes):
            rows = min(self.strata, *sizes)
            return rows, rows - 1 - self.arms * self.n_covariates
        return size, size - self.strata - self.n_covariates


@lru_cache(8)
def _law(dimensions: int, acceptance: float) -> AsymptoticDistribution:
    return (
        truncated_distribution(dimensions, chi2_quantile(acceptance, dimensions))
        if dimensions
        else AsymptoticDistribution()
    )


def lin_inflation(arm_sizes: tuple[int, int], adjusted: int, balanced: int = 0, threshold: float = math.inf) -> float:
    """Lin's variance over its limit, σ²·(1/n₁ + 1/n₀). It is infinite if an arm has `adjusted` + 2 units or fewer.

    Of the `adjusted` covariates, so many are `balanced`: their Mahalanobis distance is at most the `threshold`.
    """
    if not 0 <= balanced <= adjusted:
        raise ValueError(f"the {balanced} balanced covariates must be among the {adjusted} that are adjusted for")
    if not adjusted:
        return 1.0
    if min(arm_sizes) <= adjusted + 2:
        return math.inf
    n = sum(arm_sizes)
    cost = sum((1 - size / n) ** 2 * mean_leverage(size - 1, adjusted) for size in arm_sizes)
    return 1 + cost * share_of_cost(n - 2, adjusted, balanced, threshold)


def mean_leverage(df: float, covariates: int) -> float:
    """E[x′W⁻¹x], for normal covariates x and an independent scatter W of them with `df` degrees of freedom."""
    return covariates / (df - covariates - 1) if df > covariates + 1 else math.inf


def share_of_cost(df: float, adjusted: int, balanced: int, threshold: float, arms: int = 2) -> float:
    """E[B/(1 − B)] under the design, over the same without it. `df` is that of the scatter within arms.

    The balanced covariates' B is a Beta variable, cut at the threshold. The others' is independent of it, and the
    two values of 1/(1 − B) multiply. With more than two arms, the Beta distribution is one that has the right mean.
    """
    if not balanced:
        return 1.0
    contrasts = arms - 1
    a = contrasts * balanced / 2
    b = contrasts * (df - balanced - 1) / 2 + 1
    cut = min(threshold / contrasts / (df + contrasts), 1)
    accepted = betainc(a, b, cut)
    # Where that underflows, all of the mass is at the cut.
    of_balanced = a / (b - 1) * betainc(a + 1, b - 1, cut) / accepted if accepted else cut / (1 - cut)
    of_others = mean_leverage(df - balanced, adjusted - balanced)
    return float(of_balanced + of_others + of_balanced * of_others) / mean_leverage(df, adjusted)
