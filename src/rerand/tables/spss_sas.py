"""SPSS and SAS files, through pyreadstat. Value labels count as they do in Stata files."""

import datetime
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rerand._errors import RerandError, listing, unknown
from rerand.tables import cells, formats
from rerand.tables.formats import Row, check_size, dates_out_of_range
from rerand.tables.stata import Labelled, labelled_column

_READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_BYTE_FOR_BYTE = "ISO-8859-1"
_UNREADABLE = "\ufffd"
_DAY = 86_400  # seconds
Read = Callable[..., tuple[Any, Any]]  # gives a frame, and the facts about it
Contents = tuple[list[str], list[Row], dict[str, Labelled]]  # the header, the columns, and those with value labels
_RECORD = 80  # bytes
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER|MEMBV8)  HEADER RECORD!{7}")
_NAME_AT = 2 * _RECORD + 8  # bytes after the start of its member
_NAME_LENGTH = {b"MEMBER": 8, b"MEMBV8": 32}


def reader_for(path: Path, start: bytes) -> str | None:
    return "read_sav" if start.startswith((b"$FL2", b"$FL3")) else _READERS.get(path.suffix.lower())


def opened(path: Path, reader: str, source: Path) -> Read:
    """`source` has the bytes, and `path` is what the user calls them."""
    try:
        import pyreadstat
    except ImportError:
        raise RerandError(
            f"{path} is an SPSS or SAS file; to read those, install pyreadstat, or rerand's extra spss-sas."
        ) from None
    return partial(getattr(pyreadstat, reader), str(source))


def column_names(read: Read) -> list[str]:
    return list(read(metadataonly=True, encoding=_BYTE_FOR_BYTE)[1].column_names)


def read_spss_or_sas(path: Path, reader: str, source: Path, encoding: str | None, notes: list[str]) -> Contents:
    """Values that the file declares missing are missing."""
    read = opened(path, reader, source)
    if reader == "read_por":
        return _read_portable(path, read, encoding, notes)
    if not encoding:
        contents = _read_as_declared(path, read, notes)
    elif formats.is_known(encoding):
        contents = _read_recoded(path, read, encoding, notes)
    else:
        contents = _read_by_library_name(path, read, encoding, notes)
    if reader == "read_sav" and _declares_missing(read):
        notes.append(f"{path}: values that the file declares missing all count, and are written, as plain missing.")
    return contents


def _read_portable(path: Path, read: Read, encoding: str | None, notes: list[str]) -> Contents:
    """A portable file has its own table of characters, and the library drops any that are not in it."""
    header, columns, labelled = _read(path, read, str, notes)
    if any(_UNREADABLE in cell for column in columns for cell in column if isinstance(cell, str)):
        finding = f"{path}: some letters cannot be read from a portable file, in any encoding"
        if encoding:
            raise RerandError(f"{finding}. Save it as .sav.")
        notes.append(f"{finding}, so labels that differ only in those count as one. Save it as .sav.")
    return header, columns, labelled


def _read_as_declared(path: Path, read: Read, notes: list[str]) -> Contents:
    import pyreadstat

    try:
        return _read(path, read, str, notes)
    except UnicodeError:  # it declares no encoding
        notes.append(formats.guess_note(path, formats.FALLBACK))
        return _read_recoded(path, read, formats.FALLBACK, notes)
    except pyreadstat.ReadstatError as error:
        if "encoding" not in str(error):
            raise
        raise RerandError(
            f"{path}: its text is not in the encoding that it declares. Give the right one with --encoding."
        ) from None


def _read_recoded(path: Path, read: Read, encoding: str, notes: list[str]) -> Contents:
    """The library spells the names of encodings differently on each system, so Python does the decoding."""
    return _read(path, partial(read, encoding=_BYTE_FOR_BYTE), partial(_recoded, path, encoding), notes)


def _read_by_library_name(path: Path, read: Read, encoding: str, notes: list[str]) -> Contents:
    import pyreadstat

    try:
        return _read(path, partial(read, encoding=encoding), str, notes)
    except pyreadstat.ReadstatError:
        raise formats.unknown_encoding(encoding) from None


def _declares_missing(read: Read) -> bool:
    facts = read(metadataonly=True, user_missing=True, encoding=_BYTE_FOR_BYTE)[1]
    return bool(facts.missing_ranges)


def _recoded(path: Path, encoding: str, text: str) -> str:
    return formats.decoded(path, text.encode(_BYTE_FOR_BYTE), encoding)


def _read(path: Path, read: Read, as_meant: Callable[[str], str], notes: list[str]) -> Contents:
    facts = read(metadataonly=True)[1]
    check_size(path, facts.number_rows or 0, facts.number_columns)
    numbers, facts = read(disable_datetime_conversion=True)
    dated = _with_dates(path, read, numbers, notes)
    header = list(map(as_meant, numbers.columns))
    columns: list[Row] = []
    labelled = {}
    for name, (key, column) in zip(header, dated.items(), strict=True):
        values = [as_meant(cell) if isinstance(cell, str) else cell for cell in _cells(column)]
        if any(isinstance(cell, datetime.time) for cell in values):
            values = _times_or_durations(values, _cells(numbers[key]))
        labels = facts.variable_value_labels.get(key, {}) if column.dtype.kind in "iuf" else {}
        if found := labelled_column(values, {code: as_meant(label) for code, label in labels.items()}):
            labelled[name] = found
        columns.append(found.as_cells() if found else values)
    return header, columns, labelled


def _cells(column: Any) -> list[Any]:
    return list(column.astype(object).where(column.notna(), None))


def _with_dates(path: Path, read: Read, numbers: Any, notes: list[str]) -> Any:
    """One impossible date leaves its own column as numbers, and no other."""
    try:
        return read()[0]
    except (OverflowError, ValueError):
        dated = numbers.copy()
    for name in numbers.select_dtypes("number"):
        try:
            dated[name] = read(usecols=[name])[0][name]
        except (OverflowError, ValueError):
            notes.append(dates_out_of_range(path, name))
    return dated


def _times_or_durations(times: list[Any], seconds: list[float | None]) -> list[Any]:
    """The library takes every duration for a time of day, so that 26:30 becomes 02:30."""
    if all(0 <= value < _DAY for value in seconds if value is not None):
        return times
    return [None if value is None else datetime.timedelta(seconds=value) for value in seconds]


@contextmanager
def one_member(path: Path, wanted: str | None, expected: Sequence[str], notes: list[str]) -> Iterator[Path]:
    """A transport file with only the `wanted` member, or else the one that has the `expected` columns.

    Such a file may hold several tables, which pyreadstat would run together.
    """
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
    names = column_names(opened(path, "read_xport", member))
    return set(map(cells.name_key, expected)) <= set(map(cells.name_key, names))
