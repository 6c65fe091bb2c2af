"""Randomization tests that redraw from the experiment's own design."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

import rerand._checks as check
from rerand._errors import RerandError
from rerand._notes import Caution, worst_first
from rerand._types import Array, Progress, no_progress
from rerand.design.samplers import Enumeration
from rerand.design.scheme import Scheme
from rerand.experiment import inputs
from rerand.experiment.analysis.fitting import Model, ModelOptions
from rerand.experiment.analysis.hypothesis import Question
from rerand.experiment.analysis.notes import data_notes
from rerand.experiment.analysis.point_estimate import check_variance
from rerand.experiment.analysis.sharp_null import Assignments, SharpNull, Source, independent_draws
from rerand.experiment.design import incomplete_strata
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.checked_assignment import Trial, trial_of
from rerand.experiment.design.design import Design
from rerand.experiment.display import Rows, Tabular, p_value_text, to_digits_of
from rerand.inference import randomization
from rerand.inference.design_law import complete_law

_NEARLY_EQUAL = 0.1  # the gap between the arms' shares
_MOST_BITS = 4_000_000_000


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomizationTest(Tabular):
    """A randomization test. It prints as a table, and `to_frame` gives it as a row.

    Attributes
    ----------
    p_value, p_value_is_bound, null, alternative
        Where the p-value is a bound, more draws might give a smaller one. `null` says what was tested.
    statistic, method
        The observed statistic, and its estimator.
    draws, exact
        The number of reference assignments, and whether they are all there are.
    ci_low, ci_high, alpha
        The interval for a constant effect, or None unless it was asked for.
    """

    p_value: float
    statistic: float
    draws: int
    exact: bool
    ci_low: float | None
    ci_high: float | None
    method: str
    notes: tuple[str, ...]
    null: str = ""
    p_value_is_bound: bool = False
    alternative: str = "two-sided"
    alpha: float = 0.05

    def to_frame(self) -> pd.DataFrame:
        """One row, without the notes."""
        return pd.DataFrame([asdict(self)]).drop(columns="notes")

    def __repr__(self) -> str:
        return str(self)

    def _rows(self) -> Rows:
        count = f"{'all ' if self.exact else ''}{self.draws} assignments"
        side = "" if self.alternative == "two-sided" else f", {self.alternative}"
        rows = [
            ("Randomization p-value", f"{p_value_text(self.p_value, self.p_value_is_bound)} ({count}{side})"),
            ("Its null", self.null),
            ("Its statistic", f"{self.statistic:.4g} ({self.method})"),
        ]
        if self.ci_low is not None and self.ci_high is not None:
            shown = to_digits_of((self.ci_high - self.ci_low) / 4)
            label = f"Randomization {100 * (1 - self.alpha):g}% interval"
            rows.append((label, f"{shown(self.ci_low)} to {shown(self.ci_high)}"))
        return rows


def randomization_test(
    y: Any,
    z: Any,
    design: Design | None = None,
    *,
    contrast: Any = None,
    strata: Any = None,
    clusters: Any = None,
    control: Any = None,
    draws: int = 1000,
    method: str | None = None,
    adjust: Any = None,
    studentize: bool = False,
    effect: float = 0.0,
    alternative: str = "two-sided",
    interval: bool = False,
    alpha: float = 0.05,
    importance: bool = False,
    learner: Any = None,
    folds: int = 2,
    stepwise: bool = False,
    rng: inputs.Seed = None,
    progress: Progress | None = None,
) -> RandomizationTest:
    """Test that every unit's effect equals `effect`, by redrawing from the design.

    The statistic, and the arguments that are not listed here, are those of `rerand.estimate`.

    Parameters
    ----------
    contrast
        With more than two arms and no contrast, the test is that no arm matters, by the largest of the
        statistics against the control.
    draws : int
        How many assignments to draw.
    studentize : bool
        Divide the statistic by its standard error, which in large samples tests the average effect too.
    interval : bool
        Invert the test for an interval.
    importance : bool
        Weight `draws` base randomizations by their chance under the design, instead of sampling from it.
    progress : function
        Called with 1 after each assignment.

    Examples
    --------
    >>> import numpy as np, rerand
    >>> X = np.random.default_rng(0).normal(size=(60, 2))
    >>> design = rerand.Design(X)
    >>> z = design.draw(rng=1)
    >>> rerand.randomization_test(X[:, 0] + z, z, design, draws=199, rng=2).p_value
    0.005
    """
    given = trial_of(z, design, strata, clusters, control, [contrast])
    options = ModelOptions(method, adjust, learner, folds, stepwise)
    question = Question.checked("auto", alpha, alternative, "difference", effect)
    arms = given.base.arms
    most = _MOST_BITS // given.base.units // (1 if len(arms) == 2 else 8)
    draws, generator = check.integer("draws", draws, 1, min(most, 10_000_000)), inputs.generator(rng)
    is_global = contrast is None and len(arms) > 2
    if is_global and (question.effect or question.side or interval):
        raise RerandError(
            "an effect, a side or an interval needs a contrast; without one, the test is of no arm mattering."
        )
    if is_global:
        given = incomplete_strata.for_arms(given, np.ones(len(arms), dtype=bool))
    contrasts = [arms.pair(arm) for arm in range(1, len(arms))] if is_global else [contrast]
    models = [Model(y, given, each, options) for each in contrasts]
    model, trial, base = models[0], models[0].trial, models[0].base
    null = None if is_global else SharpNull(trial, model.contrast.weights)
    if null and not null.is_exact and not studentize:
        raise RerandError(
            f"no exact test exists for '{model.contrast.name}' in this design. Studentize it for one that is valid "
            "in large samples, or leave the contrast out to test that no arm matters."
        )

    reference, exact = _reference(trial, null.source if null else trial.mechanism.scheme, draws, importance, generator)
    assignments = Assignments(chain([base.of_units(trial.z)], reference), trial.mechanism)
    each = [_Statistics(own, null, assignments, studentize, generator, progress or no_progress) for own in models]
    values = np.max([np.abs(own.refit(0.0)) for own in each], axis=0) if is_global else each[0].refit(question.effect)
    low, high = each[0].interval(question) if interval else (None, None)
    p_value = randomization.p_value(values, each[0].scale, question.side)

    test_notes = _notes(model, null, question, len(assignments), studentize)
    notes = tuple(worst_first([*model.notes, *data_notes(model), *test_notes]))
    inputs.warn(notes)
    return RandomizationTest(
        p_value=p_value,
        statistic=float(values[0]),
        draws=len(assignments) if exact else len(assignments) - 1,
        exact=exact,
        ci_low=low,
        ci_high=high,
        method=model.method,
        notes=notes,
        null=_null_in_words(model, null, question.effect, studentize),
        p_value_is_bound=not exact and p_value * len(assignments) < 1.5,
        alternative=alternative,
        alpha=question.alpha,
    )


def _null_in_words(model: Model, null: SharpNull | None, effect: float, studentize: bool) -> str:
    if null is None:
        return "no arm changes any unit's outcome"
    of = f" of '{model.contrast.name}'" if len(null.dose) > 2 else ""
    sharp, average = f"every unit's effect{of} is {effect:g}", f"in large samples, the average effect{of} is {effect:g}"
    if not null.is_exact:
        return average
    return f"{sharp}; {average}" if studentize else sharp


def _notes(model: Model, null: SharpNull | None, question: Question, count: int, studentize: bool) -> Iterator[str]:
    base = model.base
    if model.has_gaps:
        yield "The test also assumes that treatment does not change which outcomes are missing."
    if 1 / count > question.alpha:
        yield Caution(f"With {count - 1} reference assignment(s) the test can never reject at {question.alpha:g}.")
    if null and not null.is_exact:
        yield "The test takes the arms' other differences as estimated, so it is not exact."
    if null and not studentize and np.ptp(base.p[:, null.weights != 0], axis=1).mean() > _NEARLY_EQUAL + 1e-9:
        yield Caution(
            f"This tests that every unit's effect is {question.effect:g}. With unequal arms it can reject a true "
            "average effect far too often; studentize it to test the average."
        )


def _reference(
    trial: Trial, source: Source, draws: int, importance: bool, rng: np.random.Generator
) -> tuple[Iterable[Array], bool]:
    """Assignments of the units, and whether with the observed one they are all that the source can draw."""
    scheme, base = trial.mechanism.scheme, trial.base
    if not importance:
        listed = source.census.listed
        if isinstance(scheme, Scheme) and isinstance(scheme.sampler, Enumeration) and listed is not None:
            return listed[(listed != base.of_units(trial.z)).any(axis=1)], True
        return independent_draws(source, draws, rng), False
    if not source.is_uniform:
        raise RerandError("importance sampling needs each assignment's chance, which is unknown for this sampler.")
    if not isinstance(source, Scheme):
        raise RerandError("importance sampling cannot hold the other arms fixed; leave it out to test a contrast.")
    # An acceptable assignment's weight is a constant, and any other's is zero.
    return (z for z in Mechanism.complete(base).draws(draws, rng) if source.rule.score(z) <= 1), False


class _Statistics:
    """The statistic under each assignment, given a constant effect. Each keeps its own folds and seeds."""

    def __init__(
        self,
        model: Model,
        null: SharpNull | None,
        assignments: Assignments,
        studentize: bool,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.model, self.assignments = model, assignments
        self.studentize, self.progress = studentize, progress
        self.seeds = inputs.seeds(rng, len(assignments))
        self.y = null.as_tested(model.everyones_y, model.adjustment.x) if null else model.everyones_y
        self.has_gaps = bool(np.isnan(model.everyones_y).any())
        self.dose = null.dose[model.z] if null else np.zeros(model.n)
        self.step = float(np.nanstd(model.y) or 1) / math.sqrt(model.n)
        self.scale = 1.0 if studentize else self.step
        if studentize:
            check_variance(model, model.fit(model.y, model.z, complete_law(model.n), self.seeds[0]))

    def fit(self, index: int, effect: float, with_variance: bool) -> tuple[float, float]:
        model = self.model
        z = model.base.of_people(self.assignments[index])
        if self.has_gaps and (model.observed_units(z).min() < model.least_per_arm or model.strata_set_aside(z).all()):
            return math.nan, math.nan  # counts as extreme, which is cautious
        result = model.fit(self.y - effect * self.dose, z, complete_law(model.n), self.seeds[index]).effect
        return result.estimate, result.spread("corrected").variance / model.n if with_variance else 1.0

    def interval(self, question: Question) -> tuple[float, float]:
        start = self.fit(0, 0.0, False)[0]
        # Without learners or selection the estimate is linear, and its variance quadratic, in the effect.
        linear = self.model.outcome_model is None and not self.model.select
        at = self.interpolated(start, self.step * math.sqrt(self.model.n)) if linear else self.refit

        def p_at(effect: float) -> float:
            return randomization.p_value(at(effect), self.scale, question.side)

        return randomization.invert(p_at, start, 4 * self.step, question.alpha, 40 if linear else 10, question.side)

    def _fit_all(self, effect: float) -> Array:
        moments = np.empty((len(self.assignments), 2))
        for index in range(len(moments)):
            moments[index] = self.fit(index, effect, self.studentize)
            self.progress(1)
        return moments

    def refit(self, effect: float) -> Array:
        return _ratio(self._fit_all(effect))

    def interpolated(self, centre: float, step: float) -> Callable[[float], Array]:
        below, middle, above = (self._fit_all(centre + shift * step) for shift in (-1, 0, 1))
        with np.errstate(invalid="ignore"):
            slope, curve = (above - below) / 2, ((above + below) / 2 - middle) * [0, 1]

        def at(effect: float) -> Array:
            shift = (effect - centre) / step
            return _ratio(middle + shift * slope + shift**2 * curve)

        return at


def _ratio(moments: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return moments[:, 0] / np.sqrt(np.maximum(moments[:, 1], 0))
