"""Judges, draws and reports published studies again from their stored metrics, and writes the manual's numbers.

It is for changes to the claims, the figures or the words. A change to any draw needs the study run again.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pages
from published import ROOT, STUDIES, folder_of, plan_of

from rerand.pipeline.plan import Plan
from rerand.pipeline.rules import claims, figure, html_report, judge_readings, record
from rerand.study.config.figure_spec import FigureSpec


def judge(plan: Plan, results: Path) -> None:
    metrics = results / "metrics.csv"
    record.run(plan.record_spec(None), record=results / "study.json")
    claims.run(json.dumps(list(plan.figures)), claims=plan.claims, metrics=metrics, verdicts=results / "claims.csv")
    if plan.config.readings:
        reference = [Path(plan.config.reference_metrics)] if plan.config.reference_metrics else []
        verdicts = results / "readings.csv"
        judge_readings.run(
            plan.readings_spec(None), claims=plan.claims, metrics=metrics, reference=reference, verdicts=verdicts
        )


def draw(study: str, spec: FigureSpec) -> None:
    png = folder_of(study, "figures") / f"{spec.name}.png"
    with TemporaryDirectory() as scratch:
        metrics = [folder_of(study) / "metrics.csv"]
        figure.run(spec.model_dump_json(), metrics=metrics, draws=[], pdf=Path(scratch, "unpublished.pdf"), png=png)


def report(plan: Plan, study: str) -> None:
    results = folder_of(study)
    with TemporaryDirectory() as scratch:
        html_report.run(
            record=results / "study.json",
            tables=[results / Path(table).name for table in plan.all_tables()],
            reasons=plan.reasons,
            images=[folder_of(study, "figures") / f"{name}.png" for name in plan.figures],
            report=results / "report.html",
            answer=Path(scratch, "answer.txt"),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--figures", nargs="*", help="the only ones to draw again; by default all")
    asked = parser.parse_args()
    if unknown := set(asked.studies) - set(STUDIES):
        parser.error(f"no study '{min(unknown)}' is published")
    with ProcessPoolExecutor() as pool:
        for study in asked.studies or STUDIES:
            plan = plan_of(study)
            judge(plan, folder_of(study))
            specs = [spec for name, spec in plan.figures.items() if asked.figures is None or name in asked.figures]
            list(pool.map(draw, [study] * len(specs), specs))
            report(plan, study)
            print(folder_of(study).relative_to(ROOT), flush=True)
    pages.write_all()


if __name__ == "__main__":
    main()
