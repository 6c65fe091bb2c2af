"""A SAS transport file may hold several tables, its members. pyreadstat would run them together."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rerand._errors import RerandError, listing, unknown
from rerand.tables import cells, spss_sas

_RECORD = 80  # bytes
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER|MEMBV8)  HEADER RECORD!{7}")
_NAME_AT = 2 * _RECORD + 8  # bytes after the start of its member
_NAME_LENGTH = {b"MEMBER": 8, b"MEMBV8": 32}


@contextmanager
def one_member(path: Path, wanted: str | None, expected: Sequence[str], notes: list[str]) -> Iterator[Path]:
    """A transport file with only the `wanted` member, or else the one that has the `expected` columns."""
    members = _members(path.read_bytes())
    if len(members) < 2:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{place}.xpt") for place in range(len(members))]
        for file, (_, content) in zip(files, members, strict=True):
            file.write_bytes(content)
        names = [name for name, _ in members]
        if wanted is None:
            fits = [_has_columns(path, file, expected) for file in files]
        else:
            fits = [name.casefold() == wanted.casefold() for name in names]
            if not any(fits):
                raise RerandError(f"{path}: " + unknown("member", wanted, names))
        if sum(fits) != 1:
            raise RerandError(f"{path} holds the members {listing(names, 20)}; choose one with --sheet.")
        chosen = fits.index(True)
        if wanted is None:
            notes.append(f"{path}: of its {len(names)} members, {names[chosen]} has these columns and was read.")
        yield files[chosen]


def _members(raw: bytes) -> list[tuple[str, bytes]]:
    """Each one's name, and a file of it alone."""
    headers = [found for found in _MEMBER.finditer(raw) if found.start() % _RECORD == 0]
    if not headers:
        return []
    library = raw[: headers[0].start()]
    ends = [*(found.start() for found in headers[1:]), len(raw)]
    members = []
    for found, end in zip(headers, ends, strict=True):
        content = raw[found.start() : end]
        if content[-len(library) :][: _RECORD // 2] == library[: _RECORD // 2]:  # whole files were joined
            content = content[: -len(library)]
        name = content[_NAME_AT : _NAME_AT + _NAME_LENGTH[found[1]]]
        members.append((name.decode("latin-1").strip(), library + content))
    return members


def _has_columns(path: Path, member: Path, expected: Sequence[str]) -> bool:
    names = spss_sas.column_names(spss_sas.opened(path, "read_xport", member))
    return set(map(cells.name_key, expected)) <= set(map(cells.name_key, names))
