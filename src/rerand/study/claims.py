"""Verdicts on the paper's claims, from a metrics table. `docs/methods.md` has the rules.

The table becomes lines over the sample sizes. A claim's checks hold some lines against their targets, as series.
One margin separates a difference from no difference, so no line can support both a claim and its opposite.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

import rerand._yaml as yaml
from rerand._errors import RerandError
from rerand._types import Array
from rerand._words import listed
from rerand.study.fields import Section, Several, validated
from rerand.study.tables import read_csv, settled, varied_among

if TYPE_CHECKING:
    import pandas as pd


class Key(NamedTuple):
    setting: str
    metric: str
    design: str
    scenario: str
    estimator: str
    other: str


@dataclass(frozen=True)
class Line:
    """Columns of the table, in order of n. The cells come from different populations, and so are independent."""

    n: Array
    value: Array
    mc_se: Array
    theory: Array
    draws: Array
    populations: Array
    unstable: Array

    def where(self, kept: Array) -> "Line":
        return Line(*(column[kept] for column in vars(self).values()))

    def between(self, sizes: tuple[int, int] | None) -> "Line":
        return self.where((sizes[0] <= self.n) & (self.n <= sizes[1])) if sizes else self

    def weights(self) -> Array:
        """Each stable size stands for the stretch of n nearest to it, so that a mean is alike on any grid of sizes."""
        steps = np.diff(self.n)
        stretch = np.r_[steps.min(), steps] + np.r_[steps, steps.min()] if len(steps) else np.ones(len(self.n))
        return stretch[~self.unstable] / stretch[~self.unstable].sum()


Lines = dict[Key, Line]


def lines_of(metrics: "pd.DataFrame") -> Lines:
    varied = varied_among(metrics)
    metrics = metrics[(metrics[varied] == "").all(axis=1)]  # no claim is about a sweep
    # An interval with no width always excludes 0. That is not power, so such a cell is left out as unstable ones are.
    is_no_power = metrics["zero_width"].astype(bool) & metrics["metric"].str.startswith("power")
    metrics = metrics.assign(unstable=metrics["unstable"].astype(bool) | is_no_power).sort_values("n", kind="stable")
    metrics = metrics.assign(populations=metrics.get("populations", 1))
    whole = Line(*(metrics[field.name].to_numpy() for field in fields(Line)))
    return {Key(*key): whole.where(rows) for key, rows in metrics.groupby(list(Key._fields)).indices.items()}


def as_printed(lines: Lines) -> Lines:
    """With coverage and power under the paper's formula for intervals as it stands."""
    printed = {
        key._replace(metric=key.metric.removesuffix("_printed")): line
        for key, line in lines.items()
        if key.metric.endswith("_printed")
    }
    return lines | printed


Rule = Literal["near", "below", "above", "at_least", "at_most", "unstable"]
VERDICTS = ("reproduced", "partly", "not reproduced", "inconclusive")
CHANGES = ("explains", "helps", "open", "mixed", "hurts", "breaks")  # by a reading; or else "none"


class Selection(Section):
    """Rows of the metrics table; `n` is an inclusive range."""

    setting: Several[str] | None = None
    metric: Several[str] | None = None
    design: Several[str] | None = None
    scenario: Several[str] | None = None
    estimator: Several[str] | None = None
    other: Several[str] | None = None
    n: tuple[int, int] | None = None

    @property
    def named(self) -> dict[str, list[str]]:
        return {name: getattr(self, name) for name in Key._fields if getattr(self, name)}

    def keys_in(self, lines: Lines) -> list[Key]:
        keys = list(lines)
        for name, wanted in self.named.items():
            keys = [key for key in keys if getattr(key, name) in wanted]
        return keys

    def of(self, lines: Lines) -> Lines:
        return {key: lines[key].between(self.n) for key in sorted(self.keys_in(lines))}


class Check(Selection):
    """`target` is a number, the theory line, or the same cells with some keys changed, to one value each.

    `within` replaces the usual margin, for a number that the paper rounds.
    With `either_design`, the design that suits the claim best speaks for both.
    With `averaged_over`, series that differ only in that key are judged by their mean.
    """

    rule: Rule
    target: float | Literal["theory"] | Selection = 0.0
    within: float | None = None
    either_design: bool = False
    averaged_over: Literal["scenario", "estimator"] | None = None


