"""Draws one figure, as PDF and PNG."""

from pathlib import Path

from rerand._files import replacing
from rerand.plots.figure import draw, save
from rerand.study.config.figure_spec import FigureSpec
from rerand.study.measure.results import read_csv


def run(spec: str, *, metrics: list[Path], pdf: Path, png: Path) -> None:
    drawn = draw(FigureSpec.model_validate_json(spec), [read_csv(path) for path in metrics])
    for path in (pdf, png):
        with replacing(path) as scratch:
            save(drawn, scratch)
