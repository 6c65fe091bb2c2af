"""Numbers that stand for "refused" or "don't know"."""

import re

import numpy as np

from rerand._types import Array

_CODE = re.compile(r"-?([6-9])\1+|-?9+[5-8]|-[1-9]|[89]")
_CODE_LABEL = re.compile(r"refus|don.?t know|missing|unknown|no answer|not applicable|^(dk|na|n/a)$")


def is_non_answer(label: str) -> bool:
    return bool(_CODE_LABEL.search(label.casefold()))


def suspects(values: Array, labels: dict[float, str]) -> list[float]:
    """Values such as −99 or 998 that lie far from all the others, and those that are labelled as a non-answer."""
    distinct = np.unique(values[~np.isnan(values)])
    whole = distinct[distinct == np.round(distinct)]
    ends = np.union1d(whole[:10], whole[-10:])
    alike = [value for value in ends if _CODE.fullmatch(f"{value:.0f}")]
    rest = np.setdiff1d(distinct, alike)
    found = {code for code, label in labels.items() if is_non_answer(label) and code in distinct}
    if len(rest) > 1:
        low = rest[0]
        high = rest[-1]
        is_yes_or_no = len(rest) == 2 and high - low == 1
        for value in alike:
            is_far = not low - (high - low) / 2 <= value <= high + (high - low) / 2
            if (is_far and (abs(value) > 9 or is_yes_or_no)) or (
                value < 0 <= low and (value < -1 or len(whole) == len(distinct))
            ):
                found.add(value)
    return sorted(found)
