"""Verdicts on the paper's claims, from a metrics table. `docs/claims.md` has the rules."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from rerand._words import listed
from rerand.study.measure.checks import Claim
from rerand.study.measure.lines import Lines, as_printed, lines_of
from rerand.study.measure.series import LEAST_DRAWS, LEAST_POPULATIONS, Z_SERIES, Series, Standing, series_of

COLUMNS = ["claim", "figure", "verdict", "evidence", "id", "verdict_printed", "evidence_printed", "source", "conflict"]


@dataclass(frozen=True)
class Judgement:
    verdict: str
    evidence: str
    series: list[Series]  # none if the study cannot judge the claim

    def count(self, standing: Standing) -> int:
        return sum(one.standing == standing for one in self.series)


def judge_all(claims: Mapping[str, Claim], metrics: pd.DataFrame, figures: Collection[str]) -> pd.DataFrame:
    """One row for each claim about a figure that the study has."""
    rows = []
    lines = lines_of(metrics)
    printed_lines = as_printed(lines)
    for key, claim in claims.items():
        if claim.figure in figures:
            own = judge(claim, lines)
            printed = judge(claim, printed_lines) if claim.is_about_intervals else own
            both = own.verdict, own.evidence, key, printed.verdict, printed.evidence
            rows.append((claim.claim, claim.figure, *both, claim.source, claim.conflict))
    return pd.DataFrame(rows, columns=COLUMNS)


def judge(claim: Claim, lines: Lines) -> Judgement:
    settings = {name for check in claim.checks for name in check.setting or []}
    if absent := sorted(settings - {key.setting for key in lines}):
        return Judgement("inconclusive", f"This study does not run the setting {listed(absent)}.", [])
    found = [series_of(check, lines) for check in claim.checks]
    series = [one for part in found for one in part or []]
    if not all(found):
        needs = f"on {LEAST_POPULATIONS} populations in each range of n, with {LEAST_DRAWS} draws at each size"
        return Judgement("inconclusive", f"Needs every cell that the claim names, {needs}.", [])
    standings = {one.standing for one in series}
    if "disagrees" in standings:  # a series that fails at some sizes may still hold at most
        verdict = "partly" if any(one.supported(Z_SERIES) for one in series) else "not reproduced"
    else:
        verdict = "inconclusive" if "open" in standings else "reproduced"
    return Judgement(verdict, " ".join(_evidence(series, verdict)), series)


def _evidence(series: list[Series], verdict: str) -> Iterator[str]:
    against = [one for one in series if one.standing == "disagrees"]
    # Beside a series that disagrees, one that agrees is itself an exception, and must be as sure.
    holds = [one.standing == "agrees" and (not against or one.supported(Z_SERIES)) for one in series]
    agreeing = [one for one, held in zip(series, holds, strict=True) if held]
    unsettled = [one for one, held in zip(series, holds, strict=True) if not held and one.standing != "disagrees"]
    if verdict in ("partly", "inconclusive"):
        yield from _where_it_holds(series, holds)
    yield f"Of {len(series)} series, {len(agreeing)} agree, {len(against)} disagree and {len(unsettled)} are open."
    label = "Furthest off" if against else "Least settled" if unsettled else "Weakest"
    worst = max(against or unsettled or agreeing, key=lambda one: one.doubt)
    key = worst.key
    what = " of ".join(filter(None, (key.metric, _who(worst))))
    yield f"{label}, {what} ({key.setting}, scenario {key.scenario}, {key.design}): {worst.numbers()}."
    if left_out := sum(one.unstable for one in series if one.check.rule != "unstable"):
        yield f"{left_out} cells left out, as unstable or without width."


def _who(series: Series) -> str:
    return "–".join(filter(None, (series.key.estimator, series.key.other)))


def _where_it_holds(series: list[Series], holds: list[bool]) -> Iterator[str]:
    """Such as "Holds in scenarios 1, 2 and 4.", for each way of sorting the series that sets some apart."""
    sortings = {
        "in scenario": [one.key.scenario for one in series],
        "for": [_who(one) for one in series],
    }
    if not any(one.check.either_design for one in series):
        sortings["under design"] = [one.key.design for one in series]
    for words, levels in sortings.items():
        doubtful = {level for level, held in zip(levels, holds, strict=True) if not held}
        if holding := sorted(set(levels) - doubtful):
            plural = "s" if len(holding) > 1 and words != "for" else ""
            yield f"Holds {words}{plural} {listed(holding)}."