class Claim(Section):
    """`source` is where the paper says it, and `conflict` where the paper says otherwise.

    `rule_change` says why its checks took `averaged_over`, after their results were known.
    """

    claim: str
    figure: str
    source: str = ""
    conflict: str = ""
    rule_change: str = ""
    checks: list[Check]

    @property
    def is_about_intervals(self) -> bool:
        return any({"coverage", "power"} & set(check.metric or []) for check in self.checks)

    def with_first_rule(self) -> "Claim":
        checks = [check.model_copy(update={"averaged_over": None}) for check in self.checks]
        return self.model_copy(update={"checks": checks, "rule_change": ""})


class _Claims(Section):
    claims: dict[str, Claim]


def read_claims(path: Path) -> dict[str, Claim]:
    return validated(_Claims, {"claims": yaml.read_mapping(path).get("claims")}).claims


LEAST_DRAWS = 500
LEAST_POPULATIONS = 3  # over all the sizes of a series
# Each is about the Monte Carlo error of one point in the paper's figures, so less could hardly be seen there.
_RATIO_MARGIN = 0.05
_SHARE_MARGIN = 0.01
# Finding that all agree needs no allowance for their number. Finding one exception does: Bonferroni's, for
# 20 series and 100 cells. It is the same in every claim, so that two claims cannot judge one cell differently.
Z_ALL, Z_SERIES, Z_CELL = (float(-ndtri(0.025 / count)) for count in (1, 20, 100))
Standing = Literal["agrees", "open", "disagrees"]


@dataclass(frozen=True)
class Series:
    check: Check
    key: Key
    sizes: Array
    weights: Array
    values: Array
    targets: Array
    errors: Array  # of each difference
    shared_error: float  # of a target that all the cells share
    margin: float
    unstable: int  # cells, which are left out of all the above

    @property
    def difference(self) -> float:
        return float(self.weights @ (self.values - self.targets))

    @property
    def error(self) -> float:
        return float(np.hypot(np.linalg.norm(self.weights * self.errors), self.shared_error))

    @property
    def _directed(self) -> bool:
        return self.check.rule in ("below", "above")

    def _wrong_by(self, difference: Array | float) -> Array:
        """How far a difference lies in the direction that goes against the claim."""
        if self.check.rule == "near":
            return np.asarray(np.abs(difference))
        return np.asarray(difference if self.check.rule in ("below", "at_most") else -difference)

    @property
    def _past_the_margin(self) -> float:
        """How far the mean lies on the wrong side of the margin. A direction must clear it, and not stay within."""
        return float(self._wrong_by(self.difference)) + (self.margin if self._directed else -self.margin)

    @property
    def doubt(self) -> float:
        """Orders series from the best supported to the worst."""
        return float(settled((self._past_the_margin + Z_ALL * self.error) / self.margin))

    def supported(self, z: float) -> bool:
        """The mean is on the right side of the margin, and surely not a whole margin on the wrong side."""
        if self.check.rule == "unstable":
            return self.unstable > 0
        is_right = settled(self._past_the_margin) <= 0
        is_sure = settled(self._past_the_margin + z * self.error - self.margin) < 0
        return bool(is_right and is_sure)

    def _excluded(self) -> bool:
        return bool(settled(self._past_the_margin - Z_SERIES * self.error) > 0)

    def _surely_past_margin(self) -> Array:
        """By how much, for each cell."""
        noise = Z_CELL * np.hypot(self.errors, self.shared_error)
        return settled(self._wrong_by(self.values - self.targets) - noise - self.margin)

    @property
    def standing(self) -> Standing:
        if self.check.rule == "unstable":
            return "agrees" if self.unstable else "disagrees"
        if (self._surely_past_margin() > 0).any():
            return "disagrees"
        if self.supported(Z_ALL):
            return "agrees"
        return "disagrees" if self._excluded() else "open"

    def numbers(self) -> str:
        if self.check.rule == "unstable":
            low, high = self.check.n or (self.sizes.min(), self.sizes.max())
            return f"{self.unstable} unstable from n = {low} to {high}"
        value = float(self.weights @ self.values)
        target = float(self.weights @ self.targets)
        text = f"{_against(value, target)} (SE {settled(self.error):.3f})"
        if self.check.n:
            text += f" over n = {self.sizes.min()} to {self.sizes.max()}" if len(self.sizes) > 1 else ""
        worst = int(np.argmax(self._surely_past_margin()))
        if self._surely_past_margin()[worst] > 0:
            text += f", {_against(self.values[worst], self.targets[worst])} at n = {self.sizes[worst]}"
        return text


