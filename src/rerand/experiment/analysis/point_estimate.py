"""The point estimate with its spread, averaged over splits where cross-fitting is repeated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand.estimators.sample import Spread
from rerand.experiment.analysis.fitting import LINEAR_METHODS, Fit, Model

_ROUNDING = 1e-14  # of the largest outcome
_TRIAL_SPLITS = 6
_MOST_UNITS_FOR_TRIALS = 5000


@dataclass(frozen=True)
class Point:
    """`fits` has the first split's, or each repeat's if asked. Another seed would move the value by `split_sd`."""

    value: float
    spread: Spread
    mode: str
    fits: list[Fit]
    split_sd: float

    @property
    def fit(self) -> Fit:
        return self.fits[0]


def point_estimate(model: Model, mode: str, repeats: int, seed: int, keep_fits: bool) -> Point:
    if mode == "paper" and not model.base.is_simple:
        raise RerandError("the paper's variance is for two arms without strata, clusters or waves; use corrected.")
    if (model.has_gaps and not model.outcome_model) or model.fits_people:
        mode = "corrected"
    splits = repeats
    if model.outcome_model and model.n <= _MOST_UNITS_FOR_TRIALS:
        splits = max(repeats, _TRIAL_SPLITS)

    first = model.fit(model.y, model.z, model.trial.mechanism.law, seed)
    check_variance(model, first)
    fits = [first]
    values, spreads = [first.effect.estimate], [first.effect.spread(mode)]
    for split in range(1, splits):
        try:
            fit = model.fit(model.y, model.z, model.trial.mechanism.law, stream_seed(seed, "split", split))
        except RerandError:
            if split < repeats:
                raise
            continue  # a trial split only serves a note
        values.append(fit.effect.estimate)
        if split < repeats:
            spreads.append(fit.effect.spread(mode))
            if keep_fits:
                fits.append(fit)

    value, spread = without_rounding(float(np.mean(values[:repeats])), mean_spread(spreads), model)
    split_sd = float(np.std(values, ddof=1)) / math.sqrt(repeats) if len(values) > 1 else 0.0
    return Point(value, spread, mode, fits, split_sd)


def without_gain(model: Model, point: Point) -> Point:
    """The same estimate, with the spread that it would have without rerandomization."""
    fits, ones = [], np.ones(len(model.base.arms))
    for fit in point.fits:
        plain = replace(fit, sample=replace(fit.sample, balanced=np.empty((model.n, 0)), imbalance=None))
        fits.append(replace(plain, effect=model.refit(plain, ones)))
    spread = point.spread
    if spread.variance:
        spread = Spread(spread.variance, df=fits[0].effect.spread(point.mode).df)
    return replace(point, spread=spread, fits=fits)


def without_rounding(value: float, spread: Spread, model: Model) -> tuple[float, Spread]:
    """Or rounding error would pass for a significant effect."""
    rounding = _ROUNDING * np.nanmax(np.abs(model.y))
    if spread.variance > model.n * rounding**2:
        return value, spread
    return 0.0 if abs(value) <= 10 * rounding else value, Spread(0.0)


def check_variance(model: Model, fit: Fit) -> None:
    if fit.effect.spread("corrected").variance == math.inf:
        raise RerandError(_why_no_variance(model, len(fit.used.columns)))


def _why_no_variance(model: Model, covariates: int) -> str:
    if model.method not in LINEAR_METHODS or not covariates:
        return "too few units have an outcome to estimate the variance from."
    fitted = "an arm's outcomes" if model.base.groups is None else "an arm's few clusters or plots"
    return (
        f"{covariates} covariates fit {fitted} exactly, which leaves nothing to estimate the variance from. "
        "Adjust for fewer, use dr_forest, or name no method, so that one is chosen that fits."
    )


def mean_spread(spreads: list[Spread]) -> Spread:
    """The variance of a mean is at most the mean of the variances."""
    variance = float(np.mean([spread.variance for spread in spreads]))
    if len(spreads) == 1 or variance == 0:
        return spreads[0]
    directions = [spread.direction for spread in spreads if spread.direction is not None]
    return Spread(
        variance,
        r2=float(np.mean([spread.r2 * spread.variance for spread in spreads])) / variance,
        direction=np.mean(directions, axis=0) if directions else None,
        df=float(np.mean([spread.df for spread in spreads])),
        fallback=any(spread.fallback for spread in spreads),
    )
