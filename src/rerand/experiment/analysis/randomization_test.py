"""Randomization tests that redraw from the experiment's own design."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

import rerand._checks as check
from rerand._errors import RerandError
from rerand._types import Array, Progress, no_progress
from rerand._words import Caution, bearing_on_a_result
from rerand.design.base import Base
from rerand.design.samplers import Enumeration
from rerand.design.scheme import Scheme
from rerand.experiment import inputs
from rerand.experiment.analysis import population
from rerand.experiment.analysis.choosing import analysis_of
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.fitting import Analysis, check_variance
from rerand.experiment.analysis.notes import data_notes
from rerand.experiment.analysis.options import Options
from rerand.experiment.analysis.randomization_interval import still_in_doubt
from rerand.experiment.analysis.result import RandomizationTest
from rerand.experiment.analysis.sharp_null import Assignments, SharpNull, Source, independent_draws
from rerand.experiment.analysis.trial import Trial, trial_of
from rerand.experiment.design.design import Design
from rerand.experiment.design.mechanism import Mechanism
from rerand.inference import randomization
from rerand.inference.asymptotics import complete_asymptotics
from rerand.inference.randomization import is_in_doubt

_NEARLY_EQUAL = 0.1 + 1e-9  # the gap between the arms' shares; 45 to 55 counts, however it rounds
_MOST_BITS = 4_000_000_000  # of stored assignments, or 500 MB
_MOST_DRAWS = 10_000_000
_FIRST_STEP = 4  # in rough standard errors, which is about twice as far as an interval's end
_HALVINGS = 40  # in the search for an end, where each costs next to nothing
_HALVINGS_WITH_REFITS = 10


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
    calibrate: str | None = None,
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
    trial = trial_of(z, design, strata, clusters, control, [contrast])
    options = Options(
        method=method, adjust=adjust, learner=learner, calibrate=calibrate, folds=folds, stepwise=stepwise,
        effect=0.0 if effect is None else effect, alternative=alternative, alpha=alpha,
    )  # fmt: skip
    plan = RandomizationPlan(draws, studentize, interval, importance, rng)
    result = plan.test(y, trial, contrast, options, progress or no_progress)
    inputs.warn(result.notes)
    return result


@dataclass(frozen=True)
class Statistics:
    """The whole estimator, fitted anew to the outcome `y` under each assignment, given a constant effect.

    The observed assignment is the first, and each has its own seed.
    """

    analysis: Analysis
    y: Array
    assignments: Assignments
    seeds: list[int]
    studentize: bool
    progress: Progress

    def __post_init__(self) -> None:
        if self.studentize:
            data = self.analysis.data
            check_variance(
                self.analysis, self.analysis.fit(data.y, data.z, complete_asymptotics(data.n), self.seeds[0])
            )

    def under(self, effect: float) -> Array:
        return _ratio(self._all_moments(effect))

    def p_value(self, values: Array) -> float:
        return randomization.p_value(values, 1.0 if self.studentize else self._rough_error, self.analysis.options.side)

    def interval(self) -> tuple[float, float]:
        start, _ = self._moments(self._residual(0.0), 0, with_variance=False)
        # Without learners or selection the estimate is linear, and its variance quadratic, in the effect.
        is_linear = self.analysis.outcome_model is None and not self.analysis.options.stepwise
        under = self._interpolated(start) if is_linear else self.under
        return randomization.invert(
            lambda effect: self.p_value(under(effect)),
            start,
            _FIRST_STEP * self._rough_error,
            self.analysis.options.alpha,
            _HALVINGS if is_linear else _HALVINGS_WITH_REFITS,
            self.analysis.options.side,
        )

    @cached_property
    def _rough_error(self) -> float:
        return float(np.nanstd(self.analysis.data.y) or 1) / math.sqrt(self.analysis.data.n)

    @cached_property
    def _has_missing(self) -> bool:
        """In any arm, since another assignment may bring its people into the contrast."""
        return bool(np.isnan(self.analysis.data.everyones_y).any())

    def _residual(self, effect: float) -> Array:
        data = self.analysis.data
        return self.analysis.options.scale.residual(effect, data.weights, data.z, self.y)

    def _leaves_too_few(self, z: Array) -> bool:
        data = self.analysis.data
        return data.observed_units(z).min() < self.analysis.least_per_arm or bool(data.strata_set_aside(z).all())

    def _moments(self, y: Array, index: int, with_variance: bool) -> tuple[float, float]:
        data = self.analysis.data
        z = data.base.people.from_units(self.assignments[index])
        if self._has_missing and self._leaves_too_few(z):
            return math.nan, math.nan  # counts as extreme, which is cautious
        effect = self.analysis.fit(y, z, complete_asymptotics(data.n), self.seeds[index]).effect
        return effect.estimate, effect.variance_estimate("corrected").variance / data.n if with_variance else 1.0

    def _all_moments(self, effect: float) -> Array:
        y = self._residual(effect)
        moments = np.empty((len(self.assignments), 2))
        for index in range(len(moments)):
            moments[index] = self._moments(y, index, self.studentize)
            self.progress(1)
        return moments

    def _interpolated(self, centre: float) -> Callable[[float], Array]:
        step = self._rough_error * math.sqrt(self.analysis.data.n)
        below, middle, above = (self._all_moments(centre + shift * step) for shift in (-1, 0, 1))
        with np.errstate(invalid="ignore"):
            slope = (above - below) / 2
            curve = ((above + below) / 2 - middle) * [0, 1]

        def under(effect: float) -> Array:
            shift = (effect - centre) / step
            return _ratio(middle + shift * slope + shift**2 * curve)

        return under


@dataclass(frozen=True)
class RandomizationPlan:
    """The arguments that say how the test is run, as given."""

    draws: int
    studentize: bool
    interval: bool
    importance: bool
    rng: inputs.Seed

    def test(self, y: Any, trial: Trial, contrast: Any, options: Options, progress: Progress) -> RandomizationTest:
        draws = check.integer("draws", self.draws, 1, _most_draws(trial.base))
        rng = inputs.generator(self.rng)
        options = replace(options, variance="corrected")  # the paper's has no say in a test
        if contrast is None and len(trial.base.arms) > 2:
            analyses = self._against_the_control(y, trial, options)
            null = None
        else:
            analyses = [analysis_of(Comparison.checked(y, trial, contrast, options.adjust), options)]
            null = self._sharp_null(analyses[0].data)
        assignments, exact = self._assignments(analyses[0].data.trial, null, draws, rng)

        def statistics(analysis: Analysis) -> Statistics:
            outcomes = analysis.data.everyones_y
            tested = null.as_tested(outcomes, analysis.covariates.x) if null else outcomes
            seeds = inputs.seeds(rng, len(assignments))
            return Statistics(analysis, tested, assignments, seeds, self.studentize, progress)

        return self._result([statistics(analysis) for analysis in analyses], null, exact)

    def _against_the_control(self, y: Any, trial: Trial, options: Options) -> list[Analysis]:
        """For the test that no arm matters."""
        if options.effect or options.side or self.interval:
            raise RerandError(
                "an effect, a side or an interval needs a contrast; without one, the test is of no arm mattering."
            )
        arms = trial.base.arms
        trial = population.for_arms(trial, np.ones(len(arms), dtype=bool))
        pairs = (Comparison.checked(y, trial, arms.pair(arm), options.adjust) for arm in range(1, len(arms)))
        return [analysis_of(data, options) for data in pairs]

    def _sharp_null(self, data: Comparison) -> SharpNull:
        null = SharpNull.of(data.trial, data.weights)
        if not null.is_exact and not self.studentize:
            raise RerandError(
                f"no exact test exists for '{data.contrast.name}' in this design. Studentize it for one that is valid "
                "in large samples, or leave the contrast out to test that no arm matters."
            )
        return null

    def _assignments(
        self, trial: Trial, null: SharpNull | None, draws: int, rng: np.random.Generator
    ) -> tuple[Assignments, bool]:
        """The observed one and then the others, and whether those are all that can be drawn."""
        scheme = trial.mechanism.scheme
        source = null.source if null else scheme
        z = trial.base.people.to_units(trial.z)
        is_listed = isinstance(scheme, Scheme) and isinstance(scheme.sampler, Enumeration)
        exact = is_listed and not self.importance and source.randomization_set.listed is not None
        others: Iterable[Array]
        if exact:
            others = [source.randomization_set.all_but(z)]
        elif self.importance:
            others = (row[None] for row in _by_importance(source, trial.base, draws, rng))
        else:
            others = independent_draws(source, trial.base.units, draws, rng)
        return Assignments(chain([z[None]], others), trial.base), exact

    def _result(self, each: list[Statistics], null: SharpNull | None, exact: bool) -> RandomizationTest:
        first = each[0]
        analysis = first.analysis
        options = analysis.options
        count = len(first.assignments)
        values = first.under(options.effect) if null else np.max([np.abs(own.under(0.0)) for own in each], axis=0)
        low, high = first.interval() if self.interval else (None, None)
        p_value = first.p_value(values)
        notes = [*analysis.notes, *data_notes(analysis), *self._notes(analysis.data, null, options, count)]
        is_bound = not exact and round(p_value * count) <= 1
        can_reject = 1 / count <= options.alpha
        if not exact and can_reject and not is_bound and is_in_doubt(p_value, count, options.alpha):
            notes.append(Caution(f"{still_in_doubt('randomization p-value', options.alpha)} Use more draws."))
        return RandomizationTest(
            p_value=p_value,
            statistic=float(values[0]),
            draws=count if exact else count - 1,
            exact=exact,
            ci_low=low,
            ci_high=high,
            method=analysis.method,
            calibrate=options.calibrate,
            notes=tuple(bearing_on_a_result(notes)),
            null=self._null_in_words(analysis.data, null, options.effect),
            p_value_is_bound=is_bound,
            alternative=options.alternative,
            alpha=options.alpha,
        )

    def _null_in_words(self, data: Comparison, null: SharpNull | None, effect: float) -> str:
        if null is None:
            return "no arm changes any unit's outcome"
        of = f" of '{data.contrast.name}'" if len(null.weights) > 2 else ""
        sharp = f"every unit's effect{of} is {effect:g}"
        average = f"in large samples, the average effect{of} is {effect:g}"
        if not null.is_exact:
            return average
        return f"{sharp}; {average}" if self.studentize else sharp

    def _notes(self, data: Comparison, null: SharpNull | None, options: Options, count: int) -> Iterator[str]:
        if data.has_missing:
            yield "The test also assumes that treatment does not change which outcomes are missing."
        if 1 / count > options.alpha:
            yield Caution(f"With {count - 1} reference assignment(s) the test can never reject at {options.alpha:g}.")
        if null and not null.is_exact:
            yield "The test takes the arms' other differences as estimated, so it is not exact."
        has_unequal_arms = np.ptp(data.base.p[:, data.compared_arms], axis=1).mean() > _NEARLY_EQUAL
        if null and not self.studentize and has_unequal_arms:
            yield Caution(
                f"This tests that every unit's effect is {options.effect:g}. With unequal arms it can reject a true "
                "average effect far too often; studentize it to test the average."
            )


def _most_draws(base: Base) -> int:
    bits = 1 if len(base.arms) == 2 else 8
    return min(_MOST_BITS // base.units // bits, _MOST_DRAWS)


def _by_importance(source: Source, base: Base, draws: int, rng: np.random.Generator) -> Iterator[Array]:
    if not source.is_uniform:
        raise RerandError("importance sampling needs each assignment's chance, which is unknown for this sampler.")
    if not isinstance(source, Scheme):
        raise RerandError("importance sampling cannot hold the other arms fixed; leave it out to test a contrast.")
    # An acceptable assignment's weight is a constant, and any other's is zero.
    return (z for z in Mechanism.complete(base).draws(draws, rng) if source.rule.score(z) <= 1)


def _ratio(moments: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return moments[:, 0] / np.sqrt(np.maximum(moments[:, 1], 0))
