"""The published studies, and where their files are."""

from pathlib import Path
from typing import Any

from rerand.study.planning import Plan

ROOT = Path(__file__).resolve().parents[1]
# A study comes after any that its readings are judged against.
STUDIES = [
    "paper", "headline", "sharp", "sklearn", "readings", "network", "lin-df", "best-account",
    "p-hacking", "lin-small-samples", "criteria", "samplers", "nsw", "multi-arm",
    "nonlinear-balance", "estimands", "interference", "calibration",
]  # fmt: skip


def plan_of(study: str, overrides: dict[str, Any] | None = None) -> Plan:
    return Plan(ROOT, [] if study == "paper" else [ROOT / f"config/{study}.yaml"], overrides, pilot=False)


def folder_of(study: str, top: str = "results") -> Path:
    return ROOT / top / "published" / ("" if study == "paper" else study)
