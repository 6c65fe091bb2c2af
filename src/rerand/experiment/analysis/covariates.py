"""The covariates that an analysis adjusts for, and the form in which a learner sees them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rerand._columns import centre, sums_by, unit_columns
from rerand._errors import RerandError
from rerand._types import Array, Learner
from rerand.design.base import Base
from rerand.design.encoding import Encoded, encode, no_covariates
from rerand.estimators.cross_fitting import Folds, HeldOut, cross_fit
from rerand.estimators.sample import Sample
from rerand.learners import registry
from rerand.learners.linear import Span

_USUALLY_ENOUGH = 2000  # units, to settle every slope
_FEW_CLUSTERS = 5  # in an arm
BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "dr_linear": (registry.LINEAR, {}),
    "dr_forest": (registry.FOREST, {"n_estimators": 15}),
    "dr_neural": (registry.NETWORK, {"max_iter": 100}),
}
_DECIMALS = 9  # of a standardized outcome; a forest's ties turn on the last bit, which a change of units would disturb


class Covariates:
    """`x` holds the encoded `columns`, standardized."""

    def __init__(self, encoded: Encoded) -> None:
        self._encoded = encoded
        self.columns = encoded.columns
        self.x = _standardized(encoded.matrix)
        self._by_rarity: dict[Base, tuple[Array, Array]] = {}

    @classmethod
    def none(cls, n: int) -> "Covariates":
        return cls(no_covariates(n))

    @property
    def sources(self) -> list[str]:
        """The user's own columns, each once."""
        return list(dict.fromkeys(self._encoded.sources))

    def named(self, columns: Sequence[int]) -> list[str]:
        """For a note: as age, or site = coast."""
        encoded = self._encoded
        return [encoded.columns[j].replace(f"{encoded.sources[j]}=", f"{encoded.sources[j]} = ", 1) for j in columns]

    def coding(self, base: Base) -> tuple[str, ...]:
        """What a reader must know to rebuild these columns."""
        has = {
            "categories": bool(self._encoded.levels),
            "blanks": any(self._encoded.gaps(source).any() for source in self.sources),
            "rare": bool(self.usual_and_rare(base)[1].size),
        }
        return tuple(name for name in has if has[name])

    def for_fits_on(self, groups: Iterable[Array]) -> "Covariates":
        """A model that never sees a level would take it for the one whose label sorts first.

        So where one of these groups of units leaves a level's slope open, every level gets a dummy. Least
        squares then gives an absent level an average of the others.
        """
        if self._encoded.levels and any(map(self._leaves_a_level_open, groups)):
            return self._with_every_level
        return self

    def _leaves_a_level_open(self, units: Array) -> bool:
        if Span(self.x[units[:_USUALLY_ENOUGH]]).rank == len(self.columns):
            return False
        x = self.x[units]
        of_factor = self._is_of_a_factor
        return bool(Span(x).rank - Span(x[:, ~of_factor]).rank < of_factor.sum())

    @cached_property
    def _with_every_level(self) -> "Covariates":
        return Covariates(self._encoded.with_every_level())

    def that_vary_in(self, arms: Sequence[Array]) -> tuple["Covariates", list[str], list[str]]:
        """Without the covariates that are constant among these people, and those from which their arm can be read.

        The names of both kinds come with it.
        """
        kept = np.ones(len(self.columns), dtype=bool)
        constant = list[str]()
        telling = list[str]()
        ranges = np.array([np.ptp(self.x[people], axis=0) for people in arms])
        for j in np.flatnonzero(~ranges.any(axis=0) & ~self._is_of_a_factor):
            is_constant = np.ptp([self.x[people[0], j] for people in arms]) == 0
            (constant if is_constant else telling).append(self.columns[j])
            kept[j] = False
        for source, (codes, _) in self._encoded.levels.items():
            if _splits_the_arms([set(np.unique(codes[people])) for people in arms]):
                telling.append(source)
                kept[np.array(self._encoded.sources) == source] = False
        return self if kept.all() else self.take(np.flatnonzero(kept)), constant, telling

    def usual_and_rare(self, base: Base) -> tuple[Array, Array]:
        """A *rare* column is the same for all but a few people, who are in a few clusters and do not fill them.

        A factor is coded against its most frequent level, so that no label matters.
        """
        if base.groups is None or not self.columns:
            return self.x, self.x[:, :0]
        if base not in self._by_rarity:
            self._by_rarity[base] = self._split_by_rarity(base, base.groups)
        return self._by_rarity[base]

    def _split_by_rarity(self, base: Base, groups: int) -> tuple[Array, Array]:
        x = self._against_most_frequent_levels
        group = base.group_of_people
        unusual = sums_by(group, 1.0 * (x != np.median(x, axis=0)), groups)
        clusters = np.count_nonzero(unusual, axis=0)
        fills_them = 2 * unusual.sum(axis=0) > np.bincount(group) @ (unusual > 0)
        share_of_an_arm = base.p.mean(axis=0).min()
        is_rare = (clusters * share_of_an_arm < _FEW_CLUSTERS) & (2 * clusters <= groups) & ~fills_them
        return x[:, ~is_rare], x[:, is_rare]

    @cached_property
    def _against_most_frequent_levels(self) -> Array:
        columns = [self.x[:, ~self._is_of_a_factor]]
        for codes, _ in self._encoded.levels.values():
            levels, counts = np.unique(codes, return_counts=True)
            columns.append(_standardized(1.0 * (codes[:, None] == np.delete(levels, counts.argmax()))))
        return np.hstack(columns)

    @cached_property
    def _is_of_a_factor(self) -> Array:
        return np.isin(self._encoded.sources, list(self._encoded.levels))

    def take(self, chosen: Array) -> "Covariates":
        encoded = self._encoded
        columns = [encoded.columns[j] for j in chosen]
        sources = [encoded.sources[j] for j in chosen]
        matrix = encoded.matrix.take(chosen, axis=1)
        frame = encoded.frame[list(dict.fromkeys(sources))]
        return Covariates(replace(encoded, matrix=matrix, columns=columns, sources=sources, frame=frame))

    def with_predictions(self, predictions: Array) -> "Covariates":
        encoded = self._encoded
        names = [f"prediction {number + 1}" for number in range(predictions.shape[1])]
        matrix = np.hstack([encoded.matrix, predictions])
        return Covariates(
            replace(encoded, matrix=matrix, columns=[*encoded.columns, *names], sources=[*encoded.sources, *names])
        )

    def flags_blanks(self, column: int) -> bool:
        return self._encoded.is_indicator(column)

    def as_given(self) -> pd.DataFrame:
        return self._encoded.frame

    def by_name(self) -> pd.DataFrame:
        return pd.DataFrame(self._encoded.matrix, columns=self.columns)


