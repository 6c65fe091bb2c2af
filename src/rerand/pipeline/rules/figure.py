"""Draws one figure, as PDF and PNG."""

from pathlib import Path
from tempfile import TemporaryDirectory

from rerand._files import replacing
from rerand.plots.figure import draw, draw_sample
from rerand.plots.saving import save
from rerand.study.config.figure_spec import FigureSpec
from rerand.study.measure.results import read_csv


def warm_up() -> None:
    """The first figure of a process also pays for the fonts, the backends and the grammar of mathematics."""
    FigureSpec.model_rebuild()
    sample = draw_sample()
    with TemporaryDirectory() as folder:
        for name in ("sample.png", "sample.pdf"):
            save(sample, Path(folder, name))


def run(spec: str, *, metrics: list[Path], draws: list[Path], pdf: Path, png: Path) -> None:
    drawn = draw(FigureSpec.model_validate_json(spec), [read_csv(path) for path in metrics], draws)
    for path in (png, pdf):
        with replacing(path) as scratch:
            save(drawn.figure, scratch, drawn.finding, drawn.context)
