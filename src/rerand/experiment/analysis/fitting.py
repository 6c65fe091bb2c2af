"""A checked experiment and a chosen estimator, shared by estimation and testing."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError, listing
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.encoding import Encoded, as_frame, encode
from rerand.estimators import stepwise
from rerand.estimators.individual import individual, lin_with_rare
from rerand.estimators.methods import Estimator, cross_fitted
from rerand.estimators.remains import Observed
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.estimators.two_arms import missing
from rerand.estimators.two_arms.doubly_robust import Folds
from rerand.experiment import inputs
from rerand.experiment.analysis.covariates import Adjustment
from rerand.experiment.analysis.default_method import richest_method
from rerand.experiment.analysis.outcome_models import BUILT_IN, OutcomeModel
from rerand.experiment.design import incomplete_strata
from rerand.experiment.design.checked_assignment import Trial
from rerand.inference.design_law import DesignLaw, complete_law

LINEAR_METHODS = ("lin", "lin_individual", "common_slopes")
METHODS = ("difference", *LINEAR_METHODS, *BUILT_IN, "doubly_robust")
_SELECTION_FOLDS = 5


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of `rerand.estimate` that choose the estimator, as given."""

    method: str | None
    adjust: Any
    learner: Any
    folds: int
    stepwise: bool


@dataclass(frozen=True)
class Fit:
    """`used` holds the covariates after any selection. Only cross-fitting has `folds` and `predictions`."""

    effect: Effect
    sample: Sample
    used: Adjustment
    folds: Folds | None = None
    predictions: Array | None = None


