"""A table for a LaTeX document. It needs only booktabs, and is never wider than the text."""

import itertools
import re

from rerand.tables import cells
from rerand.tables.latex_text import as_latex

_FIRST_LINE = "% Results from rerand. Needs \\usepackage{booktabs}.\n"
_NAME_WIDTH = 24  # characters on a line
_HEADING_WIDTH = 9
_MOST_LINES = 40  # in one tabular, which cannot break across pages
_IN_MATHEMATICS = {"≤": r"\le", "inf": r"\infty", "†": r"{}^\dagger", "‡": r"{}^\ddagger"}
_OPENING = r"\begingroup\small\setlength{\tabcolsep}{4pt}\sbox0{%"
_CLOSING = r"""}%
\ifdim\wd0>\linewidth % shrink it, with graphicx or else with pdfTeX's own means
  \ifdefined\resizebox \sbox0{\resizebox{\linewidth}{!}{\usebox0}}%
  \else\ifdefined\pdfsetmatrix
    \edef\factor{\csname strip@pt\endcsname\dimexpr 1pt*\linewidth/\wd0\relax}%
    \sbox0{\makebox[\linewidth][l]{\pdfsave\pdfsetmatrix{\factor\space 0 0 \factor}\rlap{\usebox0}\pdfrestore}}%
    \ht0=\factor\ht0 \dp0=\factor\dp0
\fi\fi\fi
\noindent\usebox0\endgroup
"""


def table(shown: list[list[str]], names: int = 2) -> str:
    """From a header and rows of text, with so many `names` before the numbers. A long one comes in parts."""
    header, *rows = shown
    return _FIRST_LINE + "\n\\medskip\n".join(_tabular(header, part, names) for part in _parts(rows, names))


def grouped_table(names: list[str], headings: list[list[str]], rows: list[list[str]], note: str = "") -> str:
    """`headings` has a line for each level of the columns. A label that repeats the one before it stands once."""
    width = len(names) + len(headings[0])
    lines = [_OPENING, rf"\begin{{tabular}}{{{'l' * len(names)}{'r' * len(headings[0])}}}", r"\toprule"]
    for depth in range(1, len(headings)):
        groups = [(key[-1], len(list(same))) for key, same in itertools.groupby(zip(*headings[:depth], strict=True))]
        ends = itertools.accumulate((count for _, count in groups), initial=len(names))
        spans = (rf"\multicolumn{{{count}}}{{c}}{{{as_latex(label)}}}" for label, count in groups)
        lines.append(" & ".join([*[""] * len(names), *spans]) + r" \\")
        lines.append("".join(rf"\cmidrule(lr){{{start + 1}-{end}}}" for start, end in itertools.pairwise(ends)))
    lines += [" & ".join(map(as_latex, [*names, *headings[-1]])) + r" \\", r"\midrule"]
    for before, row in zip([[], *rows], rows, strict=False):
        labels = ["" if row[: k + 1] == before[: k + 1] else as_latex(row[k]) for k in range(len(names))]
        lines += [r"\addlinespace"] * bool(before and names[1:] and row[0] != before[0])
        lines.append(" & ".join([*labels, *map(_numbers, row[len(names) :])]) + r" \\")
    lines += [r"\bottomrule", *[rf"\multicolumn{{{width}}}{{l}}{{{as_latex(note)}}}"] * bool(note), r"\end{tabular}"]
    return _FIRST_LINE + "\n".join(lines) + _CLOSING


def is_ours(text: str, first_heading: str) -> bool:
    """Earlier versions wrote a bare tabular."""
    is_of_this_kind = text.partition("\\toprule\n")[2].startswith(first_heading)
    return is_of_this_kind and text.startswith(_FIRST_LINE) and text.endswith((_CLOSING, "\\end{tabular}\n"))


def _parts(rows: list[list[str]], names: int) -> list[list[list[str]]]:
    parts: list[list[list[str]]] = [[]]
    lines = 0
    for row in rows:
        height = max(len(_lines(name, _NAME_WIDTH)) for name in row[:names])
        if parts[-1] and lines + height > _MOST_LINES:
            parts.append([])
            lines = 0
        parts[-1].append(row)
        lines += height
    return parts


def _tabular(header: list[str], rows: list[list[str]], names: int) -> str:
    sides = "l" * names + "r" * (len(header) - names)
    headings = [_stacked(text, _HEADING_WIDTH, "b", side) for text, side in zip(header, sides, strict=True)]
    lines = [
        _OPENING,
        rf"\begin{{tabular}}{{{sides}}}",
        r"\toprule",
        " & ".join(headings) + r" \\",
        r"\midrule",
        *(_row(row, names) for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + _CLOSING


def _row(row: list[str], names: int) -> str:
    words = [_stacked(name, _NAME_WIDTH, "t", "l") for name in row[:names]]
    return " & ".join([*words, *map(_numbers, row[names:])]) + r" \\"


def _lines(text: str, width: int) -> list[str]:
    """Broken after a space or an underscore, or else within a word that is too long for a line."""
    lines = [""]
    for piece in re.findall(rf"[^ _]{{1,{width}}}[ _]?|[ _]", cells.tidy(text)):
        if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]


def _stacked(text: str, width: int, baseline: str, side: str) -> str:
    """A cell whose text is broken into lines."""
    lines = list(map(as_latex, _lines(text, width)))
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[{baseline}]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _numbers(text: str) -> str:
    text = re.sub(r"e([-+]\d+)", lambda found: rf"\times 10^{{{int(found[1])}}}", text)
    for plain, spelled in _IN_MATHEMATICS.items():
        text = text.replace(plain, spelled)
    # Words and the space before a bracket stay outside the mathematics.
    parts = re.split(r"( to | or | (?=\())", text)
    return "".join(part if k % 2 or not part else f"${part}$" for k, part in enumerate(parts))
