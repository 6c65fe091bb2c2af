"""The one place where the fast path for two arms is chosen. Everything above this folder calls these functions.

A function in `two_arms/` has the module and the name of its general twin, and tests hold the two together.
On complete data they give the same numbers. Two rules differ, since each has released estimates that rest on it:

- Folds are drawn `within_arms` on the fast path, and `within_strata` on the general one.
- Missing outcomes are reweighted (`two_arms/missing.py`) on the fast path, and completed (`completion.py`) on the
  general one. The two agree to first order.
"""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from rerand._types import Array, Learner
from rerand.design.base import Base, is_simple
from rerand.estimators import cross_fitting
from rerand.estimators.calibrated import prediction_columns
from rerand.estimators.cross_fitting import Folds, HeldOut
from rerand.estimators.registry import METHODS, Method
from rerand.estimators.sample import MODES, Batch, Effect, LinearModel, Sample, Spread


@dataclass(frozen=True)
class Path:
    """`modes` are its recipes for the variance. One that `takes_a_table` needs the imbalance by unit and arm."""

    package: str
    modes: tuple[str, ...]
    fold_rule: Callable[[Sample, int, np.random.Generator], Folds]
    takes_a_table: bool

    def name_for(self, method: Method) -> str | None:
        return method.two_arms if self is TWO_ARMS else method.general


GENERAL = Path("rerand.estimators", ("corrected",), cross_fitting.within_strata, takes_a_table=True)
TWO_ARMS = Path("rerand.estimators.two_arms", MODES, cross_fitting.within_arms, takes_a_table=False)


def path_of(base: Base, method: str = "difference") -> Path:
    return TWO_ARMS if base.is_simple and METHODS[method].two_arms else GENERAL


def planned_path(arms: int, has_groups: bool) -> Path:
    """For a study, before there is a population to make a design of."""
    return TWO_ARMS if is_simple(arms, has_groups) else GENERAL


def modules_of(method: str, planned: Path) -> set[str]:
    """Those that a study's job may load. Strata that were planned may turn out to be just one."""
    names = {path: path.name_for(METHODS[method]) for path in (planned, TWO_ARMS)}
    return {f"{path.package}.{name.partition('.')[0]}" for path, name in names.items() if name}


def estimate(method: str, sample: Sample, adjustment: Array | HeldOut) -> Effect:
    path = path_of(sample.base, method)
    name = path.name_for(METHODS[method])
    if path is GENERAL:
        return _load(path, name)(sample, adjustment)
    if sample.response is not None:
        name = METHODS[method].two_arms_with_gaps or name
    treated_less_control = _load(path, name)(sample, adjustment)
    return _times(float(sample.contrast[1]), treated_less_control)


def arm_means(sample: Sample) -> Array:
    """Those behind the difference in means."""
    return _load(path_of(sample.base), "difference.arm_means")(sample)


def lin_weights(sample: Sample, x: Array) -> Array:
    """Lin's estimate is the sum of the assignment units' totals, each times its weight."""
    return _load(path_of(sample.base), "lin.weights")(sample, x)


def random_folds(sample: Sample, count: int, rng: np.random.Generator) -> Folds:
    return path_of(sample.base).fold_rule(sample, count, rng)


def held_out_residuals(sample: Sample, held_out: HeldOut) -> Array:
    """Each person's, from the predictions that the doubly robust estimator's variance rests on."""
    return _load(path_of(sample.base), "doubly_robust.held_out_residuals")(sample, held_out)


def batch(path: Path, model: LinearModel, outcomes: Array) -> Batch:
    return _load(path, "batch.CompiledBatch")(model, outcomes)


def slopes_in_batch(model: LinearModel) -> int:
    """How many are fitted together, which is what an assignment costs."""
    return _load(path_of(model.base), "batch.slopes_fitted")(model)


@dataclass(frozen=True)
class Estimator:
    """A method, with its learner if it is cross-fitted.

    With `calibrate`, the learner's predictions are the covariates of Lin's estimator, alone or beside `x`.
    """

    method: str
    learner: Learner | None = None
    calibrate: str | None = None

    def __call__(self, sample: Sample, x: Array, folds: Folds | None, seed: int) -> Effect:
        if self.learner is None:
            return estimate(self.method, sample, x)
        assert folds is not None
        if self.calibrate is None:
            return estimate(self.method, sample, cross_fitting.cross_fit(sample, x, self.learner, folds, seed))
        return without_paper_variance(estimate("lin", sample, self.regressors(sample, x, folds, seed)))

    def regressors(self, sample: Sample, x: Array, folds: Folds, seed: int) -> Array:
        """Those of Lin's estimator, with `calibrate`."""
        assert self.learner is not None
        kept = x if self.calibrate == "covariates" else x[:, :0]
        cross_fit = partial(cross_fitting.cross_fit, sample, x, self.learner)
        return np.hstack([kept, prediction_columns(sample, kept, cross_fit, folds, seed)])


def without_paper_variance(effect: Effect) -> Effect:
    """For an estimator that the paper does not have."""
    return replace(effect, spread=lambda _: effect.spread("corrected"), has_paper_variance=False)


@cache
def _load(path: Path, name: str) -> Any:
    module, _, function = name.partition(".")
    return getattr(importlib.import_module(f"{path.package}.{module}"), function)


def _times(factor: float, effect: Effect) -> Effect:
    if factor == 1:
        return effect

    def spread(mode: str) -> Spread:
        own = effect.spread(mode)
        return replace(own, variance=factor**2 * own.variance)

    def with_errors(estimate: float, errors: Sequence[Array]) -> Effect:
        assert effect.with_errors is not None
        return _times(factor, effect.with_errors(estimate / factor, errors))

    scaled = replace(effect, estimate=factor * effect.estimate, spread=spread)
    return replace(scaled, with_errors=with_errors) if effect.with_errors else scaled
