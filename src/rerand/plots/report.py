"""One self-contained HTML page for a study."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import rerand._yaml as yaml
from rerand._errors import listing
from rerand._words import listed
from rerand.plots import captions
from rerand.plots.answer import Answer, notes_on
from rerand.plots.style import unbroken
from rerand.study.claims import CHANGES
from rerand.study.conditions import Condition, by_setting, levels_of
from rerand.study.fields import to_json
from rerand.study.figures import ends_and_middle
from rerand.study.record import Record
from rerand.study.tables import in_words


class Report:
    """`tables` holds the study's CSV files by name."""

    def __init__(self, record: Record, tables: Mapping[str, pd.DataFrame]) -> None:
        self.record = record
        self.tables = tables
        self.answer = Answer(record, tables)

    def html(self, pictures: Mapping[str, dict[str, Any]], reasons: Mapping[str, str]) -> str:
        """A picture is a figure's `png` with its description. `reasons` says why a claim may not reproduce."""
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"unbroken": unbroken, "base64": lambda content: base64.b64encode(content).decode()}
        template = environment.from_string(Path(__file__).with_name("report.html.jinja").read_text("utf-8"))
        config = self.record.config
        stored = self.record.stored
        claims = _claims_by_figure(self.tables["claims"], reasons)
        figures = [
            figure | pictures[figure["name"]] | {"claims": claims.get(figure["name"], [])}
            for figure in stored["figures"]
            if figure["name"] in pictures
        ]
        lead = min(figures, key=lambda figure: (not figure["lead"], figure["is_sketch"]), default=None)
        labels = {name: reading.label or name for name, reading in config.readings.items()}
        diagnostics = self.tables["diagnostics"]
        return template.render(
            config=config,
            used=self._used,
            config_text=to_json(stored["config"], indent=1, ensure_ascii=False),
            notes=[*stored["notes"], *notes_on(diagnostics)],
            question=self.answer.question,
            answer=self.answer.paragraphs(),
            summary=self.answer.table() if self.answer.settings and not config.answer else None,
            functions=self._functions(),
            lead=lead,
            has_claims=not self.tables["claims"].empty,
            readings=_readings_table(labels, self.tables["readings"]) if labels else [],
            sections=self._sections([figure for figure in figures if figure["claims"] or figure is not lead]),
            printed={figure["printed_version_of"]: figure for figure in figures},
            troubles=_troubles(diagnostics),
            run=_run(self.tables["jobs"], self.tables["metrics"]),
        )

    def _used(self, key: str) -> list[Any]:
        """The values of a top-level key, but for those that only a reading has."""
        config = self.record.config
        values = [getattr(own, key) for own in self.record.conditions if not config.is_a_readings_copy(own.setting)]
        return list(dict.fromkeys(values or [getattr(config, key)]))

    def _functions(self) -> dict[str, str]:
        """The user's own, by label."""
        found: dict[str, dict[str, None]] = {}
        for condition in self.record.conditions:
            metrics = {one.label or name: one.function for name, one in condition.metrics.items()}
            for label, function in (condition.user_methods() | metrics).items():
                found.setdefault(label, {})[function] = None
        return {label: ", ".join(functions) for label, functions in found.items()}

    def _sections(self, figures: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """One for each setting, and one for the other figures."""
        left = [figure for figure in figures if not figure["printed_version_of"]]
        conditions = by_setting(self.record.conditions)
        sections = []
        for summary in self.answer.settings:
            middle = summary.condition
            own = [figure for figure in left if figure["settings"] == [middle.setting] and not figure["is_sketch"]]
            left = [figure for figure in left if figure not in own]
            sections.append(
                {
                    "id": f"setting-{middle.setting}",
                    "heading": middle.label,
                    "sweep": _sweep_in_words(conditions[middle.setting], middle),
                    "covariates": self._covariates(middle.setting),
                    "table": summary.table(ends_and_middle(middle.sizes), with_worth=True),
                    "figures": own,
                }
            )
        return sections + [{"id": "other-figures", "heading": "Other figures", "figures": left}] * bool(left)

    def _covariates(self, setting: str) -> list[str]:
        return [
            f"Scenario {name} balances {captions.covariates(own['balance'], 600)}, and "
            f"{'selects from' if own['stepwise'] else 'adjusts for'} "
            f"{'the same' if own['adjust'] == own['balance'] else captions.covariates(own['adjust'], 600)}."
            + (f" It estimates {own['contrast']}." if own.get("contrast") else "")
            + (f" Its estimand is the {own['estimand']}." if own.get("estimand") else "")
            for name, own in self.record.stored["covariates"][setting].items()
        ]


def _sweep_in_words(conditions: list[Condition], middle: Condition) -> str:
    keys = [f"{column} ({listing(texts, 12)})" for column, texts in levels_of(conditions).items()]
    return f"This setting varies {listed(keys)}. The summaries are at {in_words(middle.values)}." if keys else ""


def _troubles(diagnostics: pd.DataFrame) -> dict[str, Any]:
    rows = (
        diagnostics.groupby(["setting", "design", "estimator"], sort=False)
        .agg({"draws": "sum", "failed": "sum", "clipped": "sum", "fallback": "sum", "first_failure": "max"})
        .query("failed + clipped + fallback > 0")
    )
    totals = {"failed": int(diagnostics["failed"].sum()), "estimates": int(diagnostics["draws"].sum())}
    return totals | {"rows": rows.reset_index().to_dict("records")}


def _run(jobs: pd.DataFrame, metrics: pd.DataFrame) -> dict[str, Any]:
    draws = (metrics["draws"] + metrics["failed"])[metrics["metric"] == "rmse"]
    return {
        "draws": " to ".join(f"{count:,}" for count in sorted({draws.min(), draws.max()})),
        "jobs": jobs["pieces"].sum(),
        "cpu_minutes": jobs["cpu_seconds"].sum() / 60,
        "span_minutes": (jobs["finished"].max() - jobs["started"].min()) / 60,
        "peak_mb": jobs["peak_mb"].max(),
        "date": pd.to_datetime(jobs["started"].max(), unit="s").date(),
        "versions": list(dict.fromkeys(jobs["versions"])),
    }


def read_reasons(path: Path) -> dict[str, str]:
    """By claim."""
    return {key: entry["reason"] for entry in yaml.read_mapping(path)["reasons"] for key in entry["claims"]}


def _claims_by_figure(claims: pd.DataFrame, reasons: Mapping[str, str]) -> dict[str, list[dict[str, Any]]]:
    """A reason goes with a claim only where this run disputes it."""
    found: dict[str, list[dict[str, Any]]] = {}
    for claim in claims.to_dict("records"):
        disputed = {claim["verdict"], claim["verdict_printed"]} & {"partly", "not reproduced"}
        reason = reasons.get(claim["id"], "") if disputed else ""
        found.setdefault(claim["figure"], []).append(claim | {"reason": reason})
    return found


def _readings_table(labels: Mapping[str, str], readings: pd.DataFrame) -> list[dict[str, Any]]:
    """For each reading, the claims that it changes, by the kind of change."""
    table = []
    for name, label in labels.items():
        own = readings[readings["reading"] == name]
        by_change = {change: list(own["id"][own["change"] == change]) for change in CHANGES}
        is_of_note = (own["change"] != "none") | (own["verdict"] != "reproduced")
        changed = own[is_of_note].to_dict("records")
        table.append({"name": name, "label": label, "judged": len(own), "by_change": by_change, "changed": changed})
    return table
