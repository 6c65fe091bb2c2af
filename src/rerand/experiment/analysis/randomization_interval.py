"""The randomization test inside an interval: its statistic, its reference assignments, and what it keeps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rerand._types import Array
from rerand._words import Caution
from rerand.design.base import Base
from rerand.estimators import paths
from rerand.estimators.response import EVERYONE
from rerand.estimators.sample import LinearModel
from rerand.experiment.analysis import population
from rerand.experiment.analysis.choosing import shares_between_groups
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.fitting import Analysis
from rerand.experiment.analysis.sharp_null import Reference, SharpNull, reference_for
from rerand.experiment.analysis.solving import Interval, Solution, tested_for_no_effect
from rerand.inference.inversion import Inversion, Statistic, invert_studentized, p_value_of_no_effect, studentized_sizes
from rerand.inference.randomization import counted_p_value, is_in_doubt, own_p_values

_MOST_FITTED = 0.75  # coefficients for each unit of an arm; with more, many assignments would fit an arm exactly
_MOSTLY = 0.5  # the share of a covariate's variance between groups, past which it belongs to them


@dataclass(frozen=True)
class _Scope:
    """The `null` has the people who are `redrawn`. The statistic counts these `people` and `units` of them."""

    null: SharpNull
    redrawn: Array
    base: Base
    people: Array | slice
    units: Array | slice


def _scope_of(data: Comparison, redraws_all: bool) -> _Scope:
    """Without rerandomization a stratum that is set aside need not be redrawn at all.

    In a design it must be, and counts unless it has too few outcomes under every assignment.
    """
    trial = data.trial
    redrawn = np.ones(data.n, dtype=bool)
    if data.has_missing and not (trial.is_designed or redraws_all) and (aside := data.strata_set_aside(data.z)).any():
        trial = population.with_strata(trial, ~aside)
        redrawn = ~aside[data.base.stratum_of_people]
    trial, arms = population.in_order_of_appearance(trial)
    null = SharpNull.of(trial, data.weights[arms])
    base = trial.base
    if data.has_missing and null.is_exact:
        has_outcome = base.people.any_by_unit(~np.isnan(data.y[redrawn]))
        counts = np.bincount(base.people.to_units(base.stratum_of_people), has_outcome) > 1
        if not counts.all():
            return _Scope(null, redrawn, base.with_strata(counts), counts[base.stratum_of_people], counts[base.stratum])
    return _Scope(null, redrawn, base, EVERYONE, EVERYONE)


def _covariates(solution: Solution) -> tuple[Array, Array]:
    """Those that the statistic fits anew for each assignment, and those that it fits once, to everyone."""
    analysis = solution.analysis
    x = analysis.covariates.x
    base = analysis.data.base
    if calibrated_on := solution.point.fit.calibrated_on:  # the predictions stand still, but their slopes do not
        return calibrated_on.usual_and_rare(base)
    too_many = x.shape[1] + 1 > _MOST_FITTED * min(map(len, analysis.data.observed_arms))
    if analysis.outcome_model or (analysis.options.stepwise and too_many):
        return x[:, :0], x[:, :0]
    if not analysis.traits.fits_people:
        return analysis.covariates.usual_and_rare(base)
    if base.groups is None:
        return x, x[:, :0]
    # A fit to everyone would take part of the effect for a slope on whatever belongs to whole groups.
    mixtures, shares = shares_between_groups(base, x)
    return mixtures[:, shares > _MOSTLY], mixtures[:, shares <= _MOSTLY]


def _linear_model(analysis: Analysis, scope: _Scope, refitted: Array, pooled: Array) -> LinearModel:
    # Where each stratum is one row, the slopes run across strata, and so can reach those that were lost.
    is_matched = len(scope.base.rows.weight) == len(scope.base.counts)
    can_reach_everyone = is_matched and len(scope.base.people) < len(refitted)
    return LinearModel(
        scope.base,
        scope.null.weights,
        x=refitted[scope.redrawn][scope.people],
        pooled=pooled[scope.redrawn][scope.people],
        block=scope.null.blocks()[scope.people],
        target=refitted.mean(axis=0) if can_reach_everyone else None,
        own_slopes=not analysis.traits.fits_people,
    )


def could_cross(p_value: float, is_bound: bool, count: int, level: float) -> bool:
    """Where no draw was as extreme, and the large-sample p-value is smaller still, half the level is enough."""
    return 2 / count > level if is_bound else is_in_doubt(p_value, count, level)


def still_in_doubt(name: str, alpha: float) -> str:
    return Caution(f"The {name} is within Monte Carlo error of {alpha:g}, so another seed may carry it across.")


class InvertedTest:
    """The studentized randomization test of every constant effect.

    A part of a design is redrawn with the whole, whose other people then count as having no outcome. That would lose
    the units that were pooled, such as halves of pairs, so a part that has any is redrawn alone.
    Tests that are to `share` their assignments redraw everyone in any case, and at least so many times.
    """

    def __init__(self, solution: Solution, *, share: int = 0) -> None:
        self.solution = solution
        self.options = solution.options
        trial = solution.data.trial
        needs_the_whole = share > 0 or (trial.is_rerandomized and not trial.pools_strata)
        self._is_in_the_whole = trial.whole is not None and needs_the_whole
        self._data = solution.data.in_the_whole() if self._is_in_the_whole else solution.data
        self._scope = _scope_of(self._data, redraws_all=share > 0)
        self.null = self._scope.null
        refitted, pooled = (self._placed(x, 0.0) for x in _covariates(solution))
        self._x = np.hstack([refitted, pooled])[self._scope.redrawn]
        self._model = _linear_model(solution.analysis, self._scope, refitted, pooled)
        self.draw(share)

    def draw(self, least: int) -> None:
        """From now on, compare with at least so many assignments."""
        slopes = paths.slopes_in_batch(self._model)
        self.reference: Reference = reference_for(self.null, slopes, self.options.alpha, self.options.seed, least)

    def sizes(self) -> Array:
        """The studentized statistic of the null hypothesis under each assignment, the observed one first."""
        y, dose = map(self._prepared, self.solution.tested())
        under_control = y - self._tested_effect * dose
        return studentized_sizes(under_control, self._statistic(), self._assignments(), self.options.side)

    @property
    def _tested_effect(self) -> float:
        return (self.solution.null - self.solution.origin) * self.solution.slope

    def interval(self, others_p: float = 0.0) -> Interval:
        """`others_p` is the p-value of the parts that this one will join.

        More draws may be needed for the p-value. The ends keep the first draws, whatever effect is tested, unless they
        would then contradict it.
        """
        first = self._inverted()
        reference = self.reference
        p_value, count, doubts = self._settled(first.p_value, first.drawn, self._p_value_of_null, others_p)
        if self.reference is reference:
            return replace(first, notes=(*first.notes, *doubts))
        alpha = self.options.alpha
        if (p_value <= alpha) != (first.p_value <= alpha):
            again = self._inverted()
            return replace(again, notes=(*again.notes, *doubts))
        return self._result([first.low, first.centre, first.high], p_value, count, (*first.notes, *doubts))

    def _p_value_of_null(self) -> tuple[float, int]:
        sizes = self.sizes()
        usable = np.r_[sizes[0], sizes[1:][~np.isnan(sizes[1:])]]
        return 1.0 if np.isnan(sizes[0]) else float(own_p_values(usable)[0]), len(usable)

    def _settled(
        self, p_value: float, count: int, again: Callable[[], tuple[float, int]], others_p: float
    ) -> tuple[float, int, tuple[str, ...]]:
        """Draw more while Monte Carlo error could change a verdict. A note comes too, if it still could."""
        alpha = self.options.alpha
        levels = [level for level in (alpha / self.options.tests, alpha) if others_p <= level]
        while not self.reference.exact:
            is_bound = max(p_value, others_p) == 1 / count
            doubted = [level for level in levels if could_cross(p_value, is_bound, count, level)]
            if not doubted:
                break
            tests = 1 if alpha in doubted else self.options.tests  # the rows of a table share what can be spent
            if not (draws := self.reference.more_draws(doubted[0], tests)):
                return p_value, count, (still_in_doubt("p-value", alpha),) * (alpha in doubted)
            self.draw(draws)
            p_value, count = again()
        return p_value, count, ()

    def _inverted(self) -> Interval:
        solution = self.solution
        y, dose = map(self._prepared, solution.tested())
        effect = self._tested_effect
        inversion = invert_studentized(y, dose, self._statistic(), self._assignments(), effect, self.options.side)
        low, high = inversion.interval(self.options.alpha)
        points = [solution.origin + point / solution.slope for point in (low, inversion.centre, high)]
        return self._result(points, inversion.p_value(effect), len(inversion.lows), tuple(self._notes(inversion)))

    def of_no_effect(self, others_p: float) -> Interval:
        """For an outcome with two values, where no other constant effect is possible.

        It reaches from the estimate to no effect, unless the test rejects that. The statistic is not studentized,
        as in Fisher's exact test: an arm with few events would otherwise look too sure.
        """
        value = self.solution.value
        no_effect = self.solution.place_of(self.options.scale.no_effect)
        y = self._prepared(tested_for_no_effect(self.solution))

        def drawn() -> tuple[float, int]:
            return p_value_of_no_effect(y, self._statistic(), self._assignments(), self.options.side)

        doubts: tuple[str, ...] = ()
        if self._can_count_tables:
            p_value, count = self._counted(y), 0
        else:
            p_value, count, doubts = self._settled(*drawn(), drawn, others_p if self._tests_no_effect else 0.0)
        low, high = self._up_to(no_effect if p_value > self.options.alpha else value)
        least, most = self._up_to(no_effect)
        p_value = p_value if least <= self.solution.null <= most else 0.0
        return replace(self._result([low, value, high], p_value, count, doubts), parts=("no effect",))

    @property
    def _tests_no_effect(self) -> bool:
        return self.options.effect == self.options.scale.no_effect

    @property
    def _can_count_tables(self) -> bool:
        """Without covariates, weights or rerandomization, an assignment matters only through each stratum's table."""
        is_plain = not (self.solution.analysis.covariates.columns or self.solution.analysis.outcome_model)
        is_permuted = not (self._data.trial.is_rerandomized or self._data.base.people.is_weighted)
        return is_plain and is_permuted and not self.reference.exact

    def _counted(self, y: Array) -> float:
        """Given who has an outcome in each arm."""
        trial = self.null.trial
        people = self._scope.people
        seen = ~np.isnan(y)
        _, first, block = np.unique(self.null.blocks()[people][seen], return_index=True, return_inverse=True)
        is_treated = self.null.weights[trial.z[people][seen]] > 0
        is_event = y[seen] > y[seen].min()
        tables = np.bincount(4 * block + 2 * is_treated + is_event, minlength=4 * len(first)).reshape(-1, 2, 2)
        stratum = trial.base.stratum_of_people
        return counted_p_value(tables, np.bincount(stratum)[stratum[people][seen][first]], self.options.side)

    def _statistic(self) -> Statistic:
        path = paths.path_of(self._data.base, self.solution.analysis.estimator)
        units = self._scope.units
        return Statistic(partial(paths.batch, path, self._model), self.null.z[units], self.null.mirror[units])

    def _prepared(self, values: Array) -> Array:
        values = self._placed(values, np.nan)
        return self.null.as_tested(values[self._scope.redrawn], self._x)[self._scope.people]

    def _placed(self, values: Array, others: float) -> Array:
        return self.solution.data.placed_in_the_whole(values, others) if self._is_in_the_whole else values

    def _assignments(self) -> Iterator[Array]:
        return (matrix[:, self._scope.units] for matrix in self.reference.assignments())

    def _up_to(self, effect: float) -> tuple[float, float]:
        """The range from the estimate to this effect, open on the side of a one-sided alternative."""
        low, high = sorted([effect, self.solution.value])
        side = self.options.side
        return -math.inf if side < 0 else low, math.inf if side > 0 else high

    def _result(self, points: list[float], p_value: float, count: int, notes: tuple[str, ...] = ()) -> Interval:
        """`points` are the ends with the centre between them. `count` has the observed assignment, or is 0."""
        low, centre, high = points
        were_drawn = count > 0 and not self.reference.exact
        is_bound = were_drawn and p_value == 1 / count
        draws = count - were_drawn
        parts = ("randomization",)
        return Interval("randomization", low, centre, high, p_value, is_bound, draws, notes, parts, count * were_drawn)

    def _notes(self, inversion: Inversion) -> Iterator[str]:
        alpha = self.options.alpha
        if inversion.least_p_value() > alpha and self.options.scale.is_shift:
            has_assignments_enough = 2 / len(inversion.lows) <= alpha
            cause = f" with {self._x.shape[1]} covariate(s)" if self._x.size and has_assignments_enough else ""
            yield Caution(
                f"The experiment is too small for a finite {100 * (1 - alpha):g}% interval{cause}: among its "
                f"assignments, no effect can get a p-value below {inversion.least_p_value():.2g}. The limit interval "
                "is finite, but only a large-sample approximation."
            )
        trial = self.solution.data.trial
        if trial.pools_strata and trial.is_rerandomized:
            yield "Units that are alone in their strata were pooled, so the randomization test ignores the balance."
        if not self.null.is_exact:
            yield (
                f"No exact test exists for '{self.solution.data.contrast.name}' in this design, so the randomization "
                "test takes the arms' other differences as estimated."
            )
