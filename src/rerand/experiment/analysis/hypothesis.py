"""What an interval and its p-value are to answer."""

from dataclasses import dataclass

import rerand._checks as check
from rerand._errors import RerandError

SIDES = {"two-sided": 0, "greater": 1, "less": -1}
SCALES = ("difference", "lift", "ratio")
KINDS = ("auto", "limit", "randomization")


@dataclass(frozen=True)
class Question:
    """`effect` is the null hypothesis, on the `scale`. `tests` is how many p-values will be adjusted together."""

    kind: str
    alpha: float
    alternative: str
    scale: str
    effect: float
    tests: int = 1

    @classmethod
    def checked(cls, kind: str, alpha: float, alternative: str, scale: str, effect: float | None) -> "Question":
        alpha, scale = check.probability("alpha", alpha), check.choice("scale", scale, SCALES)
        if SIDES[check.choice("alternative", alternative, SIDES)] and alpha >= 0.5:
            raise RerandError(f"a one-sided test needs an alpha below 0.5, not {alpha:g}.")
        effect = float(scale == "ratio") if effect is None else check.number("effect", effect)
        return cls(check.choice("interval", kind, KINDS), alpha, alternative, scale, effect)

    @property
    def side(self) -> int:
        return SIDES[self.alternative]

    @property
    def tail(self) -> float:
        return self.alpha if self.side else self.alpha / 2
