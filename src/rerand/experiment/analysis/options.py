"""All that may be chosen about an analysis, apart from its data and its estimand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import rerand._checks as check
from rerand._errors import RerandError
from rerand.estimators.registry import CALIBRATIONS
from rerand.estimators.sample import MODES
from rerand.experiment import inputs
from rerand.experiment.analysis.scales import SCALES, Scale

SIDES = {"two-sided": 0, "greater": 1, "less": -1}
INTERVALS = ("auto", "limit", "randomization")
_MOST_REPEATS = 10_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """They have the names that `rerand.analyze` gives them. The null hypothesis is an `effect` on this `scale`."""

    contrasts: Sequence[Any] = ()
    method: str | None = None
    adjust: Any = None
    learner: Any = None
    calibrate: str | None = None
    folds: int = 2
    repeats: int = 1
    stepwise: bool = False
    variance: str = "corrected"
    interval: str = "auto"
    scale: Scale = SCALES["difference"]
    effect: float = 0.0
    alternative: str = "two-sided"
    alpha: float = 0.05
    holm: bool = False
    stepdown: bool = False
    seed: int = 0
    tests: int = 1  # Holm's method compares the p-value with α over so many
    is_simulated: bool = False  # a study fits just the estimator that it names, and needs no notes

    def __post_init__(self) -> None:
        checked = {
            "alpha": check.probability("alpha", self.alpha),
            "effect": check.number("effect", self.effect),
            "folds": check.integer("folds", self.folds, 2),
            "repeats": check.integer("repeats", self.repeats, 1, _MOST_REPEATS),
        }
        vars(self).update(checked)
        if SIDES[check.choice("alternative", self.alternative, SIDES)] and self.alpha >= 0.5:
            raise RerandError(f"a one-sided test needs an alpha below 0.5, not {self.alpha:g}.")
        check.choice("interval", self.interval, INTERVALS)
        check.choice("variance", self.variance, MODES)
        if self.calibrate is not None:
            check.choice("calibrate", self.calibrate, CALIBRATIONS)

    @classmethod
    def of(cls, *, scale: str, effect: float | None, rng: inputs.Seed, **others: Any) -> "Options":
        """From the arguments as a user gives them."""
        named = SCALES[check.choice("scale", scale, SCALES)]
        seed = inputs.seeds(inputs.generator(rng), 1)[0]
        return cls(scale=named, effect=named.no_effect if effect is None else effect, seed=seed, **others)

    @property
    def side(self) -> int:
        return SIDES[self.alternative]

    @property
    def tail(self) -> float:
        return self.alpha if self.side else self.alpha / 2

    def for_a_check(self, interval: str) -> "Options":
        """For a two-sided test, without adjustment, that some other column does not differ between the arms."""
        return Options(method="difference", interval=interval, alpha=self.alpha, variance=self.variance, seed=self.seed)
