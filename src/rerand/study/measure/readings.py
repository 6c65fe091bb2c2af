"""What each other reading of the paper explains, and what it breaks.

A reading's series replace those of the settings that it stands for, and every claim is judged again, as printed.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rerand._types import Array
from rerand.study.fields import Section
from rerand.study.measure.checks import Cells, Claim
from rerand.study.measure.claims import Judgement, judge
from rerand.study.measure.lines import Lines, as_printed
from rerand.study.measure.rounding import settled
from rerand.study.measure.series import Z_SERIES, Series

COLUMNS = ["reading", "id", "claim", "verdict_before", "verdict", "change", "evidence"]


class ReadingCells(Section):
    """`settings` maps a reading's settings to those that they stand for.

    `metrics` and `series` are all that it can change. Any other series would differ by noise alone.
    """

    settings: dict[str, str]
    metrics: list[str] | None = None
    series: list[Cells] | None = None
    all_claims: bool = False

    def of(self, lines: Lines) -> Lines:
        own = {
            key._replace(setting=self.settings[key.setting]): line
            for key, line in lines.items()
            if key.setting in self.settings
        }
        keys = [key for cells in self.series or [Cells()] for key in cells.keys_in(own)]
        return {key: own[key] for key in keys if not self.metrics or key.metric in self.metrics}


def judge_readings(claims: Mapping[str, Claim], lines: Lines, readings: Mapping[str, ReadingCells]) -> pd.DataFrame:
    """A row for each reading, and each claim that has a series which it replaces; or each claim, with `all_claims`."""
    lines = as_printed(lines)
    usual = {key: judge(claim, lines) for key, claim in claims.items()}
    rows = []
    for name, reading in readings.items():
        changed = lines | reading.of(lines)
        for key, claim in claims.items():
            before = usual[key]
            after = judge(claim, changed)
            if reading.all_claims or (after.series and _has_moved(before, after)):
                verdicts = before.verdict, after.verdict
                rows.append((name, key, claim.claim, *verdicts, change(before, after), after.evidence))
    return pd.DataFrame(rows, columns=COLUMNS)


def _has_moved(before: Judgement, after: Judgement) -> bool:
    if len(before.series) != len(after.series):
        return True
    return bool(settled(_numbers(after) - _numbers(before)).any())


def _numbers(judgement: Judgement) -> Array:
    return np.array([(one.gap, one.error) for one in judgement.series])


def change(before: Judgement, after: Judgement) -> str:
    """A series can turn by chance, or as fewer draws hide its fault. So it counts only if its numbers clearly moved."""
    pairs = list(zip(before.series, after.series, strict=False))
    turns = {(old.standing, new.standing) for old, new in pairs if _clearly_differ(old, new)}
    if before.verdict == "reproduced":
        return "breaks" if ("agrees", "disagrees") in turns else "none"
    worst = "disagrees" if before.count("disagrees") else "open"
    if after.verdict == "reproduced" and all(_clearly_differ(old, new) for old, new in pairs if old.standing == worst):
        return "explains"
    helps = ("disagrees", "agrees") in turns
    hurts = ("agrees", "disagrees") in turns
    if helps or hurts:
        return "mixed" if helps and hurts else "helps" if helps else "hurts"
    return "open" if before.count("disagrees") and not after.count("disagrees") else "none"


def _clearly_differ(old: Series, new: Series) -> bool:
    """In their mean gaps, or at some size that both have."""
    if old.check.rule == "unstable":
        return old.standing != new.standing
    _, in_old, in_new = np.intersect1d(old.sizes, new.sizes, return_indices=True)
    moves = np.r_[new.gap - old.gap, (new.values - new.targets)[in_new] - (old.values - old.targets)[in_old]]
    errors = np.r_[np.hypot(new.error, old.error), np.hypot(new.errors[in_new], old.errors[in_old])]
    return bool((settled(np.abs(moves) - Z_SERIES * errors) > 0).any())
