"""An estimator on one comparison, which can be fitted under the observed assignment or any other."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rerand._errors import RerandError
from rerand._types import Array
from rerand.estimators import paths, stepwise
from rerand.estimators.calibrated import prediction_columns
from rerand.estimators.cross_fitting import Folds, HeldOut
from rerand.estimators.lin import lin_with_rare
from rerand.estimators.registry import METHODS, Method
from rerand.estimators.response import response_weights, set_weights
from rerand.estimators.sample import Effect, Sample
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.covariates import Covariates
from rerand.experiment.analysis.outcome_models import OutcomeModel, estimator_of
from rerand.inference.design_law import DesignLaw

_SELECTION_FOLDS = 5
_LEAST_UNITS = 2  # in an arm, or in each of its folds, to show a variance


@dataclass(frozen=True)
class Fit:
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
    method: str
    covariates: Covariates
    outcome_model: OutcomeModel | None
    folds: int
    selects: bool
    reason: str = ""
    notes: tuple[str, ...] = ()
    calibrate: str | None = None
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
        return self.is_least_squares or self.calibrate == "covariates"

    @property
    def reaches_everyone(self) -> bool:
        """Whether it predicts the strata that are set aside from their covariates."""
        return self.traits.adjusts and self.method != "common_slopes"

    @property
    def least_per_arm(self) -> int:
        return _LEAST_UNITS * self.folds if self.outcome_model else _LEAST_UNITS

    def with_notes(self, *notes: str) -> "Analysis":
        return replace(self, notes=(*self.notes, *notes))

    def ignoring_the_design(self) -> "Analysis":
        """The same estimator, as if the strata and clusters had been randomized once."""
        return replace(self, data=replace(self.data, trial=self.data.trial.without_rerandomization))

    def fit(self, y: Array, z: Array, law: DesignLaw, seed: int) -> Fit:
        """`y` is missing where the comparison's own is. `seed` drives selection, folds and learners."""
        sample = self.data.sample(y, z, law)
        observed = sample.observed_arms
        coded = self.covariates.for_fits_on(observed[arm] for arm in self.data.compared_arms)
        if sample.response is not None:
            sample.response, sample.set_weights = self._response_weights(sample, coded)
        if self.outcome_model:
            return self._cross_fit(sample, self.outcome_model, seed)
        used = self._selected(coded, sample, seed)
        return Fit(self.effect(sample, used, None), sample, used, seed)

    def _response_weights(self, sample: Sample, coded: Covariates) -> tuple[Array, Array | None]:
        """Of people and of sets. The last are kept, since every split and every other outcome asks for them again."""
        key = sample.z.tobytes() + np.isnan(sample.y).tobytes()
        if key not in self._last_weights:
            self._last_weights.clear()
            self._last_weights[key] = response_weights(sample, coded.x), set_weights(sample, coded.x)
        return self._last_weights[key]

    def _cross_fit(self, sample: Sample, outcome_model: OutcomeModel, seed: int) -> Fit:
        folds = paths.random_folds(sample, self.folds, np.random.default_rng([seed, 1]))
        training = [arms[arm] for arms in folds.training for arm in self.data.compared_arms]
        if not all(map(len, training)):
            raise RerandError(f"{self.folds} folds leave an arm with nothing to learn from; use fewer, or lin.")
        used = self._selected(self.covariates.for_fits_on(training), sample, seed)
        cross_fit = partial(outcome_model.predict, sample, used)
        if not self.calibrate:
            held_out = cross_fit(folds, seed)
            return Fit(self.effect(sample, used, held_out), sample, used, seed, folds, held_out)
        kept = used if self.calibrate == "covariates" else Covariates.none(sample.n)
        regressors = kept.with_predictions(prediction_columns(sample, kept.x, cross_fit, folds, seed))
        return Fit(self.effect(sample, regressors, None), sample, used, seed, folds, calibrated_on=regressors)

    def predictions_of(self, column: Array, fit: Fit) -> Array:
        """Of another column than the outcome, by the same learner and folds."""
        assert self.outcome_model is not None
        assert fit.folds is not None
        sample = replace(fit.sample, y=column)
        return self.outcome_model.predict(sample, fit.used, fit.folds, fit.seed).predictions

    def effect(self, sample: Sample, regressors: Covariates, held_out: HeldOut | None) -> Effect:
        if self.calibrate:
            effect = paths.without_paper_variance(self._lin(sample, regressors))
        elif self.method == "lin":
            effect = self._lin(sample, regressors)
        else:
            effect = paths.estimate(self.estimator, sample, regressors.x if held_out is None else held_out)
        return self.corrected(effect, lambda: sample)

    def corrected(self, effect: Effect, sample: Callable[[], Sample]) -> Effect:
        """The sample is made only if the correction needs it."""
        return replace(effect, spread=lambda mode: self.data.corrected(effect.spread(mode), sample))

    def _lin(self, sample: Sample, used: Covariates) -> Effect:
        if sample.base.people.is_weighted and sample.base.groups is None:  # weighted least squares
            return paths.estimate("lin_individual", sample, used.x)
        # To reach strata that are set aside takes slopes across strata, which the regression on totals lacks.
        if sample.response is not None and self.data.strata_set_aside(sample.z).any():
            return paths.estimate("lin_individual", sample, used.x)
        usual, rare = used.usual_and_rare(sample.base)
        return lin_with_rare(sample, usual, rare) if rare.size else paths.estimate("lin", sample, used.x)

    def _selected(self, candidates: Covariates, sample: Sample, seed: int) -> Covariates:
        if not (self.selects and candidates.columns):
            return candidates
        seen = ~self.data.is_missing
        most = stepwise.most_columns(len(self.covariates.columns))
        fold = stepwise.random_folds(seen.sum(), min(_SELECTION_FOLDS, seen.sum()), np.random.default_rng([seed, 0]))
        chosen = stepwise.select(candidates.x[seen], sample.y[seen], sample.z[seen], fold, most)
        return candidates.take(np.sort(chosen))
