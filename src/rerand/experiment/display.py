"""Results as short tables of labels and text, in a terminal and in a notebook."""

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Rows = list[tuple[str, str]]
_NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # for MathJax 2 and 3


@dataclass(frozen=True)
class Shown:
    """A header and rows of text. The first so many columns hold `names`, and the others numbers."""

    rows: list[list[str]]
    names: int
    footnotes: Sequence[str] = ()

    def without_repeats(self) -> list[list[str]]:
        """The rows below the header. A name that only repeats the row above is blank."""
        rows = self.rows[1:]
        return [
            ["" if k < self.names - 1 and row[: k + 1] == above[: k + 1] else cell for k, cell in enumerate(row)]
            for above, row in zip([[], *rows], rows, strict=False)
        ]

    def without_shared_names(self) -> "tuple[Rows, Shown]":
        """For a narrow page. The names that every row has come apart, each with its heading."""
        header, *rows = self.rows
        shared = [k for k in range(self.names) if len({row[k] for row in rows}) == 1]
        narrow = [[cell for k, cell in enumerate(row) if k not in shared] for row in self.rows]
        return [(header[k], rows[0][k]) for k in shared], Shown(narrow, self.names - len(shared), self.footnotes)


class Tabular:
    def _rows(self) -> Rows:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text([*self._rows(), *(("Note", note) for note in getattr(self, "notes", ()))])

    def _repr_html_(self) -> str:
        rows = [*self._rows(), *(("Note", note) for note in getattr(self, "notes", ()))]
        left = 'style="text-align: left"'
        cells = (f"<tr><th {left}>{_as_html(a)}</th><td {left}>{_as_html(b)}</td></tr>" for a, b in rows)
        return f'<table class="{_NOT_MATHEMATICS}">{"".join(cells)}</table>'


def _as_html(text: str) -> str:
    """A dollar sign in an element of its own opens no formula, even in a notebook that drops the table's class."""
    return html.escape(text).replace("$", "<span>$</span>")


def lines_in(result: Tabular) -> Rows:
    """Without the notes."""
    return result._rows()


def as_text(rows: Sequence[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def to_digits_of(error: float, digits: int = 4) -> Callable[[float], str]:
    """A format that shows numbers as precisely as this standard error to so many digits."""
    decimals = max(0, digits - 1 - math.floor(math.log10(error))) if 0 < error < math.inf else 4
    return lambda value: f"{value:z.{decimals}f}" if decimals <= 10 else f"{value:.5g}"


def p_value_text(p_value: float, is_bound: bool) -> str:
    return f"≤ {p_value:.2g}" if is_bound else f"{p_value:.3g}"
