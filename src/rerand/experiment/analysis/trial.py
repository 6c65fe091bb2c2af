"""An assignment, checked against the mechanism that made it.

Its rows may have been gathered after the design, as the patients of randomized clinics are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rerand._columns import sums_by
from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand._words import Caution
from rerand.design.arms import Contrast
from rerand.design.base import Base, Observations, tally
from rerand.design.encoding import Encoded, encode
from rerand.design.scheme import Scheme
from rerand.design.split_plot import SplitPlot
from rerand.estimators import paths
from rerand.estimators.paths import path_of
from rerand.estimators.sample import Sample
from rerand.experiment import inputs
from rerand.experiment.design import groups
from rerand.experiment.design.design import Design, mechanism_of
from rerand.experiment.design.mechanism import Mechanism
from rerand.experiment.design.table_matching import positions_among
from rerand.inference import intervals
from rerand.inference.asymptotics import Asymptotics, PartAsymptotics, with_table
from rerand.inference.distributions import AsymptoticDistribution
from rerand.tables import cells

_SUGGESTS = 0.01  # the p-value below which the numbers of rows are said to depend on the arm
_MOST_COMPLETIONS = 2000


@dataclass(frozen=True)
class Trial:
    """`z` has each person's arm. `indexes` are the row labels of what the user gave, by name.

    Without a `design`, a stratum may lack an arm, until `population.py` has left people out or added them.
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
    def of(
        cls,
        base: Base,
        z: Array,
        design: Mechanism | None,
        strata: Sequence[str] = (),
        notes: Sequence[str] = (),
        indexes: dict[str, pd.Index | None] | None = None,
    ) -> "Trial":
        """Of everyone who was assigned. Without labels, the strata are numbered."""
        names = list(strata) or [str(code + 1) for code in range(len(base.counts))]
        return cls(
            base, z, design, indexes or {}, list(notes), names, len(z), np.arange(len(z)), np.zeros(len(z), bool)
        )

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
    def asymptotics(self) -> Asymptotics:
        if self.whole is not None:
            return self.part_asymptotics.asymptotics
        return (
            with_table(self.mechanism.asymptotics, self.base)
            if path_of(self.base).takes_a_table
            else self.mechanism.asymptotics
        )

    @cached_property
    def part_asymptotics(self) -> PartAsymptotics:
        assert self.whole is not None
        whole = self.whole.base
        units = self.base.people.to_units(whole.people.unit[self.in_whole])
        return PartAsymptotics.of(self.whole.asymptotics, whole, self.base, units, self.arms_in_whole)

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
        """What `population.py` has made of it. Several outcomes then share their reference assignments."""
        return {}


def trial_of(
    z: Any, design: Any, strata: Any, clusters: Any, control: Any, contrasts: Sequence[Any], belongs_to: Any = None
) -> Trial:
    """Of the assigned units themselves, or of rows that belong to a design's."""
    if belongs_to is not None and not isinstance(design, Design):
        raise RerandError("belongs_to names the units of a design, so it needs one. Without it, give them as clusters.")
    if design is None:
        return _without_a_design(z, strata, clusters, control, contrasts)
    if not isinstance(design, Design):
        raise RerandError("design must be a rerand.Design or None; pass covariates as adjust=X.")
    if strata is not None or clusters is not None or control is not None:
        raise RerandError("a design knows its own strata, clusters and control; give those only without one.")
    return _of_a_design(z, design) if belongs_to is None else _of_later_rows(z, design, belongs_to)


def _without_a_design(z: Any, strata: Any, clusters: Any, control: Any, contrasts: Sequence[Any]) -> Trial:
    indexes = {"z": inputs.index_of(z), "strata": inputs.index_of(strata), "clusters": inputs.index_of(clusters)}
    inputs.check_same_order(indexes)
    needs_control = not (contrasts and all(map(_names_both_sides, contrasts)))
    arms, codes = inputs.arms_in(z, control, needs_control)
    found = groups.observed(arms, codes, strata, clusters)
    return Trial.of(found.base, codes, None, found.strata, found.notes, indexes)


