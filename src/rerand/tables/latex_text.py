"""Any text, spelled so that pdflatex sets it."""

import re
import unicodedata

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
