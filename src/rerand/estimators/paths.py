"""The one place where the fast path for two arms is chosen. Everything above this folder calls these functions.

A function in `two_arms/` has the module and the name of its general twin, and tests hold the two together.
On complete data they give the same numbers. Two rules differ, since each has released estimates that rest on it:

- Folds are drawn `within_arms` on the fast path, and `within_strata` on the general one.
- Missing outcomes are reweighted (`two_arms/missing.py`) on the fast path, and completed (`completion.py`) on the
  general one. The two agree to first order.

Each estimator is imported where it is first needed, so that editing one reruns only the jobs that use it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from rerand._types import Array, Learner
from rerand.design.base import Base, is_simple
from rerand.estimators import cross_fitting
from rerand.estimators.cross_fitting import Folds, HeldOut, prediction_columns
from rerand.estimators.registry import METHODS, Method
from rerand.estimators.sample import MODES, Batch, Effect, LinearModel, Sample, VarianceEstimate

_Function = Callable[[Sample, Any], Effect]  # of covariates, or of held-out predictions


@dataclass(frozen=True)
class Path:
    """`modes` are its formulas for the variance. One that `takes_a_table` needs the imbalance by unit and arm."""

    package: str
    modes: tuple[str, ...]
    fold_rule: Callable[[Sample, int, np.random.Generator], Folds]
    takes_a_table: bool

    def module_for(self, method: Method) -> str | None:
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
    return {f"{path.package}.{name}" for path in (planned, TWO_ARMS) if (name := path.module_for(METHODS[method]))}


def modules_loaded_on_demand() -> set[str]:
    others = {f"{GENERAL.package}.batch", f"{TWO_ARMS.package}.batch", f"{TWO_ARMS.package}.missing"}
    return others.union(*(modules_of(method, GENERAL) for method in METHODS))


def estimate(method: str, sample: Sample, adjustment: Array | HeldOut) -> Effect:
    if path_of(sample.base, method) is GENERAL:
        return _for_any_design(method)(sample, adjustment)
    treated_less_control = _for_two_arms(method, has_missing=sample.response is not None)(sample, adjustment)
    return _times(float(sample.contrast[1]), treated_less_control)


@cache
def _for_any_design(method: str) -> _Function:
    if method == "difference":
        from rerand.estimators.difference import difference

        return difference
    if method == "lin":
        from rerand.estimators.lin import lin

        return lin
    if method == "doubly_robust":
        from rerand.estimators.doubly_robust import doubly_robust

        return doubly_robust
    from rerand.estimators.individual import own_slopes, shared_slopes

    return {"lin_individual": own_slopes, "common_slopes": shared_slopes}[method]


@cache
def _for_two_arms(method: str, has_missing: bool) -> _Function:
    if has_missing and not METHODS[method].cross_fits:
        from rerand.estimators.two_arms.missing import difference_of_observed, weighted_lin

        return difference_of_observed if method == "difference" else weighted_lin
    if method == "difference":
        from rerand.estimators.two_arms.difference import difference

        return difference
    if method == "doubly_robust":
        from rerand.estimators.two_arms.doubly_robust import doubly_robust

        return doubly_robust
    if method == "plug_in":
        from rerand.estimators.two_arms.plug_in import plug_in

        return plug_in
    if method == "smallest_p":
        from rerand.estimators.two_arms.subset_search import smallest_p

        return smallest_p
    from rerand.estimators.two_arms.lin import lin

    return {"lin": lin, "lin_individual": lin}[method]


def arm_means(sample: Sample) -> Array:
    """Those behind the difference in means."""
    if path_of(sample.base) is TWO_ARMS:
        from rerand.estimators.two_arms.difference import arm_means as means
    else:
        from rerand.estimators.difference import arm_means as means
    return means(sample)


def lin_weights(sample: Sample, x: Array) -> Array:
    """Lin's estimate is the sum of the assignment units' totals, each times its weight."""
    if path_of(sample.base) is TWO_ARMS:
        from rerand.estimators.two_arms.lin import weights
    else:
        from rerand.estimators.lin import weights
    return weights(sample, x)


def random_folds(sample: Sample, count: int, rng: np.random.Generator) -> Folds:
    return path_of(sample.base).fold_rule(sample, count, rng)


def held_out_residuals(sample: Sample, held_out: HeldOut) -> Array:
    """Each person's, from the predictions that the doubly robust estimator's variance rests on."""
    if path_of(sample.base) is TWO_ARMS:
        from rerand.estimators.two_arms.doubly_robust import held_out_residuals as residuals
    else:
        from rerand.estimators.doubly_robust import held_out_residuals as residuals
    return residuals(sample, held_out)


def batch(path: Path, model: LinearModel, outcomes: Array) -> Batch:
    if path is TWO_ARMS:
        from rerand.estimators.two_arms.batch import CompiledBatch as OfTwoArms

        return OfTwoArms(model, outcomes)
    from rerand.estimators.batch import CompiledBatch

    return CompiledBatch(model, outcomes)


def slopes_in_batch(model: LinearModel) -> int:
    """How many are fitted together, which is what an assignment costs."""
    if path_of(model.base) is TWO_ARMS:
        from rerand.estimators.two_arms.batch import slopes_fitted
    else:
        from rerand.estimators.batch import slopes_fitted
    return slopes_fitted(model)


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
    return replace(effect, variance_estimate=lambda _: effect.variance_estimate("corrected"), has_paper_variance=False)


def _times(factor: float, effect: Effect) -> Effect:
    if factor == 1:
        return effect

    def variance_estimate(mode: str) -> VarianceEstimate:
        own = effect.variance_estimate(mode)
        return replace(own, variance=factor**2 * own.variance)

    def with_errors(estimate: float, errors: Sequence[Array]) -> Effect:
        assert effect.with_errors is not None
        return _times(factor, effect.with_errors(estimate / factor, errors))

    scaled = replace(effect, estimate=factor * effect.estimate, variance_estimate=variance_estimate)
    return replace(scaled, with_errors=with_errors) if effect.with_errors else scaled
