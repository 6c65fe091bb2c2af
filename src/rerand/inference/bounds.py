"""Imbens and Manski's interval, for an effect that is known only to lie between two estimated bounds.

The truth can be near only one bound if they are far apart. So each end spends a tail between α/2 and α: the one at
which Φ(C + gap) − Φ(−C) = 1 − α, where the gap between the bounds is in standard errors.
"""

import math
from typing import NamedTuple

from scipy.special import ndtr, ndtri

from rerand.estimators.sample import Spread
from rerand.inference import intervals
from rerand.inference.laws import Law


class Bound(NamedTuple):
    value: float
    spread: Spread


class Bounds(NamedTuple):
    """Their spreads are those of so many people, `n`. Bounds that coincide give the usual interval."""

    lower: Bound
    upper: Bound
    n: int
    law: Law

    def interval(self, alpha: float, side: int) -> tuple[float, float]:
        tail = alpha if side else self._tail(alpha)
        low = self.lower.value - intervals.margin(self.lower.spread, self.n, self.law, tail)
        high = self.upper.value + intervals.margin(self.upper.spread, self.n, self.law, tail)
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
        both = intervals.p_value(gap, bound.spread, self.n, self.law)
        return both / 2 if way * gap > 0 else 1 - both / 2

    def _level(self, tail: float) -> float:
        error = math.sqrt(max(self.lower.spread.variance, self.upper.spread.variance) / self.n)
        width = self.upper.value - self.lower.value
        gap = width / error if error else math.inf
        return tail + float(ndtr(ndtri(tail) - gap))

    def _tail(self, alpha: float) -> float:
        from scipy.optimize import brentq

        if self._level(alpha / 2) >= alpha:
            return alpha / 2
        return float(brentq(lambda tail: self._level(tail) - alpha, alpha / 2, alpha))
