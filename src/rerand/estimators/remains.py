"""What is left of a design when outcomes are missing: the strata that can still compare the arms."""

from dataclasses import replace

import numpy as np

from rerand._types import Array
from rerand.design.base import Base, Rows
from rerand.estimators.sample import Sample, Spread


class Observed:
    """Which strata have outcomes enough. `counts` is stratum × arm, of the assignment units that have any.

    An arm outside the `contrast` counts as complete, so that its gaps decide nothing.
    """

    def __init__(self, base: Base, z: Array, seen: Array, contrast: Array) -> None:
        self._base = base
        has_outcome = base.totals(seen | (contrast[z] == 0)) > 0
        stratum, arms = base.of_units(base.stratum_of_people), len(base.arms)
        cell, cells = stratum * arms + base.of_units(z), (stratum.max() + 1) * arms
        self.assigned = np.bincount(cell, minlength=cells).reshape(-1, arms)
        self.counts = np.bincount(cell, has_outcome, cells).reshape(-1, arms)
        self.set_aside = self.counts.min(axis=1) == 0
        if len(self.counts) > 1:
            self._is_small = base.comparable(self.counts.min(axis=1) == 1)
            # One outcome that stands for several units shows no variance, unless like strata can be compared.
            self.set_aside |= ~self._is_small & ((self.counts == 1) & (self.assigned > 1)).any(axis=1)

    @property
    def rows(self) -> Rows:
        return self._base.rows_with(self._is_small) if len(self.counts) > 1 else self._base.rows


class Remains:
    """`sample` has the `people` and `units` of the strata that are not set aside."""

    def __init__(self, whole: Sample) -> None:
        self.sample, self._everyone = whole, whole.n
        self.people: Array | slice = slice(None)
        self.units: Array | slice = slice(None)
        if whole.response is None:
            return
        base = whole.base
        kept = ~Observed(base, whole.z, ~np.isnan(whole.y), whole.contrast).set_aside
        if kept.all():
            return
        self.people, self.units = kept[base.stratum_of_people], kept[base.stratum]
        y = whole.y[self.people]
        self.sample = replace(
            whole,
            y=y,
            z=whole.z[self.people],
            balanced=np.empty((len(y), 0)) if whole.imbalance is None else whole.balanced[self.units],
            response=whole.response[self.people] if np.isnan(y).any() else None,
            design=base.with_strata(kept),
            imbalance=None if whole.imbalance is None else whole.imbalance[self.units],
        )

    def for_everyone(self, spread: Spread) -> Spread:
        """The design balanced everyone together, and so a part of them only in proportion to its size."""
        share = self.sample.n / self._everyone
        return spread if share == 1 else replace(spread, variance=spread.variance / share, r2=spread.r2 * share)
