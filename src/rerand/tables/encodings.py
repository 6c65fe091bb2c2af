"""Text in files that do not say how it is encoded."""

import codecs
from pathlib import Path

from rerand._errors import RerandError

FALLBACK = "latin-1"  # in which any bytes are text


def is_known(encoding: str) -> bool:
    try:
        codecs.lookup(encoding)
    except LookupError:
        return False
    return True


def unknown_encoding(encoding: str) -> RerandError:
    return RerandError(f"unknown encoding '{encoding}'; try utf-8, cp1252 or cp1251.")


def guess_note(path: Path, encoding: str) -> str:
    return f"{path} is not UTF-8 and was read as {encoding}; if its text looks wrong, give the encoding."


def decoded(path: Path, raw: bytes, encoding: str) -> str:
    """One cell or label of a binary file."""
    try:
        return raw.decode(encoding)
    except LookupError:
        raise unknown_encoding(encoding) from None
    except UnicodeError:
        shown = raw.decode("ascii", "backslashreplace")[:60]
        raise RerandError(f"{path} holds '{shown}', which is not {encoding} text. Give another encoding.") from None
