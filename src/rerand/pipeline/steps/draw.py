"""The step that draws one figure."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from rerand._files import replacing, write_text
from rerand.plots.draws import READ_COLUMNS
from rerand.plots.figure import context_of, draw
from rerand.plots.saving import parts_of, save
from rerand.plots.style import apply_theme, panel_grid
from rerand.study.figures import FigureSpec
from rerand.study.tables import read_csv


def warm_up() -> None:
    """The first figure of a process also pays for the fonts, the backends and the grammar of mathematics."""
    FigureSpec.model_rebuild()
    apply_theme()
    sample, (axes,) = panel_grid(1, 1, 1)
    axes.set_ylabel(r"$\hat\tau_{\mathrm{D}}$", weight="bold")
    with TemporaryDirectory() as folder:
        for name in ("sample.png", "sample.pdf"):
            save(sample, Path(folder, name))


def figure(spec: str, *, metrics: list[Path], draws: list[Path], pdf: Path, png: Path, description: Path) -> None:
    """The `description` is for the report: the figure's finding, and where its parts lie in the PNG."""
    frames = (pd.read_parquet(path, columns=READ_COLUMNS) for path in draws)  # measuring has checked the files
    wanted = FigureSpec.model_validate_json(spec)
    drawn = draw(wanted, [read_csv(path) for path in metrics], frames)
    with replacing(png) as scratch:
        save(drawn.figure, scratch)
    has_parts = drawn.finding and drawn.figure.axes
    parts = parts_of(drawn.figure) | {"context": context_of(wanted, drawn)} if has_parts else None
    size = drawn.figure.canvas.get_width_height()
    write_text(description, json.dumps({"finding": drawn.finding, "parts": parts, "size": size}))
    with replacing(pdf) as scratch:
        save(drawn.figure, scratch)
