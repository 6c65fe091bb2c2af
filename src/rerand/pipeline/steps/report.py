"""The steps that record, judge, tabulate, report and publish a study."""

import json
import shutil
from pathlib import Path

from rerand._files import replacing, write_text
from rerand.plots.report import Report, read_reasons
from rerand.plots.tables import as_texts, table_of
from rerand.study.claims import ReadingSpec, judge_all, judge_under, read_claims, with_reference
from rerand.study.figures import TableSpec
from rerand.study.record import read_record
from rerand.study.tables import from_csv, read_csv, stacked, to_csv


def record(spec: str, *, record: Path) -> None:
    write_text(record, json.dumps(json.loads(spec), indent=1, ensure_ascii=False) + "\n")


def claims(spec: str, *, claims: Path, metrics: Path, verdicts: Path) -> None:
    """The spec lists the study's figures."""
    write_text(verdicts, to_csv(judge_all(read_claims(claims), read_csv(metrics), json.loads(spec))))


def judge_readings(spec: str, *, claims: Path, metrics: Path, reference: list[Path], verdicts: Path) -> None:
    readings = {name: ReadingSpec.model_validate(own) for name, own in json.loads(spec).items()}
    lines = with_reference(read_csv(metrics), reference)
    write_text(verdicts, to_csv(judge_under(readings, read_claims(claims), lines)))


def table(spec: str, *, metrics: list[Path], files: list[Path]) -> None:
    rows = from_csv(stacked(part.read_text("utf-8") for part in metrics))
    texts = as_texts(table_of(TableSpec.model_validate_json(spec), rows))
    for file in files:
        write_text(file, texts[file.suffix.removeprefix(".")])


def html_report(
    *,
    record: Path,
    tables: list[Path],
    reasons: Path,
    images: list[Path],
    descriptions: list[Path],
    report: Path,
    answer: Path,
) -> None:
    """It also writes the report's answer as plain text."""
    pictures = {
        image.stem: json.loads(description.read_bytes()) | {"png": image.read_bytes()}
        for image, description in zip(images, descriptions, strict=True)
    }
    page = Report(read_record(record), {table.stem: read_csv(table) for table in tables})
    write_text(report, page.html(pictures, read_reasons(reasons)))
    write_text(answer, page.answer.plain())


def publish(*, results: list[Path], images: list[Path], results_to: Path, images_to: Path) -> None:
    targets = {results_to / path.name: path for path in results} | {images_to / path.name: path for path in images}
    for target, source in targets.items():
        with replacing(target) as scratch:
            shutil.copyfile(source, scratch)
    for stale in set(images_to.glob("*.png")) - targets.keys():
        stale.unlink()
