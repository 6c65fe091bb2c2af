"""Writing files whole or not at all, digesting their content, and finding those that a config names."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rerand._errors import RerandError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block finishes."""
    scratch = path.with_name(f".partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise RerandError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def files_named_in(value: Any) -> list[Path]:
    """Every text in these nested lists and mappings that is the path of a file."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [file for item in items for file in files_named_in(item)]
    if isinstance(value, str) and os.path.isfile(os.path.expanduser(value)):
        return [Path(value).expanduser()]
    return []
