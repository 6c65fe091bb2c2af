"""Figures as files."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox
from PIL import Image

_PNG_DPI = 170


def save(figure: Figure, path: Path) -> None:
    """As PDF or PNG. The first file settles the layout for any others, and a PNG does that faster."""
    if path.suffix == ".pdf":
        figure.savefig(path, metadata={"CreationDate": None})
    else:
        figure.set_dpi(_PNG_DPI)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # A palette makes the file a third of the size, which keeps the report light.
        image.quantize(160, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(path)
    figure.set_layout_engine(None)


_ROOM = 3  # pixels around each part


def parts_of(figure: Figure) -> dict[str, Any]:
    """Where its panels and legend entries lie, so that a narrow page can show them one below another.

    Each box is its left, top, width and height, in pixels.
    """
    return {
        "panels": [_in_pixels(figure, axes.get_tightbbox() or axes.bbox) for axes in figure.axes],
        "legend": [_in_pixels(figure, box) for legend in figure.legends for box in _entries(legend)],
    }


def _entries(legend: Legend) -> list[Bbox]:
    """Each label, with the mark to its left."""
    marks = (legend.handlelength + legend.handletextpad) * legend.prop.get_size_in_points() * legend.figure.dpi / 72
    boxes = [text.get_window_extent() for text in legend.get_texts()]
    return [Bbox.from_extents(box.x0 - marks, box.y0, box.x1, box.y1) for box in boxes]


def _in_pixels(figure: Figure, box: Bbox) -> list[int]:
    left = max(math.floor(box.x0) - _ROOM, 0)
    top = max(math.floor(figure.bbox.height - box.y1) - _ROOM, 0)
    return [left, top, math.ceil(box.width) + 2 * _ROOM, math.ceil(box.height) + 2 * _ROOM]