def _of_a_design(z: Any, design: Design) -> Trial:
    mechanism = mechanism_of(design)
    codes = inputs.assignment(z, mechanism.base.arms)
    people = len(mechanism.base.people)
    if len(codes) != people:
        waves = ", earlier waves first" if people != design.n else ""
        raise RerandError(f"z has {len(codes)} units, but the design has {people}{waves}.")
    indexes = {"z": inputs.index_of(z)} | mechanism.indexes
    inputs.check_same_order(indexes)
    if not mechanism.accepts(codes):
        raise RerandError(f"z cannot have come from this design: {_why_not(mechanism, codes)}")
    notes = _against_record(codes[people - design.n :], design)
    return Trial.of(mechanism.base, codes, mechanism, mechanism.strata, notes, indexes)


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
        if mechanism.fills_blanks:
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


def _of_later_rows(z: Any, design: Design, belongs_to: Any) -> Trial:
    """`z` has an arm for each row or for each of the design's, or is None for the one that the design records."""
    mechanism = mechanism_of(design)
    if isinstance(mechanism.base, SplitPlot):
        raise RerandError("belongs_to is not supported in a split plot.")
    indexes = {"belongs_to": inputs.index_of(belongs_to)}
    unit = _units_of(belongs_to, design)
    designed = _of_a_design(_assignment(z, design, unit, indexes), design)
    base = designed.base
    # A unit without rows stays in the design, through a row that stands in for them.
    empty = np.flatnonzero(np.bincount(unit, minlength=base.units) == 0)
    everyones = np.concatenate([unit, empty])
    stands_in = np.arange(len(everyones)) >= len(unit)
    return replace(
        designed,
        base=base.with_people(Observations(base.units, everyones)),
        z=base.people.to_units(designed.z)[everyones],
        design=replace(mechanism, encoded=_covariates_by_row(mechanism, everyones)),
        indexes=indexes,
        notes=[*designed.notes, *_recruitment_notes(designed, np.bincount(unit, minlength=base.units))],
        size_as_given=len(unit),
        rows=np.where(stands_in, 0, np.arange(len(everyones))),
        is_absent=stands_in,
        came_later=True,
    )


def _units_of(belongs_to: Any, design: Design) -> Array:
    """By the design's ids, its clusters' labels or X's index; failing those, by position."""
    codes, found = inputs.codes_of("belongs_to", belongs_to, len(belongs_to) if np.ndim(belongs_to) else 0)
    mechanism = mechanism_of(design)
    unit = mechanism.base.people.unit
    index = mechanism.index
    ids = mechanism.named_ids
    names = ids if ids is not None or index is None or not index.is_unique else index
    known = {} if names is None else dict(zip(map(cells.as_label, names), unit.tolist(), strict=True))
    clusters = {label: code for code, label in enumerate(mechanism.clusters)}
    by_position = {str(position): code for position, code in enumerate(unit.tolist())}
    has_numbers_for_names = any(name.isdigit() for name in known)
    readings = [known, clusters if mechanism.base.cluster is not None else {}]
    readings += [] if has_numbers_for_names else [by_position]
    if inputs.name_of(belongs_to) in mechanism.group_columns["clusters"]:
        readings = [clusters]
    matches = [_matched(reading, found) for reading in readings if reading]
    whole = [units for units in matches if units.min() >= 0]
    if any((units != whole[0]).any() for units in whole) and mechanism.base.cluster is not None:
        raise RerandError(
            "belongs_to could name the design's rows or its clusters. Give it as a Series that is named like the "
            "clusters' column, or use labels that only one of them has."
        )
    if not whole:
        strangers = np.array(found)[max(matches, key=lambda units: np.sum(units >= 0)) < 0]
        raise RerandError(f"belongs_to: the design has no unit {listing(strangers)}.")
    return whole[0][codes]


def _matched(unit_of: dict[str, int], found: list[str]) -> Array:
    """−1 for a label that is not there."""
    positions = positions_among(list(unit_of), found)
    return np.where(positions >= 0, np.array(list(unit_of.values()))[positions], -1)


