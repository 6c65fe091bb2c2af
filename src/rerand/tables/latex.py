"""A table for a LaTeX document. It needs only booktabs, and is never wider than the text."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

from rerand.tables import cells

_FIRST_LINE = "% Results from rerand. Needs \\usepackage{booktabs}.\n"
_NAME_WIDTH = 24  # characters on a line
_HEADING_WIDTH = 12
_MOST_LINES = 40  # in one tabular, which cannot break across pages
_IN_MATHEMATICS = {
    "≤": r"\le",
    "inf": r"\infty",
    "%": r"\%",
    "SE ": r"\mathrm{SE}\ ",
    "†": r"{}^\dagger",
    "‡": r"{}^\ddagger",
}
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
_LIGATURE = re.compile(r"-(?=-)|[!?](?=`)")  # TeX would join two signs into another
_RESERVED = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}  # fmt: skip
_GREEK = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi \rho \varsigma "
    r"\sigma \tau \upsilon \varphi \chi \psi \omega "
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma T \Upsilon \Phi X \Psi \Omega"
)
_MATHEMATICS = {
    **dict(zip("αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _GREEK.split(), strict=True)),
    **{digit: f"{{}}^{value}" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{digit: f"{{}}_{value}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "⁺": "{}^+", "⁻": "{}^-", "−": "-", "±": r"\pm", "×": r"\times", "÷": r"\div", "·": r"\cdot", "µ": r"\mu",
    "≤": r"\le", "≥": r"\ge", "⩽": r"\le", "⩾": r"\ge", "≠": r"\ne", "≈": r"\approx", "∼": r"\sim", "∞": r"\infty",
    "∆": r"\Delta", "∑": r"\Sigma", "√": r"\surd", "′": "{}'", "″": "{}''", "→": r"\to", "←": r"\gets",
    "†": r"\dagger", "‡": r"\ddagger", "↑": r"\uparrow", "↓": r"\downarrow",
}  # fmt: skip
# LaTeX knows these, but its default font has none of them.
_ONLY_IN_T1 = "«»‹›„‚ÐðÞþĐđŊŋĄąĘęĮįŲųǪǫ˛"
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u", "\u0307": ".",
    "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d", "\u0327": "c",
}  # fmt: skip


def table(shown: list[list[str]], names: int = 2, footnotes: Sequence[str] = ()) -> str:
    """From a header and rows of text, with so many `names` before the numbers. A long one comes in parts."""
    header, *rows = shown
    *earlier, last = _parts(rows, names)
    tabulars = [*(_tabular(header, part, names) for part in earlier), _tabular(header, last, names, footnotes)]
    return _FIRST_LINE + "\n\\medskip\n".join(tabulars)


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


def _tabular(header: list[str], rows: list[list[str]], names: int, footnotes: Sequence[str] = ()) -> str:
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
        *(rf"\multicolumn{{{len(header)}}}{{p{{\linewidth}}}}{{{as_latex(note)}}} \\" for note in footnotes),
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
    if text.startswith("not "):  # estimated, or defined
        return as_latex(text)
    text = re.sub(r"e([-+]\d+)", lambda found: rf"\times 10^{{{int(found[1])}}}", text)
    text = re.sub(r"(?<=\d),(?=\d)", "{,}", text)
    for plain, spelled in _IN_MATHEMATICS.items():
        text = text.replace(plain, spelled)
    # Words, commas and the space before a bracket stay outside the mathematics.
    parts = re.split(r"( to | or |, | (?=\())", text)
    return "".join(part if k % 2 or not part else f"${part}$" for k, part in enumerate(parts))


def as_latex(text: str) -> str:
    spelled = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return _LIGATURE.sub(r"\g<0>{}", spelled)


def _character(character: str) -> str:
    if unicodedata.category(character) in ("Cc", "Cf"):  # invisible
        return ""
    if character.isascii():
        return _RESERVED.get(character, character)
    if character in _MATHEMATICS:
        return f"${_MATHEMATICS[character]}$"
    if character in _ONLY_IN_T1:
        return rf"{{\ifdefined\Umathchar\else\fontencoding{{T1}}\selectfont\fi {character}}}"
    return _accented(character) or _if_the_document_has(character)


def _accented(character: str) -> str | None:
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if not (letter.isascii() and letter.isalpha() and set(marks) <= _ACCENTS.keys()):
        return None
    for mark in marks:
        letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
    return letter


def _if_the_document_has(character: str) -> str:
    """XeTeX and LuaTeX take any character, and pdfTeX those of the scripts that the document loads.

    For another, its code stands in, where pdfTeX would stop.
    """
    code = f"{{[}}U+{ord(character):04X}]"
    in_pdftex = rf"\ifcsname u8:\detokenize{{{character}}}\endcsname {character}\else{code}\fi"
    return rf"{{\ifdefined\Umathchar {character}\else{in_pdftex}\fi}}"
