"""Where a drawn figure's panels and legend entries lie, so that a narrow page can show them one below another."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

_ROOM = 3  # pixels around each part


def parts_of(figure: Figure) -> dict[str, Any]:
    """Each part's box is its left, top, width and height, in pixels."""
    panels = [axes for axes in figure.axes if axes.get_visible()]
    return {
        "panels": [_in_pixels(figure, axes.get_tightbbox() or axes.bbox) for axes in panels],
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
