"""Text and parquet files, read into grids of cells exactly as they are."""

import codecs
import csv
import gzip
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rerand._errors import RerandError

MOST_BYTES = 500_000_000
MOST_ROWS = 1_000_000
MOST_CELLS = 50_000_000
HEADER_WITHIN = 100  # rows
Row = Sequence[Any]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
FALLBACK = "latin-1"  # in which any bytes are text


@dataclass(frozen=True)
class Dialect:
    encoding: str = "utf-8"
    delimiter: str = ","
    newline: str = "\n"


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet of a workbook, or text split at one delimiter."""

    name: str
    top: list[Row]
    all_rows: Callable[[], Iterator[Row]]
    source: Any
    hidden: bool = False


def check_size(path: Path, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise RerandError(f"{path} is past the limits of {MOST_ROWS:,} rows and {MOST_CELLS:,} cells.")


def dates_out_of_range(path: Path, column: str) -> str:
    return f"{path}: '{column}' has a date outside the years 1 to 9999, so the column is kept as plain numbers."


def text_grids(path: Path, encoding: str | None, notes: list[str]) -> list[Grid]:
    text, encoding = _decode(path, encoding, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a doubled mark; the end-of-file byte of DOS
    check_size(path, text.count("\n") - HEADER_WITHIN, 1)  # before the lines take up memory
    declared = re.match(r'"?sep=(.)"?[,;\t]*\r?\n', text, re.IGNORECASE)
    csv.field_size_limit(MOST_BYTES)

    newline = "\r\n" if "\r\n" in text else "\n"
    return [
        Grid(
            delimiter,
            list(itertools.islice(_split(text[:1_000_000], delimiter), HEADER_WITHIN)),
            partial(_split, text, delimiter, path),
            Dialect(encoding, delimiter, newline),
        )
        for delimiter in (declared[1] if declared else ",;\t|")
    ]


def _split(text: str, delimiter: str, checked_file: Path | None = None) -> Iterator[Row]:
    # Spaces before an opening quote are padding; anywhere else they are part of the cell.
    quoted = rf'(^|{re.escape(delimiter)})"[^"]*(""[^"]*)*"'
    padded = f'{delimiter} "' in text and f'{delimiter} "' in re.sub(quoted, r"\1", text, flags=re.MULTILINE)
    lines = io.StringIO(text, newline="").readlines()
    first = 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded)
    for number, row in enumerate(reader, start=1):
        if checked_file and reader.line_num > first + 1:  # a stray quote would swallow the rows after it
            try:
                list(csv.reader(lines[first : reader.line_num], reader.dialect, strict=True))
            except csv.Error:
                raise RerandError(
                    f"{checked_file}, row {number}: a quotation mark is opened and never closed."
                ) from None
        first = reader.line_num
        yield row


def _bytes_of(path: Path) -> bytes:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as file:
            raw = file.read(MOST_BYTES + 1)
        if len(raw) > MOST_BYTES:
            raise RerandError(f"{path} unpacks to more than the limit of {MOST_BYTES // 10**6} MB.")
    return raw


def _decode(path: Path, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    raw = _bytes_of(path)
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not marked and raw[:4000].count(0) > len(raw[:4000]) / 4:
        marked = "utf-16-le" if raw[1:4000:2].count(0) > raw[:4000:2].count(0) else "utf-16-be"
    stated = marked or encoding
    for candidate in [stated] if stated else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(candidate)
        except LookupError:
            raise unknown_encoding(candidate) from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if not stated and candidate != "utf-8":
            notes.append(guess_note(path, candidate))
        return text, candidate
    raise RerandError(f"{path} is not {stated or 'plain'} text. Save it as CSV, TSV, xlsx, parquet or Stata.")


def read_parquet(path: Path) -> tuple[list[str], list[Row], Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        check_size(path, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    columns = [
        column.cast(pa.string()).cast(pa.float64()) if column.type == pa.float32() else column
        for column in table.columns
    ]
    ranges = _named_ranges(table)
    return [*table.column_names, *ranges], [*(column.to_pylist() for column in columns), *ranges.values()], table


def _named_ranges(table: Any) -> dict[str, Row]:
    """pandas keeps an index of evenly spaced ids only in the file's metadata."""
    found: dict[str, Row] = {}
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["kind"] == "range" and index["name"] is not None:
            ids = range(index["start"], index["stop"], index["step"])
            # Another program may have dropped rows, and left the metadata as it was.
            if len(ids) == table.num_rows and str(index["name"]) not in table.column_names:
                found[str(index["name"])] = list(ids)
    return found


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
