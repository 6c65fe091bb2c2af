"""How `draws_per_job` cuts the draws of one population."""

import os
import re
from collections.abc import Iterable, Iterator


def cut(draws: int, most: int, stored: Iterable[range] = ()) -> Iterator[range]:
    """Pieces end at multiples of `most`, but one that is already `stored` stays, so that only new draws are made."""
    ends: dict[int, int] = {}
    for piece in stored:
        if 0 < len(piece) <= most and piece.stop <= draws:
            ends[piece.start] = max(piece.stop, ends.get(piece.start, 0))
    start = 0
    while start < draws:
        stop = ends.get(start) or min(start - start % most + most, draws)
        yield range(start, stop)
        start = stop


def stored_in(folder: str) -> list[range]:
    """Pieces are named by their first and last draw."""
    names = os.listdir(folder) if os.path.isdir(folder) else []
    matches = (re.fullmatch(r"(\d+)-(\d+)\.parquet", name) for name in names)
    return [range(int(match[1]), int(match[2]) + 1) for match in matches if match]
