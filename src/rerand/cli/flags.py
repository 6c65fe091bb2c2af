"""Flags that several commands share."""

from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from rerand._errors import RerandError

Sheet = Annotated[str | None, Option(help="The workbook's sheet or the SAS transport file's member, if several fit.")]
Encoding = Annotated[str | None, Option(help="The text's encoding, such as cp1251, if it has no mark.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, . or , where the file leaves it unclear.")]
Categorical = Annotated[list[str] | None, Option(help="Columns to treat as categories although they hold numbers.")]
Missing = Annotated[list[str] | None, Option(help="Codes or words that mean a missing value, such as -99,-88.")]
TreatedLabel = Annotated[str | None, Option(help="The treated arm's label, if not 1, true or yes.")]
Acceptance = Annotated[
    float | None, Option(help="The share of assignments to accept: 0.01, or 0.1 with fewer than 40 clusters.")
]
Strata = Annotated[list[str] | None, Option(help="The column of the strata; several are crossed.")]
Clusters = Annotated[str | None, Option(help="The column of the clusters, whose units share an arm.")]
Alternative = Annotated[str, Option(help="two-sided, greater or less.")]
Alpha = Annotated[float, Option(help="The significance level.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


class OneValueEach(TyperCommand):
    """Refuses a repeated flag that takes one value, of which the last would otherwise win silently."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        for flag in given:
            if given.count(flag) > 1 and not (flag.multiple or flag.is_flag):
                raise RerandError(f"{flag.opts[0]} takes one value, but was given {given.count(flag)} times.")
        return super().parse_args(ctx, args)
