"""An estimator on one comparison: its fit under any assignment, and its estimate, averaged over any repeated splits."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rerand._errors import RerandError
from rerand._streams import stream_seed
from rerand._types import Array
from rerand.estimators import paths, stepwise
from rerand.estimators.cross_fitting import Folds, HeldOut, prediction_columns
from rerand.estimators.lin import lin_with_rare
from rerand.estimators.registry import METHODS, Method
from rerand.estimators.response import response_weights, set_weights
from rerand.estimators.sample import Effect, Sample, VarianceEstimate
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.covariates import Covariates, OutcomeModel, estimator_of
from rerand.experiment.analysis.options import Options
from rerand.inference.asymptotics import Asymptotics

_SELECTION_FOLDS = 5
_LEAST_UNITS = 2  # in an arm, or in each of its folds, to show a variance
_ROUNDING = 1e-14  # of the largest outcome, which is what a standard error is when nothing varies
_ROUNDING_OF_ESTIMATE = 10 * _ROUNDING  # it sums the outcomes' errors, where a standard error averages them
_TRIAL_SPLITS = 6  # enough to tell roughly how much another seed would matter
_MOST_UNITS_FOR_TRIALS = 5000  # with more, the split matters little and each costs seconds


@dataclass(frozen=True)
class FittedEstimator:
    """`used` holds the covariates after any selection. Only cross-fitting has `folds`.

    Its predictions are `held_out`, or else among what it is `calibrated_on`, which makes it Lin's fit on those.
    """

    effect: Effect
    sample: Sample
    used: Covariates
    seed: int
    folds: Folds | None = None
    held_out: HeldOut | None = None
    calibrated_on: Covariates | None = None

    @property
    def regressors(self) -> Covariates:
        return self.calibrated_on or self.used


@dataclass(frozen=True)
class Analysis:
    """`method` is as the user names it. `reason` says why the default is this method, where that is not plain."""

    data: Comparison
    options: Options
    method: str
    covariates: Covariates
    outcome_model: OutcomeModel | None
    reason: str = ""
    notes: tuple[str, ...] = ()
    _last_weights: dict[bytes, tuple[Array, Array | None]] = field(default_factory=dict, init=False, compare=False)

    @property
    def estimator(self) -> str:
        """The method's name in the registry."""
        return estimator_of(self.method)

    @property
    def traits(self) -> Method:
        return METHODS[self.estimator]

    @property
    def is_least_squares(self) -> bool:
        return self.traits.adjusts and not self.traits.cross_fits

    @property
    def regresses_on_covariates(self) -> bool:
        return self.is_least_squares or self.options.calibrate == "covariates"

    @property
    def reaches_everyone(self) -> bool:
        """Whether it predicts the strata that are set aside from their covariates."""
        return self.traits.adjusts and self.method != "common_slopes"

    @property
    def least_per_arm(self) -> int:
        return _LEAST_UNITS * self.options.folds if self.outcome_model else _LEAST_UNITS

    def with_notes(self, *notes: str) -> "Analysis":
        return replace(self, notes=(*self.notes, *notes))

    def ignoring_the_design(self) -> "Analysis":
        """The same estimator, as if the strata and clusters had been randomized once."""
        return replace(self, data=replace(self.data, trial=self.data.trial.without_rerandomization))

    def fit(self, y: Array, z: Array, asymptotics: Asymptotics, seed: int) -> FittedEstimator:
        """`y` is missing where the comparison's own is. `seed` drives selection, folds and learners."""
        sample = self.data.sample(y, z, asymptotics)
        observed = sample.observed_arms
        coded = self.covariates.for_fits_on(observed[arm] for arm in self.data.compared_arms)
        if sample.response is not None:
            sample.response, sample.set_weights = self._response_weights(sample, coded)
        if self.outcome_model:
            return self._cross_fit(sample, self.outcome_model, seed)
        used = self._selected(coded, sample, seed)
        return FittedEstimator(self.effect(sample, used, None), sample, used, seed)

    def _response_weights(self, sample: Sample, coded: Covariates) -> tuple[Array, Array | None]:
        """Of people and of sets. The last are kept, since every split and every other outcome asks for them again."""
        key = sample.z.tobytes() + np.isnan(sample.y).tobytes()
        if key not in self._last_weights:
            self._last_weights.clear()
            self._last_weights[key] = response_weights(sample, coded.x), set_weights(sample, coded.x)
        return self._last_weights[key]

    def _cross_fit(self, sample: Sample, outcome_model: OutcomeModel, seed: int) -> FittedEstimator:
        folds = paths.random_folds(sample, self.options.folds, np.random.default_rng([seed, 1]))
        training = [arms[arm] for arms in folds.training for arm in self.data.compared_arms]
        if not all(map(len, training)):
            raise RerandError(f"{self.options.folds} folds leave an arm with nothing to learn from; use fewer, or lin.")
        used = self._selected(self.covariates.for_fits_on(training), sample, seed)
        cross_fit = partial(outcome_model.predict, sample, used)
        if not self.options.calibrate:
            held_out = cross_fit(folds, seed)
            return FittedEstimator(self.effect(sample, used, held_out), sample, used, seed, folds, held_out)
        kept = used if self.options.calibrate == "covariates" else Covariates.none(sample.n)
        regressors = kept.with_predictions(prediction_columns(sample, kept.x, cross_fit, folds, seed))
        return FittedEstimator(
            self.effect(sample, regressors, None), sample, used, seed, folds, calibrated_on=regressors
        )

    def predictions_of(self, column: Array, fit: FittedEstimator) -> Array:
        """Of another column than the outcome, by the same learner and folds."""
        assert self.outcome_model is not None
        assert fit.folds is not None
        sample = replace(fit.sample, y=column)
        return self.outcome_model.predict(sample, fit.used, fit.folds, fit.seed).predictions

    def effect(self, sample: Sample, regressors: Covariates, held_out: HeldOut | None) -> Effect:
        if self.options.calibrate:
            effect = paths.without_paper_variance(self._lin(sample, regressors))
        elif self.method == "lin":
            effect = self._lin(sample, regressors)
        else:
            effect = paths.estimate(self.estimator, sample, regressors.x if held_out is None else held_out)
        return self.corrected(effect, lambda: sample)

    def corrected(self, effect: Effect, sample: Callable[[], Sample]) -> Effect:
        """The sample is made only if the correction needs it."""
        return replace(
            effect,
            variance_estimate=lambda variance_type: self.data.corrected(
                effect.variance_estimate(variance_type), sample
            ),
        )

    def fits_people(self, sample: Sample) -> bool:
        """Whether Lin's slopes must come from people, where they would otherwise come from the units' totals."""
        if sample.base.people.is_weighted and sample.base.groups is None:  # weighted least squares
            return True
        # To reach strata that are set aside takes slopes across strata, which the regression on totals lacks.
        return sample.response is not None and bool(self.data.strata_set_aside(sample.z).any())

    def _lin(self, sample: Sample, used: Covariates) -> Effect:
        if self.fits_people(sample):
            return paths.estimate("lin_individual", sample, used.x)
        usual, rare = used.usual_and_rare(sample.base)
        return lin_with_rare(sample, usual, rare) if rare.size else paths.estimate("lin", sample, used.x)

    def _selected(self, candidates: Covariates, sample: Sample, seed: int) -> Covariates:
        if not (self.options.stepwise and candidates.columns):
            return candidates
        seen = ~self.data.is_missing
        most = stepwise.most_columns(len(self.covariates.columns))
        fold = stepwise.random_folds(seen.sum(), min(_SELECTION_FOLDS, seen.sum()), np.random.default_rng([seed, 0]))
        chosen = stepwise.select(candidates.x[seen], sample.y[seen], sample.z[seen], fold, most)
        return candidates.take(np.sort(chosen))