def _standardized(x: Array) -> Array:
    return unit_columns(centre(x)) * np.sqrt(len(x))


def _splits_the_arms(levels: list[set[int]]) -> bool:
    """Whether some arm shares no level with the others. `levels` has those of each arm."""
    return any(own.isdisjoint(set().union(*levels[:arm], *levels[arm + 1 :])) for arm, own in enumerate(levels))


class CovariateTable:
    """Covariates by row, for one who analyses them many times. The last encoding is kept."""

    def __init__(self, x: Array) -> None:
        self._x = x
        self._last: tuple[Array, Covariates] | None = None

    def of(self, rows: Array) -> Covariates:
        if self._last is None or not np.array_equal(rows, self._last[0]):
            self._last = rows, Covariates(encode(self._x[rows]))
        return self._last[1]


def estimator_of(method: str) -> str:
    """The registry's name for one of the toolkit's methods."""
    return "doubly_robust" if method in BUILT_IN else method


@dataclass(frozen=True)
class _Form:
    covariates: str
    standard_outcome: bool


# Standardized data make most learners indifferent to units. But a Poisson model needs its counts, and a
# pipeline that picks columns needs their names, and scikit-learn cannot be asked: it can only be tried.
_STANDARD = _Form("standardized", True)
_UNSCALED = _Form("encoded", False)
_AS_GIVEN = (_Form("standardized", False), _Form("as given", False), _Form("encoded, by name", False))