def _against(value: float, target: float) -> str:
    return f"{settled(value):z.3f} against {settled(target):z.3f}"


def series_of(check: Check, lines: Lines) -> list[Series] | None:
    """None unless the table has everything that the check names, with enough draws and populations."""
    chosen = check.of(lines)
    if any(set(wanted) - {getattr(key, name) for key in chosen} for name, wanted in check.named.items()):
        return None
    found = []
    for key, line in chosen.items():
        if (series := _series(check, key, _with_floor(key, line), lines)) is None:
            return None
        found.append(series)
    if check.averaged_over:
        found = [_mean_of(key, group) for key, group in _alike_but_for(check.averaged_over, found).items()]
    return list(_best_of_designs(found)) if check.either_design else found


def _alike_but_for(name: str, found: list[Series]) -> dict[Key, list[Series]]:
    groups: dict[Key, list[Series]] = {}
    for one in found:
        groups.setdefault(one.key._replace(**{name: "all"}), []).append(one)
    return groups


def _mean_of(key: Key, group: list[Series]) -> Series:
    """At the sizes where all are stable. They share their assignments, so the mean error bounds that of the mean."""
    sizes = reduce(np.intersect1d, (one.sizes for one in group))

    def mean(column: str) -> Array:
        return np.asarray(np.mean([getattr(one, column)[np.isin(one.sizes, sizes)] for one in group], axis=0))

    return replace(
        group[0],
        key=key,
        sizes=sizes,
        weights=mean("weights") / mean("weights").sum(),
        values=mean("values"),
        targets=mean("targets"),
        errors=mean("errors"),
        shared_error=float(np.mean([one.shared_error for one in group])),
        unstable=sum(one.unstable for one in group),
    )


def _best_of_designs(found: list[Series]) -> Iterator[Series]:
    for group in _alike_but_for("design", found).values():
        yield min(group, key=lambda one: (["agrees", "open", "disagrees"].index(one.standing), one.doubt))


def _series(check: Check, key: Key, line: Line, lines: Lines) -> Series | None:
    paired = _with_targets(check, key, line, lines)
    if paired is None or not len(line.n) or line.draws.min() < LEAST_DRAWS:
        return None
    line, shared_error = paired
    kept = line.where(~line.unstable)
    weights = line.weights()
    if check.rule != "unstable" and not (_is_enough(line) and np.isfinite(kept.value + kept.theory + kept.mc_se).all()):
        return None
    return Series(
        check=check,
        key=key,
        sizes=kept.n,
        weights=weights,
        values=kept.value,
        targets=kept.theory,
        errors=kept.mc_se,
        shared_error=shared_error,
        margin=check.within or (_SHARE_MARGIN if _is_share(key) else _RATIO_MARGIN),
        unstable=int(line.unstable.sum()),
    )


def _with_targets(check: Check, key: Key, line: Line, lines: Lines) -> tuple[Line, float] | None:
    """The line with its targets as `theory` and the errors as `mc_se`; and the error that all targets share."""
    if check.target == "theory":
        return line, 0.0
    if not isinstance(check.target, Selection):
        return replace(line, theory=np.full(len(line.n), check.target)), 0.0
    rival_key = key._replace(**{name: wanted for name, (wanted,) in check.target.named.items()})
    if rival_key not in lines:
        return None
    rival = _with_floor(rival_key, lines[rival_key]).between(check.target.n)
    if check.target.n:  # other sizes, whose mean is the target
        if not _is_enough(rival):
            return None
        kept = rival.where(~rival.unstable)
        weights = rival.weights()
        targets = np.full(len(line.n), weights @ kept.value)
        return replace(line, theory=targets), float(np.linalg.norm(weights * kept.mc_se))
    line = line.where(np.isin(line.n, rival.n))
    rival = rival.where(np.isin(rival.n, line.n))
    errors = np.hypot(line.mc_se, rival.mc_se)
    return replace(line, theory=rival.value, mc_se=errors, unstable=line.unstable | rival.unstable), 0.0


def _is_enough(line: Line) -> bool:
    return bool(line.populations.sum() >= LEAST_POPULATIONS and not line.unstable.all())


