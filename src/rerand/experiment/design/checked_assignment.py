"""An assignment, checked against the mechanism that made it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.arms import Contrast
from rerand.design.base import Base
from rerand.design.encoding import Encoded, encode
from rerand.design.scheme import Scheme
from rerand.estimators.paths import path_of
from rerand.experiment import inputs, labels
from rerand.experiment.design import groups
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.design import Design, mechanism_of, parts_of
from rerand.experiment.design.groups import Layout
from rerand.experiment.design.parts import Parts
from rerand.inference.design_law import DesignLaw, with_table
from rerand.inference.part_law import PartLaw


@dataclass(frozen=True)
class Trial:
    """`z` has each person's arm. `indexes` are the row labels of what the user gave, by name.

    Without a `design`, a stratum may lack an arm, until `incomplete_strata.py` has left people out or added them.
    `rows` then has each person's row in the user's data, and one who `is_absent` has another's row but no outcome.
    A subgroup is a trial of its own, and a part of a `whole` one, where its people are at the places `in_whole`.
    """

    base: Base
    z: Array
    design: Mechanism | None
    indexes: dict[str, pd.Index | None]
    notes: list[str]
    strata: list[str]
    size_as_given: int
    rows: Array
    is_absent: Array
    came_later: bool = False  # the people did, after their units were assigned
    whole: "Trial | None" = None
    in_whole: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @classmethod
    def as_given(
        cls, found: Layout, z: Array, design: Mechanism | None, indexes: dict[str, pd.Index | None]
    ) -> "Trial":
        rows = np.arange(len(z))
        is_absent = np.zeros(len(z), dtype=bool)
        return cls(found.base, z, design, indexes, found.notes, found.strata, len(z), rows, is_absent)

    @property
    def is_designed(self) -> bool:
        return self.design is not None

    @property
    def is_as_given(self) -> bool:
        return np.array_equal(self.rows, np.arange(self.size_as_given))

    @cached_property
    def mechanism(self) -> Mechanism:
        return self.design or Mechanism.complete(self.base)

    @property
    def stands_in(self) -> Array:
        """Whether a person only stands for a unit to which nobody came."""
        return self.is_absent & self.came_later

    @cached_property
    def design_covariates(self) -> Encoded | None:
        """Its people's, if there is a design."""
        if self.whole is None or self.whole.design is None:
            return self.design.encoded if self.design else None
        return encode(self.whole.design.encoded.frame.iloc[self.in_whole])

    @cached_property
    def law(self) -> DesignLaw:
        if self.whole is not None:
            return self.part_law.law
        return with_table(self.mechanism.law, self.base) if path_of(self.base).takes_a_table else self.mechanism.law

    @cached_property
    def part_law(self) -> PartLaw:
        assert self.whole is not None
        whole = self.whole.base
        units = self.base.people.to_units(whole.people.unit[self.in_whole])
        return PartLaw.of(self.whole.law, whole, self.base, units, self.arms_in_whole)

    @property
    def arms_in_whole(self) -> Array:
        assert self.whole is not None
        return np.array([self.whole.base.arms.names.index(name) for name in self.base.arms.names])

    @property
    def pools_strata(self) -> bool:
        """Whether it is a part that has fewer strata than its people had in the whole."""
        if self.whole is None:
            return False
        return len(np.unique(self.whole.base.stratum_of_people[self.in_whole])) > len(self.base.counts)

    @property
    def is_rerandomized(self) -> bool:
        scheme = (self.whole or self).mechanism.scheme
        return not isinstance(scheme, Scheme) or bool(scheme.blocks)

    @property
    def can_ignore_design(self) -> bool:
        """Waves can make a contrast noisier than one randomization would."""
        return self.is_rerandomized and isinstance((self.whole or self).mechanism.scheme, Scheme)

    @cached_property
    def without_rerandomization(self) -> "Trial":
        return replace(self, design=None, whole=self.whole and self.whole.without_rerandomization)

    @cached_property
    def remembered(self) -> dict[str, "Trial"]:
        """What `incomplete_strata.py` has made of it. Several outcomes then share their reference assignments."""
        return {}


