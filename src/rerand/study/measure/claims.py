"""Judges the claims of `workflow/claims.yaml` against a metrics table. `docs/replication.md` has the rules.

A check compares cells with a target. Cells that differ only in n come from independent populations,
and form a series. Each series is supported, contradicted or open, and the verdict counts them.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

import rerand._yaml as yaml
from rerand._types import Array
from rerand.study.fields import Section, Several, validated

LEAST_DRAWS = 500
LEAST_SIZES = 3
_LEVEL = 0.05
_RATIO_MARGIN = 0.1  # of the target
_SHARE_MARGIN = 0.02
_KEYS = ["setting", "metric", "design", "scenario", "estimator", "other"]
Rule = Literal["near", "below", "above", "at_least", "at_most"]


class Cells(Section):
    """Rows of the metrics table; `n` is an inclusive range."""

    setting: Several[str] | None = None
    metric: Several[str] | None = None
    design: Several[str] | None = None
    scenario: Several[str] | None = None
    estimator: Several[str] | None = None
    other: Several[str] | None = None
    n: tuple[int, int] | None = None

    def of(self, metrics: pd.DataFrame) -> pd.DataFrame:
        for key in _KEYS:
            if wanted := getattr(self, key):
                metrics = metrics[metrics[key].isin(wanted)]
        return metrics[metrics["n"].between(*self.n)] if self.n else metrics


class Check(Cells):
    """`target` is a number, the theory line, or the same cells with some keys changed."""

    rule: Rule
    target: float | Literal["theory"] | Cells


class Claim(Section):
    """`imposed` says why a claim holds by construction, and so cannot be tested."""

    claim: str
    figure: str
    imposed: str | None = None
    checks: list[Check]


class _Claims(Section):
    claims: dict[str, Claim]


def read_claims(path: Path) -> dict[str, Claim]:
    return validated(_Claims, {"claims": yaml.read_mapping(path).get("claims")}).claims


@dataclass(frozen=True)
class _Series:
    name: str
    rule: Rule
    sizes: Array
    values: Array
    targets: Array
    errors: Array  # of each gap
    margin: float
    enough: bool
    left_out: int  # unstable cells

    @property
    def strict(self) -> bool:
        return self.rule in ("below", "above")

    @property
    def gap(self) -> float:
        return float(np.mean(self.values - self.targets))

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.errors) / len(self.errors))

    def wrong_by(self, gap: Array | float) -> Array:
        """How far a gap lies in the direction that goes against the claim."""
        return np.asarray(np.abs(gap) if self.rule == "near" else gap if self.rule in ("below", "at_most") else -gap)

    def supported(self, z: float) -> bool:
        return bool(self.wrong_by(self.gap) + z * self.error < (0 if self.strict else self.margin))

    def excluded(self, z: float) -> bool:
        """The mean gap is surely past the margin; for a direction, it surely lacks half the margin."""
        limit = -self.margin / 2 if self.strict else self.margin
        return bool(self.wrong_by(self.gap) - z * self.error > limit)

    def stray_cells(self, z: float) -> Array:
        return self.wrong_by(self.values - self.targets) - z * self.errors > self.margin

    def describe(self, z_cell: float) -> str:
        text = f"{self.name}: {self.values.mean():.3f} against {self.targets.mean():.3f} (SE {self.error:.3f})"
        if self.stray_cells(z_cell).any():
            worst = int(np.argmax(self.wrong_by(self.values - self.targets) - z_cell * self.errors))
            text += f", {self.values[worst]:.3f} against {self.targets[worst]:.3f} at n = {self.sizes[worst]}"
        return text


def judge_all(claims: dict[str, Claim], metrics: pd.DataFrame, figures: Collection[str]) -> pd.DataFrame:
    """One row for each claim about a figure that the study has."""
    rows = [
        (claim.claim, claim.figure, *judge(claim, metrics), key)
        for key, claim in claims.items()
        if claim.figure in figures
    ]
    return pd.DataFrame(rows, columns=["claim", "figure", "verdict", "evidence", "id"])


def judge(claim: Claim, metrics: pd.DataFrame) -> tuple[str, str]:
    """The verdict and its evidence."""
    found = [list(_series_of(check, metrics)) for check in claim.checks]
    series = [one for part in found for one in part]
    if not all(found) or not all(one.enough for one in series):
        return (
            "inconclusive",
            f"Needs every cell that the claim names, at {LEAST_SIZES} sample sizes with {LEAST_DRAWS} draws each.",
        )
    if claim.imposed:
        return "inconclusive", f"{claim.imposed} We get {np.mean([one.values.mean() for one in series]):.2f}."
    # Finding one exception among many needs Bonferroni's allowance; finding that all agree does not.
    z_all = float(-ndtri(_LEVEL / 2))
    z_series, z_cell = (
        float(-ndtri(_LEVEL / 4 / count)) for count in (len(series), sum(len(s.values) for s in series))
    )
    against: list[_Series] = []
    agreeing: list[_Series] = []
    unsettled: list[_Series] = []
    for one in series:
        if one.stray_cells(z_cell).any() or (one.excluded(z_series) and not one.supported(z_all)):
            against.append(one)
        else:
            (agreeing if one.supported(z_all) else unsettled).append(one)
    if against:
        unsettled += [one for one in agreeing if not one.supported(z_series)]
        agreeing = [one for one in agreeing if one.supported(z_series)]
        # A series that fails at some sizes may still hold at most.
        holds_somewhere = any(one.supported(z_series) for one in series)
        verdict = "partly" if holds_somewhere else "not reproduced"
    else:
        verdict = "inconclusive" if unsettled else "reproduced"
    label, shown = (
        ("Furthest off", against) if against else ("Least settled", unsettled) if unsettled else ("Weakest", agreeing)
    )
    worst = max(shown, key=lambda one: (one.wrong_by(one.gap) + z_all * one.error) / one.margin)
    counts = f"Of {len(series)} series, {len(agreeing)} agree, {len(against)} disagree and {len(unsettled)} are open."
    evidence = f"{counts} {label}, {worst.describe(z_cell)}."
    if left_out := sum(one.left_out for one in series):
        evidence += f" {left_out} unstable cells left out."
    return verdict, evidence


def _series_of(check: Check, metrics: pd.DataFrame) -> Iterator[_Series]:
    cells = check.of(metrics)
    if any(set(getattr(check, key) or []) - set(cells[key]) for key in _KEYS):
        return
    for keys, own in cells.groupby(_KEYS):
        key = dict(zip(_KEYS, keys, strict=True))
        is_share = key["metric"].startswith(("coverage", "power", "r2"))
        paired = _with_targets(check, key, _with_floor(own, is_share), metrics, is_share)
        kept = paired[~paired["unstable"]]
        values, targets, errors = kept[["value", "target", "mc_se"]].to_numpy(dtype=float).T
        enough = len(paired) >= LEAST_SIZES and len(kept) > 0 and own["draws"].min() >= LEAST_DRAWS
        enough = bool(enough and np.isfinite(values + targets + errors).all())
        margin = _SHARE_MARGIN if is_share else _RATIO_MARGIN * float(kept["target"].mean())
        who = "–".join(filter(None, (key["estimator"], key["other"])))
        name = f"{key['metric']} of {who} ({key['setting']}, scenario {key['scenario']}, {key['design']})"
        yield _Series(
            name, check.rule, kept["n"].to_numpy(), values, targets, errors, margin, enough, len(paired) - len(kept)
        )


def _with_targets(
    check: Check, key: dict[str, str], own: pd.DataFrame, metrics: pd.DataFrame, is_share: bool
) -> pd.DataFrame:
    """The cells that have a `target`, with `mc_se` now that of the gap."""
    if not isinstance(check.target, Cells):
        return own.assign(target=own["theory"] if check.target == "theory" else check.target)
    rival = _with_floor(Cells.model_validate(key | check.target.model_dump(exclude_none=True)).of(metrics), is_share)
    if check.target.n:  # other sizes: the target is their mean, whose one error all the cells share
        if len(rival) < LEAST_SIZES:
            return own[:0].assign(target=np.nan)
        rival = rival[~rival["unstable"]]
        shared_error = np.sqrt((rival["mc_se"] ** 2).mean() / max(len(rival), 1) * len(own))
        return own.assign(target=rival["value"].mean(), mc_se=np.hypot(own["mc_se"], shared_error))
    both = own.merge(rival, on="n", suffixes=("", "_rival"))
    return both.assign(
        target=both["value_rival"],
        mc_se=np.hypot(both["mc_se"], both["mc_se_rival"]),
        unstable=both["unstable"] | both["unstable_rival"],
    )


def _with_floor(cells: pd.DataFrame, is_share: bool) -> pd.DataFrame:
    """A share of 0 or 1 has an estimated error of zero, but not a true one."""
    return cells.assign(mc_se=np.maximum(cells["mc_se"], 1 / cells["draws"])) if is_share else cells
