"""Writes a table of results as CSV, xlsx or LaTeX."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from rerand._errors import RerandError
from rerand.tables import latex
from rerand.tables.reading import read_table
from rerand.tables.table import Table
from rerand.tables.writing import write_table

SUFFIXES = (".csv", ".tsv", ".xlsx", ".tex")


def write_results(
    results: pd.DataFrame,
    shown: list[list[str]],
    names: int,
    path: Path,
    sheet: str = "results",
    footnotes: Sequence[str] = (),
) -> None:
    """LaTeX gets the table as it is `shown`, with so many columns of `names`. Other formats get it in full."""
    if path.suffix.lower() == ".tex":
        path.write_text(latex.table(shown, names, footnotes), "utf-8")
        return
    columns = [results[name].tolist() for name in results]
    table = Table(path, list(results.columns), list(columns), list(range(1, len(results) + 1)))
    write_table(table, {}, path, sheet=sheet)


def holds_a_table_like(path: Path, is_our_header: Callable[[list[str]], bool], first_heading: str) -> bool:
    """Whether writing over this file would lose nothing but an earlier table of this kind.

    LaTeX has the table as it is shown, and is known by its `first_heading`.
    """
    try:
        if path.suffix.lower() == ".tex":
            return latex.is_ours(path.read_text("utf-8"), first_heading)
        header = read_table(path, []).header
        if path.suffix.lower() == ".xlsx" and len(pd.ExcelFile(io.BytesIO(path.read_bytes())).sheet_names) > 1:
            return False
    except (RerandError, OSError, UnicodeError):
        return False
    return is_our_header(header)