class Model:
    """`y` has the outcomes of the arms that are compared, and NaN elsewhere. `everyones_y` has those of every arm.

    `observed_arms` lists, for each arm that is compared, its people who have an outcome.
    `reason` says why the default is this method, where that is not plain.
    """

    def __init__(self, y: Any, given: Trial, contrast: Any, options: ModelOptions) -> None:
        outcomes = inputs.vector("y", y)
        if len(outcomes) != given.size_as_given:
            raise RerandError(f"y has {len(outcomes)} units, but z has {given.size_as_given}.")
        inputs.check_same_order({"y": inputs.index_of(y), "adjust": inputs.index_of(options.adjust)} | given.indexes)
        self.trial, self.contrast = incomplete_strata.for_contrast(given, given.base.arms.contrast(contrast))
        self.base, self.z, self.n = self.trial.base, self.trial.z, len(self.trial.z)
        self.folds, self.select = check.integer("folds", options.folds, 2), options.stepwise
        if self.select and not self.base.is_simple:
            raise RerandError("stepwise selection is for two arms without strata, clusters or waves.")

        self.everyones_y = np.where(self.trial.is_absent, np.nan, outcomes[self.trial.rows])
        self.is_compared = self.contrast.weights[self.z] != 0
        self.y = np.where(self.is_compared, self.everyones_y, np.nan)
        self.is_missing = self.is_compared & np.isnan(self.y)
        self.has_gaps = bool(self.is_missing.any())
        self.compared_arms = np.flatnonzero(self.contrast.weights)
        self.observed_arms = [np.flatnonzero(~self.is_missing & (self.z == arm)) for arm in self.compared_arms]

        self.notes, self.reason = list(self.trial.notes), ""
        self.method = check.choice("method", options.method or self._wanted_method(options), METHODS)
        self.outcome_model = self._outcome_model(options.learner)
        self.least_per_arm = 2 * self.folds if self.outcome_model else 2
        self._check_arms()
        self.adjustment = Adjustment(self._covariates(options.adjust))
        if self.method in LINEAR_METHODS:
            self._drop_what_tells_the_arms_apart()
        if self.method == "lin" and not self.select:
            self._check_richness(options)

    def ignoring_the_design(self) -> "Model":
        """The same estimator, as if the strata and clusters had been randomized once."""
        other = copy.copy(self)
        other.trial = self.trial.without_rerandomization
        return other

    def observed_units(self, z: Array) -> Array:
        """How many assignment units of each compared arm have an outcome."""
        has_outcome = self.base.totals(~np.isnan(self.everyones_y)) > 0
        return np.bincount(self.base.of_units(z)[has_outcome], minlength=len(self.base.arms))[self.compared_arms]

    def strata_set_aside(self, z: Array) -> Array:
        """Which have too few outcomes to compare the arms."""
        return Observed(self.base, z, ~np.isnan(self.everyones_y), self.contrast.weights).set_aside

    def _wanted_method(self, options: ModelOptions) -> str:
        if options.learner is not None:
            return "doubly_robust"
        has_design_covariates = bool(self.trial.mechanism.encoded.columns)
        return "lin" if options.adjust is not None or (self.has_gaps and has_design_covariates) else "difference"

    def _outcome_model(self, learner: Any) -> OutcomeModel | None:
        if (learner is None) == (self.method == "doubly_robust"):
            raise RerandError("a learner goes with method='doubly_robust', and only with it.")
        if learner is not None:
            return OutcomeModel.own(learner, self.y)
        return OutcomeModel.built_in(self.method) if self.method in BUILT_IN else None

    def _check_arms(self) -> None:
        noun = "unit" if self.base.cluster is None else "cluster"
        for arm, count in zip(self.compared_arms, self.observed_units(self.z), strict=True):
            if count < self.least_per_arm:
                raise RerandError(
                    f"the {self.base.arms.names[arm]} arm has {count} {noun}(s) with an outcome; "
                    f"'{self.method}' needs {self.least_per_arm}."
                )
        if self.has_gaps and self.strata_set_aside(self.z).all():
            raise RerandError("no stratum has outcomes enough in every arm to compare them.")

    def _covariates(self, adjust: Any) -> Encoded:
        if self.method == "difference":
            if adjust is not None or self.select:
                self.notes.append(
                    Caution("The difference in means adjusts for nothing, so the covariates to adjust for are unused.")
                )
            return encode(np.empty((self.n, 0)))
        designs = self.trial.mechanism.encoded
        if adjust is None:
            if not self.trial.is_designed:
                raise RerandError(f"method '{self.method}' needs covariates to adjust for, or a design that has some.")
            return designs
        if not self.trial.is_designed and isinstance(adjust, str):
            raise RerandError("adjust can name columns only of a design's X; give the covariates themselves.")
        names = inputs.columns_named("adjust", adjust, designs.frame)
        frame = designs.frame[names] if names else as_frame(adjust)
        if len(frame) != self.trial.size_as_given:
            raise RerandError(f"adjust has {len(frame)} rows, but z has {self.trial.size_as_given} units.")
        encoded = encode(frame if self.trial.is_as_given else frame.iloc[self.trial.rows])
        self.notes += encoded.notes
        return encoded

    def _drop_what_tells_the_arms_apart(self) -> None:
        """A slope cannot be told from the effect, where a covariate alone shows each unit's arm."""
        self.adjustment, constant, telling = self.adjustment.that_varies_in(self.observed_arms)
        if constant:
            self.notes.append(f"Not adjusted for, as constant among the outcomes compared: {listing(constant, 8)}.")
        if telling:
            self.notes.append(
                Caution(
                    f"Not adjusted for, since the arm can be read from each: {listing(telling, 8)}. A covariate must "
                    "be measured before assignment, and must not name the clusters."
                )
            )

    def _check_richness(self, options: ModelOptions) -> None:
        """The default steps down from Lin's estimator to one that fits. A named one stands, with a note."""
        choice = richest_method(self.unadjusted_sample(), self.adjustment.x)
        if options.method is not None:
            self.notes += choice.for_a_named_lin() if self.adjustment.columns else []
            return
        self.method, self.reason = choice.method, choice.reason
        self.notes += choice.for_gaps() if options.adjust is None else choice.for_given_covariates()
        if self.method == "difference":
            self.adjustment = Adjustment(encode(np.empty((self.n, 0))))
        elif options.adjust is None:
            self.reason = "; ".join(filter(None, ["outcomes are missing", choice.reason]))

    def unadjusted_sample(self) -> Sample:
        return self._sample(self.y, self.z, complete_law(self.n))

    def _sample(self, y: Array, z: Array, law: DesignLaw) -> Sample:
        """Whoever `z` puts outside the contrast gets an outcome of 0, so that theirs can change nothing."""
        sample = Sample(np.where(self.contrast.weights[z] != 0, y, 0.0), z, law.balanced)
        if not self.base.is_simple:
            sample = replace(sample, design=self.base, contrast=self.contrast.weights, imbalance=law.imbalance)
        if np.isnan(sample.y).any():
            sample.response = missing.response_weights(sample, np.empty((self.n, 0)))
        return sample

    def fit(self, y: Array, z: Array, law: DesignLaw, seed: int) -> Fit:
        """`y` is missing where the model's own is. `seed` drives selection, folds and learners."""
        sample = self._sample(y, z, law)
        compared = [sample.arms[arm] for arm in self.compared_arms]
        coded = self.adjustment.for_fits_on(people[~np.isnan(y[people])] for people in compared)
        if sample.response is not None:
            sample.response = missing.response_weights(sample, coded.x)
        if self.outcome_model is None:
            used = self._selected(coded, sample, seed)
            return Fit(self._effect(sample, used, None, None), sample, used)
        folds = Folds.at_random(sample, self.folds, np.random.default_rng([seed, 1]))
        training = [arms[arm] for arms in folds.training for arm in self.compared_arms]
        if not all(map(len, training)):
            raise RerandError(f"{self.folds} folds leave an arm with nothing to learn from; use fewer, or lin.")
        used = self._selected(self.adjustment.for_fits_on(training), sample, seed)
        predictions = self.outcome_model.predict(sample, used, folds, seed)
        return Fit(self._effect(sample, used, folds, predictions), sample, used, folds, predictions)

    def refit(self, fit: Fit, factors: Array) -> Effect:
        """With each arm's outcomes and predictions multiplied by its factor."""
        predictions = None if fit.predictions is None else fit.predictions * factors[:, None]
        return self._effect(
            replace(fit.sample, y=fit.sample.y * factors[fit.sample.z]), fit.used, fit.folds, predictions
        )

    @property
    def fits_people(self) -> bool:
        """Whether the method is one of `individual.py`. With two arms alone, Lin's estimator is the same on people."""
        return self.method == "common_slopes" or (self.method == "lin_individual" and not self.base.is_simple)

    def _effect(self, sample: Sample, used: Adjustment, folds: Folds | None, predictions: Array | None) -> Effect:
        if folds is None or predictions is None:
            effect = self._by_least_squares(sample, used)
        else:
            effect = cross_fitted(sample, predictions, folds)
        factor = float(self.contrast.weights[1]) if sample.is_simple else 1.0  # those estimate treated − control
        if factor == 1:
            return effect

        def spread(mode: str) -> Spread:
            return replace(own := effect.spread(mode), variance=factor**2 * own.variance)

        return Effect(factor * effect.estimate, spread)

    def _by_least_squares(self, sample: Sample, used: Adjustment) -> Effect:
        if self.method == "difference":
            return Estimator("difference")(sample, used.x, None, 0)
        # To reach strata that are set aside takes slopes across strata, which the regression on totals lacks.
        if self.fits_people or (sample.response is not None and self.strata_set_aside(sample.z).any()):
            return individual(sample, used.x, own_slopes=self.method != "common_slopes")
        usual, rare = used.usual_and_rare(self.base)
        return lin_with_rare(sample, usual, rare) if rare.size else Estimator("lin")(sample, used.x, None, 0)

    def _selected(self, candidates: Adjustment, sample: Sample, seed: int) -> Adjustment:
        if not (self.select and candidates.columns):
            return candidates
        seen, most = ~self.is_missing, stepwise.most_columns(len(self.adjustment.columns))
        fold = stepwise.random_folds(seen.sum(), min(_SELECTION_FOLDS, seen.sum()), np.random.default_rng([seed, 0]))
        return candidates.take(np.sort(stepwise.select(candidates.x[seen], sample.y[seen], sample.z[seen], fold, most)))
