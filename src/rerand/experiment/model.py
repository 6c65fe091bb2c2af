"""A checked experiment and a chosen estimator, shared by estimation and testing."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.encoding import Encoded, encode
from rerand.estimators import missing, stepwise
from rerand.estimators.doubly_robust import Folds, doubly_robust
from rerand.estimators.methods import Estimator
from rerand.estimators.sample import Effect, Sample
from rerand.experiment import inputs
from rerand.experiment.adjustment import Adjustment
from rerand.experiment.design import Design, mechanism_of
from rerand.experiment.mechanism import Mechanism
from rerand.experiment.outcome_models import BUILT_IN, OutcomeModel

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
    def __init__(self, y: Any, z: Any, design: Design | None, options: ModelOptions) -> None:
        if design is not None and not isinstance(design, Design):
            raise RerandError("design must be a rerand.Design or None; pass covariates as adjust=X.")
        self.y, self.z, self.select = inputs.vector("y", y), inputs.assignment(z), options.stepwise
        self.n, self.folds = len(self.z), check.integer("folds", options.folds, 2)
        if len(self.y) != self.n:
            raise RerandError(f"y has {len(self.y)} units, but z has {self.n}.")
        indexes = {"y": inputs.index_of(y), "z": inputs.index_of(z), "adjust": inputs.index_of(options.adjust)}
        inputs.check_same_order(indexes | {"the design's X": mechanism_of(design).index if design else None})
        if design is not None:
            _check_accepted(self.z, design)
        self.seen = ~np.isnan(self.y)
        self.observed_arms = [np.flatnonzero(self.seen & (self.z == arm)) for arm in (0, 1)]

        self.notes: list[str] = []
        self.method = check.choice("method", options.method or self._default_method(design, options), METHODS)
        self.outcome_model = self._outcome_model(options.learner)
        self.least_per_arm = 2 * self.folds if self.outcome_model else 2
        self._check_arms()
        self.adjustment = Adjustment(self._covariates(options.adjust, design))
        self.mechanism = mechanism_of(design) if design else Mechanism.complete(self.n, int(self.z.sum()))
        self.notes += self._data_notes()

    def _default_method(self, design: Design | None, options: ModelOptions) -> str:
        if options.learner is not None:
            return "doubly_robust"
        if options.adjust is not None:
            return "lin"
        if design is not None and design.columns and not self.seen.all():
            if min(map(len, self.observed_arms)) >= _UNITS_PER_COVARIATE * (len(design.columns) + 1):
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
        for name, units in zip(("control", "treated"), self.observed_arms, strict=True):
            if len(units) < self.least_per_arm:
                raise RerandError(
                    f"the {name} arm has {len(units)} unit(s) with an outcome; "
                    f"'{self.method}' needs {self.least_per_arm}."
                )

    def _covariates(self, adjust: Any, design: Design | None) -> Encoded:
        if self.method == "difference":
            if adjust is not None or self.select:
                self.notes.append(
                    "The difference in means adjusts for nothing, so the covariates to adjust for are unused."
                )
            return encode(np.empty((self.n, 0)))
        if adjust is None:
            if design is None:
                raise RerandError(f"method '{self.method}' needs covariates to adjust for, or a design that has some.")
            return mechanism_of(design).encoded
        encoded = encode(adjust)
        if len(encoded.matrix) != self.n:
            raise RerandError(f"adjust has {len(encoded.matrix)} rows, but z has {self.n} units.")
        self.notes += encoded.notes
        return encoded

    def _data_notes(self) -> Iterator[str]:
        coded = self.adjustment.for_fits_on(self.observed_arms)
        for name, units in zip(("control", "treated"), self.observed_arms, strict=True):
            ranges = np.ptp(coded.x[units], axis=0)
            if flat := [column for column, spread in zip(coded.columns, ranges, strict=True) if spread == 0]:
                yield f"Constant in the {name} arm, so left out of that arm's model: {', '.join(flat)}."
        if not self.seen.all():
            how = (
                "The others are weighted by their chance of being observed, which assumes missingness at random."
                if coded.columns
                else "They are left out, which assumes missingness completely at random; adjusting assumes less."
            )
            control, treated = (np.sum(~self.seen & (self.z == arm)) for arm in (0, 1))
            yield f"{control + treated} of {self.n} outcomes are missing: {treated} treated, {control} control. {how}"

    def fit(self, y: Array, z: Array, balanced: Array, seed: int) -> Fit:
        """`y` is missing where the model's own is. `seed` drives selection, folds and learners."""
        sample, seen = Sample(y, z, balanced), self.seen
        by_arm = self.adjustment.for_fits_on(arm[seen[arm]] for arm in sample.arms)
        if not seen.all():
            sample.response = missing.response_weights(sample, by_arm.x)
        if self.outcome_model is None:
            used = self._selected(by_arm, sample, seed)
            return Fit(Estimator(self.method)(sample, used.x, None, seed), sample, used)
        folds = Folds.at_random(sample, self.folds, np.random.default_rng([seed, 1]))
        by_fold = self.adjustment.for_fits_on(units for arms in folds.training for units in arms)
        used = self._selected(by_fold, sample, seed)
        predictions = self.outcome_model.predict(sample, used, folds, seed)
        return Fit(doubly_robust(sample, predictions, folds), sample, used, folds, predictions)

    def _selected(self, candidates: Adjustment, sample: Sample, seed: int) -> Adjustment:
        if not (self.select and candidates.columns):
            return candidates
        seen, most = self.seen, stepwise.most_columns(len(self.adjustment.columns))
        fold = stepwise.random_folds(seen.sum(), min(_SELECTION_FOLDS, seen.sum()), np.random.default_rng([seed, 0]))
        return candidates.take(np.sort(stepwise.select(candidates.x[seen], sample.y[seen], sample.z[seen], fold, most)))


def _check_accepted(z: Array, design: Design) -> None:
    if design.accepts(z):
        return
    if z.sum() != design.n_treated:
        raise RerandError(f"z cannot have come from this design: it treats {z.sum()} units, not {design.n_treated}.")
    cure = "Check the order of the rows."
    if mechanism_of(design).fills_gaps:
        cure += " If it was drawn with every missing-value indicator balanced, give Design missing_indicators='all'."
    raise RerandError(f"z cannot have come from this design: it fails the balance criterion. {cure}")