@dataclass(frozen=True)
class PointEstimate:
    """`fits` has each repeat's if they were kept, or else the first's. Another seed would move it by `split_sd`."""

    analysis: Analysis
    value: float
    variance_estimate: VarianceEstimate
    variance_type: str
    fits: list[FittedEstimator]
    split_sd: float

    @property
    def fit(self) -> FittedEstimator:
        return self.fits[0]

    def ignoring_the_design(self) -> "PointEstimate":
        """The same estimate, with the variance that it would have without rerandomization."""
        fits = []
        for fit in self.fits:
            sample = replace(fit.sample, balanced=np.empty((fit.sample.n, 0)), imbalance=None)
            effect = self.analysis.effect(sample, fit.regressors, fit.held_out)
            fits.append(replace(fit, sample=sample, effect=effect))
        estimated = self.variance_estimate
        if estimated.variance:
            estimated = VarianceEstimate(estimated.variance, df=fits[0].effect.variance_estimate(self.variance_type).df)
        return replace(self, analysis=self.analysis.ignoring_the_design(), variance_estimate=estimated, fits=fits)


def point_estimate(analysis: Analysis) -> PointEstimate:
    options = analysis.options
    variance_type = options.variance
    repeats = options.repeats
    seed = options.seed
    if repeats > 1 and not analysis.outcome_model:
        raise RerandError(f"repeats is for cross-fitting, which '{analysis.method}' does not use.")
    if variance_type not in paths.path_of(analysis.data.base).modes:
        raise RerandError("the paper's variance is for two arms without strata, clusters or waves; use corrected.")
    first = _fit(analysis, seed)
    if not options.is_simulated:
        check_variance(analysis, first)
    if not first.effect.has_paper_variance:
        variance_type = "corrected"

    fits = [first]
    values = [first.effect.estimate]
    variance_estimates = [first.effect.variance_estimate(variance_type)]
    for split in range(1, repeats):
        fit = _fit(analysis, stream_seed(seed, "split", split))
        values.append(fit.effect.estimate)
        if analysis.options.calibrate:  # each split has regressors of its own
            check_variance(analysis, fit)
        variance_estimates.append(fit.effect.variance_estimate(variance_type))
        if not options.scale.is_shift:  # a fit holds several numbers for each person, and a difference needs one
            fits.append(fit)
    value, estimated = averaged(values, variance_estimates, analysis.data)

    values += (effect.estimate for effect in _trial_splits(analysis, repeats, seed))
    split_sd = float(np.std(values, ddof=1)) / math.sqrt(repeats) if len(values) > 1 else 0.0
    return PointEstimate(analysis, value, estimated, variance_type, fits, split_sd)


