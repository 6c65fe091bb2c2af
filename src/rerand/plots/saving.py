"""Figures as files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from fontTools import subset
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from rerand.plots.parts import parts_of

_PNG_DPI = 170
_TYPESETTING_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "kern"]


def save(figure: Figure, path: Path, finding: str = "", context: str = "") -> None:
    """As PDF or PNG. For the report, a PNG keeps the finding as its description, and where its parts lie.

    The first file settles the layout for any others, and a PNG does that faster.
    """
    if path.suffix == ".pdf":
        with _fonts_without_typesetting():
            figure.savefig(path, metadata={"CreationDate": None})
    else:
        _save_png(figure, path, finding, context)
    figure.set_layout_engine(None)


def _save_png(figure: Figure, path: Path, finding: str, context: str) -> None:
    figure.set_dpi(_PNG_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    info = PngInfo()
    info.add_itxt("Description", finding)
    if finding and figure.axes:
        info.add_itxt("Parts", json.dumps(parts_of(figure) | {"context": context}))
    # A palette makes the file a third of the size, which keeps the report light.
    image.quantize(160, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(path, pnginfo=info)


@contextmanager
def _fonts_without_typesetting() -> Iterator[None]:
    """A PDF's glyphs are already placed, and trimming these tables of its fonts takes half the time of saving it.

    matplotlib has no option for this, so we take them out as fontTools, which does the trimming, loads the font.
    """
    load_font = subset.load_font

    def load_without(*arguments: Any, **options: Any) -> Any:
        font = load_font(*arguments, **options)
        for table in filter(font.has_key, _TYPESETTING_TABLES):
            del font[table]
        return font

    subset.load_font = load_without
    try:
        yield
    finally:
        subset.load_font = load_font
