"""A checked experiment and a chosen estimator, shared by estimation and testing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.encoding import Encoded, encode
from rerand.estimators import missing, stepwise
from rerand.estimators.completion import Observed
from rerand.estimators.doubly_robust import Folds
from rerand.estimators.methods import Estimator, cross_fitted
from rerand.estimators.sample import Effect, Sample, Spread
from rerand.experiment import inputs
from rerand.experiment.adjustment import Adjustment
from rerand.experiment.outcome_models import BUILT_IN, OutcomeModel
from rerand.experiment.trial import Trial
from rerand.inference.design_law import DesignLaw

METHODS = ("difference", "lin", *BUILT_IN, "doubly_robust")
_SELECTION_FOLDS = 5
_UNITS_PER_COVARIATE = 2  # observed in each arm, for Lin's estimator to be the default with missing outcomes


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
    def __init__(self, y: Any, trial: Trial, contrast: Any, options: ModelOptions) -> None:
        self.trial, self.mechanism, self.z, self.n = trial, trial.mechanism, trial.z, len(trial.z)
        self.y, self.select = inputs.vector("y", y), options.stepwise
        self.folds, base = check.integer("folds", options.folds, 2), self.mechanism.base
        if len(self.y) != self.n:
            raise RerandError(f"y has {len(self.y)} units, but z has {self.n}.")
        inputs.check_same_order({"y": inputs.index_of(y), "adjust": inputs.index_of(options.adjust)} | trial.indexes)
        if self.select and not base.is_simple:
            raise RerandError("stepwise selection is for two arms without strata, clusters or waves.")
        self.contrast, self.seen = base.arms.contrast(contrast), ~np.isnan(self.y)
        self.observed_arms = [np.flatnonzero(self.seen & (self.z == arm)) for arm in range(len(base.arms))]

        self.notes = list(trial.notes)
        self.method = check.choice("method", options.method or self._default_method(options), METHODS)
        self.outcome_model = self._outcome_model(options.learner)
        self.least_per_arm = 2 * self.folds if self.outcome_model else 2
        self._check_arms()
        self.adjustment = Adjustment(self._covariates(options.adjust))
        self.notes += self._data_notes()

    def observed_units(self, z: Array) -> Array:
        """How many assignment units of each arm have an outcome."""
        base = self.mechanism.base
        return np.bincount(base.of_units(z)[base.totals(self.seen) > 0], minlength=len(base.arms))

    def set_aside(self, z: Array) -> Array:
        """Which people are in strata that have too few outcomes to compare the arms."""
        base = self.mechanism.base
        if base.is_simple or self.seen.all():
            return np.zeros(self.n, dtype=bool)
        return Observed(base, z, self.seen).set_aside[base.stratum_of_people]

    def _default_method(self, options: ModelOptions) -> str:
        if options.learner is not None:
            return "doubly_robust"
        if options.adjust is not None:
            return "lin"
        if (columns := self.mechanism.encoded.columns) and not self.seen.all():
            rows = min(
                self.observed_units(self.z).min(), len(self.mechanism.base.rows.weight) / len(self.observed_arms)
            )
            if rows >= _UNITS_PER_COVARIATE * (len(columns) + 1):
                self.notes.append(
                    "Outcomes are missing and no method was named, so Lin's estimator adjusts for the design's "
                    "covariates. The difference in means is biased if they predict who is missing."
                )
                return "lin"
            self.notes.append(
                "Too few outcomes are left to adjust for all of the design's covariates. Adjust for those that "
                "predict who is missing."
            )
        return "difference"

    def _outcome_model(self, learner: Any) -> OutcomeModel | None:
        if (learner is None) == (self.method == "doubly_robust"):
            raise RerandError("a learner goes with method='doubly_robust', and only with it.")
        if learner is not None:
            return OutcomeModel.own(learner, self.y)
        return OutcomeModel.built_in(self.method) if self.method in BUILT_IN else None

    def _check_arms(self) -> None:
        base = self.mechanism.base
        noun = "unit" if base.cluster is None else "cluster"
        for name, count in zip(base.arms.names, self.observed_units(self.z), strict=True):
            if count < self.least_per_arm:
                raise RerandError(
                    f"the {name} arm has {count} {noun}(s) with an outcome; '{self.method}' needs {self.least_per_arm}."
                )
        if self.set_aside(self.z).all():
            raise RerandError("no stratum has outcomes enough in every arm to compare them.")

    def _covariates(self, adjust: Any) -> Encoded:
        if self.method == "difference":
            if adjust is not None or self.select:
                self.notes.append(
                    "The difference in means adjusts for nothing, so the covariates to adjust for are unused."
                )
            return encode(np.empty((self.n, 0)))
        if adjust is None:
            if not self.trial.is_designed:
                raise RerandError(f"method '{self.method}' needs covariates to adjust for, or a design that has some.")
            return self.mechanism.encoded
        frame = self.mechanism.encoded.frame
        if not self.trial.is_designed and isinstance(adjust, str):
            raise RerandError("adjust can name columns only of a design's X; give the covariates themselves.")
        names = inputs.columns_named("adjust", adjust, frame)
        encoded = encode(frame[names] if names else adjust)
        if len(encoded.matrix) != self.n:
            raise RerandError(f"adjust has {len(encoded.matrix)} rows, but z has {self.n} units.")
        self.notes += encoded.notes
        return encoded

    def _data_notes(self) -> Iterator[str]:
        coded = self.adjustment.for_fits_on(self.observed_arms)
        names = self.mechanism.base.arms.names
        for name, units in zip(names, self.observed_arms, strict=True):
            ranges = np.ptp(coded.x[units], axis=0)
            if flat := [column for column, spread in zip(coded.columns, ranges, strict=True) if spread == 0]:
                yield f"Constant in the {name} arm, so left out of that arm's model: {', '.join(flat)}."
        if not self.seen.all():
            how = (
                "The others are weighted by their chance of being observed, which assumes missingness at random."
                if coded.columns
                else "They are left out, which assumes missingness completely at random; adjusting assumes less."
            )
            gaps = by_arm(self.z[~self.seen], names)
            yield f"{np.sum(~self.seen)} of {self.n} outcomes are missing: {gaps}. {how}"
        if (aside := self.set_aside(self.z)).any():
            count = len(np.unique(self.mechanism.base.stratum_of_people[aside]))
            yield (
                f"Set aside, since an arm has no outcome there or one that cannot show its variance: {count} of the "
                f"strata, with {aside.sum()} units. The effect is that in the other strata."
            )

    def fit(self, y: Array, z: Array, law: DesignLaw, seed: int) -> Fit:
        """`y` is missing where the model's own is. `seed` drives selection, folds and learners."""
        base, seen = self.mechanism.base, self.seen
        sample = Sample(y, z, law.balanced)
        if not base.is_simple:
            sample = replace(sample, design=base, contrast=self.contrast.weights, imbalance=law.imbalance)
        coded = self.adjustment.for_fits_on(arm[seen[arm]] for arm in sample.arms)
        if not seen.all():
            sample.response = missing.response_weights(sample, coded.x)
        if self.outcome_model is None:
            used = self._selected(coded, sample, seed)
            return Fit(self._effect(sample, used, None, None), sample, used)
        folds = Folds.at_random(sample, self.folds, np.random.default_rng([seed, 1]))
        training = [units for arms in folds.training for units in arms]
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

    def _effect(self, sample: Sample, used: Adjustment, folds: Folds | None, predictions: Array | None) -> Effect:
        if folds is None or predictions is None:
            effect = Estimator(self.method)(sample, used.x, None, 0)
        else:
            effect = cross_fitted(sample, predictions, folds)
        factor = float(self.contrast.weights[1]) if sample.is_simple else 1.0  # those estimate treated − control
        if factor == 1:
            return effect

        def spread(mode: str) -> Spread:
            return replace(own := effect.spread(mode), variance=factor**2 * own.variance)

        return Effect(factor * effect.estimate, spread)

    def _selected(self, candidates: Adjustment, sample: Sample, seed: int) -> Adjustment:
        if not (self.select and candidates.columns):
            return candidates
        seen, most = self.seen, stepwise.most_columns(len(self.adjustment.columns))
        fold = stepwise.random_folds(seen.sum(), min(_SELECTION_FOLDS, seen.sum()), np.random.default_rng([seed, 0]))
        return candidates.take(np.sort(stepwise.select(candidates.x[seen], sample.y[seen], sample.z[seen], fold, most)))


def by_arm(z: Array, names: tuple[str, ...]) -> str:
    """Such as "3 treated, 1 control"."""
    return ", ".join(f"{np.sum(z == arm)} {names[arm]}" for arm in [*range(1, len(names)), 0])