def _fit(analysis: Analysis, seed: int) -> FittedEstimator:
    data = analysis.data
    return analysis.fit(data.y, data.z, data.trial.asymptotics, seed)


def _trial_splits(analysis: Analysis, repeats: int, seed: int) -> Iterator[Effect]:
    """More splits than were asked for. They only serve a note, so one that fails is passed over."""
    if analysis.outcome_model and analysis.data.n <= _MOST_UNITS_FOR_TRIALS and not analysis.options.is_simulated:
        for split in range(repeats, _TRIAL_SPLITS):
            with suppress(RerandError):
                yield _fit(analysis, stream_seed(seed, "split", split)).effect


def averaged(
    values: list[float], variance_estimates: list[VarianceEstimate], data: Comparison
) -> tuple[float, VarianceEstimate]:
    """Over splits. What is only rounding becomes 0, or it would pass for a significant effect."""
    value = float(np.mean(values))
    estimated = _mean_variance(variance_estimates)
    largest = np.nanmax(np.abs(data.y))
    if estimated.variance > data.n * (_ROUNDING * largest) ** 2:
        return value, estimated
    return 0.0 if abs(value) <= _ROUNDING_OF_ESTIMATE * largest else value, VarianceEstimate(0.0)


def _mean_variance(variance_estimates: list[VarianceEstimate]) -> VarianceEstimate:
    """The variance of a mean is at most the mean of the variances."""
    variance = float(np.mean([estimated.variance for estimated in variance_estimates]))
    if len(variance_estimates) == 1 or variance == 0:
        return variance_estimates[0]
    directions = [estimated.direction for estimated in variance_estimates if estimated.direction is not None]
    return VarianceEstimate(
        variance,
        r2=float(np.mean([estimated.r2 * estimated.variance for estimated in variance_estimates])) / variance,
        direction=np.mean(directions, axis=0) if directions else None,
        df=float(np.mean([estimated.df for estimated in variance_estimates])),
        fallback=any(estimated.fallback for estimated in variance_estimates),
    )


def check_variance(analysis: Analysis, fit: FittedEstimator) -> None:
    if fit.effect.variance_estimate("corrected").variance != math.inf:
        return
    if not (analysis.is_least_squares or analysis.options.calibrate) or not fit.regressors.columns:
        raise RerandError("too few units have an outcome to estimate the variance from.")
    fitted = "an arm's outcomes" if analysis.data.base.groups is None else "an arm's few clusters or plots"
    if analysis.options.calibrate:
        remedy = (
            "Calibrate on the predictions alone" if analysis.options.calibrate == "covariates" else "Do not calibrate"
        )
        raise RerandError(
            f"the {len(fit.regressors.columns)} slopes of calibrate='{analysis.options.calibrate}' fit {fitted} "
            f"exactly, which leaves nothing to estimate the variance from. {remedy}."
        )
    raise RerandError(
        f"{len(fit.used.columns)} covariates fit {fitted} exactly, which leaves nothing to estimate the variance from. "
        "Adjust for fewer, use dr_forest, or name no method, so that one is chosen that fits."
    )
