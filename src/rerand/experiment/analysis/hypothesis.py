"""What an interval and its p-value are to answer."""

from dataclasses import dataclass

import rerand._checks as check
from rerand._errors import RerandError
from rerand.experiment.analysis.estimands import ESTIMANDS, Estimand

SIDES = {"two-sided": 0, "greater": 1, "less": -1}
INTERVALS = ("auto", "limit", "randomization")


@dataclass(frozen=True)
class Hypothesis:
    """That the `estimand` equals `effect`. `tests` is how many p-values will be adjusted together."""

    estimand: Estimand
    effect: float
    alternative: str
    alpha: float
    interval: str
    tests: int = 1

    @classmethod
    def checked(
        cls, interval: str, alpha: float, alternative: str, scale: str | Estimand, effect: float | None
    ) -> "Hypothesis":
        """An estimand that holds columns of the data is made for the call, and so is given and not named."""
        alpha = check.probability("alpha", alpha)
        estimand = scale if isinstance(scale, Estimand) else ESTIMANDS[check.choice("scale", scale, ESTIMANDS)]
        if SIDES[check.choice("alternative", alternative, SIDES)] and alpha >= 0.5:
            raise RerandError(f"a one-sided test needs an alpha below 0.5, not {alpha:g}.")
        effect = estimand.no_effect if effect is None else check.number("effect", effect)
        return cls(estimand, effect, alternative, alpha, check.choice("interval", interval, INTERVALS))

    @property
    def side(self) -> int:
        return SIDES[self.alternative]

    @property
    def tail(self) -> float:
        return self.alpha if self.side else self.alpha / 2
