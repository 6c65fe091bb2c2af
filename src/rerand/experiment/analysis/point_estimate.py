"""The estimated difference with its spread, averaged over splits where cross-fitting is repeated."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand.estimators import paths
from rerand.estimators.sample import Effect, Spread
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.fitting import Analysis, Fit

_ROUNDING = 1e-14  # of the largest outcome, which is what a standard error is when nothing varies
_ROUNDING_OF_ESTIMATE = 10 * _ROUNDING  # it sums the outcomes' errors, where a standard error averages them
_TRIAL_SPLITS = 6  # enough to tell roughly how much another seed would matter
_MOST_UNITS_FOR_TRIALS = 5000  # with more, the split matters little and each costs seconds


@dataclass(frozen=True)
class PointEstimate:
    """`fits` has each repeat's if they were kept, or else the first's. Another seed would move it by `split_sd`."""

    analysis: Analysis
    value: float
    spread: Spread
    mode: str
    fits: list[Fit]
    split_sd: float

    @property
    def fit(self) -> Fit:
        return self.fits[0]

    def ignoring_the_design(self) -> "PointEstimate":
        """The same estimate, with the spread that it would have without rerandomization."""
        fits = []
        for fit in self.fits:
            sample = replace(fit.sample, balanced=np.empty((fit.sample.n, 0)), imbalance=None)
            effect = self.analysis.effect(sample, fit.regressors, fit.held_out)
            fits.append(replace(fit, sample=sample, effect=effect))
        spread = self.spread
        if spread.variance:
            spread = Spread(spread.variance, df=fits[0].effect.spread(self.mode).df)
        return replace(self, analysis=self.analysis.ignoring_the_design(), spread=spread, fits=fits)


def point_estimate(analysis: Analysis, mode: str, repeats: int, seed: int, keep_fits: bool) -> PointEstimate:
    """A fit holds several numbers for each person, so those after the first are dropped unless `keep_fits`."""
    if mode not in paths.path_of(analysis.data.base).modes:
        raise RerandError("the paper's variance is for two arms without strata, clusters or waves; use corrected.")
    first = _fit(analysis, seed)
    check_variance(analysis, first)
    if not first.effect.has_paper_variance:
        mode = "corrected"

    fits = [first]
    values = [first.effect.estimate]
    spreads = [first.effect.spread(mode)]
    for split in range(1, repeats):
        fit = _fit(analysis, stream_seed(seed, "split", split))
        values.append(fit.effect.estimate)
        if analysis.calibrate:  # each split has regressors of its own
            check_variance(analysis, fit)
        spreads.append(fit.effect.spread(mode))
        if keep_fits:
            fits.append(fit)
    value, spread = averaged(values, spreads, analysis.data)

    values += (effect.estimate for effect in _trial_splits(analysis, repeats, seed))
    split_sd = float(np.std(values, ddof=1)) / math.sqrt(repeats) if len(values) > 1 else 0.0
    return PointEstimate(analysis, value, spread, mode, fits, split_sd)


def _fit(analysis: Analysis, seed: int) -> Fit:
    data = analysis.data
    return analysis.fit(data.y, data.z, data.trial.law, seed)


def _trial_splits(analysis: Analysis, repeats: int, seed: int) -> Iterator[Effect]:
    """More splits than were asked for. They only serve a note, so one that fails is passed over."""
    if analysis.outcome_model and analysis.data.n <= _MOST_UNITS_FOR_TRIALS:
        for split in range(repeats, _TRIAL_SPLITS):
            with suppress(RerandError):
                yield _fit(analysis, stream_seed(seed, "split", split)).effect


def averaged(values: list[float], spreads: list[Spread], data: Comparison) -> tuple[float, Spread]:
    """Over splits. What is only rounding becomes 0, or it would pass for a significant effect."""
    value = float(np.mean(values))
    spread = _mean_spread(spreads)
    largest = np.nanmax(np.abs(data.y))
    if spread.variance > data.n * (_ROUNDING * largest) ** 2:
        return value, spread
    return 0.0 if abs(value) <= _ROUNDING_OF_ESTIMATE * largest else value, Spread(0.0)


def _mean_spread(spreads: list[Spread]) -> Spread:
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


def check_variance(analysis: Analysis, fit: Fit) -> None:
    if fit.effect.spread("corrected").variance != math.inf:
        return
    if not (analysis.is_least_squares or analysis.calibrate) or not fit.regressors.columns:
        raise RerandError("too few units have an outcome to estimate the variance from.")
    fitted = "an arm's outcomes" if analysis.data.base.groups is None else "an arm's few clusters or plots"
    if analysis.calibrate:
        remedy = "Calibrate on the predictions alone" if analysis.calibrate == "covariates" else "Do not calibrate"
        raise RerandError(
            f"the {len(fit.regressors.columns)} slopes of calibrate='{analysis.calibrate}' fit {fitted} exactly, which "
            f"leaves nothing to estimate the variance from. {remedy}."
        )
    raise RerandError(
        f"{len(fit.used.columns)} covariates fit {fitted} exactly, which leaves nothing to estimate the variance from. "
        "Adjust for fewer, use dr_forest, or name no method, so that one is chosen that fits."
    )
