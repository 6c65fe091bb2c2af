"""What a single cell means."""

import datetime
import difflib
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", ".", "#n/a", "<na>", "missing", "\\n", "?"}
_MISSING_NUMBER = MISSING | {"none", "nil", "-", "--", "–", "—"}  # in a column of words, these may be labels
MAYBE_ZERO = {"none", "nil"}
TRUTH = {"true": 1.0, "yes": 1.0, "y": 1.0, "t": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "f": 0.0}
_MOST_COMPARED = 200  # labels
_UNITS = "%$€£¥"
_ERROR = re.compile(r"#[¡¿]?([^\W\d]{3,12}|div/0)[!?]|#nv|#n/d|err:\d{3}")  # a spreadsheet's, in any language
_UNTREATED = re.compile(r"(control|comparison|placebo|untreated|usual care)( group| arm)?")
_FORMULA = re.compile(r"[=+@-]")
_ESCAPE = re.compile(r"^'+(?=\s*[=+@-])")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d{1,4}([/.-])\d{1,2}\1\d{1,4}( .*)?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)({re.escape(mark)}\d*)?|{re.escape(mark)}\d+)(e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}


def as_text(cell: Any) -> str:
    """The cell as a text file would hold it."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time() and cell.tzinfo is None:
        return cell.date().isoformat()
    if isinstance(cell, datetime.timedelta):
        return _as_hours(cell)
    return str(cell)


def _as_hours(duration: datetime.timedelta) -> str:
    """As a spreadsheet shows it: 26:30:00."""
    length = datetime.timedelta(seconds=abs(duration.total_seconds()))  # pandas's own durations print their days
    hours, rest = divmod(length, datetime.timedelta(hours=1))
    sign = "-" if duration < datetime.timedelta() else ""
    return f"{sign}{hours}{str(rest)[1:]}"


def escaped(cell: Any) -> str:
    """For a text file. An apostrophe keeps a spreadsheet from running text as a formula."""
    text = as_text(cell)
    is_risky = isinstance(cell, str) and _FORMULA.match(text.lstrip()) and read_number(folded(text), ".") is None
    return "'" + text if is_risky and not is_missing_number(text) else text


def unescaped(cell: Any) -> Any:
    return _ESCAPE.sub("", cell) if isinstance(cell, str) and cell.startswith("'") else cell


def tidy(cell: Any) -> str:
    """Without stray spaces and invisible marks, and with accents composed."""
    text = as_text(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\ufeff]", "", text))
    return " ".join(text.split())


def as_label(cell: Any) -> str:
    """A column of codes with a gap comes back from pandas as 1.0, 2.0."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", tidy(cell))


def as_id(unit: str) -> str:
    """What is left of an id once a spreadsheet has taken it for a number."""
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", unit).casefold()


def folded(cell: Any) -> str:
    return tidy(cell).casefold()


def as_code(cell: Any) -> str:
    """-99, −99.0 and -99,00 are one code."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+)\.0+$", r"\1\2", folded(cell).replace("−", "-"))


def misspellings(counts: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    """Labels that few units have, each with the far more common one that it nearly spells."""
    letters = {label: re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", label)) for label in counts}
    for rare in (label for label in counts if counts[label] <= 2 and len(counts) <= _MOST_COMPARED):
        usual = {
            letters[label]: label
            for label in counts
            if counts[label] > 2 * counts[rare]
            and re.findall(r"\d", letters[label]) == re.findall(r"\d", letters[rare])
        }
        for close in difflib.get_close_matches(letters[rare], usual, n=1, cutoff=0.8):
            yield rare, usual[close]


def name_key(name: Any) -> str:
    return re.sub(r"[ _-]+", "_", folded(unescaped(name)))


def is_filled(cell: object) -> bool:
    return cell is not None and (not isinstance(cell, str) or bool(cell.strip()))


def is_missing_number(text: str) -> bool:
    return text in _MISSING_NUMBER


def is_untreated(label: str) -> bool:
    return bool(_UNTREATED.fullmatch(label.casefold()))


def is_error(text: str) -> bool:
    return bool(_ERROR.fullmatch(text))


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def read_number(text: str, mark: str) -> float | None:
    """The value of folded text with this decimal mark, or None. Digit groups and currency signs are allowed."""
    text = text.replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    bare = re.sub(rf"^([-+]?) ?[{_UNITS[1:]}] ?| ?[{_UNITS}]$", r"\1", text, count=1)
    if not _NUMBER[mark].fullmatch(bare):
        return None
    value = float(re.sub(r"[ '’,]" if mark == "." else r"[ '’.]", "", bare).replace(",", "."))
    return value / 100 if text.endswith("%") else value


def unit_of(text: str) -> str:
    return next((sign for sign in _UNITS if sign in text), "")