def _is_share(key: Key) -> bool:
    return key.metric.startswith(("coverage", "power", "r2"))


def _with_floor(key: Key, line: Line) -> Line:
    """A share of 0 or 1 has an estimated error of zero, but not a true one."""
    return replace(line, mc_se=np.maximum(line.mc_se, 1 / np.maximum(line.draws, 1))) if _is_share(key) else line


_CLAIM_COLUMNS = [
    "claim", "figure", "verdict", "evidence", "id", "verdict_printed", "evidence_printed", "source", "conflict",
]  # fmt: skip


@dataclass(frozen=True)
class Judgement:
    verdict: str
    evidence: str
    series: list[Series]  # none if the study cannot judge the claim

    def count(self, standing: Standing) -> int:
        return sum(one.standing == standing for one in self.series)


def judge_all(claims: Mapping[str, Claim], metrics: "pd.DataFrame", figures: Collection[str]) -> "pd.DataFrame":
    """One row for each claim about a figure that the study has."""
    import pandas as pd  # a config is checked without it

    rows = []
    lines = lines_of(metrics)
    printed_lines = as_printed(lines)
    for key, claim in claims.items():
        if claim.figure in figures:
            own = judge(claim, lines)
            printed = judge(claim, printed_lines) if claim.is_about_intervals else own
            both = own.verdict, own.evidence, key, printed.verdict, printed.evidence
            rows.append((claim.claim, claim.figure, *both, claim.source, claim.conflict))
    return pd.DataFrame(rows, columns=_CLAIM_COLUMNS)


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
    evidence = list(_evidence(series, verdict))
    if claim.rule_change:
        first = judge(claim.with_first_rule(), lines).verdict
        evidence.append(f"{claim.rule_change} Its first rule, on each series, gives: {first}.")
    return Judgement(verdict, " ".join(evidence), series)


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


_READING_COLUMNS = ["reading", "id", "claim", "verdict_before", "verdict", "change", "evidence"]


class ReadingSpec(Section):
    """`settings` maps a reading's settings to those that they stand for.

    `metrics` and `series` are all that it can change. Any other series would differ by noise alone.
    """

    settings: dict[str, str]
    metrics: list[str] | None = None
    series: list[Selection] | None = None
    all_claims: bool = False

    def of(self, lines: Lines) -> Lines:
        own = {
            key._replace(setting=self.settings[key.setting]): line
            for key, line in lines.items()
            if key.setting in self.settings
        }
        keys = [key for cells in self.series or [Selection()] for key in cells.keys_in(own)]
        return {key: own[key] for key in keys if not self.metrics or key.metric in self.metrics}


def judge_under(readings: Mapping[str, ReadingSpec], claims: Mapping[str, Claim], lines: Lines) -> "pd.DataFrame":
    """A reading's series replace those of the settings that it stands for, and every claim is judged again, as printed.

    There is a row for each reading, and each claim that has a series which it replaces; or each, with `all_claims`.
    """
    import pandas as pd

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
    return pd.DataFrame(rows, columns=_READING_COLUMNS)


def with_reference(metrics: "pd.DataFrame", reference: Iterable[Path]) -> Lines:
    """The lines of another study's metrics, if there is one, and over them those of this one."""
    lines: Lines = {}
    for file in reference:
        try:
            lines |= lines_of(read_csv(file))
        except (KeyError, ValueError):
            raise RerandError(f"reference_metrics: {file} is not the metrics.csv of a study.") from None
    return lines | lines_of(metrics)


def _has_moved(before: Judgement, after: Judgement) -> bool:
    if len(before.series) != len(after.series):
        return True
    return bool(settled(_numbers(after) - _numbers(before)).any())


def _numbers(judgement: Judgement) -> Array:
    return np.array([(one.difference, one.error) for one in judgement.series])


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
    """In their mean differences, or at some size that both have."""
    if old.check.rule == "unstable":
        return old.standing != new.standing
    _, in_old, in_new = np.intersect1d(old.sizes, new.sizes, return_indices=True)
    moves = np.r_[
        new.difference - old.difference, (new.values - new.targets)[in_new] - (old.values - old.targets)[in_old]
    ]
    errors = np.r_[np.hypot(new.error, old.error), np.hypot(new.errors[in_new], old.errors[in_old])]
    return bool((settled(np.abs(moves) - Z_SERIES * errors) > 0).any())
