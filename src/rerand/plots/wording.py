"""Numbers in words, for the figures and the report."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import exprel, ndtri

from rerand._columns import TINY
from rerand._words import listed

Z = 1.96


def unbroken(text: str) -> str:
    """So that no line ends inside "n = 100" or "0.59 ± 0.02"."""
    return text.replace(" = ", "\u00a0=\u00a0").replace(" ± ", "\u00a0±\u00a0")


def z_among(count: int) -> float:
    """For finding one point among so many: Bonferroni's."""
    return float(-ndtri(0.025 / max(count, 1)))


def error_against_one(ratio: Any, error: Any) -> Any:
    """The error by which to judge a ratio's gap from 1, so that the test is on the log scale.

    A ratio's own error shrinks with it, which would make a low one look surer than it is.
    """
    ratio = np.maximum(ratio, TINY)
    return error * exprel(np.log(ratio)) / ratio


def sides_of_one(ratios: Any, errors: Any) -> Any:
    """−1 or 1 where a ratio is clearly below or above 1, and otherwise 0."""
    noise = z_among(len(ratios)) * error_against_one(ratios, errors)
    return np.sign(ratios - 1) * (abs(ratios - 1) > noise)


def changes(names: Iterable[str], ratios: Iterable[float], sides: Iterable[float]) -> str:
    """As in: falls by 77% for A and 44% for B, with no clear change for C."""
    falls = []
    rises = []
    flat = []
    for name, ratio, side in zip(names, ratios, sides, strict=True):
        change = f"{abs(1 - ratio):.0%}" + (f" for {name}" if name else "")
        if side < 0:
            falls.append(change)
        elif side > 0:
            rises.append(change)
        else:
            flat.append(name)
    moves = ", and ".join(f"{verb} by {listed(some)}" for verb, some in (("falls", falls), ("rises", rises)) if some)
    if not flat:
        return moves
    whose = f" for {listed(flat)}" if any(flat) else ""
    return f"{moves}, with no clear change{whose}" if moves else f"shows no clear change{whose}"
