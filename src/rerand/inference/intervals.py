"""Intervals τ̂ ± q(R̂²)·√(V̂/n), and the p-values that match them."""

import math

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rerand.estimators.sample import Spread
from rerand.inference.laws import Law

_SMALLEST_Z = 1e-6  # below it the p-value is 1, to more digits than are printed
_LARGEST_Z = 30.0  # not far beyond it, the normal tail underflows


def half_width(spread: Spread, n: int, quantile: float, tail: float) -> float:
    """With finite degrees of freedom, the law's quantile grows as Student's does over the normal's."""
    inflation = stdtrit(spread.df, tail) / ndtri(tail) if spread.df < np.inf else 1.0
    return float(quantile * inflation * math.sqrt(spread.variance / n))


def margin(spread: Spread, n: int, law: Law, tail: float) -> float:
    return half_width(spread, n, law.quantile(tail, spread.r2, spread.direction), tail)


def p_value(estimate: float, spread: Spread, n: int, law: Law) -> float:
    """The level α at which the interval just reaches zero."""
    from scipy.optimize import brentq  # slow to import, and simulations never need it

    if spread.variance == 0:
        return float(estimate == 0)
    if spread.r2 == 0:
        return float(2 * stdtr(spread.df, -abs(estimate) / math.sqrt(spread.variance / n)))

    def excess(z: float) -> float:
        return margin(spread, n, law, ndtr(-z)) - abs(estimate)

    if excess(_SMALLEST_Z) >= 0:
        return 1.0
    high = 1.0
    while high < _LARGEST_Z and excess(high) < 0:
        high += 1
    return float(2 * ndtr(-(brentq(excess, _SMALLEST_Z, high) if high < _LARGEST_Z else high)))
