"""The numbers in an author's words, such as `{precision estimator=lin n=100}`. `config/README.md` has the forms.

This only reads them, since configs are checked before any table exists. `plots/filling.py` puts the numbers in.
"""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass

from rerand._errors import RerandError, unknown

CELL_KEYS = ("setting", "n", "scenario", "design", "estimator", "other")
OF_ONE_CELL = ("fall", "theory", "approximation")
OF_SEVERAL_CELLS = ("least", "most", "mean", "range")
# The tables of verdicts, with the columns by which their rows can be chosen.
VERDICT_KEYS = {
    "claims": ("id", "figure", "verdict", "verdict_printed"),
    "readings": ("reading", "id", "verdict_before", "verdict", "change"),
}
_BRACES = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")


@dataclass(frozen=True)
class Placeholder:
    """`subject` is a metric or a table of verdicts, and `where` the values that its rows may have."""

    text: str
    statistic: str | None
    subject: str
    where: dict[str, list[str]]
    form: str  # as Python's `format` takes it

    @classmethod
    def parsed(cls, text: str) -> "Placeholder":
        try:
            return cls._parsed(text)
        except ValueError as error:
            raise RerandError(f"{{{text}}}: {str(error).rstrip('.')}.") from None

    @classmethod
    def _parsed(cls, text: str) -> "Placeholder":
        request, _, form = text.partition(":")
        words = shlex.split(request)
        names = [word for word in words if "=" not in word]
        if len(names) not in (1, 2):
            raise RerandError("name one metric, and then its cell, as in {precision estimator=lin n=100}")
        statistic = names[0] if len(names) == 2 else None
        subject = names[-1]
        where = {key: values.split(",") for key, _, values in (word.partition("=") for word in words) if values}
        _check_names(statistic, subject, [word.partition("=")[0] for word in words if "=" in word])
        if empty := [word for word in words if word.endswith("=")]:
            raise RerandError(f"'{empty[0]}' has no value")
        format(1.0, form.strip())  # refuses a form that is none
        return cls(f"{{{text}}}", statistic, subject, where, form.strip())

    @property
    def is_about_verdicts(self) -> bool:
        return self.subject in VERDICT_KEYS

    @property
    def needs_one_cell(self) -> bool:
        return self.statistic not in OF_SEVERAL_CELLS


def _check_names(statistic: str | None, subject: str, keys: list[str]) -> None:
    """A study may have metrics and keys of its own, so those are checked against its config."""
    statistics = ("ids",) if subject in VERDICT_KEYS else (*OF_ONE_CELL, *OF_SEVERAL_CELLS)
    if statistic and statistic not in statistics:
        raise RerandError(unknown("statistic", statistic, statistics))
    for key in keys:
        if subject in VERDICT_KEYS and key not in VERDICT_KEYS[subject]:
            raise RerandError(unknown("key", key, VERDICT_KEYS[subject]))
        if keys.count(key) > 1:
            raise RerandError(f"'{key}' is given twice; list its values with commas, as in n=100,200")


def replaced(text: str, number_for: Callable[[Placeholder], str]) -> str:
    """A doubled brace stands for the brace itself."""

    def replacement(match: re.Match[str]) -> str:
        if match[1] is not None:
            return number_for(Placeholder.parsed(match[1]))
        if len(match[0]) == 1:
            raise RerandError(f"a lone '{match[0]}' is no placeholder; write it twice to show it.")
        return match[0][0]

    return _BRACES.sub(replacement, text)


def placeholders_in(text: str) -> list[Placeholder]:
    found: list[Placeholder] = []

    def keep(placeholder: Placeholder) -> str:
        found.append(placeholder)
        return ""

    replaced(text, keep)
    return found
