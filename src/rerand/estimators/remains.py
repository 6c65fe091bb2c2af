"""What is left of a design when outcomes are missing: the strata that can still compare the arms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerand._types import Array
from rerand.design.base import Base, Rows, tally
from rerand.estimators.sample import Sample, Spread

EVERYONE = slice(None)


@dataclass(frozen=True)
class Attendance:
    """How many units were `assigned` to each stratum (rows) and arm, and how many of them are `observed`."""

    base: Base
    assigned: Array
    observed: Array

    @classmethod
    def of(cls, base: Base, z: Array, y: Array, contrast: Array) -> "Attendance":
        """An arm outside the `contrast` counts as complete, so that its gaps decide nothing."""
        has_outcome = base.people.any_by_unit(~np.isnan(y) | (contrast[z] == 0))
        stratum = base.people.to_units(base.stratum_of_people)
        arm = base.people.to_units(z)
        return cls(base, tally(stratum, arm, len(base.arms)), tally(stratum, arm, len(base.arms), has_outcome))

    @cached_property
    def _is_small(self) -> Array:
        return self.base.comparable(self.observed.min(axis=1) == 1)

    @property
    def set_aside(self) -> Array:
        """The strata that have too few outcomes to compare the arms."""
        lacks_an_arm = self.observed.min(axis=1) == 0
        if len(self.observed) == 1:
            return lacks_an_arm
        # One outcome that stands for several units shows no variance, unless like strata can be compared.
        has_a_lone_outcome = ((self.observed == 1) & (self.assigned > 1)).any(axis=1)
        return lacks_an_arm | (has_a_lone_outcome & ~self._is_small)

    @property
    def rows(self) -> Rows:
        return self.base.rows if len(self.observed) == 1 else self.base.rows_with(self._is_small)


@dataclass(frozen=True)
class Remains:
    """`sample` has the `people` and `units` of the strata that are not set aside, who are this `share` of all."""

    sample: Sample
    people: Array | slice
    units: Array | slice
    share: float

    def for_everyone(self, spread: Spread) -> Spread:
        """The design balanced everyone together, and so a part of them only in proportion to its size."""
        if self.share == 1:
            return spread
        return replace(spread, variance=spread.variance / self.share, r2=spread.r2 * self.share)


def remains_of(whole: Sample) -> Remains:
    base = whole.base
    kept = None if whole.response is None else ~Attendance.of(base, whole.z, whole.y, whole.contrast).set_aside
    if kept is None or kept.all():
        return Remains(whole, EVERYONE, EVERYONE, 1.0)
    assert whole.response is not None
    people = kept[base.stratum_of_people]
    units = kept[base.stratum]
    y = whole.y[people]
    if whole.set_weights is not None:
        base = base.with_people(replace(base.people, weight=base.people.weighted(whole.set_weights)))
    sample = replace(
        whole,
        y=y,
        z=whole.z[people],
        base=base.with_strata(kept),
        balanced=np.empty((len(y), 0)) if whole.imbalance is None else whole.balanced[units],
        imbalance=None if whole.imbalance is None else whole.imbalance[units],
        response=whole.response[people] if np.isnan(y).any() else None,
    )
    return Remains(sample, people, units, sample.n / whole.n)
