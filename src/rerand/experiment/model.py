"""A checked experiment and a chosen estimator, shared by estimation and testing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._columns import centre, unit_columns
from rerand._errors import RerandError
from rerand._types import Array
from rerand.design.encoding import Encoded, encode
from rerand.estimators import missing, stepwise
from rerand.estimators.doubly_robust import Folds
from rerand.estimators.methods import Estimator
from rerand.estimators.sample import Effect, Sample
from rerand.experiment import inputs
from rerand.experiment.design import Design, mechanism_of
from rerand.experiment.mechanism import Mechanism
from rerand.learners import registry

_LEARNERS: dict[str, tuple[str, dict[str, Any]]] = {
    "dr_linear": (registry.LINEAR, {}),
    "dr_forest": (registry.FOREST, {"n_estimators": 15}),
    "dr_neural": (registry.NETWORK, {"max_iter": 100}),
}
METHODS = ("difference", "lin", *_LEARNERS, "doubly_robust")
_SELECTION_FOLDS = 5


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of `rerand.estimate` that choose the estimator, as given."""

    method: str | None
    adjust: Any
    learner: Any
    folds: int
    stepwise: bool


class Model:
    def __init__(self, y: Any, z: Any, design: Design | None, options: ModelOptions) -> None:
        adjust, learner = options.adjust, options.learner
        if design is not None and not isinstance(design, Design):
            raise RerandError("design must be a rerand.Design or None; pass covariates as adjust=X.")
        self.y, self.z, self.select = inputs.vector("y", y), inputs.assignment(z), options.stepwise
        self.n, self.folds = len(self.z), check.integer("folds", options.folds, 2)
        self.notes: list[str] = []
        if len(self.y) != self.n:
            raise RerandError(f"y has {len(self.y)} units, but z has {self.n}.")
        indexes = {"y": inputs.index_of(y), "z": inputs.index_of(z), "adjust": inputs.index_of(adjust)}
        inputs.check_same_order(indexes | {"the design's X": mechanism_of(design).index if design else None})
        if design is not None and not design.accepts(self.z):
            wrong_size = f"it treats {self.z.sum()} units, not {design.n_treated}"
            reason = wrong_size if self.z.sum() != design.n_treated else "it fails the balance criterion"
            raise RerandError(f"z cannot have come from this design: {reason}. Check the order of the rows.")
        default = "doubly_robust" if learner is not None else "difference" if adjust is None else "lin"
        self.method = check.choice("method", options.method or default, METHODS)
        self.estimator = self._estimator(learner)
        self.least_per_arm = 2 * self.folds if self.estimator.learner else 2
        encoded = self._covariates(adjust, design)
        self.columns = encoded.columns
        self.x = unit_columns(centre(encoded.matrix)) * np.sqrt(self.n)
        self._check_arms()
        self.mechanism = mechanism_of(design) if design else Mechanism.complete(self.n, int(self.z.sum()))

    def _estimator(self, learner: Any) -> Estimator:
        if (learner is None) == (self.method == "doubly_robust"):
            raise RerandError("a learner goes with method='doubly_robust', and only with it.")
        if learner is not None:
            return Estimator("doubly_robust", registry.from_regressor(learner))
        if self.method in _LEARNERS:
            return Estimator("doubly_robust", registry.make_learner(*_LEARNERS[self.method]))
        return Estimator(self.method)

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

    def _check_arms(self) -> None:
        seen = ~np.isnan(self.y)
        for arm, name in enumerate(("control", "treated")):
            x = self.x[seen & (self.z == arm)]
            if len(x) < self.least_per_arm:
                raise RerandError(
                    f"the {name} arm has {len(x)} unit(s) with an outcome; '{self.method}' needs {self.least_per_arm}."
                )
            if flat := [column for column, spread in zip(self.columns, np.ptp(x, axis=0), strict=True) if spread == 0]:
                self.notes.append(f"Constant in the {name} arm, so left out of that arm's model: {', '.join(flat)}.")
        if not seen.all():
            how = (
                "The others are weighted by their chance of being observed, which assumes missingness at random."
                if self.columns
                else "They are left out, which assumes missingness completely at random; adjusting assumes less."
            )
            self.notes.append(f"{np.sum(~seen)} of {self.n} outcomes are missing. {how}")

    def fit(self, y: Array, z: Array, balanced: Array, seed: int) -> tuple[Effect, Sample, Array]:
        """The effect, the sample, and the columns used. Learners see a standardized outcome."""
        sample, seen = Sample(y, z, balanced), ~np.isnan(y)
        columns = np.arange(len(self.columns))
        if self.select and len(columns):
            fold = stepwise.random_folds(
                seen.sum(), min(_SELECTION_FOLDS, seen.sum()), np.random.default_rng([seed, 0])
            )
            columns = np.sort(
                stepwise.select(self.x[seen], y[seen], z[seen], fold, stepwise.most_columns(len(columns)))
            )
        if not seen.all():
            sample.response = missing.response_weights(sample, self.x)
        learner, x = self.estimator.learner, self.x.take(columns, axis=1)
        if learner is None:
            return self.estimator(sample, x, None, seed), sample, columns

        def on_standard_scale(x: Array, y: Array, x_new: Array, seed: int) -> Array:
            level, scale = y.mean(), y.std() or 1.0
            # A forest's ties turn on the last bit, which a change of units or file format would disturb.
            return level + scale * learner(x, np.round((y - level) / scale, 9), x_new, seed)

        folds = Folds.at_random(sample, self.folds, np.random.default_rng([seed, 1]))
        try:
            return Estimator("doubly_robust", on_standard_scale)(sample, x, folds, seed), sample, columns
        except FloatingPointError as error:
            raise RerandError(f"{error}.") from None