def trial_of(
    z: Any,
    design: Design | None,
    strata: Any = None,
    clusters: Any = None,
    control: Any = None,
    contrasts: Sequence[Any] = (),
) -> Trial:
    indexes = {"z": inputs.index_of(z), "strata": inputs.index_of(strata), "clusters": inputs.index_of(clusters)}
    if design is None:
        inputs.check_same_order(indexes)
        arms, codes = labels.arms_in(
            z, control, needs_control=not (contrasts and all(map(_names_both_sides, contrasts)))
        )
        return Trial.as_given(groups.observed(arms, codes, strata, clusters), codes, None, indexes)
    if not isinstance(design, Design):
        raise RerandError("design must be a rerand.Design or None; pass covariates as adjust=X.")
    if strata is not None or clusters is not None or control is not None:
        raise RerandError("a design knows its own strata, clusters and control; give those only without one.")
    mechanism = mechanism_of(design)
    codes = labels.assignment(z, mechanism.base.arms)
    people = len(mechanism.base.people)
    if len(codes) != people:
        waves = ", earlier waves first" if people != design.n else ""
        raise RerandError(f"z has {len(codes)} units, but the design has {people}{waves}.")
    indexes |= parts_of(design).indexes
    inputs.check_same_order(indexes)
    if not mechanism.accepts(codes):
        raise RerandError(f"z cannot have come from this design: {_why_not(mechanism, codes)}")
    notes = _against_record(codes[people - design.n :], design)
    return Trial.as_given(Layout(mechanism.base, _strata_of(design), notes), codes, mechanism, indexes)


def _strata_of(design: Design) -> list[str]:
    """Their labels, those of earlier waves first."""
    parts: Parts | None = parts_of(design)
    strata: list[str] = []
    while parts:
        strata = [*parts.layout.strata, *strata]
        parts = parts.before.parts if parts.before else None
    return strata


def _names_both_sides(contrast: Any) -> bool:
    return (
        isinstance(contrast, Contrast)
        or hasattr(contrast, "items")
        or (isinstance(contrast, str) and " - " in contrast)
    )


def _against_record(z: Array, design: Design) -> list[str]:
    """Equal arms that have changed names are as balanced as before, so only the record can show it."""
    if design.assignment is None or np.array_equal(z, design.assignment):
        return []
    if len(set(zip(z.tolist(), design.assignment.tolist(), strict=True))) == len(design.arms):
        raise RerandError(
            f"z is the recorded assignment with its arms' codes exchanged. The codes go {listing(design.arms, 8)}; "
            "give the arms by name."
        )
    differing = np.sum(z != design.assignment)
    return [Caution(f"z is not the assignment that the design file records: {differing} units differ.")]


def _why_not(mechanism: Mechanism, z: Array) -> str:
    base = mechanism.base
    cure = "Check the order of the rows."
    if mechanism.can_permute(z):
        if mechanism.fills_gaps:
            cure += (
                " If it was drawn with every missing-value indicator balanced, give Design missing_indicators='all'."
            )
        return f"it fails the balance criterion. {cure}"
    if not base.people.agree_within_units(z):
        return f"it puts a cluster in two arms. {cure}"
    counts = np.bincount(base.people.to_units(z), minlength=len(base.arms))
    if base.counts.size == 2:
        return f"it treats {counts[1]} {base.people.unit_noun}s, not {base.counts[0, 1]}."
    where = f"in each {'whole plot' if base.group_noun == 'whole plot' else 'stratum'} " if len(base.counts) > 1 else ""
    return f"its arms, of {listing(counts, 8)} in all, do not have the design's sizes {where}".rstrip() + f". {cure}"
