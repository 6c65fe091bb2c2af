"""The claims and the readings, as the page shows them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import rerand._yaml as yaml
from rerand._words import listed
from rerand.study.measure.checks import CHANGES, VERDICTS


def read_reasons(path: Path) -> dict[str, str]:
    """By claim."""
    return {key: entry["reason"] for entry in yaml.read_mapping(path)["reasons"] for key in entry["claims"]}


def tally(verdicts: pd.Series) -> str:
    return listed(f"{(verdicts == verdict).sum()} {verdict}" for verdict in VERDICTS)


def claims_in_words(claims: pd.DataFrame) -> str:
    text = f"Of {len(claims)} claims in the paper, with its interval recipe as printed we count "
    return f"{text}{tally(claims['verdict_printed'])}. With this study's own recipe: {tally(claims['verdict'])}."


def claims_by_figure(claims: pd.DataFrame, reasons: Mapping[str, str]) -> dict[str, list[dict[str, Any]]]:
    """A reason goes with a claim only where this run disputes it."""
    found: dict[str, list[dict[str, Any]]] = {}
    for claim in claims.to_dict("records"):
        disputed = {claim["verdict"], claim["verdict_printed"]} & {"partly", "not reproduced"}
        reason = reasons.get(claim["id"], "") if disputed else ""
        found.setdefault(claim["figure"], []).append(claim | {"reason": reason})
    return found


def readings_table(labels: Mapping[str, str], readings: pd.DataFrame) -> list[dict[str, Any]]:
    """For each reading, the claims that it changes, by the kind of change."""
    table = []
    for name, label in labels.items():
        own = readings[readings["reading"] == name]
        by_change = {change: list(own["id"][own["change"] == change]) for change in CHANGES}
        is_of_note = (own["change"] != "none") | (own["verdict"] != "reproduced")
        changed = own[is_of_note].to_dict("records")
        table.append({"name": name, "label": label, "judged": len(own), "by_change": by_change, "changed": changed})
    return table


def readings_in_words(readings: pd.DataFrame) -> str:
    explained, broken = (set(readings["id"][readings["change"] == change]) for change in ("explains", "breaks"))
    return (
        f"This study judges the paper's claims under {readings['reading'].nunique()} other readings of its text. "
        f"Between them they reproduce {len(explained)} claims that ours does not, and contradict {len(broken)} "
        "that ours reproduces."
    )
