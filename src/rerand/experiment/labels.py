"""From users' labels of arms, strata and clusters to codes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rerand._errors import RerandError, listing, unknown
from rerand._frames import as_pandas
from rerand._types import Array
from rerand.design.arms import MOST_ARMS, Arms, key_of
from rerand.experiment import inputs
from rerand.tables import cells, spellings


def codes_of(name: str, values: Any, n: int) -> tuple[Array, list[str]]:
    """Codes in order of first appearance, and their labels. Several columns are crossed."""
    values = as_pandas(values)
    if isinstance(values, str) or np.ndim(values) not in (1, 2):
        raise RerandError(f"{name} must have a label for each unit.")
    frame = pd.DataFrame(values)
    if len(frame) != n or not frame.shape[1]:
        raise RerandError(f"{name} has labels for {len(frame)} units, not {n}.")
    codes = np.zeros(n, dtype=np.intp)
    labels: list[tuple[str, ...]] = [()]
    for _, column in frame.items():
        own, found = pd.factorize(column)
        names = [cells.as_label(label) for label in found]
        if (blank := (own < 0) | np.isin(own, [code for code, label in enumerate(names) if not label])).any():
            raise RerandError(f"{name} has no label in row {frame.index[blank.argmax()]}; every unit needs one.")
        own_codes, names = pd.factorize(pd.Series(names))  # 1, 1.0 and "1 " are one label
        codes, pairs = pd.factorize(codes * len(names) + own_codes[own])
        labels = [(*labels[pair // len(names)], names[pair % len(names)]) for pair in pairs]
    return codes, made_unique(map("/".join, labels))


def made_unique(labels: Iterable[str]) -> list[str]:
    """Crossing a/b with c spells the same as crossing a with b/c, and a design file knows strata by their labels."""
    unique: dict[str, None] = {}
    for label in labels:
        while label in unique:
            label += "′"
        unique[label] = None
    return list(unique)


def spelling_notes(name: str, values: Any) -> list[str]:
    """Of the labels that `codes_of` merges though they are spelled differently, or parts though they look alike."""
    notes = []
    for _, column in pd.DataFrame(as_pandas(values)).items():
        if column.dtype.kind not in "biufmM":
            label_of = {text: cells.as_label(text) for text in map(cells.as_text, column.unique())}
            notes += spellings.merged_notes(name, label_of)
            notes += spellings.split_notes(name, label_of.values())
    return notes


def assignment(z: Any, arms: Arms) -> Array:
    """Codes into `arms`, from codes, from names, or from a table with a 0/1 column for each factor."""
    z = as_pandas(z)
    if isinstance(z, pd.DataFrame) and arms.factors:
        if absent := [name for name in arms.factors if name not in z]:
            raise RerandError(f"z has no column for the factor '{absent[0]}'.")
        levels = np.column_stack([inputs.zeros_and_ones(name, z[name]) for name in arms.factors])
        return (levels @ 2 ** np.arange(len(arms.factors))).astype(np.int8)
    if np.ndim(z) == 1:
        given = pd.Series(z)
        if given.dtype.kind in "biuf" and np.isin(given.to_numpy(float, na_value=np.nan), range(len(arms))).all():
            return given.to_numpy(np.int8, copy=True)  # a view is read-only, for which numba compiles anew
        codes, found = pd.factorize(given, use_na_sentinel=False)
        known = known_arms(arms, list(found))
        if None not in known:
            return np.array(known, dtype=np.int8)[codes]
        if arms != Arms():
            odd = known.index(None)
            raise RerandError(f"z, position {np.argmax(codes == odd)}: {unknown('arm', found[odd], arms.names)}")
    return inputs.zeros_and_ones("z", z)


def known_arms(arms: Arms, labels: Sequence[Any]) -> list[int | None]:
    """Each label's arm, by name; or, if they are all codes and not all names, by code."""
    by_name, by_code = ([own.find(label) for label in labels] for own in (arms, Arms.numbered(len(arms))))
    are_numbers = all(isinstance(key_of(label), float) for label in labels)
    return by_code if None in by_name and None not in by_code and are_numbers else by_name


def arms_in(z: Any, control: Any, needs_control: bool) -> tuple[Arms, Array]:
    """The arms of an experiment that we did not design, and each unit's."""
    z = as_pandas(z)
    if isinstance(z, pd.DataFrame) and z.shape[1] > 1:
        arms = Arms.factorial([str(name) for name in z.columns])
        return arms, assignment(z.rename(columns=str), arms)
    if control is None and (np.ndim(z) != 1 or _is_binary(z)):
        return Arms(), inputs.zeros_and_ones("z", z)
    codes, labels = codes_of("z", z, len(z))
    if len(labels) > MOST_ARMS:
        raise RerandError(f"z has {len(labels)} different values, but an experiment has at most {MOST_ARMS} arms.")
    if control is None:
        controls = [label for label in labels if label == "0" or cells.is_untreated(label)]
        if needs_control and len(controls) != 1:
            raise RerandError(f"z is not 0 or 1, so say which of {listing(sorted(labels))} is the control.")
    else:
        controls = [label for label in labels if key_of(label) == key_of(control)]
        if not controls:
            raise RerandError("the control: " + unknown("arm", control, sorted(labels)))
    names = sorted(labels, key=lambda label: (label not in controls, cells.read_number(label, ".") or 0, label))
    return Arms(tuple(names)), np.array([names.index(label) for label in labels], dtype=np.int8)[codes]


def _is_binary(z: Any) -> bool:
    given = pd.Series(z)
    numbers = given if given.dtype.kind in "biuf" else pd.to_numeric(given.dropna().astype(object), errors="coerce")
    return bool(numbers[given.notna()].isin((0, 1)).all())