def _assignment(z: Any, design: Design, unit: Array, indexes: dict[str, pd.Index | None]) -> Array:
    """Of the design's own rows."""
    mechanism = mechanism_of(design)
    people = mechanism.base.people
    recorded = None if design.assignment is None else mechanism.everyones_codes(design.assignment)
    if z is None:
        if recorded is None:
            raise RerandError("the design records no assignment, so give z.")
        return recorded
    codes = inputs.assignment(z, mechanism.base.arms)
    by_unit = np.full(people.units, -1)
    if len(codes) == len(unit):
        by_unit[unit] = codes
    is_by_row = len(codes) == len(unit) and np.array_equal(by_unit[unit], codes)
    if len(codes) == len(people) and not (is_by_row and _may_be_drawn(mechanism, by_unit)):
        inputs.check_same_order(mechanism.indexes | {"z": inputs.index_of(z)})
        return codes
    if len(codes) != len(unit):
        raise RerandError(f"z needs an arm for each of the {len(unit)} rows, or of the design's {len(people)}.")
    if not is_by_row:
        raise RerandError(f"z puts rows of one unit in two arms, as at position {np.argmax(by_unit[unit] != codes)}.")
    indexes["z"] = inputs.index_of(z)
    if recorded is not None:
        return people.from_units(np.where(by_unit < 0, people.to_units(recorded), by_unit))
    return people.from_units(_completed(mechanism, by_unit))


def _may_be_drawn(mechanism: Mechanism, by_unit: Array) -> bool:
    return bool(by_unit.min() < 0 or mechanism.scheme.accepts(by_unit))


def _completed(mechanism: Mechanism, by_unit: Array) -> Array:
    """The units without rows get the arms that are left, in some way that the design accepts."""
    base = mechanism.base
    is_known = by_unit >= 0
    left = base.counts - tally(base.stratum, by_unit.clip(0), len(base.arms), is_known).astype(int)
    if is_known.all():
        return by_unit
    if left.min() < 0:
        raise RerandError("z cannot have come from this design: it gives an arm too many units.")
    unknown = np.flatnonzero(~is_known)
    arms = np.repeat(np.tile(np.arange(len(base.arms)), len(left)), left.ravel())
    rng = np.random.default_rng(0)
    for _ in range(_MOST_COMPLETIONS):
        by_unit[unknown[np.lexsort((rng.random(len(unknown)), base.stratum[unknown]))]] = arms
        if mechanism.scheme.accepts(by_unit):
            return by_unit
    raise RerandError(
        f"{len(unknown)} unit(s) have no rows, and we found no arms for them that the design accepts. Give z for each "
        "of the design's units."
    )


def _covariates_by_row(mechanism: Mechanism, unit: Array) -> Encoded:
    """Each row has its unit's. Where that is a cluster, it has the means of the people that the design had."""
    encoded = mechanism.encoded
    base = mechanism.base
    frame = encoded.frame
    if base.cluster is not None:
        means = sums_by(base.cluster, encoded.matrix, base.units) / np.bincount(base.cluster)[:, None]
        frame = pd.DataFrame(means, columns=encoded.columns)
    return encode(frame.iloc[unit].reset_index(drop=True))


def _recruitment_notes(designed: Trial, rows: Array) -> list[str]:
    base = designed.base
    z = base.people.to_units(designed.z)
    notes = []
    if not rows.all():
        empty = (f"{np.sum(z[rows == 0] == arm)} {name}" for arm, name in enumerate(base.arms.names))
        notes.append(f"{np.sum(rows == 0)} of the design's {base.units} units have no rows: {', '.join(empty)}.")
    p_value = _p_value_of_recruitment(Base(base.arms, base.stratum, base.counts), z, rows)
    if p_value < _SUGGESTS:
        means = (f"{rows[z == arm].mean():.3g} in {name}" for arm, name in enumerate(base.arms.names))
        notes.append(
            Caution(
                f"Recruitment may depend on the arm: a unit has on average {', '.join(means)} rows "
                f"(p = {p_value:.1g}). If treatment changes who joins, the arms no longer compare like with like."
            )
        )
    return notes


def _p_value_of_recruitment(base: Base, z: Array, rows: Array) -> float:
    """Bonferroni's, over the usual contrasts of the roots of the counts, which are nearer normal."""
    nothing = np.empty((base.units, 0))
    p_values = []
    for contrast in base.arms.usual_contrasts():
        effect = paths.estimate("difference", Sample(np.sqrt(rows), z, base, contrast.weights, nothing), nothing)
        estimated = effect.variance_estimate("corrected")
        is_rounding = np.ptp(rows) == 0 or estimated.variance == np.inf
        p_values.append(
            1.0 if is_rounding else intervals.p_value(effect.estimate, estimated, base.units, AsymptoticDistribution())
        )
    return min(p_values) * len(p_values)
