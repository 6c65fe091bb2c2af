"""What an interval and its p-value are to answer."""

from dataclasses import dataclass

import rerand._checks as check
from rerand._errors import RerandError
from rerand.experiment.analysis.scales import SCALES, Scale

SIDES = {"two-sided": 0, "greater": 1, "less": -1}
INTERVALS = ("auto", "limit", "randomization")


@dataclass(frozen=True)
class Hypothesis:
    """That the arms differ by `effect`, on this `scale`. Holm's method compares the p-value with α/`tests`."""

    scale: Scale
    effect: float
    alternative: str
    alpha: float
    interval: str
    tests: int = 1

    @classmethod
    def checked(cls, interval: str, alpha: float, alternative: str, scale: str, effect: float | None) -> "Hypothesis":
        alpha = check.probability("alpha", alpha)
        named = SCALES[check.choice("scale", scale, SCALES)]
        if SIDES[check.choice("alternative", alternative, SIDES)] and alpha >= 0.5:
            raise RerandError(f"a one-sided test needs an alpha below 0.5, not {alpha:g}.")
        effect = named.no_effect if effect is None else check.number("effect", effect)
        return cls(named, effect, alternative, alpha, check.choice("interval", interval, INTERVALS))

    @property
    def side(self) -> int:
        return SIDES[self.alternative]

    @property
    def tail(self) -> float:
        return self.alpha if self.side else self.alpha / 2
