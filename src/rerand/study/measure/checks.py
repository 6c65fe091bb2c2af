"""The claims of `workflow/claims.yaml`, as they are written."""

from pathlib import Path
from typing import Literal

import rerand._yaml as yaml
from rerand.study.fields import Section, Several, validated
from rerand.study.measure.lines import Key, Lines

Rule = Literal["near", "below", "above", "at_least", "at_most", "unstable"]
VERDICTS = ("reproduced", "partly", "not reproduced", "inconclusive")
CHANGES = ("explains", "helps", "open", "mixed", "hurts", "breaks")  # by a reading; or else "none"


class Cells(Section):
    """Rows of the metrics table; `n` is an inclusive range."""

    setting: Several[str] | None = None
    metric: Several[str] | None = None
    design: Several[str] | None = None
    scenario: Several[str] | None = None
    estimator: Several[str] | None = None
    other: Several[str] | None = None
    n: tuple[int, int] | None = None

    @property
    def named(self) -> dict[str, list[str]]:
        return {name: getattr(self, name) for name in Key._fields if getattr(self, name)}

    def keys_in(self, lines: Lines) -> list[Key]:
        keys = list(lines)
        for name, wanted in self.named.items():
            keys = [key for key in keys if getattr(key, name) in wanted]
        return keys

    def of(self, lines: Lines) -> Lines:
        return {key: lines[key].between(self.n) for key in sorted(self.keys_in(lines))}


class Check(Cells):
    """`target` is a number, the theory line, or the same cells with some keys changed, to one value each.

    `within` replaces the usual margin, for a number that the paper rounds.
    With `either_design`, the design that suits the claim best speaks for both.
    """

    rule: Rule
    target: float | Literal["theory"] | Cells = 0.0
    within: float | None = None
    either_design: bool = False


class Claim(Section):
    """`source` is where the paper says it, and `conflict` where the paper says otherwise."""

    claim: str
    figure: str
    source: str = ""
    conflict: str = ""
    checks: list[Check]

    @property
    def is_about_intervals(self) -> bool:
        return any({"coverage", "power"} & set(check.metric or []) for check in self.checks)


class _Claims(Section):
    claims: dict[str, Claim]


def read_claims(path: Path) -> dict[str, Claim]:
    return validated(_Claims, {"claims": yaml.read_mapping(path).get("claims")}).claims
