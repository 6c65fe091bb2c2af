"""Fonts for labels in scripts that matplotlib's own font lacks."""

from functools import cache

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

USUAL = "DejaVu Sans"


@cache
def _usual_font() -> FT2Font:
    return FT2Font(font_manager.findfont(USUAL))


def lacking(text: str) -> set[str]:
    """The characters that the usual font cannot draw."""
    return {letter for letter in set(text) if letter.isprintable() and not _usual_font().get_char_index(ord(letter))}


def add_fonts_for(text: str) -> set[str]:
    """Fall back on installed fonts for this text. Returns the characters that none has."""
    wanted = lacking(text)
    families = [USUAL]
    for path in _installed() if wanted else []:
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable and (found := {letter for letter in wanted if font.get_char_index(ord(letter))}):
            font_manager.fontManager.addfont(path)
            families.append(font.family_name)
            wanted -= found
    if len(families) > 1:  # type 42 cannot embed every kind of font
        mpl.rcParams.update({"font.family": families, "pdf.fonttype": 3})
    return wanted


def _installed() -> list[str]:
    """Upright sans-serif faces first."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, "Sans" not in path, path))
