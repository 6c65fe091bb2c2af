"""Outcomes with two levels, of which the user names one as the event."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rerand._errors import RerandError, listing
from rerand._types import Array
from rerand.tables import cells

Levels = Sequence[str | None]  # for each row; None where it is missing


class Event(NamedTuple):
    """`label` is spelled as in the table, and `values` are 1, 0 and NaN."""

    label: str
    values: Array


def events_in(outcomes: Mapping[str, Sequence[Levels]], named: Sequence[str]) -> dict[str, Event]:
    """For each outcome that has two levels, of which one is `named`. Each comes in every way that it can be read.

    An outcome that nobody had shows one level only. It counts if that is the other level of some event.
    """
    wanted = set(map(cells.as_code, named))
    events = {}
    without: dict[str, str] = {}  # for each other level, its event
    for name, readings in outcomes.items():
        for levels in readings:
            found = _distinct(levels)
            if len(found) <= 2 and (chosen := wanted & found.keys()) and name not in events:
                if len(chosen) > 1:
                    raise RerandError(f"event names both levels of '{name}', {listing(found.values())}; choose one.")
                events[name] = _event(levels, found[min(chosen)])
                without |= dict.fromkeys(found.keys() - chosen, events[name].label)
    for name, (levels, *_) in outcomes.items():
        if name not in events and len(found := _distinct(levels)) == 1 and min(found) in without:
            events[name] = _event(levels, without[min(found)])

    used = {cells.as_code(event.label) for event in events.values()}
    if not named or wanted - used:
        stray = next((label for label in named if cells.as_code(label) not in used), "")
        seen = (f"'{name}' has {listing(sorted(_distinct(own[0]).values()))}" for name, own in outcomes.items())
        has_three = any(len(_distinct(own[0])) == 3 for own in outcomes.values())
        cure = " If a third level means a blank, declare it missing." * has_three
        raise RerandError(f"the event '{stray}' is not a level of any outcome that has two: {listing(seen)}.{cure}")
    return events


def _distinct(levels: Levels) -> dict[str, str]:
    """Each one's first spelling, by its plainest."""
    return {cells.as_code(level): level for level in reversed(dict.fromkeys(levels)) if level is not None}


def _event(levels: Levels, label: str) -> Event:
    value_of = {level: cells.as_code(level) == cells.as_code(label) for level in set(levels) if level is not None}
    return Event(label, np.array([np.nan if level is None else value_of[level] for level in levels], dtype=float))
