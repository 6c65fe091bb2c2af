"""Intervals τ̂ ± q(R̂²)·√(V̂/n) with their p-values, and Imbens and Manski's for an effect between two bounds."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rerand.estimators.sample import VarianceEstimate
from rerand.inference.distributions import AsymptoticDistribution

_SMALLEST_Z = 1e-6  # below it the p-value is 1, to more digits than are printed
_LARGEST_Z = 30.0  # not far beyond it, the normal tail underflows


def half_width(estimated: VarianceEstimate, n: int, quantile: float, tail: float) -> float:
    """With finite degrees of freedom, the distribution's quantile grows as Student's does over the normal's."""
    inflation = stdtrit(estimated.df, tail) / ndtri(tail) if estimated.df < np.inf else 1.0
    return float(quantile * inflation * math.sqrt(estimated.variance / n))


def margin(estimated: VarianceEstimate, n: int, distribution: AsymptoticDistribution, tail: float) -> float:
    return half_width(estimated, n, distribution.quantile(tail, estimated.r2, estimated.direction), tail)


def p_value(estimate: float, estimated: VarianceEstimate, n: int, distribution: AsymptoticDistribution) -> float:
    """The level α at which the interval just reaches zero."""
    from scipy.optimize import brentq  # slow to import, and simulations never need it

    if estimated.variance == 0:
        return float(estimate == 0)
    if estimated.r2 == 0:
        return float(2 * stdtr(estimated.df, -abs(estimate) / math.sqrt(estimated.variance / n)))

    def excess(z: float) -> float:
        return margin(estimated, n, distribution, ndtr(-z)) - abs(estimate)

    if excess(_SMALLEST_Z) >= 0:
        return 1.0
    high = 1.0
    while high < _LARGEST_Z and excess(high) < 0:
        high += 1
    return float(2 * ndtr(-(brentq(excess, _SMALLEST_Z, high) if high < _LARGEST_Z else high)))


class Bound(NamedTuple):
    value: float
    variance_estimate: VarianceEstimate


class Bounds(NamedTuple):
    """Their variances are those of so many people, `n`. Bounds that coincide give the usual interval.

    The truth can be near only one bound if they are far apart. So each end spends a tail between α/2 and α: the one at
    which Φ(C + gap) − Φ(−C) = 1 − α, where the gap between the bounds is in standard errors.
    """

    lower: Bound
    upper: Bound
    n: int
    distribution: AsymptoticDistribution

    def interval(self, alpha: float, side: int) -> tuple[float, float]:
        tail = alpha if side else self._tail(alpha)
        low = self.lower.value - margin(self.lower.variance_estimate, self.n, self.distribution, tail)
        high = self.upper.value + margin(self.upper.variance_estimate, self.n, self.distribution, tail)
        return -math.inf if side < 0 else low, math.inf if side > 0 else high

    def p_value(self, effect: float, side: int) -> float:
        """The level at which the interval just reaches this effect."""
        if side:
            return self._tail_beyond(effect, self.lower if side > 0 else self.upper, side)
        if self.lower.value <= effect <= self.upper.value:
            return 1.0
        way = 1 if effect < self.lower.value else -1
        tail = self._tail_beyond(effect, self.lower if way > 0 else self.upper, way)
        return min(self._level(tail), 1.0)

    def _tail_beyond(self, effect: float, bound: Bound, way: int) -> float:
        gap = bound.value - effect
        both = p_value(gap, bound.variance_estimate, self.n, self.distribution)
        return both / 2 if way * gap > 0 else 1 - both / 2

    def _level(self, tail: float) -> float:
        error = math.sqrt(max(self.lower.variance_estimate.variance, self.upper.variance_estimate.variance) / self.n)
        width = self.upper.value - self.lower.value
        gap = width / error if error else math.inf
        return tail + float(ndtr(ndtri(tail) - gap))

    def _tail(self, alpha: float) -> float:
        from scipy.optimize import brentq

        if self._level(alpha / 2) >= alpha:
            return alpha / 2
        return float(brentq(lambda tail: self._level(tail) - alpha, alpha / 2, alpha))
