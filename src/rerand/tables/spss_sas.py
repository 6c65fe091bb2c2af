"""SPSS and SAS files, through pyreadstat. Value labels count as they do in Stata files."""

from pathlib import Path

from rerand._errors import RerandError
from rerand.tables.formats import Row, check_size
from rerand.tables.stata import Labelled, labelled_column

_READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def reader_for(path: Path, start: bytes) -> str | None:
    return "read_sav" if start.startswith((b"$FL2", b"$FL3")) else _READERS.get(path.suffix.lower())


def read_spss_or_sas(path: Path, reader: str, encoding: str | None) -> tuple[list[str], list[Row], dict[str, Labelled]]:
    """Values that the file declares missing are missing."""
    try:
        import pyreadstat
    except ImportError:
        raise RerandError(
            f"{path} is an SPSS or SAS file; to read those, install pyreadstat, or rerand's extra spss-sas."
        ) from None

    read, options = getattr(pyreadstat, reader), {"encoding": encoding} if encoding else {}
    facts = read(str(path), metadataonly=True, **options)[1]
    check_size(path, facts.number_rows or 0, facts.number_columns)
    frame, facts = read(str(path), **options)
    columns: list[Row] = []
    labelled = {}
    for name, column in frame.items():
        values = column.astype(object).where(column.notna(), None).tolist()
        labels = facts.variable_value_labels.get(name, {}) if column.dtype.kind in "iuf" else {}
        if found := labelled_column(values, labels):
            labelled[name] = found
        columns.append(found.as_cells() if found else values)
    return list(frame.columns), columns, labelled
