"""Rows that were gathered after the design, such as the patients of clinics that were randomized."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rerand._columns import sums_by
from rerand._errors import RerandError, listing
from rerand._notes import Caution
from rerand._types import Array
from rerand.design.base import Base, tally
from rerand.design.encoding import Encoded, encode
from rerand.design.observations import Observations
from rerand.design.split_plot import SplitPlot
from rerand.estimators import paths
from rerand.estimators.sample import Sample
from rerand.experiment import inputs, labels
from rerand.experiment.design.assignment_mechanism import Mechanism
from rerand.experiment.design.checked_assignment import Trial, trial_of
from rerand.experiment.design.design import Design, ids_of, mechanism_of, parts_of
from rerand.experiment.records.table_matching import positions_among
from rerand.inference import intervals
from rerand.inference.laws import Law
from rerand.tables import cells

_SUGGESTS = 0.01  # the p-value below which the numbers of rows are said to depend on the arm
_MOST_COMPLETIONS = 2000


def any_trial(
    z: Any, design: Any, strata: Any, clusters: Any, control: Any, contrasts: Sequence[Any], belongs_to: Any
) -> Trial:
    """Of the design's own units, or of rows that belong to them."""
    if belongs_to is None:
        return trial_of(z, design, strata, clusters, control, contrasts)
    if not isinstance(design, Design):
        raise RerandError("belongs_to names the units of a design, so it needs one. Without it, give them as clusters.")
    if strata is not None or clusters is not None or control is not None:
        raise RerandError("a design knows its own strata, clusters and control; give those only without one.")
    return _of_later_rows(z, design, belongs_to)


def _of_later_rows(z: Any, design: Design, belongs_to: Any) -> Trial:
    """`z` has an arm for each row or for each of the design's, or is None for the one that the design records."""
    mechanism = mechanism_of(design)
    if isinstance(mechanism.base, SplitPlot):
        raise RerandError("belongs_to is not supported in a split plot.")
    indexes = {"belongs_to": inputs.index_of(belongs_to)}
    unit = _units_of(belongs_to, design)
    designed = trial_of(_assignment(z, design, unit, indexes), design)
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
    codes, found = labels.codes_of("belongs_to", belongs_to, len(belongs_to) if np.ndim(belongs_to) else 0)
    mechanism = mechanism_of(design)
    unit = mechanism.base.people.unit
    index = mechanism.index
    ids = ids_of(design)
    names = ids if ids is not None or index is None or not index.is_unique else index
    known = {} if names is None else dict(zip(map(cells.as_label, names), unit.tolist(), strict=True))
    clusters = {label: code for code, label in enumerate(parts_of(design).clusters_so_far)}
    by_position = {str(position): code for position, code in enumerate(unit.tolist())}
    has_numbers_for_names = any(name.isdigit() for name in known)
    readings = [known, clusters if mechanism.base.cluster is not None else {}]
    readings += [] if has_numbers_for_names else [by_position]
    if inputs.name_of(belongs_to) in parts_of(design).group_columns["clusters"]:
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
    recorded = None if design.assignment is None else parts_of(design).everyones_codes(design.assignment)
    if z is None:
        if recorded is None:
            raise RerandError("the design records no assignment, so give z.")
        return recorded
    codes = labels.assignment(z, mechanism.base.arms)
    by_unit = np.full(people.units, -1)
    if len(codes) == len(unit):
        by_unit[unit] = codes
    is_by_row = len(codes) == len(unit) and np.array_equal(by_unit[unit], codes)
    if len(codes) == len(people) and not (is_by_row and _may_be_drawn(mechanism, by_unit)):
        inputs.check_same_order(parts_of(design).indexes | {"z": inputs.index_of(z)})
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
        spread = effect.spread("corrected")
        is_rounding = np.ptp(rows) == 0 or spread.variance == np.inf
        p_values.append(1.0 if is_rounding else intervals.p_value(effect.estimate, spread, base.units, Law()))
    return min(p_values) * len(p_values)
