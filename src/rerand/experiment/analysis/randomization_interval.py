"""The randomization test inside an interval: its statistic, its reference assignments, and what it keeps."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rerand._notes import Caution
from rerand._types import Array
from rerand.estimators.batch import ContrastBatch
from rerand.estimators.cells import fitted_arms
from rerand.estimators.two_arms.batch import LinBatch
from rerand.experiment.analysis.default_method import shares_between_groups
from rerand.experiment.analysis.fitting import Model
from rerand.experiment.analysis.sharp_null import SharpNull, dose_of, reference_for
from rerand.experiment.analysis.solving import Difference, Interval
from rerand.experiment.design import incomplete_strata
from rerand.inference.inversion import Inversion, Statistic, invert_studentized, p_value_of_no_effect

_MOST_FITTED = 0.75  # coefficients for each unit of an arm
_MOSTLY = 0.5


class _Tested:
    """The `null` has the people who are `redrawn`. The statistic has those of them, and of their units, that count.

    Without rerandomization a stratum that is set aside need not be redrawn at all. In a design it must be, and
    counts unless it has too few outcomes under every assignment.
    """

    def __init__(self, model: Model) -> None:
        trial, self.redrawn = model.trial, np.ones(model.n, dtype=bool)
        if model.has_gaps and not trial.is_designed and (aside := model.strata_set_aside(model.z)).any():
            trial, self.redrawn = incomplete_strata.with_strata(trial, ~aside), ~aside[model.base.stratum_of_people]
        trial, arms = incomplete_strata.in_order_of_appearance(trial)
        self.null, self.base = SharpNull(trial, model.contrast.weights[arms]), trial.base
        self.dose = dose_of(model.contrast.weights)[model.z]
        self.people: Array | slice = slice(None)
        self.units: Array | slice = slice(None)
        if model.has_gaps and self.null.is_exact:
            has_outcome = self.base.totals(~np.isnan(model.y[self.redrawn])) > 0
            counts = np.bincount(self.base.of_units(self.base.stratum_of_people), has_outcome) > 1
            if not counts.all():
                self.people, self.units = counts[self.base.stratum_of_people], counts[self.base.stratum]
                self.base = self.base.with_strata(counts)


class InvertedTest:
    """The studentized randomization test of every constant effect."""

    def __init__(self, scale: Difference, seed: int) -> None:
        self.scale, self._tested = scale, _Tested(scale.model)
        self.null, base, question = self._tested.null, self._tested.base, scale.question
        refitted, pooled = _covariates(scale.model)
        self.x, slopes = np.hstack([refitted, pooled])[self._tested.redrawn], refitted.shape[1]
        self.statistic = self._statistic(refitted, pooled)
        if not base.is_simple:
            slopes *= len(fitted_arms(base.rows, self.null.weights))
        self.reference = reference_for(self.null, slopes, question.alpha / question.tests, seed)

    def _statistic(self, refitted: Array, pooled: Array) -> Statistic:
        null, tested = self.null, self._tested
        z, mirror = null.z[tested.units], null.mirror[tested.units]
        if self.scale.model.base.is_simple and not self.scale.model.fits_people:
            sign = np.sign(null.weights[1])  # it estimates treated − control
            return Statistic(lambda y: LinBatch(refitted, sign * y), z, mirror)
        # Where each stratum is one row, the slopes run across strata, and so can reach those that were lost.
        is_matched = len(tested.base.rows.weight) == len(tested.base.counts)
        can_reach_everyone = is_matched and tested.base.people < len(refitted)
        batch = partial(
            ContrastBatch,
            tested.base,
            null.weights,
            refitted[tested.redrawn][tested.people],
            block=null.blocks()[tested.people],
            pooled=pooled[tested.redrawn][tested.people],
            target=refitted.mean(axis=0) if can_reach_everyone else None,
            own_slopes=not self.scale.model.fits_people,
        )
        return Statistic(batch, z, mirror)

    def _prepared(self, values: Array) -> Array:
        return self.null.as_tested(values[self._tested.redrawn], self.x)[self._tested.people]

    def _assignments(self) -> Iterator[Array]:
        return (matrix[:, self._tested.units] for matrix in self.reference.assignments())

    def interval(self) -> Interval:
        scale, question = self.scale, self.scale.question
        y, dose = map(self._prepared, scale.tested(self._tested.dose))
        effect = (question.effect - scale.origin) * scale.unit
        inversion = invert_studentized(y, dose, self.statistic, self._assignments(), effect, question.side)
        low, high = (scale.origin + end / scale.unit for end in inversion.interval(question.alpha))
        centre = scale.origin + inversion.centre / scale.unit
        p_value, count = inversion.p_value(effect), len(inversion.lows)
        is_bound, notes = self._is_bound(p_value, count), tuple(self._notes(inversion))
        return Interval("randomization", low, centre, high, p_value, is_bound, self._draws(count), notes)

    def of_no_effect(self) -> Interval:
        """For an outcome with two values, where no other constant effect is possible.

        It reaches from the estimate to no effect, unless the test rejects that. The statistic is not studentized,
        as in Fisher's exact test: an arm with few events would otherwise look too sure.
        """
        scale, question, model = self.scale, self.scale.question, self.scale.model
        y = self._prepared(Difference(model, scale.point, question).tested(self._tested.dose)[0])
        p_value, count = p_value_of_no_effect(y, self.statistic, self._assignments(), question.side)
        low, high = self._up_to(scale.no_effect if p_value > question.alpha else scale.value)
        least, most = self._up_to(scale.no_effect)
        if not least <= question.effect <= most:
            p_value = 0.0
        return Interval(
            "randomization", low, scale.value, high, p_value, self._is_bound(p_value, count), self._draws(count)
        )

    def _up_to(self, effect: float) -> tuple[float, float]:
        """The range from the estimate to this effect, open on the side of a one-sided alternative."""
        (low, high), side = sorted([effect, self.scale.value]), self.scale.question.side
        return -math.inf if side < 0 else low, math.inf if side > 0 else high

    def _draws(self, count: int) -> int:
        """`count` includes the observed assignment."""
        return count if self.reference.exact else count - 1

    def _is_bound(self, p_value: float, count: int) -> bool:
        return not self.reference.exact and p_value == 1 / count

    def _notes(self, inversion: Inversion) -> Iterator[str]:
        question, model = self.scale.question, self.scale.model
        if inversion.least_p_value() > question.alpha and question.scale == "difference":
            has_assignments_enough = 2 / len(inversion.lows) <= question.alpha
            cause = f" with {self.x.shape[1]} covariate(s)" if self.x.size and has_assignments_enough else ""
            yield Caution(
                f"The experiment is too small for a finite {100 * (1 - question.alpha):g}% interval{cause}: among its "
                f"assignments, no effect can get a p-value below {inversion.least_p_value():.2g}. The limit interval "
                "is finite, but only a large-sample approximation."
            )
        if not self.null.is_exact:
            yield (
                f"No exact test exists for '{model.contrast.name}' in this design, so the randomization test "
                "takes the arms' other differences as estimated."
            )


def _covariates(model: Model) -> tuple[Array, Array]:
    """Those that the statistic fits anew for each assignment, and those that it fits once, to everyone."""
    x = model.adjustment.x
    too_many = x.shape[1] + 1 > _MOST_FITTED * min(map(len, model.observed_arms))
    if model.outcome_model or (model.select and too_many):
        return x[:, :0], x[:, :0]
    if not model.fits_people:
        return model.adjustment.usual_and_rare(model.base)
    if model.base.groups is None:
        return x, x[:, :0]
    # A fit to everyone would take part of the effect for a slope on whatever belongs to whole groups.
    mixtures, shares = shares_between_groups(model.base, x)
    return mixtures[:, shares > _MOSTLY], mixtures[:, shares <= _MOSTLY]
