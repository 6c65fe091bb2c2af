"""Writes a table of results as CSV, xlsx or LaTeX."""

import io
import math
import re
from pathlib import Path

import pandas as pd

from rerand._errors import RerandError
from rerand.tables.reading import read_table
from rerand.tables.table import Table
from rerand.tables.writing import write_table

SUFFIXES = (".csv", ".tsv", ".xlsx", ".tex")
_FIRST_LINE = "% Results from rerand. Needs \\usepackage{booktabs}.\n"
_SPELLED = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
}  # fmt: skip
_IN_MATHEMATICS = {"≤": r"\le", "inf": r"\infty"}


def write_results(results: pd.DataFrame, shown: list[list[str]], path: Path) -> None:
    """LaTeX gets the table as it is `shown`, with its header. The other formats get every column in full."""
    if path.suffix.lower() == ".tex":
        path.write_text(_latex(shown), "utf-8")
        return
    columns = [[_cell(value) for value in results[name].tolist()] for name in results]
    table = Table(path, list(results.columns), list(columns), list(range(1, len(results) + 1)))
    write_table(table, {}, path, sheet="results")


def holds_only(path: Path, columns: list[str]) -> bool:
    """Whether writing over this file would lose nothing but an earlier table of results, with these columns."""
    try:
        if path.suffix.lower() == ".tex":
            text = path.read_text("utf-8")
            return text.startswith(_FIRST_LINE) and text.endswith("\\end{tabular}\n")
        header = read_table(path, columns[:2]).header
        if path.suffix.lower() == ".xlsx" and len(pd.ExcelFile(io.BytesIO(path.read_bytes())).sheet_names) > 1:
            return False
    except (RerandError, OSError, UnicodeError):
        return False
    return header[:4] == columns[:4] and set(header) <= set(columns)


def _cell(value: object) -> object:
    """A workbook has no number for an endless interval."""
    return f"{value}" if isinstance(value, float) and math.isinf(value) else value


def _latex(shown: list[list[str]]) -> str:
    header, *rows = shown
    lines = [" & ".join([*map(_text, row[:2]), *map(_numbers, row[2:])]) + r" \\" for row in rows]
    top = [rf"\begin{{tabular}}{{ll{'r' * (len(header) - 2)}}}", r"\toprule", " & ".join(map(_text, header)) + r" \\"]
    return _FIRST_LINE + "\n".join([*top, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}", ""])


def _text(text: str) -> str:
    return re.sub(r"[\\~^<>|[*&%$#_{}]", lambda found: _SPELLED.get(found[0], "\\" + found[0]), " ".join(text.split()))


def _numbers(text: str) -> str:
    text = re.sub(r"e([-+]\d+)", lambda found: rf"\times 10^{{{int(found[1])}}}", text)
    for plain, spelled in _IN_MATHEMATICS.items():
        text = text.replace(plain, spelled)
    return " to ".join(f"${part}$" for part in text.split(" to "))