class OutcomeModel:
    """A learner, which keeps to the first form of the data that it accepts."""

    def __init__(self, learner: Learner, forms: tuple[_Form, ...]) -> None:
        self._learner = learner
        self._forms = forms
        self._usual = forms[0]

    @classmethod
    def built_in(cls, method: str) -> "OutcomeModel":
        return cls(registry.make_learner(*BUILT_IN[method]), (_STANDARD,))

    @classmethod
    def unscaled(cls, learner: Learner) -> "OutcomeModel":
        """For a study, where the estimator's own `scaling` decides."""
        return cls(learner, (_UNSCALED,))

    @classmethod
    def of_user(cls, estimator: Any, y: Array) -> "OutcomeModel":
        if not registry.is_classifier(estimator):
            return cls(registry.from_regressor(estimator), (_STANDARD, *_AS_GIVEN))
        if not np.isin(y[~np.isnan(y)], (0, 1)).all():
            raise RerandError(f"{estimator!r} is a classifier, so y must be 0 or 1; use a regressor.")
        return cls(registry.from_classifier(estimator), _AS_GIVEN)

    def predict(self, sample: Sample, covariates: Covariates, folds: Folds, seed: int) -> HeldOut:
        if self._usual is _UNSCALED:
            return cross_fit(sample, covariates.by_name().to_numpy(), self._learner, folds, seed)
        errors = []
        for form in self._forms:
            try:
                with np.errstate(invalid="ignore", divide="ignore"):
                    held_out = self._predict(form, sample, covariates, folds, seed)
            except MemoryError:
                raise
            except Exception as error:  # a user's learner may raise anything
                errors.append(error)
            else:
                self._forms = (form,)
                return held_out
        reasons = dict.fromkeys(f"{type(error).__name__}: {' '.join(str(error).split())[:200]}" for error in errors)
        raise RerandError(f"the learner failed ({'; '.join(reasons)}).") from errors[-1]

    def notes(self) -> Iterator[str]:
        form = self._forms[0]
        if form != self._usual:
            yield (
                "The learner refused standardized data, so it was given the outcome as it is, and the "
                f"covariates {form.covariates}."
            )

    def _predict(self, form: _Form, sample: Sample, covariates: Covariates, folds: Folds, seed: int) -> HeldOut:
        learner = (
            _on_standard_scale(self._learner) if form.standard_outcome else registry.unless_constant(self._learner)
        )
        if form.covariates == "standardized" or not covariates.columns:
            return cross_fit(sample, covariates.x, learner, folds, seed)
        table = covariates.as_given() if form.covariates == "as given" else covariates.by_name()
        return cross_fit(sample, np.arange(sample.n)[:, None], _on_rows_of(table, learner), folds, seed)


def _on_standard_scale(learner: Learner) -> Learner:
    def fit_predict(x: Array, y: Array, x_new: Array, seed: int) -> Array:
        level = y.mean()
        scale = y.std() or 1.0
        return level + scale * learner(x, np.round((y - level) / scale, _DECIMALS), x_new, seed)

    return fit_predict


def _on_rows_of(table: pd.DataFrame, learner: Learner) -> Learner:
    def fit_predict(rows: Array, y: Array, new_rows: Array, seed: int) -> Array:
        return learner(table.iloc[rows[:, 0]], y, table.iloc[new_rows[:, 0]], seed)

    return fit_predict
