"""One self-contained HTML page for a study."""

import base64
import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from rerand.plots.report_summary import answers, headline
from rerand.study.config.model import Config


def render(record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], images: Mapping[str, bytes]) -> str:
    config, jobs, diagnostics = Config.model_validate(record["config"]), tables["jobs"], tables["diagnostics"]
    troubles = (
        diagnostics.groupby(["setting", "design", "estimator"], sort=False)
        .agg({"draws": "sum", "failed": "sum", "clipped": "sum", "fallback": "sum", "first_failure": "max"})
        .query("failed + clipped + fallback > 0")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(Path(__file__).with_name("report.html.jinja").read_text("utf-8")).render(
        config=config,
        config_text=json.dumps(record["config"], indent=1, ensure_ascii=False),
        notes=record["notes"],
        headline=headline(config, tables["metrics"]),
        answers=list(answers(config, tables["metrics"])),
        claims=tables["claims"].to_dict("records"),
        verdicts=tables["claims"]["verdict"].value_counts().to_dict(),
        figures=[figure | {"png": base64.b64encode(images[figure["name"]]).decode()} for figure in record["figures"]],
        failed=int(diagnostics["failed"].sum()),
        estimates=int(diagnostics["draws"].sum()),
        troubles=troubles.reset_index().to_dict("records"),
        run={
            "jobs": jobs["pieces"].sum(),
            "cpu_minutes": jobs["cpu_seconds"].sum() / 60,
            "span_minutes": (jobs["finished"].max() - jobs["started"].min()) / 60,
            "peak_mb": jobs["peak_mb"].max(),
            "date": pd.to_datetime(jobs["started"].max(), unit="s").date(),
            "versions": list(dict.fromkeys(jobs["versions"])),
        },
    )


def plain_answer(record: Mapping[str, Any], metrics: pd.DataFrame) -> str:
    """The report's answer, for a terminal."""
    config = Config.model_validate(record["config"])
    lines = ["This is a preview, from too few draws to rely on."] if config.preview else []
    if findings := headline(config, metrics):
        lines.append("Changes in variance, averaged over the sample sizes, in each setting's first scenario:")
        lines += [f"- {finding}" for finding in findings]
    else:
        lines.append("No setting has a single rerandomized design. The report compares each with its baseline.")
    return "".join(textwrap.fill(line, 100, subsequent_indent="  ") + "\n" for line in lines)
