"""Flags that several commands share."""

import csv
from typing import Annotated

from typer import Option

Sheet = Annotated[str | None, Option(help="The workbook's sheet, if several fit.")]
Encoding = Annotated[str | None, Option(help="The text's encoding, such as cp1251, if it has no mark.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, . or , where the file leaves it unclear.")]
Categorical = Annotated[str, Option(help="Columns to treat as categories although they hold numbers.")]
TreatedLabel = Annotated[str | None, Option(help="The treated arm's label, if not 1, true or yes.")]
Acceptance = Annotated[float, Option(help="The share of assignments to accept.")]
Alpha = Annotated[float, Option(help="The two-sided significance level.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def names_in(listed: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([listed], skipinitialspace=True), []) if name.strip()]
