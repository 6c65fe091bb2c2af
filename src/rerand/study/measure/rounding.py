"""Keeping verdicts and their wording the same on every processor."""

from typing import Any

import numpy as np

# Far above the rounding of a sum, near 1e-16, and far below the 8 digits of the metrics table.
DECIMALS = 11


def settled(value: Any) -> Any:
    """A computed ratio or share, or an array of them, without the last bits that vary with the order of a sum.

    Exact ties are common: a mean coverage of 0.9265 comes out a bit above or below, and would be shown as either
    0.926 or 0.927. So whatever is rounded for show, ranked, or held against a round limit is settled first.
    """
    return np.round(value, DECIMALS)
