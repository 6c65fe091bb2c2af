"""What Lin's estimator pays for extrapolating its fitted slopes across the imbalance, and what a design refunds.

The covariates are normal, the linear model is right, and the effect is constant. Given the covariates, arm z adds
σ²·(x̄_z − x̄)′W_z⁻¹(x̄_z − x̄) to the variance, where W_z is its scatter. The arms' split of their pooled scatter W is
independent of W and of the imbalance. So a design acts only through the imbalance measured by W⁻¹, which is
B/(1 − B), with B the Mahalanobis distance over n − 1. `docs/methods.md` has the derivation.
"""

import math

from scipy.special import betainc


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
    two values of 1/(1 − B) multiply. With more than two arms, the Beta law is one that has the right mean.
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
