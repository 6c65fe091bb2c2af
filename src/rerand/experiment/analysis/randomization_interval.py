"""The randomization test inside an interval: its statistic, its reference assignments, and what it keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rerand._notes import Caution
from rerand._types import Array
from rerand.design.base import Base
from rerand.estimators import paths
from rerand.estimators.remains import EVERYONE
from rerand.estimators.sample import LinearModel
from rerand.experiment.analysis.comparison import Comparison
from rerand.experiment.analysis.default_method import shares_between_groups
from rerand.experiment.analysis.fitting import Analysis
from rerand.experiment.analysis.reference_assignments import reference_for
from rerand.experiment.analysis.sharp_null import SharpNull
from rerand.experiment.analysis.solving import Interval, Solution, tested_for_no_effect
from rerand.experiment.design import incomplete_strata
from rerand.inference.inversion import Inversion, Statistic, invert_studentized, p_value_of_no_effect, studentized_sizes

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
    if data.has_gaps and not (trial.is_designed or redraws_all) and (aside := data.strata_set_aside(data.z)).any():
        trial = incomplete_strata.with_strata(trial, ~aside)
        redrawn = ~aside[data.base.stratum_of_people]
    trial, arms = incomplete_strata.in_order_of_appearance(trial)
    null = SharpNull.of(trial, data.weights[arms])
    base = trial.base
    if data.has_gaps and null.is_exact:
        has_outcome = base.people.any_by_unit(~np.isnan(data.y[redrawn]))
        counts = np.bincount(base.people.to_units(base.stratum_of_people), has_outcome) > 1
        if not counts.all():
            return _Scope(null, redrawn, base.with_strata(counts), counts[base.stratum_of_people], counts[base.stratum])
    return _Scope(null, redrawn, base, EVERYONE, EVERYONE)


def _covariates(analysis: Analysis) -> tuple[Array, Array]:
    """Those that the statistic fits anew for each assignment, and those that it fits once, to everyone."""
    x = analysis.covariates.x
    base = analysis.data.base
    too_many = x.shape[1] + 1 > _MOST_FITTED * min(map(len, analysis.data.observed_arms))
    if analysis.outcome_model or (analysis.selects and too_many):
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


class InvertedTest:
    """The studentized randomization test of every constant effect.

    A part of a design is redrawn with the whole, whose other people then count as having no outcome. That would lose
    the units that were pooled, such as halves of pairs, so a part that has any is redrawn alone.
    Tests that are to `share` their assignments redraw everyone in any case, and at least so many times.
    """

    def __init__(self, solution: Solution, seed: int, *, share: int = 0) -> None:
        self.solution = solution
        self.hypothesis = solution.hypothesis
        trial = solution.data.trial
        needs_the_whole = share > 0 or (trial.is_rerandomized and not trial.pools_strata)
        self._is_in_the_whole = trial.whole is not None and needs_the_whole
        self._data = solution.data.in_the_whole() if self._is_in_the_whole else solution.data
        self._scope = _scope_of(self._data, redraws_all=share > 0)
        self.null = self._scope.null
        refitted, pooled = (self._placed(x, 0.0) for x in _covariates(solution.analysis))
        self._x = np.hstack([refitted, pooled])[self._scope.redrawn]
        self._model = _linear_model(solution.analysis, self._scope, refitted, pooled)
        level = self.hypothesis.alpha / self.hypothesis.tests
        self.reference = reference_for(self.null, paths.slopes_in_batch(self._model), level, seed, share)

    def sizes(self) -> Array:
        """The studentized statistic of the null hypothesis under each assignment, the observed one first."""
        y, dose = map(self._prepared, self.solution.tested())
        under_control = y - self._tested_effect * dose
        return studentized_sizes(under_control, self._statistic(), self._assignments(), self.hypothesis.side)

    @property
    def _tested_effect(self) -> float:
        return (self.solution.null - self.solution.origin) * self.solution.slope

    def interval(self) -> Interval:
        solution = self.solution
        y, dose = map(self._prepared, solution.tested())
        effect = self._tested_effect
        inversion = invert_studentized(y, dose, self._statistic(), self._assignments(), effect, self.hypothesis.side)
        low, high = inversion.interval(self.hypothesis.alpha)
        points = [solution.origin + point / solution.slope for point in (low, inversion.centre, high)]
        return self._result(points, inversion.p_value(effect), len(inversion.lows), tuple(self._notes(inversion)))

    def of_no_effect(self) -> Interval:
        """For an outcome with two values, where no other constant effect is possible.

        It reaches from the estimate to no effect, unless the test rejects that. The statistic is not studentized,
        as in Fisher's exact test: an arm with few events would otherwise look too sure.
        """
        value = self.solution.value
        no_effect = self.solution.place_of(self.hypothesis.scale.no_effect)
        y = self._prepared(tested_for_no_effect(self.solution))
        p_value, count = p_value_of_no_effect(y, self._statistic(), self._assignments(), self.hypothesis.side)
        low, high = self._up_to(no_effect if p_value > self.hypothesis.alpha else value)
        least, most = self._up_to(no_effect)
        result = self._result([low, value, high], p_value if least <= self.solution.null <= most else 0.0, count)
        return replace(result, parts=("no effect",))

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
        side = self.hypothesis.side
        return -math.inf if side < 0 else low, math.inf if side > 0 else high

    def _result(self, points: list[float], p_value: float, count: int, notes: tuple[str, ...] = ()) -> Interval:
        """`points` are the ends with the centre between them. `count` includes the observed assignment."""
        low, centre, high = points
        is_bound = not self.reference.exact and p_value == 1 / count
        draws = count if self.reference.exact else count - 1
        return Interval("randomization", low, centre, high, p_value, is_bound, draws, notes, ("randomization",))

    def _notes(self, inversion: Inversion) -> Iterator[str]:
        alpha = self.hypothesis.alpha
        if inversion.least_p_value() > alpha and self.hypothesis.scale.is_shift:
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
