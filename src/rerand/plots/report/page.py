"""Gathers what the page shows, and fills in its template."""

import base64
import io
import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from PIL import Image

from rerand._errors import RerandError, listing
from rerand._words import listed
from rerand.plots import captions
from rerand.plots.filling import filled
from rerand.plots.report import verdicts
from rerand.plots.report.answer import answer, question
from rerand.plots.report.gains import gains
from rerand.plots.report.setting_answer import SettingAnswer
from rerand.plots.wording import unbroken
from rerand.study.config.model import Config
from rerand.study.config.sweeps import text_of
from rerand.study.measure.columns import in_words


class Report:
    """`tables` holds the study's CSV files by name, `images` its PNGs, and `reasons` why a claim may not reproduce."""

    def __init__(
        self,
        record: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
        images: Mapping[str, bytes],
        reasons: Mapping[str, str],
    ) -> None:
        self.record = record
        self.tables = tables
        self.config = config = Config.model_validate(record["config"])
        self.settings = {name: SettingAnswer(config, tables["metrics"], name) for name in config.own_settings()}
        claims = verdicts.claims_by_figure(tables["claims"], reasons)
        self.figures = [
            figure | _picture(images[figure["name"]]) | {"claims": claims.get(figure["name"], [])}
            for figure in record["figures"]
            if figure["name"] in images
        ]

    def question(self) -> str:
        return self.config.question or question(list(self.settings.values()))

    def answer(self) -> list[str]:
        """Paragraphs."""
        if not self.config.answer:
            return self._computed_answer()
        try:
            return [line for line in filled(self.config.answer, self.tables).splitlines() if line.strip()]
        except RerandError as error:
            raise RerandError(f"answer: {error}") from None

    def _computed_answer(self) -> list[str]:
        settings = list(self.settings.values())
        claims = self.tables["claims"]
        paragraphs = answer(settings, with_winners=claims.empty)
        if "readings" in self.tables:
            paragraphs.append(verdicts.readings_in_words(self.tables["readings"]))
        if not claims.empty:
            paragraphs.append(verdicts.claims_in_words(claims))
        if self.question() != question(settings):
            unanswered = (
                "No answer has been written for this run. What follows is computed, and answers another question:"
            )
            paragraphs.insert(0, f"{unanswered} {question(settings)}")
        return paragraphs

    def plain_answer(self) -> str:
        """For a terminal."""
        lines = ["This is a preview, from too few draws to rely on."] if self.config.preview else []
        lines += [self.question(), *self.answer()]
        return "".join(textwrap.fill(line, 100, subsequent_indent="  ") + "\n" for line in lines)

    def html(self) -> str:
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters["unbroken"] = unbroken
        template = environment.from_string(Path(__file__).with_name("page.html.jinja").read_text("utf-8"))
        labels = {name: reading.label or name for name, reading in self.config.readings.items()}
        return template.render(
            config=self.config,
            config_text=json.dumps(self.record["config"], indent=1, ensure_ascii=False),
            notes=[*self.record["notes"], *_metric_failures(self.tables["diagnostics"])],
            question=self.question(),
            answer=self.answer(),
            functions=self._functions(),
            lead=self._lead(),
            has_claims=not self.tables["claims"].empty,
            readings=verdicts.readings_table(labels, self.tables["readings"]) if labels else [],
            sections=self._sections(),
            printed={figure["printed_version_of"]: figure for figure in self.figures},
            troubles=_troubles(self.tables["diagnostics"]),
            run=_run(self.tables["jobs"], self.tables["metrics"]),
        )

    def _functions(self) -> dict[str, str]:
        """The user's own, by label."""
        config = self.config
        used = {label for setting in self.settings.values() for label in setting.own_methods}
        methods = {one.label or name: one.function for name, one in config.estimators.items() if one.function}
        methods |= {one.label or name: one.function for name, one in config.designs.items() if one.function}
        metrics = {one.label or name: one.function for name, one in config.metrics.items()}
        return {label: function for label, function in methods.items() if label in used} | metrics

    def _lead(self) -> dict[str, Any] | None:
        ranked = sorted(self.figures, key=lambda figure: (not figure["lead"], figure.get("is_sketch", False)))
        return ranked[0] if ranked else None

    def _sections(self) -> list[dict[str, Any]]:
        """One for each setting, and one for the other figures. The lead figure returns only if it has claims."""
        lead = self._lead()
        left = [f for f in self.figures if not f["printed_version_of"] and (f["claims"] or f is not lead)]
        is_computed = not self.config.answer  # these summaries may have nothing to do with an author's question
        sections = []
        for name, setting in self.settings.items():
            own = [figure for figure in left if figure["settings"] == [name] and not figure.get("is_sketch")]
            left = [figure for figure in left if figure not in own]
            sections.append(
                {
                    "id": f"setting-{name}",
                    "heading": setting.heading,
                    "sweep": _sweep_in_words(setting),
                    "covariates": self._covariates(name),
                    "finding": setting.precision_in_words() if setting.has_gains and is_computed else "",
                    "winners": list(setting.winners()) if is_computed else [],
                    "gains": list(gains(self.config, self.tables["metrics"], name)),
                    "figures": own,
                }
            )
        others = {"id": "other-figures", "heading": "Other figures", "figures": left}
        return [*sections, dict.fromkeys(("sweep", "covariates", "finding", "gains")) | others] if left else sections

    def _covariates(self, setting: str) -> list[str]:
        return [
            f"Scenario {name} balances {captions.covariates(own['balance'], 600)}, and "
            f"{'selects from' if own['stepwise'] else 'adjusts for'} "
            f"{'the same' if own['adjust'] == own['balance'] else captions.covariates(own['adjust'], 600)}."
            + (f" It estimates {own['contrast']}." if own.get("contrast") else "")
            + (f" Its estimand is the {own['estimand']}." if own.get("estimand") else "")
            for name, own in self.record["covariates"][setting].items()
        ]


def _sweep_in_words(setting: SettingAnswer) -> str:
    if not setting.variant.values:
        return ""
    keys = (f"{key} ({listing(map(text_of, values), 12)})" for key, values in setting.setting.vary.items())
    return f"This setting varies {listed(keys)}. The summaries are at {in_words(setting.variant.values)}."


def _picture(png: bytes) -> dict[str, Any]:
    with Image.open(io.BytesIO(png)) as image:
        return {
            "png": base64.b64encode(png).decode(),
            "finding": image.info.get("Description", ""),
            "parts": json.loads(image.info.get("Parts", "null")),
            "size": image.size,
        }


def _troubles(diagnostics: pd.DataFrame) -> dict[str, Any]:
    rows = (
        diagnostics.groupby(["setting", "design", "estimator"], sort=False)
        .agg({"draws": "sum", "failed": "sum", "clipped": "sum", "fallback": "sum", "first_failure": "max"})
        .query("failed + clipped + fallback > 0")
    )
    totals = {"failed": int(diagnostics["failed"].sum()), "estimates": int(diagnostics["draws"].sum())}
    return totals | {"rows": rows.reset_index().to_dict("records")}


def _metric_failures(diagnostics: pd.DataFrame) -> list[str]:
    failures = [text for text in diagnostics.get("metric_failures", []) if text]
    if not failures:
        return []
    return [
        f"A metric of this study's own has no finite value in {len(failures)} of {len(diagnostics)} cells, which "
        f"diagnostics.csv lists. In the first, {failures[0]}"
    ]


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
