"""Cells that may not mean what they say: labels with several spellings, and codes for a missing answer."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from rerand._types import Array
from rerand._words import listed
from rerand.tables import cells

_MOST_NAMED = 3  # sets of labels in one note
_ACCENT = re.compile("[\u0300-\u036f]")
_SEPARATOR = re.compile(r"(?<=\w)[\s_-]+")
_SPACE_BESIDE_A_LETTER = re.compile(r"(?<!\d) | (?!\d)")  # between digits it matters: 1-11 is not 11-1
_LEADING_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)")
_TRAILING_ZEROS = re.compile(r"^(-?\d+[.,]\d+?)0+$")
_COUNTRY_CODE = re.compile("[A-Z]{2}")
_CONTROL = re.compile(
    r"(pure )?(control|ctrl|ctl|comparison|placebo|sham|untreated|no treatment|none|usual care|standard care"
    r"|treatment as usual|business as usual|status quo|wait ?list|hold ?out)s?( group| arm)?|0|no|false"
)
_CODE = re.compile(r"-?([6-9])\1+|-?9+[5-8]|-[1-9]|[89]")
_CODE_LABEL = re.compile(r"refus|don.?t know|missing|unknown|no answer|not applicable|^(dk|na|n/a)$")


def sounds_like_a_control(name: str) -> bool:
    """Wider than `cells.is_untreated`, since it decides only a note."""
    return bool(_CONTROL.fullmatch(cells.name_key(name).replace("_", " ")))


def split_notes(column: str, labels: Iterable[str]) -> list[str]:
    """Of labels that count as different, though a person might read them as one."""
    alike = _sets(labels, _bare)
    if not alike:
        return []
    return [
        f"{column}: these labels differ only in zeros, spacing, case or accents, but count as different: "
        f"{_named(alike)}. If they mean the same, write them alike."
    ]


def merged_notes(column: str, label_of: Mapping[str, str]) -> list[str]:
    """Of texts that were given one label. Spaces around a text are too common to mention."""
    stripped = {unicodedata.normalize("NFC", text.strip()): label for text, label in label_of.items()}
    merged = _sets(stripped, stripped.__getitem__)
    if not merged:
        return []
    return [f"{column}: labels that differ only in letter case, spacing or a final .0 count as one: {_named(merged)}."]


def missing_word_notes(column: str, texts: Collection[str | None], levels: Collection[str]) -> list[str]:
    """Of a word such as NA, where it may be a level: beside blank cells, or among codes such as NG and ZA."""
    gaps = {cells.tidy(text) for text in set(texts) if text not in levels}
    words = sorted(gap for gap in gaps if gap.isalpha())
    are_codes = all(_COUNTRY_CODE.fullmatch(level.strip()) for level in levels)
    if not words or not ("" in gaps or (are_codes and "NA" in words)):
        return []
    return [f"{column}: '{words[0]}' counts as missing, like a blank cell. If it is a level, spell it another way."]


def meant(texts: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each text that spells one of the `known` labels, that label. The closest spelling wins."""
    found: dict[str, str] = {}
    unsettled = set(texts)
    labels = list(known)
    keys: list[Callable[[str], str]] = [str, cells.tidy, cells.as_label, lambda text: cells.as_label(text).casefold()]
    for key in keys:
        spelled: dict[str, list[str]] = {}
        for label in labels:
            spelled.setdefault(key(cells.unescaped(label)), []).append(label)
        found |= {text: spelled[key(text)][0] for text in unsettled if len(spelled.get(key(text), [])) == 1}
        unsettled = {text for text in unsettled - found.keys() if text.strip()}  # a blank cell spells nothing else
    return found


def _bare(label: str) -> str:
    text = _ACCENT.sub("", unicodedata.normalize("NFKD", label.casefold()))
    text = _SPACE_BESIDE_A_LETTER.sub("", _SEPARATOR.sub(" ", text))
    return _TRAILING_ZEROS.sub(r"\1", _LEADING_ZEROS.sub("", text))


def _sets(labels: Iterable[str], key: Callable[[str], str]) -> list[list[str]]:
    """Those of two or more labels that share a key."""
    by_key: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        by_key.setdefault(key(label), []).append(label)
    return [own for own in by_key.values() if len(own) > 1]


def _named(sets: list[list[str]]) -> str:
    """`repr` shows a tab or a line break."""
    named = "; ".join(listed(map(repr, own)) for own in sets[:_MOST_NAMED])
    return named if len(sets) <= _MOST_NAMED else f"{named}; and {len(sets) - _MOST_NAMED} more such"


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
