"""Judges, draws and reports published studies again from their stored metrics, and writes the manual's numbers.

It is for changes to the claims, the figures or the words. A change to any draw needs the study run again.
"""

import argparse
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pages
from published import ROOT, STUDIES, folder_of, plan_of

from rerand.pipeline.schedule import Schedule
from rerand.pipeline.steps import draw, report
from rerand.study.figures import FigureSpec
from rerand.study.run import run_forecast
from rerand.study.tables import from_csv, read_csv, to_csv, with_forecast


def judge(schedule: Schedule, results: Path) -> None:
    config = schedule.plan.config
    inputs = {"claims": schedule.claims, "metrics": results / "metrics.csv"}
    report.record(schedule.task("record").spec, record=results / "study.json")
    report.claims(schedule.task("claims").spec, **inputs, verdicts=results / "claims.csv")
    if config.readings:
        reference = [Path(config.reference_metrics)] if config.reference_metrics else []
        report.judge_readings(
            schedule.task("judge_readings").spec, **inputs, reference=reference, verdicts=results / "readings.csv"
        )


def forecast_again(study: str) -> None:
    """The forecast uses no draw, so the metrics' other columns stand."""
    file = folder_of(study) / "metrics.csv"
    forecast = from_csv(run_forecast(plan_of(study), cores=None))
    file.write_text(to_csv(with_forecast(read_csv(file), forecast)), "utf-8")


def draw_into(scratch: Path, results: Path, spec: FigureSpec) -> None:
    pdf, png, description = (scratch / f"{spec.name}.{suffix}" for suffix in ("pdf", "png", "json"))
    metrics = [results / "metrics.csv"]
    draw.figure(spec.model_dump_json(), metrics=metrics, draws=[], pdf=pdf, png=png, description=description)


def republish(study: str, only: list[str] | None, pool: ProcessPoolExecutor, scratch: Path) -> None:
    schedule = Schedule(plan_of(study))
    figures = schedule.plan.figures
    results = folder_of(study)
    images = folder_of(study, "figures")
    judge(schedule, results)
    list(pool.map(partial(draw_into, scratch, results), figures.values()))
    for name in figures if only is None else figures.keys() & only:
        shutil.copy(scratch / f"{name}.png", images)
    report.html_report(
        record=results / "study.json",
        tables=sorted(results.glob("*.csv")),
        reasons=schedule.reasons,
        images=[images / f"{name}.png" for name in figures],
        descriptions=[scratch / f"{name}.json" for name in figures],
        report=results / "report.html",
        answer=scratch / "answer.txt",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--figures", nargs="*", help="the only ones to replace; by default all")
    parser.add_argument("--forecasts", action="store_true", help="first compute the forecasts again")
    asked = parser.parse_args()
    if unknown := set(asked.studies) - set(STUDIES):
        parser.error(f"no study '{min(unknown)}' is published")
    with ProcessPoolExecutor() as pool:
        for study in asked.studies or STUDIES:
            if asked.forecasts:
                forecast_again(study)
            with TemporaryDirectory() as scratch:
                republish(study, asked.figures, pool, Path(scratch))
            print(folder_of(study).relative_to(ROOT), flush=True)
    pages.write_all()


if __name__ == "__main__":
    main()
